"""The manual: its site builds, its links hold, and its commands and examples run on small data."""

import doctest
import inspect
import re
import runpy
import shlex
import shutil
import subprocess
import sys

import pytest

import dist_sim
import dist_sim.trees
from dist_sim.cli.main import main
from dist_sim.execution.simulate import StudyResult
from dist_sim.inference.diagnostics import Diagnostics
from dist_sim.inference.fit import Fit
from dist_sim.inference.variance import Estimate
from dist_sim.tasks.advise import Advice
from dist_sim.tasks.advise_imputation import ImputationAdvice
from tests.surveys import ROOT

PAGES = sorted((ROOT / "docs").glob("*.md"))
PUBLIC = [getattr(module, name) for module in (dist_sim, dist_sim.trees) for name in module.__all__]
RESULTS = [Estimate, Fit, Diagnostics, Advice, ImputationAdvice, StudyResult]


@pytest.fixture(scope="module")
def visits(tmp_path_factory):
    folder = tmp_path_factory.mktemp("visits")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        runpy.run_path(str(ROOT / "examples/doctor_visits.py"))
    return folder / "visits.csv"


@pytest.fixture
def checkout(tmp_path, monkeypatch, visits, shared_ray):
    """A folder with what the guides assume. Saving figures is slow, and other tests cover it."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    shutil.copy(visits, tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("dist_sim.report.figures.canvas.Canvas.render", lambda *_: b"")


def blocks(page, language):
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)
    return [code for kind, code in found if kind == language]


def scaled_down(arguments):
    """The same command with few trials, trees and refits."""
    given = dict(x.partition("=")[::2] for x in arguments)
    task, small = given.get("task", "simulate"), {"bootstrap": "2"} if "bootstrap" in given else {}
    if task in ("simulate", "advise"):
        small["trials"] = "2"
        if given.get("data") == "generator":
            small["data.truth_size"] = "5000"
        elif "--config-dir" not in given and (task == "simulate" or "data.target" in given):
            small["population.n_estimators"] = "10"
    if task == "simulate" and not {"data", "--config-dir"} & given.keys():
        small |= {"variable_sets": "core", "fractions": "0.05"}
    kept = [x for x in arguments if x.partition("=")[0] not in small]
    return [*kept, *(f"{key}={value}" for key, value in small.items())]


@pytest.mark.usefixtures("checkout")
@pytest.mark.parametrize("page", [x for x in PAGES if blocks(x, "sh")], ids=lambda x: x.name)
def test_the_commands_of_a_page_run(page, capsys):
    """Those fenced as sh. One that needs a file of the reader's own is fenced as bash."""
    for line in "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines():
        match shlex.split(line, comments=True):
            case ["python", "-m", "dist_sim", *arguments]:
                assert main(scaled_down(arguments)) == 0, line
                assert not re.search(
                    r"\d failed: (?!The sample is too small)", capsys.readouterr().out
                )
            case ["python", script]:
                runpy.run_path(script, run_name="__main__")
            case _:
                subprocess.run(line, shell=True, check=True)


@pytest.mark.usefixtures("checkout")
def test_the_python_page_runs():
    names = {}
    exec("".join(blocks(ROOT / "docs/python.md", "python")), names)
    assert names["result"].ci_low < 2.91 < names["result"].ci_high  # the mean before the gaps
    assert names["study"].summary.n_ok.tolist() == [10, 10, 10]


@pytest.mark.usefixtures("checkout")
def test_the_factorial_pages_python_runs():
    names = {}
    exec("".join(blocks(ROOT / "docs/factorial.md", "python")), names)
    assert names["study"].summary.power.max() > 0.8


def test_the_own_methods_of_the_manual_are_those_of_the_example_file():
    source = (ROOT / "examples/my_methods.py").read_text()
    assert all(code in source for code in blocks(ROOT / "docs/own-methods.md", "python"))


@pytest.mark.usefixtures("checkout")
@pytest.mark.parametrize("thing", [*PUBLIC, *RESULTS], ids=lambda x: x.__name__)
def test_each_public_name_is_in_the_reference_and_its_example_runs(thing):
    text = inspect.getdoc(thing)
    assert f"::: {thing.__module__}.{thing.__name__}\n" in (ROOT / "docs/reference.md").read_text()
    if inspect.isfunction(thing) or hasattr(thing, "get_params"):
        assert ("Returns\n---" in text) == inspect.isfunction(thing)
        entries = re.findall(r"^[\w*, ]+(?= : |$)", text.split("Parameters\n")[1], re.M)
        named = {name for entry in entries if entry[0] != " " for name in re.findall(r"\w+", entry)}
        assert set(inspect.signature(thing).parameters) <= named
    runner = doctest.DocTestRunner()
    tried = [runner.run(test) for test in doctest.DocTestFinder().find(thing, globs={})]
    assert not any(result.failed for result in tried)
    assert any(result.attempted for result in tried) or thing in (
        Advice,
        ImputationAdvice,
        StudyResult,
    )


def test_the_site_builds_without_a_warning(tmp_path):
    """A broken link or anchor, a page outside the menu and a malformed docstring all warn."""
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", str(tmp_path)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "estimate_mean" in (tmp_path / "search/search_index.json").read_text()
