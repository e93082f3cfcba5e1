"""Design-based means, variances and intervals, as in R's survey package."""

import math

import numpy as np
from scipy.special import stdtrit

from dist_sim.data.survey import Design
from dist_sim.methods.protocol import Estimate, Sample


def relative_weights(design: Design, n_rows: int) -> np.ndarray:
    """Weights with mean 1. Equal weights become exactly 1, and so give the unweighted result."""
    if design.weights is None:
        return np.ones(n_rows)
    scaled = design.weights / design.weights.max()
    return scaled / scaled.mean()


def weighted_mean(values: np.ndarray, design: Design) -> float:
    return float(np.average(values, weights=relative_weights(design, len(values))))


def sampling_units(design: Design, n_rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Each row's primary sampling unit, and each unit's stratum, as codes without gaps."""
    strata = np.zeros(n_rows, np.int64) if design.strata is None else design.strata
    strata = np.unique(strata, return_inverse=True)[1]
    if design.clusters is None:
        return np.arange(n_rows), strata
    nested = strata * (int(design.clusters.max()) + 1) + design.clusters
    _, first_rows, units = np.unique(nested, return_index=True, return_inverse=True)
    return units, strata[first_rows]


def variance_of_mean(values: np.ndarray, design: Design) -> float:
    """The linearised variance of the weighted mean of complete values; NaN for a single unit.

    A stratum with one unit is compared with the overall mean, which errs on the large side.
    """
    weights = relative_weights(design, len(values))
    scores = weights * (values - np.average(values, weights=weights)) / weights.sum()
    units, strata = sampling_units(design, len(values))
    if len(strata) < 2:
        return math.nan
    totals = np.bincount(units, scores)
    sizes = np.bincount(strata)[strata]
    centres = np.where(sizes > 1, np.bincount(strata, totals)[strata] / sizes, 0.0)
    factors = sizes / np.maximum(sizes - 1, 1)
    if design.sampled_share is not None:
        factors *= 1 - np.bincount(units, design.sampled_share) / np.bincount(units)
    return float(np.sum(factors * (totals - centres) ** 2))


def degrees_of_freedom(design: Design, n_rows: int) -> int:
    """Sampling units less strata, and at least 1."""
    _, strata = sampling_units(design, n_rows)
    return max(len(strata) - int(strata.max()) - 1, 1)


def with_interval(estimate: float, variance: float, freedom: float, message: str = "") -> Estimate:
    """An estimate with its standard error and Student's 95% interval."""
    std_error = math.sqrt(variance)
    margin = float(stdtrit(freedom, 0.975)) * std_error
    return Estimate(estimate, std_error, estimate - margin, estimate + margin, message)


def augmented_estimate(
    sample: Sample, fitted: np.ndarray, propensity: np.ndarray, message: str = ""
) -> Estimate:
    """The mean of `fitted` plus the inverse-propensity-weighted mean of its residuals.

    The variance is that of the influence function. The finite population correction applies to
    sampling alone, so the part of it that falls on nonresponse is added back.
    """
    design, responded = sample.design, sample.responded
    weights = relative_weights(design, len(responded))
    inflation = responded / propensity
    inflation /= np.average(inflation, weights=weights)
    residuals = np.where(responded, sample.target - fitted, 0)
    correction = np.average(inflation * residuals, weights=weights)
    deviations = inflation * (residuals - correction)
    variance = variance_of_mean(fitted + deviations, design)
    if design.sampled_share is not None:
        shares = weights / weights.sum()
        variance += np.sum(design.sampled_share * (1 - propensity) * (shares * deviations) ** 2)
    estimate = weighted_mean(fitted, design) + float(correction)
    if responded.sum() < 2:
        return Estimate(estimate, message=message)
    # As in R's survey package, units without a respondent give no degree of freedom.
    freedom = degrees_of_freedom(design.take(responded), int(responded.sum()))
    return with_interval(estimate, variance, freedom, message)
