"""Targets drawn from the respondents with similar predictions, in `forest` and `linear`.

A draw is its pool's mean plus one respondent's residual about that mean. So it is a real value,
and skewness, zeros and bounds carry over, which noise added to a prediction would lose.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression
from scipy.special import ndtri

from dist_sim.methods.clusters import intraclass_correlation
from dist_sim.study.population.copula import clustered_uniforms
from dist_sim.study.population.model import PopulationModel

_SMALLEST_POOL = 20


def form_pools(index: np.ndarray, target: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Cut the rows by `index` into pools whose respondents' means rise with it.

    Isotonic regression joins the stretches where they do not, so noise makes few pools.
    """
    donors = ~np.isnan(target) & (weights > 0)
    values, places, counts = np.unique(index[donors], return_inverse=True, return_counts=True)
    masses = np.bincount(places, weights[donors])
    means = np.bincount(places, (weights * target)[donors]) / masses
    below, least = np.cumsum(counts), min(_SMALLEST_POOL, max(donors.sum() // 5, 2))
    cuts, n_pooled = [], 0
    for start in isotonic_regression(means, weights=masses).blocks[1:-1]:
        if n_pooled + least <= below[start - 1] <= below[-1] - least:
            middle = values[start - 1] / 2 + values[start] / 2
            cuts.append(middle if middle < values[start] else values[start - 1])
            n_pooled = below[start - 1]
    return np.searchsorted(cuts, index)


def pool_means(pool: np.ndarray, target: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each row, the weighted mean of its pool's respondents."""
    masses = weights * ~np.isnan(target)
    return (np.bincount(pool, masses * np.nan_to_num(target)) / np.bincount(pool, masses))[pool]


@dataclass(frozen=True, eq=False)
class DonorTargets:
    """`values` are the donors' targets, by pool and then by size, and pool k begins at `firsts[k]`.
    With unequal weights, a donor's stretch of `ends` is its share of that from k to k + 1.

    `correlation` is the correlation, within a cluster, of the normal scores of places in the pools.
    """

    expected: np.ndarray
    pool: np.ndarray
    values: np.ndarray
    firsts: np.ndarray
    ends: np.ndarray | None
    correlation: float
    mean: float

    @classmethod
    def of(
        cls, model: PopulationModel, weights: np.ndarray | None, clusters: np.ndarray | None
    ) -> "DonorTargets":
        assert model.pool is not None
        weights = np.ones(len(model.pool)) if weights is None else weights
        donors = np.flatnonzero(~np.isnan(model.target) & (weights > 0))
        donors = donors[np.lexsort([model.target[donors], model.pool[donors]])]
        pool, values = model.pool[donors], model.target[donors]
        running = pd.Series(weights[donors]).groupby(pool).cumsum()
        ends = pool + (running / running.groupby(pool).transform("last")).to_numpy()
        correlation = 0.0
        if clusters is not None:  # by analysis of variance, of the normal scores within pools
            ranks = pd.Series(values).groupby(pool).rank().to_numpy()
            scores = ndtri((ranks - 0.5) / np.bincount(pool)[pool])
            correlation = intraclass_correlation(scores, clusters[donors])
        mean = float(np.average(model.fitted, weights=weights))
        firsts = np.append(0, np.cumsum(np.bincount(pool)))
        unequal = ends if np.ptp(weights) else None
        return cls(model.fitted, model.pool, values, firsts, unequal, correlation, mean)

    def draw(
        self, rows: np.ndarray, clusters: np.ndarray | None, random: np.random.Generator
    ) -> tuple[np.ndarray, float]:
        places = clustered_uniforms(rows.shape, clusters, self.correlation, random)
        pool, places = self.pool[rows], np.minimum(places, 1 - 1e-9)
        if self.ends is None:
            donors = self.firsts[pool] + (places * np.diff(self.firsts)[pool]).astype(np.int64)
        else:
            donors = np.searchsorted(self.ends, pool + places, side="right")
        return self.values[donors], self.mean
