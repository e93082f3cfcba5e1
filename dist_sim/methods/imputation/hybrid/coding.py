"""How HYBRID codes a column's values: for its regressions, and for its trees."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from dist_sim.survey.cells import is_gap, not_asked
from dist_sim.survey.table import OrderedLevels

_MOST_LEVELS = 60  # the rarer ones get no indicator, and are left to the trees
_MOST_DEVIATIONS = 4  # a value further from the mean is cut off, lest it be extrapolated


class ColumnBasis(NamedTuple):
    """`features` and `scores` have a row for each of the `distinct` observed values, and a last one
    for a cell without a value.

    A number or an ordered category has three features: its normal score, its standardised value or
    rank, and the square of the score. Any other category has an indicator for each level. The first
    `n_outcomes` features are predicted when the column is imputed. The trees see the `scores`.
    """

    distinct: np.ndarray
    features: np.ndarray
    scores: np.ndarray
    n_outcomes: int
    is_nominal: bool

    @classmethod
    def of(cls, values: np.ndarray, levels: tuple[str, ...] | None) -> "ColumnBasis":
        distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
        shares, is_ordered = counts / max(counts.sum(), 1), isinstance(levels, OrderedLevels)
        is_nominal = len(distinct) <= 2 or (levels is not None and not is_ordered)
        if is_nominal:
            common = np.argsort(-counts, kind="stable")[:_MOST_LEVELS]
            common = common[1:] if len(distinct) <= 2 else common
            features = 2 * ((np.arange(len(distinct))[:, None] == common) - shares[common])
            scores = distinct if levels is not None else np.arange(len(distinct), dtype=float)
        else:
            sizes = distinct
            if isinstance(levels, OrderedLevels):
                sizes = np.array(levels.ranks, float)[distinct.astype(np.int64)]
            scores = _normal_scores(sizes, shares)
            squares = (scores**2 - shares @ scores**2) / np.sqrt(2)
            features = np.column_stack([scores, _standardised(sizes, shares), squares])
        n_outcomes = features.shape[1] if is_nominal else 1
        is_skipped = bool(not_asked(values).any())
        padded = np.zeros((len(distinct) + 1, features.shape[1] + is_skipped), np.float32)
        padded[:-1, : features.shape[1]], padded[-1, features.shape[1] :] = features, 2
        return cls(distinct, padded, np.append(scores, np.nan), n_outcomes, is_nominal)

    def places(self, values: np.ndarray) -> np.ndarray:
        """Each value's row in `features`. An unobserved value takes that of the next larger."""
        places = np.searchsorted(self.distinct[:-1], values)
        places[np.isnan(values)] = len(self.distinct)
        return places


class CodedColumn(NamedTuple):
    """A column's `values` under their `basis`: their `places` in it, the rows with `gaps`, and the
    trees' `scores`."""

    values: np.ndarray
    basis: ColumnBasis
    places: np.ndarray
    gaps: np.ndarray
    scores: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, levels: tuple[str, ...] | None) -> "CodedColumn":
        values = values.copy()  # a view would keep its whole table in memory
        basis = ColumnBasis.of(values, levels)
        places, gaps = basis.places(values), np.flatnonzero(is_gap(values))
        scores = np.where(np.isnan(values), values, basis.scores[places])
        return cls(values, basis, places, gaps, scores)

    def holds(self, values: np.ndarray) -> bool:
        """By their bits, which tell a gap from a cell that was not asked."""
        return self.values.tobytes() == values.tobytes()


def _normal_scores(sizes: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Van der Waerden scores, with tied values at the middle of their ranks."""
    order, scores = np.argsort(sizes, kind="stable"), np.empty(len(sizes))
    scores[order] = ndtri(np.cumsum(shares[order]) - shares[order] / 2)
    return scores


def _standardised(sizes: np.ndarray, shares: np.ndarray) -> np.ndarray:
    centred = sizes / np.abs(sizes).max()  # which keeps the squares of extreme numbers in range
    centred -= shares @ centred
    centred /= np.sqrt(shares @ centred**2) or 1
    return np.clip(centred, -_MOST_DEVIATIONS, _MOST_DEVIATIONS)
