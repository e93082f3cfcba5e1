"""Design-based variances and intervals, as in R's survey package."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from dist_sim.support.level import critical_value
from dist_sim.survey.survey import Design


@dataclass(frozen=True)
class Estimate:
    """An estimate with its standard error and interval, as `estimate_mean` returns it.

    Attributes
    ----------
    estimate : float
        The estimated value.
    std_error : float
        Its standard error, or NaN if there is none.
    ci_low, ci_high : float
        The ends of its confidence interval, or NaN. That is at 95%, unless you set `level`.
    message : str
        What you should know about it, such as predictors that were dropped.

    Examples
    --------
    >>> import pandas as pd, dist_sim
    >>> frame = pd.DataFrame({"age": [30, 40, 50, 60], "pay": [10, 20, None, 60]})
    >>> result = dist_sim.estimate_mean(frame, "pay", "SIM")
    >>> round(result.estimate), result.ci_low < 30 < result.ci_high
    (30, True)
    """

    estimate: float
    std_error: float = math.nan
    ci_low: float = math.nan
    ci_high: float = math.nan
    message: str = ""


class VarianceEstimate(NamedTuple):
    """A variance, its degrees of freedom, and what there is to say about it."""

    variance: float = math.nan
    df: float = math.nan
    message: str = ""

    def around(self, estimate: float) -> Estimate:
        """With Student's interval."""
        std_error = math.sqrt(self.variance)
        margin = critical_value(self.df) * std_error
        return Estimate(estimate, std_error, estimate - margin, estimate + margin, self.message)


def on_logit_scale(result: Estimate) -> Estimate:
    """For a proportion p: expit(logit p ± t SE / (p (1 - p))), which stays between 0 and 1."""
    share, ends = result.estimate, np.array([result.ci_low, result.ci_high])
    if 0 < share < 1:
        ends = expit(logit(share) + (ends - share) / (share * (1 - share)))
    low, high = np.clip(ends, 0, 1).tolist()
    return replace(result, ci_low=low, ci_high=high)


def variance_of_sum(scores: np.ndarray, design: Design) -> float:
    """The variance over samples of the sum of the rows' `scores`; NaN for a single unit.

    A stratum of k units with totals t and sampling fraction f adds
    (1 - f) k / (k - 1) sum((t - mean(t))^2) (Wolter 2007, Introduction to Variance Estimation).
    """
    factors, deviations = _by_unit(scores, design)
    return float(np.sum(factors * deviations**2)) if len(factors) > 1 else math.nan


def skewness_of_sum(scores: np.ndarray, design: Design) -> float:
    factors, deviations = _by_unit(scores / (np.abs(scores).max() or 1), design)
    parts = np.sqrt(factors) * deviations
    return float(np.sum(parts**3) / (np.sum(parts**2) ** 1.5 or 1))


def df_of_sum(scores: np.ndarray, design: Design) -> float:
    """Satterthwaite's degrees of freedom, which are few if a few units make most of the variance.

    They are 2 / (the variance's relative variance), as in Rust (1986), and at least 2.
    """
    factors, deviations = _by_unit(scores / (np.abs(scores).max() or 1), design)
    squares = factors * deviations**2
    spread = len(squares) * squares.var()
    return max(float(2 * squares.sum() ** 2 / spread), 2) if spread else math.inf


def _by_unit(scores: np.ndarray, design: Design) -> tuple[np.ndarray, np.ndarray]:
    """Each unit's factor in the variance, and its total's deviation from its stratum's mean.

    A stratum with one unit is compared with the mean of all units, which errs on the large side.
    That is survey.lonely.psu = "adjust" in R's survey package, from its version 4.4.
    """
    for steps in filter(None, (design.steps, design.earlier)):
        scores = steps.scores(scores)
    units, strata = design.units(len(scores))
    totals = np.bincount(units, scores)
    sizes = np.bincount(strata)[strata]
    # A mean's scores add up to 0 but for rounding, which must not change a stored study's rows.
    overall = totals.mean() if abs(totals.sum()) > 1e-12 * np.abs(scores).sum() else 0.0
    centres = np.where(sizes > 1, np.bincount(strata, totals)[strata] / sizes, overall)
    factors = sizes / np.maximum(sizes - 1, 1)
    if design.sampled_share is not None:
        factors *= 1 - np.bincount(units, design.sampled_share) / np.bincount(units)
    return factors, totals - centres


def skewed_margins(skewness: float, df: float) -> np.ndarray:
    """The ends of an interval, in standard errors from the estimate, by Hall's transformation.

    With a = skewness / 3, the studentised error T is mapped to T + a T^2 + a^2 T^3 / 3 + a / 2,
    which is nearly symmetric (Hall 1992). The ends solve that for Student's two points.
    With a long upper tail, a sample that is too low also has too small a standard error.
    """
    bend, points = skewness / 3, critical_value(df) * np.array([1, -1])
    if abs(bend) < 1e-6:
        return -points
    return (1 - np.cbrt(1 + 3 * bend * (points - bend / 2))) / bend


def design_df(design: Design, counted: np.ndarray) -> int:
    """Among the `counted` rows: units less strata, or else the replicates' rank less 1.

    It is at least 1, unless those rows lie in a single unit.
    """
    if design.replicates is not None:
        weights = design.replicates.weights[:, counted]
        sizes = np.linalg.eigvalsh(weights @ weights.T)
        return max(int(np.sum(sizes > 1e-12 * sizes.max())) - 1, 0)
    if not (count := int(np.count_nonzero(counted))):
        return 0
    if design.strata is None and design.clusters is None:
        return count - 1
    strata = design.take(counted).units(count)[1]
    return max(len(strata) - int(strata.max()) - 1, 1) if len(strata) > 1 else 0
