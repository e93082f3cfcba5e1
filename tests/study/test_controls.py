import numpy as np
import pandas as pd
import pytest
from statsmodels.api import OLS, add_constant

from dist_sim import compare_pair
from dist_sim.results.cells import controls_note
from dist_sim.results.summary import summarize
from dist_sim.study.controls import COLUMNS, N_CONTROLS, as_columns
from dist_sim.study.measures import FEWEST_TRIALS, accuracy
from dist_sim.study.trial import Trial
from dist_sim.survey.load import survey_from_frame
from tests.results.made_up import trials_from
from tests.surveys import simulation_of, survey_frame

SLOPES = np.array([3.0, -1.0, 2.0, 0.0, 1.0])
BIAS, NOISE = 2.0, 0.6
RMSE = np.sqrt(BIAS**2 + SLOPES @ SLOPES + NOISE**2)


def made_up(count, random, batch=128):
    """Errors of known bias and RMSE, and skewed controls whose mean is not 0."""
    draws = random.exponential(size=(count, batch + 1, N_CONTROLS))
    controls = np.array([list(as_columns(x[0], x[1:]).values()) for x in draws])
    return BIAS + (draws[:, 0] - 1) @ SLOPES + random.normal(0, NOISE, count), controls


def test_the_bias_is_the_regression_at_the_controls_expectations():
    errors, controls = made_up(60, np.random.default_rng(0))
    centred = controls[:, :N_CONTROLS] - controls[:, N_CONTROLS : 2 * N_CONTROLS].mean(axis=0)
    expected = OLS(errors, add_constant(centred)).fit().params[0]
    assert accuracy(errors, controls).bias.value == pytest.approx(expected)


def test_the_monte_carlo_errors_are_those_of_the_jackknife():
    errors, controls = made_up(FEWEST_TRIALS + 1, np.random.default_rng(0))
    found, count = accuracy(errors, controls), len(errors)
    without = [accuracy(np.delete(errors, x), np.delete(controls, x, 0)) for x in range(count)]
    for position in range(2):
        spread = np.std([x[position].value for x in without]) * np.sqrt(count - 1)
        assert found[position].mcse == pytest.approx(spread)


@pytest.mark.parametrize("batch", [2, 128])
def test_the_errors_include_that_of_the_expectations(batch):
    random = np.random.default_rng(0)
    studies = [accuracy(*made_up(100, random, batch)) for _ in range(400)]
    for measures, truth in (
        ([x.bias for x in studies], BIAS),
        ([x.mse.root() for x in studies], RMSE),
    ):
        gaps, errors = np.array([(x.value - truth, x.mcse) for x in measures]).T
        assert np.sqrt(np.mean(errors**2) / np.mean(gaps**2)) == pytest.approx(1, abs=0.1)
        assert batch < 128 or 0.92 <= np.mean(np.abs(gaps) < 1.96 * errors) <= 0.98


def test_controls_that_coincide_or_are_constant_do_no_harm():
    random = np.random.default_rng(0)
    draws = (
        random.normal(size=(50, 129, 1)) * [1, 0, 1, 2, 1] + random.normal(size=(50, 129, 5)) / 1e13
    )
    controls = np.array([list(as_columns(x[0], x[1:]).values()) for x in draws])
    bias, mse, fallback = accuracy(3 + draws[:, 0, 0], controls)
    assert (fallback, bias.value) == ("", pytest.approx(3, abs=0.04))
    assert mse.value == pytest.approx(10, abs=0.3)


def trials_with_controls(count):
    errors, controls = made_up(count, np.random.default_rng(0))
    trials = trials_from({"A": errors, "B": errors / 2})
    return trials.join(pd.DataFrame(np.tile(controls, (2, 1)), columns=COLUMNS))


def test_summaries_and_pairs_use_the_controls_and_keep_the_plain_figures():
    trials = trials_with_controls(100)
    summary, pair = summarize(trials), compare_pair(trials, "A", "B").iloc[0]
    assert summary.bias[0] == pytest.approx((trials.estimate - trials.truth)[:100].mean())
    assert (summary.bias_mcse > 4 * summary.bias_cv_mcse).all()
    assert (summary.rmse_mcse > 3 * summary.rmse_cv_mcse).all()
    assert pair.rmse_difference == pytest.approx(summary.rmse_cv[1])
    assert pair.bias_difference_mcse == pytest.approx(summary.bias_cv_mcse[1])
    assert controls_note(summary) == "Bias and RMSE use control variates."


@pytest.mark.parametrize(
    ("count", "spoiled", "reason"),
    [
        (FEWEST_TRIALS - 1, {}, "fewer than 30 trials"),
        (50, dict.fromkeys(COLUMNS, np.nan), "rows stored without controls"),
        (50, {"status": "failed", "estimate": np.nan}, "failed trials"),
    ],
)
def test_the_plain_figures_stand_in_with_a_reason(count, spoiled, reason):
    trials = trials_with_controls(count)
    trials.loc[3, list(spoiled)] = list(spoiled.values())
    summary = summarize(trials)
    for name in "bias", "rmse":
        assert summary[f"{name}_cv"][0] == pytest.approx(summary[name][0])
        assert summary[f"{name}_cv_mcse"][0] == pytest.approx(summary[f"{name}_mcse"][0])
    assert reason in controls_note(summary)
    assert compare_pair(trials, "B", "A").cv_fallback[0] == reason


@pytest.mark.parametrize(
    ("population", "sampling"),
    [
        ({"kind": "paper"}, {"design": "stratified", "strata": "REGION"}),
        ({"kind": "paper", "nonignorable": 1}, {"design": "pps", "size": "age", "weighted": False}),
        ({"kind": "linear", "nonignorable": -1}, {"design": "cluster", "cluster": "age"}),
    ],
)
def test_the_further_samples_are_distributed_as_the_trials_own(population, sampling):
    survey, rows = survey_from_frame(survey_frame(200)[0], "income"), []
    simulation = simulation_of(survey, {"n_estimators": 20, **population}, **sampling)
    for number in range(300):
        trial = Trial("all", 0.4, number, ())
        rows.append(simulation.controls(trial, *simulation.draw(survey.predictors, trial)))
    rows = pd.DataFrame(rows)
    for name in "sim", "full", "weighting", "imputation", "robust":
        own = rows[f"control_{name}"]
        for gap in own - rows[f"control_mean_{name}"], own**2 - rows[f"control_mean_{name}_{name}"]:
            assert abs(gap.mean()) < 3.5 * gap.sem()
