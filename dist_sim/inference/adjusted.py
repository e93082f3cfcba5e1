"""Run a method on a sample under the same guards for all, and hold what it gave."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from dist_sim.methods.adjustment import Adjustment, DoublyRobust, ImputedDraws, InverseWeights
from dist_sim.methods.imputation.ruled.sample import adjust_by_rules
from dist_sim.methods.means import RespondentMean
from dist_sim.methods.protocol import Context, Method, Sample
from dist_sim.methods.registry import Trait, traits_of
from dist_sim.support.blas import ONE_THREAD
from dist_sim.support.errors import MethodFailure
from dist_sim.survey.survey import Design

NEGLIGIBLE = 1e-9  # of the largest weight


@dataclass(frozen=True, eq=False)
class Adjusted:
    """A sample's target and design with their adjustment. `target` is NaN for a nonrespondent, and
    for a row that the method did not see. `known_weights` spare a replicate its model."""

    target: np.ndarray
    design: Design
    adjustment: Adjustment
    known_weights: np.ndarray | None = None

    @cached_property
    def responded(self) -> np.ndarray:
        return ~np.isnan(self.target)

    @cached_property
    def weights(self) -> np.ndarray:
        """The design weights, with mean 1."""
        return self.design.relative_weights(len(self.target))

    @cached_property
    def size(self) -> float:
        """The sum of the design weights."""
        return float(self.design.weights_for(len(self.target)).sum())

    @cached_property
    def factors(self) -> np.ndarray:
        """The g of m + g (y - m). Inverse propensities are scaled to stand for the whole sample."""
        if self.adjustment.propensity is None:
            return self.responded * 1.0
        factors = self.responded / np.where(self.responded, self.adjustment.propensity, 1)
        return factors / np.average(factors, weights=self.weights)

    @cached_property
    def final_weights(self) -> np.ndarray | None:
        """Weights on the respondents that give the method's mean, and add up to `size`."""
        if self.known_weights is not None:
            return self.known_weights
        return self.adjustment.weights(self.design.weights_for(len(self.target)), self.factors)

    @property
    def draws(self) -> np.ndarray | None:
        """The completed targets, if the method draws them."""
        return self.adjustment.draws if isinstance(self.adjustment, ImputedDraws) else None

    @property
    def balanced(self) -> np.ndarray | None:
        return self.adjustment.balanced if isinstance(self.adjustment, InverseWeights) else None

    @property
    def cluster_effects(self) -> np.ndarray | float:
        effects = self.adjustment.cluster_effects
        return 0.0 if effects is None else effects

    @cached_property
    def completed(self) -> np.ndarray:
        """`completed[imputation, row]`, whose weighted mean is the method's. It may be empty."""
        adjustment, gaps = self.adjustment, ~self.responded
        if self.draws is not None:
            return self.draws
        if adjustment.fitted is None:
            return np.empty((0, len(gaps)))
        values = np.where(gaps, adjustment.fitted + self.cluster_effects, self.target)
        if isinstance(adjustment, DoublyRobust):
            residuals = np.where(gaps, 0, self.target - adjustment.fitted)
            correction = np.sum(self.weights * (self.factors - 1) * residuals)
            correction -= np.sum(self.weights * self.cluster_effects)
            bounds = np.nanmin(self.target), np.nanmax(self.target)
            values[gaps] = _shifted(values[gaps], self.weights[gaps], correction, bounds)
        return values[None]

    def within_range(self, values: np.ndarray) -> np.ndarray:
        """Completed values for export. If no observed value is negative then none of these is, and
        those of a yes/no target are at most 1. The other gaps move so that the mean stays."""
        observed, gaps = self.target[self.responded], ~self.responded
        low = 0 if observed.min() >= 0 else -np.inf
        high = 1 if np.isin(observed, (0, 1)).all() else np.inf
        if np.all((low <= values) & (values <= high)):
            return values
        values = values.copy()
        moved = _shifted(values[gaps], self.weights[gaps], 0, (low, min(high, values.max())))
        values[gaps] = np.clip(moved, low, high)
        return values

    def as_weighting(self) -> "Adjusted":
        """The final weights alone, which also give a distribution."""
        assert self.final_weights is not None
        factors = self.final_weights * (len(self.target) / self.size)
        counted = factors != 0
        if isinstance(self.adjustment, InverseWeights):
            return replace(self, adjustment=replace(self.adjustment, fitted=None))
        # A respondent that a replicate deletes can still lend its value, under a negligible weight.
        weights = np.where(counted & (self.weights == 0), NEGLIGIBLE, self.weights)
        propensity = weights / np.where(counted, factors, 1)
        adjustment = self.adjustment.as_weighting(propensity)
        design = replace(self.design, weights=weights * self.size / len(weights))
        return Adjusted(np.where(counted, self.target, np.nan), design, adjustment)

    def copies(self) -> Iterator["Adjusted"]:
        return (Adjusted.complete(values, self.design) for values in self.completed)

    @classmethod
    def complete(cls, values: np.ndarray, design: Design) -> "Adjusted":
        """A completed sample, as if it had been observed."""
        adjustment = DoublyRobust(np.ones(len(values)), values)
        return cls(values, design, adjustment, design.weights_for(len(values)))


def adjust_sample(method: Method, sample: Sample, context: Context) -> Adjusted:
    """Rows of weight 0 are hidden from the method."""
    kept, seen = None if sample.design.weights is None else sample.design.weights > 0, sample
    if kept is not None and not kept.all():
        seen = sample.take(kept)
    if not seen.responded.any():
        raise MethodFailure(f"No respondent among the {len(seen.rows)} sampled rows.")
    with ONE_THREAD:
        fills = sample.to_fill and Trait.COPIES in traits_of(method)
        is_needed = getattr(method, "run_when_complete", False) or fills or not seen.responded.all()
        adjustment = adjust_by_rules(method if is_needed else RespondentMean(), seen, context)
    if kept is None or seen is sample:
        return Adjusted(sample.target, sample.design, adjustment)
    return Adjusted(np.where(kept, sample.target, np.nan), sample.design, adjustment.widened(kept))


def _shifted(
    values: np.ndarray, weights: np.ndarray, amount: float, bounds: tuple[float, float]
) -> np.ndarray:
    """Add the constant that raises the weighted sum by `amount`, within `bounds` if that can be."""
    if not weights.any():
        return values
    wanted, (low, high) = np.sum(weights * values) + amount, bounds

    def excess(shift: float) -> float:
        return float(np.sum(weights * np.clip(values + shift, low, high)) - wanted)

    least, most = low - values.max(), high - values.min()
    if not excess(least) < 0 < excess(most):
        return values + amount / weights.sum()
    return np.clip(values + brentq(excess, least, most, xtol=1e-15 * (most - least)), low, high)
