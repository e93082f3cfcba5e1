"""HYBRID on synthetic tables whose right answers are known."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit, ndtri
from scipy.stats import kstest
from statsmodels.datasets import randhie

from dist_sim import InputError, adjust, impute, pool
from dist_sim.methods.imputation.gmice import Gmice
from dist_sim.methods.imputation.hybrid.coding import ColumnBasis
from dist_sim.methods.imputation.hybrid.linear import Regressions, cluster_effects
from dist_sim.methods.imputation.hybrid.matching import Ranks, SortedDonors, copula_uniforms, pick
from dist_sim.methods.imputation.hybrid.method import Hybrid
from dist_sim.methods.imputation.hybrid.tilting import tilts
from dist_sim.methods.imputation.ruled.equations import Pools
from dist_sim.survey.cells import SKIPPED
from dist_sim.survey.load import frame_settings, typed_frame
from dist_sim.survey.survey import Design
from dist_sim.survey.table import Table
from tests.hard_files import rare_answer

GRADES = ["poor", "fair", "good", "very good", "excellent"]


def copies_of(frame, method="HYBRID", **keywords):
    return impute(frame, method, n_jobs=1, **keywords)


def error_of(copies, truth, name="y"):
    """The root mean squared error of the mean of the draws."""
    return np.sqrt(np.mean((np.mean([x[name] for x in copies], axis=0) - truth) ** 2))


def test_it_keeps_weak_additive_effects_that_trees_shrink():
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.normal(size=(3000, 12))).add_prefix("x")
    frame["y"] = (0.3 * frame.sum(axis=1) + random.normal(size=3000)).mask(
        random.random(3000) < 0.5
    )
    slopes = {
        x: pool(copies_of(frame, x), "y ~ .").estimate[1:].mean() for x in ("HYBRID", "GMICE")
    }
    assert slopes["HYBRID"] == pytest.approx(0.3, abs=0.02)
    assert slopes["GMICE"] < 0.26


def test_it_keeps_a_curve_and_most_of_an_interaction_that_regressions_lose():
    random = np.random.default_rng(1)
    a, b = random.normal(size=(2, 3000))
    y = a + a**2 + a * b + random.normal(size=3000)
    frame = pd.DataFrame(
        {"a": a, "b": b, "y": np.where(random.random(3000) < expit(b - 0.5), np.nan, y)}
    )
    own, other = (
        pool(copies_of(frame, x), "y ~ a * b + I(a**2)").estimate[3:] for x in ("HYBRID", "MICE")
    )
    # Donors are few where b is large, and no value lies beyond theirs, so some shrinkage remains.
    assert 1 - own.iloc[-1] < (1 - other.iloc[-1]) / 2
    assert own.tolist() == pytest.approx([1, 1], abs=0.15)


def test_it_learns_from_clusters_and_from_strata_that_are_not_predictors():
    random = np.random.default_rng(2)
    for role, size in ("cluster", 4), ("strata", 200):
        groups = np.arange(1200) // size
        y = 3 * random.normal(size=1200)[groups] + random.normal(size=1200)
        frame = pd.DataFrame(
            {
                "g": groups,
                "x": random.random(1200),
                "y": np.where(random.random(1200) < 0.3, np.nan, y),
            }
        )
        told = copies_of(frame, **{role: "g"}, design_predictors=False)
        assert error_of(told, y) < 0.65 * error_of(copies_of(frame, exclude="g"), y)


def test_adjust_gives_legal_values_and_shares_of_categories():
    random = np.random.default_rng(3)
    x = random.normal(size=2000)
    rooms, gaps = (
        np.digitize(x + random.normal(size=2000), [-1, 0, 1]),
        random.random(2000) < expit(x - 1),
    )
    fit = adjust(pd.DataFrame({"x": x, "rooms": np.where(gaps, np.nan, rooms)}), "rooms", "HYBRID")
    assert set(np.ravel(fit.completed)) == {0, 1, 2, 3}
    shares = fit.estimate("shares").estimate
    assert shares.tolist() == pytest.approx(np.bincount(rooms) / 2000, abs=0.025)


def test_ordered_levels_are_imputed_as_their_ranks_would_be():
    random = np.random.default_rng(4)
    x = random.normal(size=400)
    ranks = pd.Series(np.digitize(x + random.normal(size=400), [-1.5, -0.5, 0.5, 1.5]))
    ranks = ranks.mask(random.random(400) < 0.3)
    words = pd.DataFrame({"x": x, "health": ranks.map(dict(enumerate(GRADES)))})
    typed = words.astype({"health": pd.CategoricalDtype(GRADES, ordered=True)})
    as_numbers = copies_of(words.assign(health=ranks))[0].health.map(dict(enumerate(GRADES)))
    assert copies_of(typed)[0].health.tolist() == as_numbers.tolist()
    assert copies_of(words, ordered={"health": GRADES})[0].health.tolist() == as_numbers.tolist()
    assert copies_of(words)[0].health.tolist() != as_numbers.tolist()
    with pytest.raises(InputError, match="lacks excellent"):
        copies_of(words, ordered={"health": GRADES[:4]})


def test_an_order_survives_a_missing_code_and_an_unused_level():
    levels = pd.Categorical(
        ["high", "low", "refused", "low"], ["low", "middle", "high", "refused"], True
    )
    typed = typed_frame(pd.DataFrame({"band": levels}), frame_settings(missing_codes=["refused"]))
    (found,) = typed.table(["band"]).levels
    assert dict(zip(found, found.ranks, strict=True)) == {"low": 0, "high": 1}


def test_a_prediction_and_its_error_are_those_of_ridge_regression():
    random = np.random.default_rng(5)
    x = random.lognormal(size=4000)
    columns = [x, np.log(x) + random.normal(size=4000)]
    codings = [ColumnBasis.of(values, None) for values in columns]
    regressions = Regressions(codings, [x.places(y) for x, y in zip(codings, columns, strict=True)])
    (known, others), outcomes = np.split(np.arange(4000), [3000]), regressions.outcomes(1)
    found = regressions.fit(outcomes, np.array([False, True]), known, others, 1, False)
    matrix = np.column_stack([np.ones(4000), codings[0].features[codings[0].places(x)]])
    inverse = np.linalg.inv(matrix[known].T @ matrix[known] + np.diag([0, 2, 2, 2]))
    slopes = inverse @ matrix[known].T @ outcomes[0, known]
    np.testing.assert_allclose(found.predictions[0], matrix @ slopes, atol=0.002)
    loadings, wanted = found.errors_of_last(1000), matrix[others]
    np.testing.assert_allclose(loadings @ loadings.T, wanted @ inverse @ wanted.T, atol=1e-4)


def test_a_clusters_effect_leaves_out_the_rows_own_value():
    residuals, clusters = np.array([2.0, 2, 0, -2, -2, 0]), np.repeat([0, 1], 3)
    effects = cluster_effects(residuals, residuals != 0, clusters)
    shrinkage = 1 / 0.99 - 1  # at the largest correlation
    assert effects[:3].tolist() == pytest.approx([2 / (1 + shrinkage)] * 2 + [4 / (2 + shrinkage)])


def test_from_one_pool_the_tilt_is_the_slope_of_a_logistic_regression():
    random = np.random.default_rng(6)
    features = np.vstack([np.ones(5000), random.normal(size=(2, 5000))]).astype(np.float32)
    classes = (random.random(5000) < expit([-0.5, 0.6, -0.3] @ features)) * 1
    everyone = Pools(np.arange(5000), np.zeros(5000, int), np.full(5000, 5000))
    odds = tilts(everyone, classes, features, np.eye(3, dtype=np.float32))
    expected = sm.Logit(classes, features.T).fit(disp=0).params
    np.testing.assert_allclose(np.log(odds[1:, 1] / odds[1:, 0]), expected[1:], atol=0.02)


def test_the_copula_is_uniform_for_each_gap_and_correlated_between_gaps():
    random, loadings = np.random.default_rng(7), np.array([[0.6, 0], [0.4, 0.4], [0, 3]], "f")
    uniforms = np.array([copula_uniforms(loadings, random) for _ in range(5000)])
    assert min(kstest(own, "uniform").pvalue for own in uniforms.T) > 0.01
    last = 0.4 * np.sqrt(1.5 * 0.6**2)  # its row is cut down to 1.5 times the median's variance
    expected = [[1, 0.24, 0], [0.24, 1, last], [0, last, 1]]
    np.testing.assert_allclose(np.cov(ndtri(uniforms).T), expected, atol=0.05)


def test_donors_are_picked_in_proportion_to_their_odds():
    random, classes = np.random.default_rng(8), np.array([0, 1, 1, 1, 0])
    pools = Pools(np.arange(5), np.zeros(20_000, int), np.full(20_000, 4))
    donors = pick(pools, classes, random.random(20_000), random, np.tile([3.0, 1], (20_000, 1)))
    shares = np.bincount(donors, minlength=5) / 20_000
    assert shares.tolist() == pytest.approx([1 / 2, 1 / 6, 1 / 6, 1 / 6, 0], abs=0.015)


def test_a_moved_donor_is_an_observed_row_that_much_further_up():
    random = np.random.default_rng(9)
    scores = np.append(random.permutation(ndtri((np.arange(2000) + 0.5) / 2000)), [np.nan] * 50)
    ranks, donors = Ranks.of(scores, random), np.flatnonzero(np.abs(scores) < 1)
    assert ranks.moved(donors, np.zeros(len(donors))).tolist() == donors.tolist()
    np.testing.assert_allclose(scores[ranks.moved(donors, 0.5)], scores[donors] + 0.5, atol=0.01)
    assert set(scores[ranks.moved(donors, 50.0)]) == {np.nanmax(scores)}


def test_a_pool_stays_in_its_leaf_and_holds_all_tied_donors():
    scores = np.array([0, 1, 2, 3, 1, 1, 1, 1, 3.1, 1])  # the last two rows are gaps
    starts, stops = np.array([0, 4]), np.array([4, 8])
    pools = SortedDonors.of(np.arange(8), starts, stops, scores).around_gaps(
        np.array([8, 9]), starts, 2
    )
    found = [set(pools.donors[x:y]) for x, y in zip(pools.starts, pools.stops, strict=True)]
    assert found == [{2, 3}, {4, 5, 6, 7}]


@pytest.mark.parametrize("method", ["HYBRID", "GMICE"])
def test_the_cap_on_early_passes_starts_above_its_size_and_keeps_a_slope(method):
    random = np.random.default_rng(10)
    a = random.normal(size=4000)
    frame = pd.DataFrame({"a": a, "y": a + random.normal(size=4000)})
    frame = frame.mask(np.eye(2, 4, dtype=bool).T[random.integers(4, size=4000)])
    whole, slack, capped = (copies_of(frame, method, max_samples=x) for x in (None, 4000, 500))
    pd.testing.assert_frame_equal(whole[0], slack[0])
    assert not capped[0].equals(whole[0])
    assert pool(capped, "y ~ a").estimate.iloc[1] == pytest.approx(1, abs=0.05)


def test_a_skewed_count_is_not_carried_into_its_tail_where_donors_are_few():
    people, errors = randhie.load_pandas().data[["mdvis", "disea", "physlm", "lncoins"]], []
    for seed in range(160):
        full = people.sample(2000, random_state=1000 + seed)
        responds = np.random.default_rng(seed).random(2000) < expit(2.4 - 0.11 * full.disea)
        copies = copies_of(full.assign(mdvis=full.mdvis.where(responds)), seed=seed)
        errors.append(np.mean([x.mdvis.mean() for x in copies]) - full.mdvis.mean())
    assert abs(np.mean(errors)) < 0.04  # the respondents' mean is 0.18 too low


@pytest.mark.filterwarnings("ignore:The imputed values")
def test_a_rare_answer_beside_many_idle_predictors_stays_rare():
    files = [rare_answer(seed) for seed in range(200, 260)]
    true = sum((complete.y == "yes").sum() for complete, _ in files)
    copies = [x for seed, (_, gappy) in enumerate(files) for x in copies_of(gappy, seed=seed)]
    assert sum((x.y == "yes").sum() for x in copies) / 5 == pytest.approx(true, rel=0.1)


@pytest.mark.parametrize("method", [Hybrid(), Gmice()])
def test_restarted_equations_draw_as_new_ones_do(method):
    random, design = np.random.default_rng(3), Design(weights=np.linspace(1, 2, 200))
    table = Table(random.normal(size=(200, 4)).cumsum(axis=1), tuple("abcd"), (None,) * 4)
    table.values[:40, 3] = np.nan
    own, other = np.random.default_rng(4), np.random.default_rng(4)
    equations = method.equations(table, own, design)
    method.equations(table, other, design)
    # A gap and a skip differ in their bits alone.
    for column, value in (0, 0.5), (1, np.nan), (1, SKIPPED), (3, SKIPPED):
        table.values[150:, column] = value
        both = equations.restarted(table), method.equations(table, other, design)
        found, expected = (x.pools(3, np.arange(4) == 3, False) for x in both)
        np.testing.assert_equal(tuple(found), tuple(expected))
