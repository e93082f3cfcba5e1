"""A forest that is fitted to a sample, as GCF, GRF, DRF and STACK use it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dist_sim.methods.protocol import Context, Sample, TreeMethod
from dist_sim.trees.core.settings import ForestSettings
from dist_sim.trees.guide.forest import fit_forest
from dist_sim.trees.guide.leaves import Leaves


class ForestMethod(TreeMethod, ForestSettings):
    """A method with a forest's settings."""


@dataclass(frozen=True, eq=False)
class SampleForest:
    """The leaves of a forest that learnt from a sample's rows `used`, for its rows `wanted`.

    If no rows are named as wanted, each row is predicted by the trees that did not draw it.
    """

    leaves: Leaves
    used: np.ndarray
    wanted: np.ndarray

    @classmethod
    def of(
        cls,
        outcomes: np.ndarray,
        sample: Sample,
        context: Context,
        settings: ForestSettings,
        wanted: np.ndarray | None = None,
        clusters: np.ndarray | None = None,
    ) -> "SampleForest":
        """`outcomes` are booleans, or numbers with NaN where they are unknown.

        With `clusters`, a tree draws them whole, and predicts only those that it did not draw.
        """
        used, n_classes = np.flatnonzero(~np.isnan(outcomes)), 2 * (outcomes.dtype == bool)
        table, rows = sample.table, sample.rows
        weights = sample.unequal_weights(used) if settings.weighted_splits else None
        units = None if clusters is None else clusters[used]
        training = table, rows[used], outcomes[used], n_classes
        forest = fit_forest(*training, settings, context.seed, context.workers, weights, units)
        if wanted is None:
            leaves = forest.leaves(sample.shared_predictors, used, clusters)
            return cls(leaves, used, np.ones(len(rows), bool))
        return cls(forest.leaves(table.take(rows[wanted])), used, wanted)

    def predict(self, outcomes: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """A row that is not wanted, or that every tree drew, gets the weighted mean."""
        outcomes, weights = outcomes[self.used], weights[self.used]
        mean = np.average(outcomes, weights=weights)
        values = np.full(len(self.wanted), mean)
        values[self.wanted] = np.nan_to_num(self.leaves.predict(outcomes, weights), nan=mean)
        return values

    def implied_weights(self, weights: np.ndarray, masses: np.ndarray) -> np.ndarray:
        """Weights on the outcomes whose sum is that of `masses` times the wanted predictions."""
        implied = np.zeros(len(masses))
        implied[self.used] = self.leaves.implied_weights(weights[self.used], masses[self.wanted])
        return implied


def with_fourth_root_leaves(settings: ForestSettings, n_rows: int) -> ForestSettings:
    """Leaves of the fourth root of the training rows, and at least 5, unless a size is set.

    GUIDE's hold a fixed share of the rows, so its trees stop improving as the sample grows.
    """
    least = settings.min_samples_leaf or max(5, math.isqrt(math.isqrt(n_rows)))
    return replace(settings, min_samples_leaf=least)
