"""Means and totals of an adjusted sample, with the variance of their linearisation."""

from typing import NamedTuple

import numpy as np

from dist_sim.inference.adjusted import Adjusted
from dist_sim.inference.statistics import Statistic
from dist_sim.inference.variance import variance_of_sum
from dist_sim.methods.adjustment import ImputedDraws, ImputedMeans, InverseWeights, OwnEstimates


class Query(NamedTuple):
    """A mean or a total over the rows in `domain`, or over all. With `at_most`, the share of
    targets up to that value, and with `equals`, the share of those that have it.
    Of a user's analysis, it asks for the `term`."""

    domain: np.ndarray | None = None
    is_total: bool = False
    at_most: float | None = None
    equals: float | None = None
    term: str = ""

    @classmethod
    def of(cls, statistic: Statistic, domain: np.ndarray | None) -> "Query":
        return cls(domain, statistic.name == "total", equals=statistic.level)

    @property
    def is_share(self) -> bool:
        return self.at_most is not None or self.equals is not None

    def take(self, rows: np.ndarray | None) -> "Query":
        return (
            self if rows is None or self.domain is None else self._replace(domain=self.domain[rows])
        )

    def within(self, rows: np.ndarray) -> np.ndarray:
        """The mask `rows`, cut to the domain."""
        return rows if self.domain is None else rows & self.domain


class Linearisation(NamedTuple):
    """A value, whose error is that of the sum of `scores`. `deviations` are the part of those
    that a respondent's residual makes."""

    value: float
    scores: np.ndarray
    deviations: np.ndarray


def value_of(adjusted: Adjusted, query: Query) -> float:
    """NaN for a domain without weight. The overall mean keeps the arithmetic of stored studies."""
    adjustment = adjusted.adjustment
    if isinstance(adjustment, OwnEstimates):
        return adjustment.value_of(query.term)
    if isinstance(adjustment, ImputedDraws):
        return float(np.mean([value_of(x, query) for x in adjusted.copies()]))
    if query.is_share:
        adjusted, query = _indicators(adjusted, query)
        adjustment = adjusted.adjustment
    is_overall = query.domain is None and not query.is_total
    if isinstance(adjustment, ImputedMeans):
        return linearised(next(adjusted.copies()), query).value
    if adjustment.is_linear or not is_overall:
        return linearised(adjusted, query).value
    if adjustment.fitted is not None:
        return adjusted.design.mean(adjusted.completed[0])
    assert adjustment.propensity is not None
    rows = adjusted.responded
    weights = adjusted.weights[rows] / adjustment.propensity[rows]
    return float(np.average(adjusted.target[rows], weights=weights))


def linearised(adjusted: Adjusted, query: Query) -> Linearisation:
    """The mean is sum(w z) / sum(w), where z = m + g (y - m) has the prediction m and the weight
    factor g, which is 0 for a nonrespondent (Robins, Rotnitzky and Zhao 1994).

    Taking m and g as known, a row's score is w (z - mean) / sum(w).
    """
    if query.is_share:
        adjusted, query = _indicators(adjusted, query)
    adjustment, weights, factors = adjusted.adjustment, adjusted.weights, adjusted.factors
    is_weighting = isinstance(adjustment, InverseWeights)
    inside = np.ones(len(weights)) if query.domain is None else query.domain * 1.0
    fitted = np.zeros(len(weights)) if is_weighting else adjustment.fitted
    assert fitted is not None
    residuals = inside * np.where(adjusted.responded, adjusted.target - fitted, 0)
    correction = np.average(factors * residuals, weights=weights)
    value = adjusted.design.mean(inside * fitted) + float(correction)
    if isinstance(adjustment, ImputedMeans):
        # A respondent's residual counts once for itself, and again for each gap that it informs.
        assert adjustment.implied_weights is not None
        assert adjustment.held_out is not None
        implied_weights = adjustment.implied_weights(weights * inside * ~adjusted.responded)
        errors = np.where(adjusted.responded, adjusted.target - adjustment.held_out, 0)
        deviations = (inside + implied_weights / np.where(weights != 0, weights, 1)) * errors
        value += float(np.average(inside * adjusted.cluster_effects, weights=weights))
        correction = 0.0
    else:
        deviations = factors * (residuals - correction)
    terms = inside * fitted + deviations
    if query.is_total:
        scale = weights * adjusted.size / weights.sum()
        is_calibrated = is_weighting and adjusted.design.steps is not None
        terms = factors * residuals if is_calibrated else terms + correction
        return Linearisation(value * adjusted.size, scale * terms, scale * deviations)
    if query.domain is not None:
        share = adjusted.design.mean(factors * inside if is_weighting else inside) or np.nan
        value /= share
        if is_weighting:
            terms = deviations = factors * (residuals - value * inside) / share
        else:
            terms, deviations = (terms - value * inside) / share, deviations / share
    scores = weights * (terms - np.average(terms, weights=weights)) / weights.sum()
    return Linearisation(value, scores, weights / weights.sum() * deviations)


def linearised_variance(
    adjusted: Adjusted, linear: Linearisation, for_respondents: bool = False
) -> float:
    """The finite population correction applies to sampling alone, so the part of it that falls on
    nonresponse is added back, unless the respondents themselves are the subject."""
    design, propensity = adjusted.design, adjusted.adjustment.propensity
    variance = variance_of_sum(linear.scores, design)
    if design.sampled_share is None or for_respondents:
        return variance
    chances = design.mean(adjusted.responded) if propensity is None else np.clip(propensity, 0, 1)
    deviations = linear.deviations
    if design.steps is not None and isinstance(adjusted.adjustment, InverseWeights):
        chances, deviations = design.steps.chances, design.steps.of_response(linear.scores)
    added = float(np.sum(design.sampled_share * (1 - chances) * deviations**2))
    if correlation := adjusted.adjustment.response_correlation:
        # Two rows of a cluster respond together with the chance p (p + (1 - p) correlation).
        rate = design.mean(adjusted.responded)
        shared = correlation / (rate + (1 - rate) * correlation)
        parts = np.sqrt(design.sampled_share * np.maximum(1 - chances, 0)) * deviations
        added += shared * (np.sum(np.bincount(design.units(len(parts))[0], parts) ** 2) - added)
    return variance + added


def _indicators(adjusted: Adjusted, query: Query) -> tuple[Adjusted, Query]:
    weighting = adjusted.as_weighting()
    values = weighting.target
    counts = values == query.equals if query.at_most is None else values <= query.at_most
    target, plain = np.where(weighting.responded, counts, np.nan), Query(query.domain)
    return Adjusted(target, weighting.design, weighting.adjustment), plain
