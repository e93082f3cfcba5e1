"""The measures of Morris, White and Crowther, and comparisons of methods that stopped apart."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from dist_sim import adjust, compare_pair, estimate_mean, pool
from dist_sim.results.comparison import rank_methods
from dist_sim.results.factor_effects import factor_effects
from dist_sim.results.summary import summarize
from tests.results.made_up import trials_from
from tests.surveys import survey_frame

NAMES = {
    **{"bias": "bias", "rbias": "relative_bias", "empse": "empirical_se", "mse": "mse"},
    **{"relprec": "relative_precision", "modelse": "model_se", "cover": "coverage"},
    **{"becover": "bias_eliminated_coverage", "power": "power"},
}


def test_the_measures_are_rsimsums(reference):
    given = pd.read_csv(reference / "cases/measures_trials.csv")
    margin = stats.norm.ppf(0.975) * given.std_error
    trials = trials_from({x: np.zeros(len(y)) for x, y in given.groupby("method")}).assign(
        **given, ci_low=given.estimate - margin, ci_high=given.estimate + margin
    )
    ours = summarize(trials, "A").set_index("method")
    theirs = pd.read_csv(reference / "cases/measures_rsimsum.csv").set_index(["method", "stat"])
    for (method, name), (value, mcse) in theirs.iterrows():
        own = ours.loc[method]
        if name == "relerror":
            assert 100 * (own.model_se / own.empirical_se - 1) == pytest.approx(value)
            continue
        assert own[NAMES[name]] == pytest.approx(value)
        if name not in ("empse", "relprec"):  # for which rsimsum takes the estimates for normal
            assert own[f"{NAMES[name]}_mcse"] == pytest.approx(mcse)


def test_relative_precisions_monte_carlo_error_is_its_spread_over_studies():
    random, found = np.random.default_rng(0), []
    for _ in range(80):
        first = random.standard_t(9, 500)
        second = (0.6 * first + random.normal(size=500) / 2)[:300]
        found.append(summarize(trials_from({"A": first, "B": second})).iloc[1])
    found = pd.DataFrame(found)
    assert found.relative_precision_mcse.mean() == pytest.approx(
        found.relative_precision.std(), rel=0.2
    )


def test_methods_that_stopped_at_different_trials_are_compared_on_all_of_them():
    random, found = np.random.default_rng(1), []
    for _ in range(120):
        long = random.normal(size=400)
        short = (1.2 + 0.2 * long + 0.1 * random.normal(size=400))[:40]
        trials = trials_from({"long": long, "short": short})
        found.append(compare_pair(trials, "short", "long").iloc[0])
    found, ranking = pd.DataFrame(found), rank_methods(trials)
    rmse = [np.sqrt(np.mean(x**2)) for x in (long, short)]
    assert ranking.value.tolist() == pytest.approx(rmse)
    assert ranking.difference[1] == pytest.approx(rmse[1] - rmse[0])
    assert ranking.verdict.tolist() == ["best", "behind"]
    for name in "rmse_difference", "bias_difference":
        assert found[f"{name}_mcse"].mean() == pytest.approx(found[name].std(), rel=0.15)


def test_a_factors_share_is_that_of_an_analysis_of_variance():
    import statsmodels.formula.api as smf
    from statsmodels.stats.anova import anova_lm

    cells = pd.MultiIndex.from_product([range(4), range(3), range(2)], names=list("abc"))
    cells, noise = cells.to_frame(index=False), np.random.default_rng(0).normal(size=24) / 10
    cells = cells.assign(bias=cells.a + cells.a * cells.b / 3 + noise, bias_mcse=0.1)
    squares = anova_lm(smf.ols("bias ~ C(a) + C(b) + C(c)", cells).fit()).sum_sq
    found = factor_effects(cells, list("cba"), "bias")
    assert [(x.factor, x.is_clear) for x in found] == [("a", True), ("b", True), ("c", False)]
    assert [x.share for x in found] == pytest.approx((squares / squares.sum())[:3].tolist())


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_level_sets_every_interval_unless_an_own_method_has_that_argument():
    frame = survey_frame()[0]
    seen = frame.income.dropna()
    expected = stats.t.interval(0.8, len(seen) - 1, seen.mean())
    found = estimate_mean(frame, "income", "SIM", level=0.8)
    assert (found.ci_high - found.estimate) / found.std_error == pytest.approx(
        expected[1] - seen.mean()
    )
    for method in "STACK", "GMICE":
        narrow, wide = (
            adjust(frame, "income", method, level=x).estimate(
                ["mean", "median"], models="income ~ age"
            )
            for x in (0.8, 0.95)
        )
        assert narrow.estimate.equals(wide.estimate)
        assert (
            ((narrow.ci_high - narrow.ci_low) / (wide.ci_high - wide.ci_low))
            .between(0.4, 0.85)
            .all()
        )
    pooled = pool([frame.fillna({"income": x}) for x in (100, 110)], "income ~ 1", level=0.8).iloc[
        0
    ]
    assert pooled.ci_high == pytest.approx(
        stats.t.ppf(0.9, pooled.df, pooled.estimate, pooled.std_error)
    )
    assert estimate_mean(frame, "income", lambda X, y, level=0: level, level=7).estimate == 7


def test_an_error_that_scenarios_share_is_no_effect_of_a_factor():
    random, size = np.random.default_rng(0), np.repeat([50, 100, 200], 20)
    errors = (np.repeat(random.normal(size=3), 20) for _ in range(300))
    studies = (pd.DataFrame({"size": size, "bias": x, "bias_mcse": 1.0}) for x in errors)
    assert sum(factor_effects(x, ["size"], "bias")[0].is_clear for x in studies) < 10
