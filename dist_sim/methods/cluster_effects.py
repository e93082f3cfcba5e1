"""A random intercept for each cluster, fitted to the residuals of a model that held clusters out.

A nonrespondent's expected residual is

    s e + (1 - s) (a + b z),   where s = n r / (1 + (n - 1) r).

Its cluster has n respondents, whose mean residual is e, and r is the intraclass correlation. z is
the cluster's shrunken effect on response. If clusters that respond less have other residuals, the
slope b carries that trend on to those without a respondent (Yuan and Little 2007).

All of this is linear in the residuals, so it is also a set of weights on the respondents.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression
from scipy.special import ndtri

from dist_sim.methods.clusters import intraclass_correlation
from dist_sim.methods.protocol import Sample

_MOST_CORRELATION = 0.99  # leaves every respondent some weight to gain
_CRITICAL_VALUE = 4.0  # chance alone exceeds this chi-squared statistic once in twenty samples
_MOST_LOST = 0.9  # of a respondent's design weight, to the trend


@dataclass(eq=False)
class ClusterEffects:
    """`fitted` and `chances` predict the target and the response without the row's cluster.

    So that a and b suit the nonrespondents, they weight by the odds of nonresponse. In a, those
    are raised to the `power`. With `needs_evidence`, b is shrunk unless it is clearly not 0.
    """

    sample: Sample
    clusters: np.ndarray
    fitted: np.ndarray
    chances: np.ndarray
    power: float = 1.0
    needs_evidence: bool = True

    def __post_init__(self) -> None:
        sample, clusters, responded = self.sample, self.clusters, self.sample.responded
        self._sizes, self._n_responding = np.bincount(clusters), self._sums(responded)
        self._odds = np.maximum(1 / self.chances - 1, 1e-9)  # a forest can be sure of a respondent
        self._residuals = np.where(responded, sample.target - self.fitted, 0)
        self._shrinkage = _reliability(self._n_responding, self._correlation)
        # Each respondent's part in the mean of its cluster.
        weights = sample.weights * responded
        self._within = weights / np.where(weights > 0, self._sums(weights)[clusters], 1)
        # The intraclass correlation of response, beyond what the predictors explain.
        self.response_correlation = intraclass_correlation(responded - self.chances, clusters)

    @property
    def values(self) -> np.ndarray:
        """The expected residual of each nonrespondent, and 0 for a respondent."""
        residuals, shrinkage = self._residuals, self._shrinkage
        own = self._sums(self._within * residuals)
        others = self._overall @ residuals + (self._slope @ residuals) * self._response_effects
        return (shrinkage * own + (1 - shrinkage) * others)[self.clusters] * ~self.sample.responded

    def weights(self, masses: np.ndarray) -> np.ndarray:
        """Weights on the residuals whose sum is that of `masses * values`."""
        missing = self._sums(masses * ~self.sample.responded)
        kept, passed = self._shrinkage * missing, (1 - self._shrinkage) * missing
        handed_on = kept[self.clusters] * self._within + passed.sum() * self._overall
        return handed_on + (passed @ self._response_effects) * self._slope

    @property
    def changes(self) -> np.ndarray:
        """What each design weight gains. The trend takes from some, but leaves them positive."""
        weights = self.sample.weights
        return np.maximum(self.weights(weights), -_MOST_LOST * weights)

    def _sums(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.clusters, values)

    @cached_property
    def _correlation(self) -> float:
        rows, scale = self.sample.responded, np.abs(self._residuals).max()
        if scale <= 1e-12 * np.abs(self.fitted).max():  # rounding alone
            return 0.0
        found = intraclass_correlation(self._residuals[rows] / scale, self.clusters[rows])
        return min(found, _MOST_CORRELATION)

    @cached_property
    def _overall(self) -> np.ndarray:
        """Each respondent's part in the intercept.

        A large cluster mostly speaks for its own nonrespondents, so the intercept mostly serves
        small ones. Respondents count as much as it does for nonrespondents of their cluster's size.
        """
        weights, responded = self.sample.weights, self.sample.responded
        missing = self._sums(weights * ~responded)
        sizes, places = np.unique(self._sizes[missing > 0], return_inverse=True)
        masses = np.bincount(places, missing[missing > 0])
        passed = np.bincount(places, (missing * (1 - self._shrinkage))[missing > 0]) / masses
        falling = isotonic_regression(passed, weights=masses, increasing=False).x
        by_size = np.interp(self._sizes, sizes, falling)[self.clusters]
        parts = weights * responded * self._odds**self.power * by_size
        return parts / parts.sum()

    @cached_property
    def _response_effects(self) -> np.ndarray:
        """z, in standard deviations of the true effects, and centred as the intercept is."""
        errors, correlation = self.sample.responded - self.chances, self.response_correlation
        effects = _reliability(self._sizes, correlation) * self._sums(errors) / self._sizes
        effects /= np.sqrt(correlation * errors.var()) or 1
        return effects - self._sums(self._overall) @ effects

    @cached_property
    def _slope(self) -> np.ndarray:
        """Weights on the residuals whose sum is b, by generalised least squares with a penalty."""
        weights, correlation = self.sample.weights, self._correlation
        if not (correlation and self.response_correlation):
            return np.zeros(len(weights))
        responded, counts = self.sample.responded, np.maximum(self._n_responding, 1)
        variances = correlation + (1 - correlation) / counts  # of a cluster's mean residual
        importance = self._sums(weights * responded * self._odds) / counts
        precisions = importance / importance[importance > 0].mean() / variances
        contrasts = self._contrasts(precisions)
        pulls = precisions * contrasts
        # The prior: one standard deviation of z goes with about one of the clusters' residuals.
        pulls /= pulls @ contrasts + 1 / correlation
        pulls *= self._variance_shrinkage(pulls, variances)
        if self.needs_evidence:
            pulls *= self._pretest_shrinkage(pulls)
        return pulls[self.clusters] * self._within

    def _variance_shrinkage(self, pulls: np.ndarray, variances: np.ndarray) -> float:
        """With few partly responding clusters, b is imprecise and yet extrapolated far. This factor
        shrinks it if it adds more variance than the mean residual has."""
        weights = self.sample.weights
        passed = (1 - self._shrinkage) * self._sums(weights * ~self.sample.responded)
        added = variances @ (passed @ self._response_effects * pulls) ** 2
        masses = self._sums(weights) * (self._n_responding > 0)
        allowed = variances @ (masses * weights.sum() / masses.sum()) ** 2
        return float(allowed / max(added, allowed))

    def _pretest_shrinkage(self, pulls: np.ndarray) -> float:
        """The share of the trend to keep: 0 if chance could explain it, and tending to 1 beyond.

        A trend costs much variance. Normal scores test for it better than skewed residuals do.
        """
        seen = self._n_responding > 0
        ranks = pd.Series(self._sums(self._within * self._residuals)[seen]).rank().to_numpy()
        terms = pulls[seen] * ndtri((ranks - 0.5) / len(ranks))
        evidence = terms.sum() ** 2 / (terms @ terms or 1)
        return 1 - (_CRITICAL_VALUE / max(evidence, _CRITICAL_VALUE)) ** 2

    def _contrasts(self, precisions: np.ndarray) -> np.ndarray:
        """z, less its regression on what would make it differ even if all rows responded.

        So a cluster's size tells nothing of b, and nor does response that is all or nothing.
        """
        reliability = _reliability(self._sizes, self.response_correlation)
        expected = reliability * self._sums(self.chances) / self._sizes
        controls = np.column_stack([np.ones(len(expected)), reliability, expected])
        effects, roots = self._response_effects, np.sqrt(precisions)
        slopes = np.linalg.lstsq(controls * roots[:, None], effects * roots, rcond=1e-9)[0]
        return (effects - controls @ slopes) * (precisions > 0)


def _reliability(counts: np.ndarray, correlation: float) -> np.ndarray:
    """The factor by which the best linear predictor shrinks a mean of so many rows."""
    return counts * correlation / (1 + np.maximum(counts - 1, 0) * correlation)
