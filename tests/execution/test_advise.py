"""task=advise and `advise`, in one shared Ray."""

import re

import numpy as np
import pandas as pd
import pytest

from dist_sim import InputError, advise, estimate_mean
from dist_sim.cli.main import main
from dist_sim.methods.registry import PREFERENCE
from dist_sim.study.advice import plan_advice
from dist_sim.survey.load import survey_from_frame
from dist_sim.tasks.settings import make_config, read_experiment
from tests.surveys import FAULTY, ROOT, stored, survey_frame, table_arguments, with_replicates

SMALL = {"population": {"n_estimators": 20}, "methods": ["SIM", "REG", "GRT"], "trials": 30}


pytestmark = pytest.mark.usefixtures("shared_ray")


@pytest.fixture(autouse=True)
def _no_study_reports(monkeypatch, tmp_path):
    monkeypatch.setattr("dist_sim.report.pages.study.write_report", lambda *_: None)
    monkeypatch.chdir(tmp_path)


def test_the_command_ends_with_the_answer_and_writes_what_is_handed_on(tmp_path, capsys):
    own = [f"method.BAD.source={FAULTY}:raises", "methods=[SIM,STACK,BAD,GRT]", "trials=20"]
    assert main(["task=advise", *table_arguments(tmp_path), *own, "format=csv", "output=out"]) == 0
    table = pd.read_csv("out/advice.csv").set_index("method")
    assert list(table)[:5] == ["recommended", "estimate", "std_error", "ci_low", "ci_high"]
    assert table.index[table.recommended].tolist() == ["STACK"]
    assert table.dropped[["SIM", "BAD"]].tolist() == ["behind STACK", "fails too often"]
    assert stored("out/linear").method.value_counts()[["STACK", "SIM"]].tolist() == [20, 5]
    assert set(stored("out/forest").n) == {400}
    result = estimate_mean(survey_frame()[0], "income", "STACK")
    assert table.loc["STACK", ["estimate", "ci_high"]].tolist() == pytest.approx(
        [result.estimate, result.ci_high]
    )
    adjusted = pd.read_csv("out/adjusted.csv")
    assert (adjusted.weight_STACK * adjusted.income).sum() / 400 == pytest.approx(result.estimate)
    answer, page = (
        capsys.readouterr().out.splitlines()[-6],
        (tmp_path / "out/report.html").read_text(),
    )
    assert answer.startswith(f"The mean of income is {result.estimate:.1f} (95% interval")
    assert page.count("<img") == 8
    assert "task=advise data=table data.path=survey.csv" in page
    gap = float(re.search(r"on average ([\d.]+)", page)[1])
    shifted = adjusted.income_STACK - gap * adjusted.income_imputed
    assert shifted.mean() == pytest.approx(result.ci_low, abs=0.03)


def test_a_larger_budget_goes_on_to_the_same_advice_and_keeps_the_design():
    frame = survey_frame()[0].assign(s=np.arange(400) % 2, c=np.arange(400) % 40)
    frame = frame.set_axis(frame.index + 100)
    settings = {**SMALL, "strata": "s", "cluster": "c"}
    first = advise(frame, "income", **settings | {"trials": 15})
    resumed, whole = (
        advise(frame, "income", **settings),
        advise(frame, "income", output="b", **settings),
    )
    assert resumed.output == first.output
    pd.testing.assert_frame_equal(resumed.table, whole.table, check_exact=True)
    assert whole.fit.completed[0].index.equals(frame.index)
    assert "drawn as clusters" in (whole.output / "report.html").read_text()
    assert f"<b>{whole.method}</b>" in whole._repr_html_()


def test_a_table_too_small_to_simulate_gets_an_estimate_and_warnings_come_first():
    frame = survey_frame(40)[0].assign(**{"<b>copy": lambda x: 2 * x.income})
    frame, keywords = with_replicates(frame, "jk1", count=4)
    with pytest.warns(UserWarning, match="restate the target"):
        advice = advise(frame, "income", methods=["SIM", "STACK"], **keywords)
    assert (advice.method, advice.table.std_error.notna().tolist()) == ("STACK", [True, False])
    assert "too small to simulate" in repr(advice)
    page = (advice.output / "report.html").read_text()
    assert page.index("restate the target: &lt;b&gt;copy") < page.index("<h1>")
    assert "4 replicate weights (jk1)" in page


def test_it_says_when_nothing_changes_and_when_no_interval_covers(tmp_path):
    frame, full = survey_frame()
    frame = frame[["rooms"]].assign(income=np.where(np.arange(400) % 5, full > 130, np.nan))
    (tmp_path / "mine.py").write_text(
        "import numpy\ndef sure(X, y):\n    return numpy.nanmean(y), 1e-3\n"
    )
    own = {"methods": ["SURE"], "method": {"SURE": {"source": "mine.py:sure"}}, "trials": 10}
    advice = advise(frame, "income", **SMALL | own)
    for text in (
        "proportion of income",
        "changes nothing that matters",
        "intervals covered too seldom",
    ):
        assert text in repr(advice)
    assert not list(advice.output.glob("adjusted.*"))


def test_a_very_large_table_is_scaled_down_with_a_note_and_own_methods_join():
    random = np.random.default_rng(0)
    wide = pd.DataFrame(random.normal(size=(300, 120))).mask(random.random((300, 120)) < 0.1)
    survey = survey_from_frame(wide.join(survey_frame(300)[0]), "income")
    own = {"MINE": {"source": f"{ROOT}/examples/my_methods.py:group_means"}}
    values = {"task": "advise", "method": own, "advise": {"max_rows": 200}}
    config = make_config({**values, "experiment": read_experiment("quick")})
    plans = plan_advice(survey, config.study, config.delivery.advise, values)
    assert plans.simulated.survey.predictors.values.shape == (200, len(plans.columns))
    assert re.search("123 predictors.*200 of the 300 rows", " ".join(plans.notes))
    assert set(plans.left_out) == {"HYBRID", "GMICE", "MICE", "AME"}
    assert list(plans.real.methods) == [
        *(x for x in PREFERENCE if x not in plans.left_out),
        "MINE",
    ]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"fractions": [0.5]}, "your own sample size"),
        ({"population": "paper"}, "forest and linear"),
        ({"wieght": "w"}, "Did you mean weight"),
        ({"methods": ["FULL"]}, "other than FULL"),
        ({"methods": "B", "method": {"B": {"source": f"{FAULTY}:raises"}}}, "Every method failed"),
    ],
)
def test_mistakes_are_explained(keywords, message):
    with pytest.raises(InputError, match=message):
        advise(survey_frame()[0], "income", **SMALL | keywords)
