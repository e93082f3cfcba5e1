"""Studies of the user's own methods and generators: truths, warnings, changed code and redo."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from dist_sim import InputError, run_study
from dist_sim.cli.main import main
from dist_sim.results.manifest import read_manifest
from dist_sim.results.store import Store
from tests.execution import own_code
from tests.surveys import ROOT

pytestmark = pytest.mark.usefixtures("shared_ray")
CODE = Path(own_code.__file__)
MINE = """
from helper import offset

def mean(X, y):
    return float(y[y == y].mean()) + offset()
"""


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def study(make="line", data=None, target="y", **settings):
    source = make if ":" in str(make) or callable(make) else f"{CODE}:{make}"
    data = {"source": source, **({"truth": {"mean": 1}} if data is None else data)}
    settings = {"sizes": 60, "trials": 4, "output": "run", **settings}
    return run_study(target=target, data=data, **settings)


def test_known_terms_need_no_large_draw_and_lead_the_report():
    found = study(
        "small_only",
        {"truth": {"Intercept": 1, "x": 0.5, "side[T.b]": 0}},
        target=None,
        models="y ~ x + side",
        methods=["SIM", own_code.ols, "REG"],
        trials=12,
    )
    assert set(found.trials.term) == {"Intercept", "x", "side[T.b]"}
    assert (found.trials.truth_std_error == 0).all()
    ours, theirs = (found.trials[found.trials.method == x] for x in ("SIM", "ols"))
    assert theirs.estimate.to_numpy() == pytest.approx(ours.estimate.to_numpy())
    page = Path("run/report.html").read_text()
    assert "lowest RMSE over the 3 estimands" in page
    assert "36 skipped" in page
    overview = pd.read_csv("run/tables/estimands.csv").set_index("method")
    assert overview.n_skipped.to_dict() == {"SIM": 0, "ols": 0, "REG": 3}
    assert set(overview.most_biased.dropna()) <= {"Intercept", "x", "side[T.b]"}


def test_a_mean_that_nobody_asked_for_keeps_its_rows_but_not_the_report():
    found = study(data={"truth_size": 5000}, models="y ~ x", methods=["SIM", "LOGIT"])
    assert "mean" in set(found.summary.statistic)
    page = Path("run/report.html").read_text()
    assert "over the 2 estimands" in page
    assert "the mean of y" not in page


@pytest.mark.usefixtures("without_report")
def test_any_monte_carlo_study_runs_on_one_table_of_arrays():
    data = {"truth": lambda shift: {"shift": shift}, "arguments": {"shift": 0.7}}
    found = study("two_groups", data, None, method={"T": own_code.t_test}, trials=200).summary
    assert found[["method", "statistic", "term", "truth"]].to_numpy().tolist() == [
        ["T", "own", "shift", pytest.approx(0.7)]
    ]
    assert abs(found.bias[0]) < 3 * found.bias_mcse[0]
    assert found.empirical_se[0] == pytest.approx(np.sqrt(4 / 60), rel=0.15)


@pytest.mark.parametrize(
    ("make", "data", "message"),
    [
        ("fixed_seed", {}, "same tables for every seed.*`rng`"),
        ("line", {"truth": {"a": "b:1"}}, "no number.*a:b"),
        (lambda rng, n: own_code.line(rng, n)[1], {}, "one table.*truth.* for mean"),
        (lambda rng, n: {"y": rng.random(n), "X": rng.random((n, 2))}, {}, "not columns"),
    ],
)
def test_a_generator_that_cannot_serve_is_refused_before_any_file(make, data, message):
    with pytest.raises(InputError, match=message):
        study(make, data, methods="SIM")
    assert not Path("run").exists()


def test_a_truth_that_large_draws_disagree_on_is_called_unreliable():
    with pytest.warns(UserWarning, match="true value of mean is unreliable.*data.truth"):
        study("twenty_schools", {"truth_size": 50_000}, methods="SIM")
    assert "is unreliable" in Path("run/report.html").read_text()


def test_warnings_and_missing_intervals_are_counted_and_shown(capsys):
    words = f"data=generator data.source={CODE}:line data.target=y data.truth={{mean:1}} sizes=[60]"
    assert main([*words.split(), f"method.S.source={CODE}:shaky", "methods=[S]", "output=run"]) == 0
    trials, summary = pd.read_feather("run/trials.arrow"), pd.read_csv("run/summary.csv")
    count, given = len(trials), trials.ci_low.count()
    assert set(trials.warnings) == {"did not converge"}
    assert (summary.n_warned[0], summary.n_intervals[0]) == (count, given)
    assert 0 < given < count
    page = Path("run/report.html").read_text()
    for text in page, capsys.readouterr().out:
        assert f"S raised warnings in {count} of {count} trials" in text
        assert f"S gave no interval in {count - given} of its {count} ok trials" in text
    assert "did not converge" in page


def mine(offset, **settings):
    Path("mine.py").write_text(settings.pop("text", MINE))
    Path("helper.py").write_text(f"def offset():\n    return {offset}\n")
    return study(methods=["SIM", "A"], method={"A": {"source": "mine.py:mean"}}, **settings).trials


def offsets(trials):
    wide = trials.pivot(index="trial", columns="method", values="estimate")
    return set((wide.A - wide.SIM).dropna().round(6))


@pytest.mark.usefixtures("without_report")
def test_a_changed_neighbour_is_refused_until_redo_and_a_comment_is_no_change():
    first = mine(100)
    more = mine(100, text=f"# a comment\n{MINE}\ndef other():\n    pass\n", trials=6)
    assert offsets(more) == {100}
    with pytest.raises(InputError, match=r"code of method\.A\.source has changed.*'redo=\[A\]'"):
        mine(0, trials=6)
    redone = mine(0, redo="A")
    assert offsets(redone) == offsets(pd.read_feather("run/trials.arrow")) == {0}
    assert redone.query("method == 'SIM'").equals(first.query("method == 'SIM'"))
    kept = {path.read_text() for path in Path("run/code").glob("helper-*.py")}
    assert kept == {f"def offset():\n    return {x}\n" for x in (100, 0)}


@pytest.mark.usefixtures("without_report")
def test_an_interrupted_redo_leaves_no_old_row_and_goes_on(monkeypatch):
    mine(100, mirror="copy")

    def die(self, manifest):
        raise SystemExit

    with monkeypatch.context() as patch:
        patch.setattr(Store, "consolidate", die)
        with pytest.raises(SystemExit):
            mine(0, redo="A", trials=2, mirror="copy")
    left = Store(Path("run"), print).read(read_manifest(Path("run")))
    assert (offsets(left), len(left)) == ({0}, 4 + 2)
    done = mine(0, redo="A", mirror="copy")
    kept = (x.loc[x.trial < 2, left.columns].reset_index(drop=True) for x in (done, left))
    pd.testing.assert_frame_equal(*kept)
    shutil.rmtree("run")
    assert mine(0, mirror="copy").equals(done)
    assert len(list(Path("run/code").glob("helper-*"))) == 2


@pytest.mark.usefixtures("without_report")
def test_a_file_in_depends_on_belongs_to_the_code_that_reads_it():
    text = "def mean(X, y):\n    return y[y == y].mean() + float(open('tables/k.txt').read())\n"
    Path("tables").mkdir()
    Path("tables/k.txt").write_text("3")
    assert offsets(mine(0, text=text, depends_on="tables/*.txt")) == {3}
    Path("tables/k.txt").write_text("4")
    with pytest.raises(InputError, match=r"'redo=\[A\]'"):
        mine(0, text=text, depends_on="tables/*.txt")
    assert offsets(mine(0, text=text, depends_on="tables/*.txt", redo="A")) == {4}


@pytest.mark.usefixtures("without_report")
def test_a_function_imported_after_a_change_of_the_path_reaches_the_workers(monkeypatch):
    Path("lib").mkdir()
    Path("lib/far_helper.py").write_text("OFFSET = 7\n")
    Path("lib/far.py").write_text(
        "def mean(X, y):\n    import far_helper\n    return y[y == y].mean() + far_helper.OFFSET\n"
    )
    monkeypatch.syspath_prepend("lib")
    import far

    monkeypatch.delitem(sys.modules, "far_helper", raising=False)
    assert offsets(study(methods=["SIM", "A"], method={"A": far.mean}).trials) == {7}


@pytest.mark.filterwarnings("ignore:The stored rows came from other versions")
@pytest.mark.usefixtures("without_report")
def test_an_own_method_stored_by_release_1_2_goes_on_with_its_intervals(tmp_path):
    shutil.copytree(ROOT / "tests/results/format_3_sweep", tmp_path, dirs_exist_ok=True)
    folder = Path("run/data.arguments.rho=0.6,method.MINE.k=5")
    words = Path("command.txt").read_text().replace("=0,", "=").split()[1:-1]
    before = pd.read_feather(folder / "trials.arrow")
    assert main([*words, "trials=6", f"output={folder}"]) == 0
    after = pd.read_feather(folder / "trials.arrow")
    assert after.query("trial < 4")[before.columns].reset_index(drop=True).equals(before)
    own = after.query("method == 'MINE'")
    assert ((own.ci_high - own.estimate) / own.std_error).to_numpy() == pytest.approx(2.0226909)
    assert json.loads((folder / "manifest.json").read_text())["first_format"] == 3


@pytest.mark.usefixtures("without_report")
def test_a_generator_a_truth_a_method_and_an_estimand_may_be_in_r(run_r, tmp_path):
    run_r("", "base", cwd=tmp_path)
    Path("shared.R").write_text("slope <- 0.5\n")
    Path("my.R").write_text("""
        source("shared.R")
        make <- function(rng, n) {
          complete <- data.frame(x = rnorm(n), g = factor(sample(c("a", "b"), n, TRUE)))
          complete$y <- slope * complete$x + rnorm(n)
          list(complete, transform(complete, y = ifelse(runif(n) < 0.3, NA, y)))
        }
        truth <- function() c("(Intercept)" = 0, x = slope, gb = 0, largest = 0)
        fit <- function(frame) lm(y ~ x + g, frame)
        largest <- function(frame, weights) max(frame$x)
    """)
    settings = {"models": "y ~ x + g", "estimands": "my.R:largest", "bootstrap": 2}
    settings |= {"methods": ["SIM", "LM"], "method": {"LM": {"source": "my.R:fit"}}}
    rows = study("my.R:make", {"truth": "my.R:truth"}, None, **settings).trials
    wide = rows.pivot(index=["trial", "term"], columns="method", values="estimate")
    assert wide.SIM.count() == 16
    assert wide.LM.dropna().to_numpy() == pytest.approx(wide.SIM[wide.LM.notna()].to_numpy())
    assert wide.LM.nunique() == 12
