"""CONTRIBUTING.md's table of additions, tried on a copy of the source."""

import inspect
import os
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import dist_sim
from dist_sim.api.keywords import DATA_KEYWORDS
from tests.surveys import ROOT

METHOD = """
from dataclasses import dataclass

import numpy as np

from dist_sim.methods.adjustment import ImputedMeans


@dataclass(frozen=True)
class Constant:
    value: float = 0.0

    def __call__(self, sample, context):
        return ImputedMeans(np.full(len(sample.target), float(self.value)))
"""
TASK = """
def count(run):
    run.display.say(f"{len(run.typed.frame)} rows")
    return run.typed.frame.count().to_frame("n")
"""
ENTRIES = {
    "methods/registry.py": (
        "BUILT_IN = {",
        '"TOY": MethodRecord("toy:Constant", "one value for every gap", "baseline"),',
    ),
    "tasks/table.py": ("TASKS = {", '"count": Task("dist_sim.tasks.count:count", "counts.csv"),'),
    "results/summary.py": (
        '    "truth": lambda x: x.mean_of_all_trials(x.trials["truth"]),',
        '"mae": lambda x: x.mean_and_mcse(abs(x.error)),',
    ),
}
SURVEY = "data=table data.path=survey.csv data.target=y"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    copy = tmp_path_factory.mktemp("source")
    for name in "dist_sim", "conf":
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("kernels"))
    (copy / "dist_sim/methods/toy.py").write_text(METHOD)
    (copy / "conf/method/TOY.yaml").write_text("TOY: {value: 10}\n")
    (copy / "dist_sim/tasks/count.py").write_text(TASK)
    for name, (line, entry) in ENTRIES.items():
        text = (path := copy / "dist_sim" / name).read_text(encoding="utf-8")
        assert text.count(line) == 1
        path.write_text(text.replace(line, f"{line}\n    {entry}"), encoding="utf-8")
    (copy / "survey.csv").write_text("x,y\n1,1\n2,3\n3,\n4,6\n")

    def run(words):
        command = [sys.executable, "-m", "dist_sim", *words.split()]
        environment = os.environ | {"PYTHONPATH": str(copy)}
        return subprocess.check_output(command, cwd=copy, env=environment, text=True)

    run.folder = copy
    return run


def test_a_method_needs_its_module_its_entry_and_its_config_file(run):
    run(f"task=estimate {SURVEY} method=TOY bootstrap=0 output=toy")
    found = pd.read_csv(run.folder / "toy/estimates.csv")
    assert found[["method", "estimate"]].to_numpy().tolist() == [["TOY", 5.0]]
    assert "TOY" in run("--help")


def test_a_task_needs_its_module_and_its_entry(run):
    assert "4 rows" in run(f"-m task=count {SURVEY} seed=1,2 output=counts")
    assert pd.read_csv(run.folder / "counts/counts.csv").n.tolist() == [4, 3, 4, 3]


def test_a_measure_needs_its_function(run):
    study = shutil.copytree(ROOT / "tests/results/format_1/run", run.folder / "study")
    run("task=summarize output=study")
    trials = pd.read_feather(study / "trials.arrow").query("status == 'ok'")
    errors = (trials.estimate - trials.truth).abs().groupby(trials.method, sort=False).mean()
    summary = pd.read_csv(study / "summary.csv").dropna(subset="mae")
    assert np.allclose(summary.mae, errors)


@pytest.mark.parametrize("keyword", DATA_KEYWORDS)
@pytest.mark.parametrize(
    "name", ["adjust", "advise", "estimate_mean", "find_rules", "impute", "pool", "run_study"]
)
def test_every_function_takes_the_same_data_keywords(name, keyword, monkeypatch):
    class Reached(Exception):
        pass

    def check(settings):
        raise Reached(getattr(settings, keyword))

    monkeypatch.setattr("dist_sim.survey.settings.DataSettings.__post_init__", check)
    function = getattr(dist_sim, name)
    is_second = {"target", "estimand"} & inspect.signature(function).parameters.keys()
    with pytest.raises(Reached, match="given"):
        function(pd.DataFrame({"y": [1.0]}), *["y"] * len(is_second), **{keyword: "given"})
