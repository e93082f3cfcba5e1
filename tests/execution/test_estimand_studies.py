"""Studies of many estimands, with gaps in many columns, and on a user's generator."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from dist_sim import InputError, compare_pair, run_study
from dist_sim.cli.main import main
from dist_sim.results.manifest import read_manifest
from tests.surveys import FRAME, ROOT, stored, survey_frame
from tests.surveys import small_study as study

pytestmark = pytest.mark.usefixtures("shared_ray")
CODE = ROOT / "tests/generators.py"
COMPLETE = FRAME.assign(income=survey_frame()[1], rooms=FRAME.rooms.fillna(3))
MODEL = "income ~ age + rooms"
WANTED = {"statistics": ["mean", "total", "median"], "by": "REGION", "models": MODEL}
FIGURE = ["method", "trial", "truth", "estimate", "std_error", "ci_low", "ci_high", "status"]


def generated(output, name="censored", arguments=None, **settings):
    data = {"source": f"{CODE}:{name}", "arguments": arguments, "truth_size": 40_000}
    return run_study(target="y", data=data, output=output, **{"methods": "SIM", **settings})


def test_a_census_without_gaps_finds_every_truth_and_the_report_names_the_worst(tmp_path):
    population = {"kind": "complete", "gaps": {"income": 0.3, "rooms": 0.2, "region": 0.1}}
    result = study(
        tmp_path,
        COMPLETE,
        fractions=1,
        methods=["SIM", "GRT", "GMICE", "FULL"],
        population=population | {"response": {"age": -1}, "n_estimators": 5},
        estimands=f"{CODE}:spread",
        **WANTED,
    )
    rows = result.summary.set_index(["method", "statistic", "domain", "term"]).sort_index()
    assert len(rows) == 4 * (3 * 4 + 3 + 1)
    np.testing.assert_allclose(rows.bias["FULL"], 0, atol=1e-8)
    truth = rows.truth["SIM"]
    np.testing.assert_allclose(truth[MODEL], smf.ols(MODEL, COMPLETE).fit().params)
    assert truth["total", "west", ""] == pytest.approx(
        COMPLETE.income[COMPLETE.REGION == "west"].sum()
    )
    assert truth["spread", "all", ""] == pytest.approx(COMPLETE.income.std(ddof=0))
    assert (rows.n_ok[["SIM", "GMICE"]] == 4).all()
    skipped = rows.loc["GRT"].query("n_skipped == 4")
    assert len(skipped) == 3 * 3 + 3
    assert skipped.message.str.contains("GMICE, MICE, AME").all()
    assert abs(rows.bias["GMICE", "mean"]).max() < abs(rows.bias["SIM", "mean"]).min()
    assert len(compare_pair(result.trials, "SIM", "GMICE")) == 16
    overview = pd.read_csv(tmp_path / "tables/estimands.csv", index_col="method")
    assert overview.most_biased["SIM"] in (tmp_path / "report.html").read_text()
    assert (tmp_path / "figures/estimands.png").exists()
    gaps = pd.read_csv(tmp_path / "tables/gaps.csv")
    assert gaps.simulated_missing.tolist() == pytest.approx([0.2, 0.1])


@pytest.mark.usefixtures("without_report")
@pytest.mark.parametrize("kind", ["forest", "paper"])
def test_more_estimands_leave_the_means_rows_as_they_were(tmp_path, kind):
    settings = {
        "methods": ["SIM", "GMICE", "REG", "FULL"],
        "population": {"kind": kind, "n_estimators": 20},
    }
    plain = study(tmp_path / "a", **settings).trials
    rows = study(tmp_path / "b", **settings, **WANTED | {"models": "income ~ age"}).trials
    means = rows.query("statistic == 'mean' and domain == 'all'").reset_index(drop=True)
    pd.testing.assert_frame_equal(means[[*FIGURE, "control_sim"]], plain[[*FIGURE, "control_sim"]])
    totals = rows.query("statistic == 'total' and domain == 'all'").reset_index(drop=True)
    assert (abs(totals.truth - 400 * means.truth) < 4 * totals.truth_std_error + 1e-6).all()
    assert (totals.truth_std_error > 0).all() == (kind == "forest")
    with pytest.raises(InputError, match=r"rooms is missing in \d+ rows.*population=imputed"):
        study(tmp_path / "c", **settings, models=MODEL)


def test_an_imputed_population_is_completed_once_and_resumes(tmp_path):
    settings = {"methods": ["SIM", "MICE"], "population": {"kind": "imputed", "n_estimators": 5}}
    study(tmp_path / "a", **settings, models=MODEL, trials=2)
    (completion,) = (tmp_path / "a").glob("populations/completion-*")
    written_at = completion.stat().st_mtime_ns
    resumed, whole = (study(tmp_path / x, **settings, models=MODEL).trials for x in "ab")
    pd.testing.assert_frame_equal(resumed[FIGURE], whole[FIGURE])
    assert completion.stat().st_mtime_ns == written_at
    assert set(whole.status) == {"ok"}
    assert "may favour GMICE" in (tmp_path / "a/report.html").read_text()
    gaps = pd.read_csv(tmp_path / "a/tables/gaps.csv", index_col="column").loc["income"]
    assert gaps.simulated_missing == pytest.approx(FRAME.income.isna().mean())
    assert abs(gaps.simulated_mean - gaps.real_mean) < 0.25 * abs(gaps.true_mean - gaps.real_mean)


@pytest.mark.usefixtures("without_report")
def test_a_generator_reproduces_a_closed_form_and_counts_the_error_of_its_truth(tmp_path):
    result = generated(tmp_path, arguments={"rho": 0.5}, sizes=[200, 2000], trials=60)
    summary, truth_error = result.summary, result.trials.truth_std_error[0]
    assert summary.n.tolist() == [200, 2000]
    assert (abs(summary.bias - 0.5 * np.sqrt(2 / np.pi)) < 3 * summary.bias_mcse).all()
    assert truth_error == pytest.approx(40_000**-0.5, rel=0.4)
    np.testing.assert_allclose(summary.bias_mcse**2, summary.empirical_se**2 / 60 + truth_error**2)
    assert summary.bias_cv_mcse.tolist() == pytest.approx(summary.bias_mcse.tolist())
    assert summary.rmse_cv_mcse.tolist() == pytest.approx(summary.rmse_mcse.tolist())
    with pytest.raises(InputError, match=r"generator\.arguments\.rho was 0\.5"):
        generated(tmp_path, arguments={"rho": 0.6})


@pytest.mark.usefixtures("without_report")
def test_a_generators_arguments_are_swept_and_its_trials_replay(tmp_path, capsys):
    source = [f"data.source={ROOT}/examples/kang_schafer.py:make", "data.truth_size=5000"]
    grid = ["sizes=[100]", "methods=[REG]", "trials=3", 'models=["y ~ x1"]', f"output={tmp_path}"]
    assert (
        main(["-m", "data=generator", *source, *grid, "data.arguments.transformed=true,false"]) == 0
    )
    assert len(pd.read_csv(tmp_path / "summary.csv")) == 2 * 3
    folder = tmp_path / "data.arguments.transformed=False"
    assert main(["task=replay", f"output={folder}", "replay.trial=2"]) == 0
    estimate = stored(folder).query("trial == 2").estimate.iloc[0]
    assert f"Replayed: ok, estimate {float(estimate)!r}" in capsys.readouterr().out
    assert len((ROOT / "examples/kang_schafer.py").read_text().splitlines()) < 30


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("number", "returns int"),
        ("raises", "raises ZeroDivisionError"),
        ("short", "1,000 and 999 rows"),
        ("columns", "have the columns x, y, side and y, side"),
        ("values", "differ in 1,000 observed values of x"),
        ("swapped", "wrong order"),
        ("size", r"faulty\(rng, 77\) returns NoneType"),
    ],
)
def test_a_faulty_generator_is_refused_before_any_trial(tmp_path, fault, message):
    with pytest.raises(InputError, match=message):
        generated(tmp_path / "run", "faulty", {"fault": fault}, sizes=77)
    assert not (tmp_path / "run").exists()


def test_a_generator_that_fails_in_a_trial_leaves_a_failed_row(tmp_path):
    rows = generated(tmp_path, "sometimes", sizes=50, trials=12).trials
    assert len(rows) == 12
    assert set(rows.cause) == {"", "generator"}


@pytest.mark.parametrize(
    ("population", "message"),
    [
        ({"gaps": {"age": 0.2}, "response": {"age": 1}}, "age gets gaps itself"),
        ({"gaps": {"agee": 0.2}}, "Did you mean age"),
        ({"gaps": {"age": 25}}, "0.25 means 25%"),
        ({"gaps": {"income": 0.2}, "response_rate": 0.5}, "set already"),
        ({"gaps": {"age": 0.2}, "kind": "forest"}, "needs population=complete"),
    ],
)
def test_gaps_that_cannot_be_made_are_refused(tmp_path, population, message):
    with pytest.raises(InputError, match=message):
        study(tmp_path, COMPLETE, population={"kind": "complete", **population})


@pytest.mark.usefixtures("without_report")
@pytest.mark.filterwarnings("ignore:The stored rows came from other versions")
def test_a_study_of_format_2_has_the_same_summary_and_goes_on(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "tests/results/format_2", tmp_path / "copy"))
    before, figures = stored("run"), pd.read_csv("run/summary.csv")
    assert main(["task=summarize", "output=run"]) == 0
    pd.testing.assert_frame_equal(
        pd.read_csv("run/summary.csv")[figures.columns], figures, rtol=1e-12
    )
    Path("runs").mkdir()
    folder = Path(shutil.move("run", "runs/survey-quick-0123abcd"))
    command = Path("command.txt").read_text().split()
    assert main([*command, "output=null", "trials=31"]) == 0
    after = stored(folder)
    assert after[before.columns].query("trial < 30").reset_index(drop=True).equals(before)
    assert (len(after), set(after.statistic)) == (31 * 7, {"mean"})
    assert read_manifest(folder)["format_version"] == 4
    assert (
        main(
            [
                *command,
                "methods=[SIM,GRT,GMICE,FULL]",
                "population=paper",
                "trials=1",
                "output=null",
            ]
        )
        == 0
    )
    assert len(list(Path("runs").iterdir())) == 2


@pytest.mark.usefixtures("without_report")
@pytest.mark.filterwarnings("ignore:The stored rows came from other versions")
def test_a_study_of_format_3_goes_on_with_its_rows_unchanged(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "tests/results/format_3", tmp_path / "copy"))
    before = stored("run")
    assert main([*Path("command.txt").read_text().split(), "trials=31"]) == 0
    after = stored("run")
    assert after[before.columns].query("trial < 30").reset_index(drop=True).equals(before)
    assert (len(after), set(after.statistic)) == (31 * 10, {"mean", "median"})


@pytest.mark.usefixtures("without_report")
def test_trials_and_the_truth_share_one_basis(tmp_path):
    """An outcome that the model fits exactly gives the truth in any sample, on the same basis."""
    frame = COMPLETE.assign(exact=(COMPLETE.age - 40) ** 2 + COMPLETE.income)
    formula = "exact - income ~ poly(age, 2)"
    population = {"kind": "complete", "gaps": {"rooms": 0.3}, "n_estimators": 5}
    models = [f"{formula} + scale(rooms)"]
    settings = {"methods": ["SIM", "MICE"], "statistics": [], "trials": 2}
    rows = study(tmp_path, frame, population=population, models=models, **settings).trials
    assert rows.truth.abs().max() > 1000
    np.testing.assert_allclose(rows.estimate, rows.truth, atol=1e-6)


@pytest.mark.usefixtures("without_report")
@pytest.mark.filterwarnings("ignore:The study in runs")
def test_a_study_of_the_earlier_formulas_goes_on_with_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    settings = {"models": "income ~ I((age > 40) + (age > 60))", "population": "paper"}
    earlier = study(None, r_formulas=False, **settings).trials
    (folder,) = Path("runs").iterdir()
    assert "r_formulas" not in read_manifest(folder)["basis"]["estimands"]  # as 1.2 wrote it
    for path in folder.rglob("manifest.json"):
        path.write_text(path.read_text().replace('"first_format": 4', '"first_format": 3'))
    now = study("now", trials=5, **settings).trials
    for output in None, folder:
        longer = study(output, trials=5, **settings).trials
        pd.testing.assert_frame_equal(longer[FIGURE][: len(earlier)], earlier[FIGURE])
        assert longer.truth.iloc[-1] != pytest.approx(now.truth.iloc[-1])
    assert list(Path("runs").iterdir()) == [folder]
    with pytest.raises(InputError, match="r_formulas was unset"):
        study(folder, r_formulas=True, **settings)
