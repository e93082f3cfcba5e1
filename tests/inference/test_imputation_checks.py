"""The checks warn of imputations that are wrong, and not of those that are right."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from dist_sim import estimate_mean, impute
from dist_sim.inference.imputation_checks.calibration import Calibration
from dist_sim.inference.imputation_checks.convergence import Convergence
from dist_sim.inference.imputation_checks.similar import compare_with_similar
from dist_sim.survey.table import Table
from tests.hard_files import businesses, rare_answer


@pytest.mark.parametrize(
    ("make", "design"), [(businesses, {"weight": "weight"}), (rare_answer, {})]
)
def test_mice_goes_far_wrong_with_a_warning_where_hybrid_is_right(make, design):
    complete, gappy = make(0)

    def mean(frame):
        return np.average(
            frame.y == "yes" if make is rare_answer else frame.y, weights=frame.get("weight")
        )

    with pytest.warns(UserWarning, match="imputed values of y are unlike"):
        wrong = impute(gappy, "MICE", **design)
    assert np.mean([*map(mean, wrong)]) > 1.5 * mean(complete)
    with pytest.warns(UserWarning, match="imputed values of y are unlike"):
        assert "unlike" in estimate_mean(gappy, "y", "MICE", **design).message
    with warnings.catch_warnings(action="error"):
        impute(gappy, **design)
        right = estimate_mean(gappy, "y", "HYBRID", **design)
    assert right.ci_low < mean(complete) < right.ci_high


def test_similar_rows_give_the_true_mean_of_the_gaps_and_tell_right_draws_from_wrong():
    random = np.random.default_rng(0)
    x = random.normal(size=2000)
    gaps, draws = random.random(2000) < expit(x - 1), x + random.normal(size=(6, 2000))
    table = Table(np.column_stack([x, np.where(gaps, np.nan, draws[0])]), ("x", "y"), (None, None))
    for own, fails in (draws[1:], False), (random.choice(draws[0, ~gaps], (5, 2000)), True):
        found = compare_with_similar(table, {"y": own}, np.ones(2000), ("y",))["y"]
        assert found.shift.expected == pytest.approx(x[gaps].mean(), abs=0.12)
        assert found.shift.fails == fails


@pytest.mark.parametrize(
    ("mean", "spread", "words"),
    [(0, 1, ""), (0.5, 1, "are off"), (0, 0.4, "too little"), (0, 3, "too much")],
)
def test_hidden_values_show_bias_and_a_wrong_spread(mean, spread, words):
    random = np.random.default_rng(1)
    draws = random.normal(mean, spread, (5, 400))
    warning = Calibration.of(random.normal(size=400), draws, np.ones(400), None).warning("y")
    assert words in warning
    assert bool(warning) == bool(words)


def test_ties_leave_the_ranks_of_right_draws_level():
    answers = 1.0 * (np.random.default_rng(2).random((6, 20_000)) < 0.1)
    found = Calibration.of(answers[0], answers[1:], np.ones(20_000), ("no", "yes"))
    assert found.ranks.tolist() == pytest.approx([1 / 6] * 6, abs=0.005)


def test_r_hat_is_gelman_and_rubins_and_a_trapped_chain_fails():
    # After the first third: within-chain variances of 1, and means of 2 and 4 with variance 2.
    found = Convergence.of(np.array([[9.0, 1, 2, 3], [9, 5, 4, 3]]), 0)
    assert (found.r_hat, found.warning("y")) == (pytest.approx(np.sqrt(2 / 3 + 2)), "")
    x = np.random.default_rng(3).normal(size=600)
    twins = pd.DataFrame({"a": x, "b": 2 * x}).mask(np.tile(np.arange(600)[:, None] < 150, 2))
    with pytest.warns(UserWarning, match="chains of [ab] have not mixed"):
        impute(twins.assign(c=x[::-1]), "GMICE", find_restating=False)
