"""REG, STACK and the mended methods, against closed forms and repeated sampling."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from statsmodels.api import WLS, add_constant

from dist_sim import adjust, estimate_mean
from dist_sim.inference.apply import apply_method
from dist_sim.inference.variance import skewed_margins
from dist_sim.methods.forests import with_fourth_root_leaves
from dist_sim.methods.means import propensity_floor
from dist_sim.methods.protocol import Context, Sample
from dist_sim.methods.registry import build_method
from dist_sim.trees.core.settings import ForestSettings
from tests.methods.hard_samples import hard_samples
from tests.surveys import sample_of, survey_frame

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def linear_frame(seed, size=400):
    """The mean of y is 1, and 3 where g is 1."""
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(random.normal(size=(size, 3)), columns=list("abc"))
    frame["g"], frame["w"] = random.integers(2, size=size), random.uniform(1, 3, size)
    y = -1 + 4 * frame.g + 2 * frame.a - frame.b + random.normal(0, 2, size)
    return frame.assign(y=y.where(random.random(size) < expit(0.8 - 0.6 * frame.a - frame.g / 2)))


def test_with_ample_data_reg_is_least_squares_imputation():
    frame = linear_frame(0, 5000)
    matrix, responded = add_constant(frame.drop(columns="y")), frame.y.notna()
    model = WLS(frame.y[responded], matrix[responded], frame.w[responded]).fit()
    expected = np.average(frame.y.fillna(model.predict(matrix)), weights=frame.w)
    assert estimate_mean(frame, "y", "REG", weight="w").estimate == pytest.approx(
        expected, abs=0.003
    )


@pytest.mark.parametrize("name", ["REG", "STACK"])
def test_intervals_cover_overall_and_in_a_domain(name):
    rows, settings = [], {"n_estimators": 30} if name == "STACK" else {}
    for seed in range(400):
        fit = adjust(linear_frame(seed), "y", name, weight="w", seed=seed, n_jobs=1, **settings)
        rows.append(pd.concat([fit.estimate(), fit.estimate(by="g")[1:]]).assign(truth=[1, 3]))
    for _, cell in pd.concat(rows).groupby("domain"):
        assert cell.truth.between(cell.ci_low, cell.ci_high).mean() == pytest.approx(0.95, abs=0.03)
        assert cell.std_error.mean() == pytest.approx(cell.estimate.std(), rel=0.12)


def test_in_a_large_sample_stack_sheds_a_regression_that_is_wrong():
    """No regression sees a product, so equal shares would miss a third of it.

    The forest does see it, if each node may choose from both predictors.
    """
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.choice([-1.0, 1.0], (20_000, 2)), columns=["a", "b"])
    full = frame.a * frame.b + random.normal(size=len(frame)) / 10
    frame["y"] = full.where(random.random(len(frame)) < 0.5 + 0.25 * frame.a * frame.b)
    fit = adjust(frame, "y", n_estimators=20, max_features=2)
    assert abs(fit.estimate().estimate[0] - full.mean()) < (frame.y.mean() - full.mean()) / 50
    assert (fit.completed[0] - frame.a * frame.b)[frame.y.isna()].std() < 1 / 30


def test_stacks_weights_are_at_least_the_designs_on_every_hard_sample():
    for label, frame in hard_samples().items():
        if frame.income.notna().any():
            fit, responded = adjust(frame, "income", n_estimators=20), frame.income.notna()
            mean = fit.estimate().estimate[0]
            assert fit.method == "STACK"
            assert (fit.weights[responded] >= 1 - 1e-9).all(), label
            assert (fit.weights * frame.income).sum() / len(frame) == pytest.approx(mean), label
            assert all(x.mean() == pytest.approx(mean) for x in fit.completed), label


def test_stack_keeps_a_proportion_and_its_completed_values_within_bounds():
    frame = survey_frame(300)[0]
    frame["income"] = (frame.income > 165).astype(float).where(frame.income.notna())
    fit = adjust(frame, "income")
    assert fit.completed[0].between(0, 1).all()
    assert fit.estimate("proportion", by="rooms").estimate.notna().all()
    assert 0 < fit.estimate("proportion").ci_low[0] < fit.estimate().estimate[0]


def test_halls_margins_mend_the_tails_of_a_skewed_mean():
    samples = np.random.default_rng(0).exponential(size=(20_000, 40))
    deviations = samples - samples.mean(axis=1, keepdims=True)
    skewness = (deviations**3).sum(axis=1) / (deviations**2).sum(axis=1) ** 1.5
    margins = np.array([skewed_margins(x, 39) for x in skewness])
    scores = (1 - samples.mean(axis=1)) / (samples.std(axis=1, ddof=1) / np.sqrt(40))
    assert np.mean(scores > skewed_margins(0, 39)[1]) > 0.055
    assert np.mean(scores > margins[:, 1]) < 0.04
    assert np.mean(scores < margins[:, 0]) == pytest.approx(0.025, abs=0.01)


def test_stacks_interval_reaches_further_into_the_long_tail():
    frame = linear_frame(0).assign(y=lambda x: np.exp(x.y / 3))
    result = estimate_mean(frame, "y", "STACK")
    assert result.ci_high - result.estimate > 1.1 * (result.estimate - result.ci_low)
    assert result.estimate - result.ci_low > 1.96 * result.std_error


def test_drfs_leaves_shrink_beside_the_sample_and_its_cap_rises():
    leaves = [
        with_fourth_root_leaves(ForestSettings(), x).min_samples_leaf for x in (300, 10**4, 10**6)
    ]
    assert leaves == [5, 10, 31]
    samples = [sample_of(survey_frame(size)[0]) for size in (200, 8000)]
    assert [x.responded.mean() / propensity_floor(x) for x in samples] == pytest.approx([3, 6])


def test_gmice_reports_its_true_error_only_with_resampled_donors():
    ratios, random = [], np.random.default_rng(0)
    frames = [
        pd.DataFrame({"x": random.normal(size=300), "y": random.exponential(size=300)}).pipe(
            lambda x: x.assign(y=x.y.mask(random.random(300) < 0.6))
        )
        for _ in range(400)
    ]
    for resample in True, False:
        method = build_method("GMICE", {"resample_donors": resample, "n_iterations": 1})
        results = [
            apply_method(method, sample_of(x, "y"), Context(k)).result for k, x in enumerate(frames)
        ]
        ratios.append(
            np.mean([x.std_error for x in results]) / np.std([x.estimate for x in results])
        )
    assert ratios[0] == pytest.approx(1, abs=0.15)
    assert ratios[1] < 0.8


def test_out_of_bag_probabilities_remove_what_gcf_leaves():
    frame, full = survey_frame(3000)
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(3000, 5))).add_prefix("noise")
    plain, honest = (
        estimate_mean(
            frame.join(noise), "income", "GCF", out_of_bag=x, n_estimators=100, bootstrap=0
        )
        for x in (False, True)
    )
    assert abs(honest.estimate - full.mean()) < 0.4 * abs(plain.estimate - full.mean())


@pytest.mark.parametrize(("name", "n_roots", "n_leaves"), [("GRT", 4, 2.7), ("GCT", 23, 2.0)])
def test_trees_end_as_the_root_about_as_often_as_guides(ce, name, n_roots, n_leaves):
    """GUIDE's counts are from 30 other samples, so both sides have a binomial error of about 2."""
    table = ce.predictors.select([x for x in ce.variable_sets["core"] if x != "ETOTA"])
    method, leaves = build_method(name, {"min_samples_leaf": 49}), []
    for seed in range(30):
        rows = np.random.default_rng(seed).choice(len(table), 977, replace=False)
        leaves.append(
            method.cells(Sample(table, rows, ce.target[rows]), Context(seed)).fitted.n_leaves
        )
    assert leaves.count(1) == pytest.approx(n_roots, abs=5)
    assert np.mean(leaves) == pytest.approx(n_leaves, abs=0.8)
