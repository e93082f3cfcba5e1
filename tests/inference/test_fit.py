"""What `adjust` promises for every method: exports that give the estimate, and sound statistics."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from dist_sim import InputError, adjust, estimate_mean
from dist_sim.methods.registry import BUILT_IN, Trait, build_method
from tests.surveys import ROOT, survey_frame, with_replicates

METHODS = [name for name in BUILT_IN if name != "FULL"]
OWN = f"{ROOT / 'examples/my_methods.py'}:"


def small(name):
    return {"n_estimators": 40} if hasattr(build_method(name, {}), "n_estimators") else {}


def weighted_frame(n_rows=300, seed=0):
    frame, random = survey_frame(n_rows, seed)[0], np.random.default_rng(seed)
    frame["w"] = random.uniform(1, 4, n_rows) * (random.random(n_rows) > 0.05)
    return frame.set_axis(np.arange(n_rows)[::-1] // 2)


@pytest.mark.parametrize("name", METHODS)
def test_weights_and_completed_values_give_the_mean_and_totals_add_up(name):
    frame = weighted_frame()
    fit = adjust(frame, "income", name, weight="w", bootstrap=0, **small(name))
    mean, total = fit.estimate(["mean", "total"]).estimate
    assert (
        mean
        == estimate_mean(frame, "income", name, weight="w", bootstrap=0, **small(name)).estimate
    )
    assert total == pytest.approx(mean * frame.w.sum())
    assert fit.estimate("total", by="REGION").estimate.sum() == pytest.approx(total)
    assert fit.weights is not None or fit.completed
    if fit.weights is not None:
        assert fit.weights.index.equals(frame.index)
        assert ((fit.weights == 0) == (frame.income.isna() | (frame.w == 0))).all()
        assert (fit.weights * frame.income).sum() == pytest.approx(total, rel=1e-10)
        assert fit.weights.sum() == pytest.approx(frame.w.sum())
    for values in fit.completed:
        assert values.notna().all()
        assert values.where(frame.income.notna().to_numpy()).equals(frame.income)
    if fit.completed:
        means = [np.average(values, weights=frame.w) for values in fit.completed]
        assert np.mean(means) == pytest.approx(mean, rel=1e-10)


@pytest.mark.parametrize("name", METHODS)
def test_rows_of_weight_zero_change_no_estimate_and_one_domain_is_all_rows(name):
    frame = weighted_frame().assign(everyone="yes")
    keywords = {"weight": "w", "bootstrap": 3, "exclude": "everyone", **small(name)}
    names = ["mean", "total", *["median"] * (Trait.QUANTILES in BUILT_IN[name].traits)]
    fit = adjust(frame, "income", name, **keywords)
    overall, figures = fit.estimate(names), ["estimate", "std_error"]
    assert overall.std_error.gt(0).all()
    assert np.allclose(fit.estimate(names, by="everyone")[figures], overall[figures])
    without = adjust(frame[frame.w > 0], "income", name, **keywords).estimate(names)
    assert np.allclose(without.estimate, overall.estimate)


@pytest.mark.parametrize("kind", ["brr", "fay", "jk1"])
@pytest.mark.parametrize("name", ["GRT", "GRF", "DRF", "STACK", "REG", "MICE", "HOTDECK"])
def test_replicates_do_not_count_a_methods_own_randomness_many_times(name, kind):
    frame, keywords = with_replicates(survey_frame(640)[0], kind)
    found = estimate_mean(frame, "income", name, **keywords, **small(name)).std_error
    plain = frame[["age", "REGION", "rooms", "income"]]
    assert found == pytest.approx(
        estimate_mean(plain, "income", name, **small(name)).std_error, rel=0.35
    )


def test_the_whole_adjustment_is_redone_in_each_replicate():
    frame, keywords = with_replicates(survey_frame(320)[0], "brr", count=8)
    result, plain = estimate_mean(frame, "income", "LOGIT", **keywords), frame.iloc[:, :4]
    halves = [
        estimate_mean(plain[frame[f"rep_{k}"] > 0], "income", "LOGIT", bootstrap=0).estimate
        for k in range(1, 9)
    ]
    assert result.std_error**2 == pytest.approx(np.mean((np.array(halves) - result.estimate) ** 2))


def test_response_that_depends_on_the_stratum_alone_is_covered():
    random, covered = np.random.default_rng(0), []
    for seed in range(200):
        stratum = np.arange(400) % 4
        income = 10 * stratum + random.normal(0, 8, 400)
        income[random.random(400) > np.array([0.9, 0.7, 0.5, 0.35])[stratum]] = np.nan
        frame = pd.DataFrame({"x": random.normal(size=400), "s": stratum, "y": income})
        result = estimate_mean(frame, "y", "DRF", strata="s", seed=seed, n_estimators=60, n_jobs=1)
        covered.append(result.ci_low <= 15 <= result.ci_high)
    assert np.mean(covered) >= 0.92
    assert estimate_mean(frame, "y", "DRF", strata="s", design_predictors=False).ci_high < 15


@pytest.mark.parametrize("name", ["DRF", "GMICE", "GRF"])
def test_domain_means_and_medians_lose_most_of_sims_bias(name):
    frame, full = survey_frame(6000)
    truth = frame.assign(income=full).groupby("REGION").income.agg(["mean", "median"]).unstack()
    errors = [
        adjust(frame, "income", x, bootstrap=0, **small(x))
        .estimate(["mean", "median"], by="REGION")
        .estimate
        - truth.to_numpy()
        for x in ("SIM", name)
    ]
    assert (errors[1].abs() < 0.25 * errors[0].abs()).all()


def test_linearised_errors_of_domains_and_totals_match_the_spread_over_samples():
    results = []
    for seed in range(300):
        frame = survey_frame(400, seed)[0]
        frame["w"] = np.random.default_rng([seed, 1]).uniform(1, 3, 400)
        fit = adjust(frame, "income", "DRF", weight="w", seed=seed, n_estimators=30, n_jobs=1)
        results.append(
            pd.concat([fit.estimate("total"), fit.estimate(["mean", "total"], "REGION")])
        )
    cells = pd.concat(results).groupby(["statistic", "domain"])
    assert (cells.std_error.mean() / cells.estimate.std()).between(0.88, 1.12).all()


@pytest.mark.parametrize("name", ["SIM", "DRF", "GRF", "MICE"])
def test_respondents_in_one_unit_give_no_standard_error_and_say_why(name):
    frame = survey_frame(200)[0].assign(psu=np.arange(200) % 4)
    frame["income"] = frame.income.where(frame.psu == 0)
    with warnings.catch_warnings(action="ignore"):
        result = estimate_mean(frame, "income", name, cluster="psu", **small(name))
    assert np.isnan([result.std_error, result.ci_low]).all()
    assert "all respondents are in one sampling unit" in result.message


def test_domains_include_the_missing_and_those_without_respondents():
    frame = survey_frame()[0]
    frame["income"] = frame.income.mask(frame.rooms == 7)
    rows = adjust(frame, "income", "SIM").estimate(by="ROOMS").set_index("domain")
    assert rows.index.tolist() == [*"1234567", "(missing)"]
    assert rows.estimate["(missing)"] == pytest.approx(frame.income[frame.rooms.isna()].mean())
    assert np.isnan(rows.estimate["7"])
    assert "no respondent" in rows.message["7"]
    blind = adjust(frame, "income", "MICE", exclude="REGION").estimate(by="REGION")
    assert blind.message.str.contains("REGION is not a predictor").all()


@pytest.mark.parametrize(
    ("source", "asked", "message"),
    [
        ("sklearn.linear_model.Ridge", {"statistics": "median"}, "too little spread.*GCF"),
        (f"{OWN}group_means", {"by": "REGION"}, 'return it as "mean in east"'),
        ("SIM", {"statistics": "medain"}, "Did you mean median"),
        ("SIM", {"statistics": "q0.9"}, "Write q90"),
        ("SIM", {"statistics": "proportion"}, "needs a yes/no"),
        ("SIM", {"by": "regoin"}, "Did you mean REGION"),
    ],
)
def test_what_cannot_be_given_validly_is_refused(source, asked, message):
    fit = adjust(survey_frame()[0], "income", "MINE", source=source, bootstrap=0)
    with pytest.raises(InputError, match=message):
        fit.estimate(**asked)


def test_a_function_that_ignores_weights_gets_no_replicate_error_of_zero(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import numpy\ndef mine(X, y):\n    return numpy.nanmean(y)\n"
    )
    frame, keywords = with_replicates(survey_frame(320)[0], "fay")
    result = estimate_mean(frame, "income", "MINE", source=f"{tmp_path}/mine.py:mine", **keywords)
    assert np.isnan(result.std_error)
    assert "`weights` argument" in result.message


def test_diagnostics_are_their_definitions_and_a_sound_fit_draws_no_warning():
    frame = survey_frame(1500)[0]
    with warnings.catch_warnings(action="error"):
        fit = adjust(frame, "income", "DRF")
    found, weights = fit.diagnostics, fit.weights
    assert found.effective_size == pytest.approx(weights.sum() ** 2 / (weights**2).sum())
    assert found.largest_weight_share == pytest.approx(weights.max() / weights.sum())
    means = frame.age[frame.income.notna()].mean(), np.average(frame.age, weights=weights)
    gaps = np.abs(np.array(means) - frame.age.mean()) / frame.age.std(ddof=0)
    assert found.balance.loc["age"].tolist() == pytest.approx(gaps)
    assert found.imbalance_after < 0.05 < 0.3 < found.imbalance_before


def test_weights_that_cannot_be_trusted_draw_warnings():
    random = np.random.default_rng(0)
    x = np.append(random.normal(size=999), 4)
    y = np.where(
        (random.random(1000) < expit(-3 * x)) | (x == 4), x + random.normal(size=1000), np.nan
    )
    frame = pd.DataFrame({"x": x, "y": y})
    with pytest.warns(UserWarning, match="Do not trust|still differ"):
        assert "Do not trust" in estimate_mean(frame, "y", "LOGIT", bootstrap=0).message
    with pytest.warns(UserWarning, match="capped|still differ|negative"):
        assert adjust(frame, "y", "DRF", max_weight_ratio=2).diagnostics.capped_share > 0.2


@pytest.mark.parametrize("name", ["GCT", "RCT"])
def test_where_most_respond_a_tree_says_that_it_has_one_cell_unless_pruned_by_squares(name):
    random = np.random.default_rng(0)
    x = random.uniform(size=3000)
    frame = pd.DataFrame(
        {"x": x, "y": np.where(random.random(3000) < 1 - 0.4 * (x > 0.6), x, np.nan)}
    )
    with pytest.warns(UserWarning, match="still differ"):
        plain = estimate_mean(frame, "y", name, bootstrap=0)
    assert plain.estimate == pytest.approx(frame.y.mean())
    assert "one cell" in plain.message
    pruned = estimate_mean(frame, "y", name, bootstrap=0, prune_by="squared_error")
    assert pruned.estimate == pytest.approx(x.mean(), abs=0.005)
