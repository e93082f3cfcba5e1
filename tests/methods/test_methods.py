"""What all methods have in common, and what each tree method must give."""

import numpy as np
import pandas as pd
import pytest

from dist_sim.inference.apply import apply_method
from dist_sim.methods.protocol import Context
from dist_sim.methods.registry import BUILT_IN, build_method
from dist_sim.support.workers import Threads
from dist_sim.survey.table import Table
from dist_sim.trees.guide.chained import ChainTrees, impute_chain
from tests.surveys import sample_of, survey_frame

ADJUSTING = [name for name in BUILT_IN if name not in ("SIM", "FULL")]


def estimate(name, sample, context=None, **settings):
    return apply_method(build_method(name, settings), sample, context or Context(0)).result


@pytest.mark.parametrize("name", ADJUSTING)
def test_removes_most_of_the_bias_of_the_respondent_mean(name):
    frame, full = survey_frame(3000)
    bias = frame.income.mean() - full.mean()
    assert bias < -10
    assert abs(estimate(name, sample_of(frame)).estimate - full.mean()) < 0.4 * abs(bias)


@pytest.mark.parametrize("name", BUILT_IN)
def test_the_scale_of_weights_and_the_number_of_threads_change_nothing(name):
    frame, full = survey_frame(200)
    weights = np.random.default_rng(0).uniform(1, 5, 200)
    plain = estimate(name, sample_of(frame, full=full))
    equal = sample_of(frame, full=full, weights=np.full(200, 0.37))
    np.testing.assert_equal(vars(estimate(name, equal, Context(0, Threads(3)))), vars(plain))
    weighted, scaled = (
        estimate(name, sample_of(frame, full=full, weights=weights * x)) for x in (1, 1e3)
    )
    assert weighted.estimate != pytest.approx(plain.estimate)
    assert scaled.estimate == pytest.approx(weighted.estimate, rel=1e-9)
    assert scaled.std_error == pytest.approx(weighted.std_error, rel=1e-9, nan_ok=True)


@pytest.mark.parametrize("name", ["GCT", "RCT", "GRT", "RRT"])
@pytest.mark.parametrize("seed", range(3))
def test_weighting_and_imputation_give_the_same_value(name, seed):
    frame, _ = survey_frame(600, seed)
    weights = np.random.default_rng(seed).uniform(1, 5, 600) ** seed
    sample = sample_of(frame, weights=weights)
    cells = build_method(name, {}).cells(sample, Context(0))
    rows = frame.assign(cell=cells.cell, weight=weights, responding=weights * sample.responded)
    totals = rows.groupby("cell")[["weight", "responding"]].transform("sum")
    by_weighting = rows.responding * totals.weight / totals.responding
    assert rows.cell.nunique() > 1
    assert by_weighting.to_numpy() == pytest.approx(weights * cells.adjustment)
    expected = (by_weighting * rows.income).sum() / by_weighting.sum()
    assert estimate(name, sample).estimate == pytest.approx(expected, rel=1e-12)


def test_a_cell_without_respondents_borrows_from_its_nearest_ancestor():
    # The tree parts a from the rest, and then b from c. So c borrows from b, and not from all.
    groups = np.repeat(list("abc"), [300, 100, 100])
    income = np.concatenate(
        [np.full(300, 1.0), np.tile([10.0, 10, np.nan, np.nan, np.nan], 20), np.full(100, np.nan)]
    )
    sample = sample_of(pd.DataFrame({"group": groups, "income": income}))
    name, settings = "GCT", {"cv_folds": 0}
    result = estimate(name, sample, **settings)
    assert result.estimate == pytest.approx((300 * 1 + 200 * 10) / 500)
    assert "borrowed" in result.message
    adjustment = build_method(name, settings).cells(sample, Context(0)).adjustment
    assert np.nansum(adjustment * income) / adjustment.sum() == pytest.approx(result.estimate)


@pytest.mark.parametrize(("n_rows", "least"), [(60, 5), (400, 20), (2000, 50)])
def test_the_minimum_node_size_follows_the_sample(n_rows, least):
    sample = sample_of(survey_frame(n_rows)[0])
    sizes = build_method("GCT", {"cv_folds": 0}).cells(sample, Context(0)).size
    assert least <= sizes.min() <= 1.3 * least


def test_chained_trees_restore_a_many_level_column_from_observed_values():
    random = np.random.default_rng(0)
    state = random.integers(45, size=1500)
    frame = pd.DataFrame({"state": pd.Categorical(state), "code": state + random.random(1500) / 2})
    hidden = np.arange(1500) % 5 == 0
    table = Table.from_frame(
        frame.assign(state=frame.state.mask(hidden), code=frame.code.mask(np.roll(hidden, 1)))
    )
    completed = impute_chain(table, n_iterations=3, trees=ChainTrees(5), seed=0)
    assert np.mean(completed[hidden, 0] == state[hidden]) > 0.6
    assert np.isin(completed[:, 1], table.values[:, 1]).all()
    assert np.array_equal(completed[~hidden, 0], state[~hidden])


def test_gmice_removes_the_bias_of_a_mean_with_all_ce_predictors(ce):
    frame = ce.predictors.take(np.arange(195)).to_frame()
    age, has_no_earner = frame.pop("AGE_REF"), frame.NO_EARNR.astype(float) == 0
    hidden = np.random.default_rng(0).random(195) < np.where(has_no_earner, 0.75, 0.1)
    sample = sample_of(frame.assign(age=age.mask(hidden)), "age")
    result = estimate("GMICE", sample)
    assert age[~hidden].mean() < result.ci_low < age.mean() < result.ci_high
    assert age.sem() < result.std_error < 2 * age.sem()


def test_logit_without_penalty_is_rs_glm(run_r, tmp_path):
    frame, _ = survey_frame(500)
    frame.drop(columns="rooms").to_csv(tmp_path / "data.csv", index=False)
    script = """data <- read.csv("data.csv")
    p <- fitted(glm(!is.na(income) ~ age + REGION, binomial, data))
    cat(format(weighted.mean(data$income, 1 / p, na.rm = TRUE), digits = 12))"""
    expected = float(run_r(script, "stats", cwd=tmp_path))
    ours = estimate("LOGIT", sample_of(frame.drop(columns="rooms")), penalty=0)
    assert ours.estimate == pytest.approx(expected, rel=1e-5)
