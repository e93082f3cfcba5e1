"""Narrow a leaf to the donors with the nearest predictions, and choose one of them."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from dist_sim.methods.imputation.ruled.equations import Pools

_N_CANDIDATES = 16
# Times the median gap's shared variance. Unusual gaps have few donors, whose bootstrap already
# makes them err together.
_MOST_SHARED = 1.5


class SortedDonors(NamedTuple):
    """The `donors` by leaf, and within it by score. `keys` rise in that order, and are equal for
    ties. `edges` are the places where leaves begin, and `leaves` counts those up to each place."""

    donors: np.ndarray
    keys: np.ndarray
    edges: np.ndarray
    leaves: np.ndarray
    steps: np.ndarray

    @classmethod
    def of(
        cls, donors: np.ndarray, starts: np.ndarray, stops: np.ndarray, scores: np.ndarray
    ) -> "SortedDonors":
        """`starts` and `stops` bound the gaps' leaves. `scores` are standardised, by row."""
        is_edge = np.zeros(len(donors) + 1, bool)
        is_edge[starts] = is_edge[stops] = is_edge[0] = is_edge[-1] = True
        # Scores are rounded so that equal rows stay tied.
        steps, leaves = (scores * 4096).astype(np.int64), is_edge.cumsum()
        keys = (leaves[:-1] << 32) + steps[donors]
        order = keys.argsort(kind="stable")
        return cls(donors[order], keys[order], is_edge.nonzero()[0], leaves, steps)

    def around_gaps(self, gaps: np.ndarray, starts: np.ndarray, size: int) -> Pools:
        leaves = self.leaves[starts]
        return self._around(self.keys.searchsorted((leaves << 32) + self.steps[gaps]), leaves, size)

    def around_donors(self, size: int) -> Pools:
        return self._around(np.arange(len(self.keys)), self.leaves[:-1], size)

    def _around(self, places: np.ndarray, leaves: np.ndarray, size: int) -> Pools:
        """`size` donors on both sides of each place, as far as its leaf goes, and any tied ones."""
        keys, starts, stops = self.keys, self.edges[leaves - 1], self.edges[leaves]
        first = np.maximum(np.minimum(places - size // 2, stops - size), starts)
        last = np.minimum(first + size, stops) - 1
        starts, stops = keys.searchsorted(keys[first]), keys.searchsorted(keys[last], "right")
        return Pools(self.donors, starts, stops)


def copula_uniforms(loadings: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """A uniform number for each gap. Their normal scores have the covariance of `loadings @ z`.

    The imputations are to differ by the uncertainty of the regression. To draw its slopes anew
    would add that noise to the imputed values, and so flatten every association with them. Here
    each gap keeps its distribution, and similar gaps err together (a Gaussian copula).
    """
    variances = np.maximum(np.einsum("ij,ij->i", loadings, loadings), 1e-12)
    shares = np.minimum(variances, min(_MOST_SHARED * np.median(variances), 1))
    common = loadings @ random.standard_normal(loadings.shape[1], np.float32)
    own = random.standard_normal(len(common))
    return ndtr(common * np.sqrt(shares / variances) + own * np.sqrt(1 - shares))


def pick(
    pools: Pools,
    sizes: np.ndarray,
    uniforms: np.ndarray,
    random: np.random.Generator,
    odds: np.ndarray | None = None,
) -> np.ndarray:
    """Each gap's donor, at the quantile `uniforms[gap]` of its pool's `sizes[row]`. Any
    `odds[gap, size]` weight the donors. A few, evenly spread, stand for a large pool."""
    gaps, spans = np.arange(len(uniforms))[:, None], (pools.stops - pools.starts)[:, None]
    spread = (np.arange(_N_CANDIDATES) + random.random(spans.shape)) / _N_CANDIDATES
    rows = pools.donors[pools.starts[:, None] + (spans * spread).astype(np.int64)]
    keys = np.sort(sizes[rows] << 32 | rows)
    masses = np.cumsum(np.ones(keys.shape) if odds is None else odds[gaps, keys >> 32], axis=1)
    places = np.sum(masses < uniforms[:, None] * masses[:, -1:], axis=1, keepdims=True)
    return keys[gaps, places][:, 0] & 0xFFFFFFFF


class Ranks(NamedTuple):
    """The observed `rows` of a number, in the order of their values and at random among equals.
    `places[row]` leads back."""

    rows: np.ndarray
    places: np.ndarray

    @classmethod
    def of(cls, scores: np.ndarray, random: np.random.Generator) -> "Ranks":
        rows = random.permutation(np.flatnonzero(~np.isnan(scores)))
        rows, places = rows[scores[rows].argsort(kind="stable")], np.zeros(len(scores), np.int64)
        places[rows] = np.arange(len(rows))
        return cls(rows, places)

    def moved(self, donors: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        """The rows whose normal scores exceed those of the `donors` by the `shifts`."""
        count = len(self.rows)
        shares = ndtr(ndtri((self.places[donors] + 0.5) / count) + shifts)
        return self.rows[np.minimum((shares * count).astype(np.int64), count - 1)]
