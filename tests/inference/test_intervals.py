"""Standard errors against R's survey package, closed forms and repeated sampling."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from dist_sim import estimate_mean
from dist_sim.inference.apply import apply_method
from dist_sim.methods.adjustment import OwnEstimates, ReportedEstimate
from dist_sim.methods.means import RespondentMean
from dist_sim.methods.protocol import Context
from dist_sim.methods.registry import build_method
from tests.surveys import sample_of, survey_frame


def respondent_mean(sample):
    return apply_method(RespondentMean(), sample, Context(0)).result


def clustered_frame():
    """Cluster numbers repeat across strata, and the last stratum has a single cluster."""
    random, frame = np.random.default_rng(0), survey_frame(600)[0]
    frame["stratum"] = np.repeat(range(5), [200, 150, 130, 100, 20])
    frame["psu"] = np.where(frame.stratum < 4, random.integers(6, size=600), 0)
    frame["weight"] = random.uniform(1, 3, 600) * (1 + frame.stratum)
    frame["income"] += random.normal(0, 15, (5, 6))[frame.stratum, frame.psu]
    return frame


@pytest.mark.parametrize("n_strata", [4, 5])
def test_weighted_mean_and_its_interval_match_rs_survey(run_r, tmp_path, n_strata):
    frame = clustered_frame().query(f"stratum < {n_strata}")
    frame.to_csv(tmp_path / "data.csv", index=False)
    script = """options(survey.lonely.psu = "adjust", digits = 15)
    data <- read.csv("data.csv")
    design <- svydesign(~psu, strata = ~stratum, weights = ~weight, data = data, nest = TRUE)
    mean <- svymean(~income, design, na.rm = TRUE)
    cat(coef(mean), SE(mean), confint(mean, df = degf(design)))"""
    expected = [float(x) for x in run_r(script, "survey", cwd=tmp_path).split()]
    ours = estimate_mean(frame, "income", "SIM", weight="weight", strata="stratum", cluster="psu")
    assert [ours.estimate, ours.std_error, ours.ci_low, ours.ci_high] == pytest.approx(expected)


def test_the_correction_for_a_finite_population_counts_respondents_not_the_sample():
    frame, _ = survey_frame(1000)
    result = respondent_mean(sample_of(frame, sampled_share=np.full(1000, 0.5)))
    variance = frame.income.var() * (1 / frame.income.count() - 1 / 2000)
    assert result.std_error == pytest.approx(np.sqrt(variance), rel=2e-3)


def bare_mean(sample, context):
    return OwnEstimates({"": ReportedEstimate(respondent_mean(sample).estimate)})


@pytest.mark.parametrize("clustered", [True, False])
def test_the_bootstrap_of_a_mean_agrees_with_its_closed_form(clustered):
    frame = clustered_frame()
    design = {"weights": frame.weight.to_numpy(), "strata": frame.stratum.to_numpy()}
    design |= (
        {"clusters": frame.psu.to_numpy()} if clustered else {"sampled_share": np.full(600, 0.6)}
    )
    sample = sample_of(frame, **design)
    resampled = apply_method(bare_mean, sample, Context(0), n_resamples=1500).result
    assert resampled.std_error == pytest.approx(respondent_mean(sample).std_error, rel=0.06)


def test_one_respondent_gives_no_standard_error():
    frame = pd.DataFrame({"x": [1, 2] * 10, "y": [3.0] + [np.nan] * 19})
    for name in "SIM", "GRF":
        result = estimate_mean(frame, "y", name)
        assert (result.estimate, np.isnan(result.std_error)) == (3, True)


def test_failed_replicates_are_counted():
    def fussy(sample, context):
        if 0 not in sample.rows:
            raise ValueError("needs the first row")
        return bare_mean(sample, context)

    result = apply_method(fussy, sample_of(survey_frame()[0]), Context(0), 100).result
    assert 25 < int(result.message.split(" of 100 bootstrap replicates failed")[0]) < 50
    assert result.std_error > 0


@pytest.mark.parametrize("name", ["GRF", "GCT"])
def test_the_bootstrap_of_a_fitted_model_matches_its_spread_over_samples(name):
    method = build_method(name, {"n_estimators": 20} if name == "GRF" else {"cv_folds": 3})
    results = [
        apply_method(
            method, sample_of(survey_frame(200, seed)[0]), Context(seed), 20 * (seed < 15)
        ).result
        for seed in range(200)
    ]
    reported = np.mean([result.std_error for result in results[:15]])
    assert reported == pytest.approx(np.std([result.estimate for result in results]), rel=0.2)


def test_drf_is_unbiased_and_covers_where_response_is_learnable():
    """With the default forests, over the paper's 500 trials."""
    random, method, errors, covered = np.random.default_rng(0), build_method("DRF", {}), [], []
    for seed in range(500):
        x, noise, group = (
            random.uniform(-1, 1, 500),
            random.normal(size=500),
            random.integers(2, size=500),
        )
        full = 2 * x + 2 * group + random.normal(size=500)
        responds = random.random(500) < expit(1.2 - 0.8 * x - group)
        frame = pd.DataFrame(
            {"x": x, "noise": noise, "group": group, "y": np.where(responds, full, np.nan)}
        )
        result = apply_method(method, sample_of(frame, "y"), Context(seed)).result
        errors.append(result.estimate - 1)
        covered.append(result.ci_low <= 1 <= result.ci_high)
    assert abs(np.mean(errors)) < 2 * np.std(errors) / np.sqrt(500)
    assert 0.93 <= np.mean(covered) <= 0.97
