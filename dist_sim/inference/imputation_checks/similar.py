"""Imputed values beside the observed values of similar rows.

Imputed values may differ from observed ones, since the rows with gaps are other rows. But if values
are missing at random, the two agree among rows that are alike in their predicted value and in their
chance of a gap (Bondarenko and Raghunathan 2016, Statistics in Medicine 35, 3007-3020).
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dist_sim.inference.imputation_checks.shift import Shift, Weighted, find_shift
from dist_sim.methods.imputation.hybrid.coding import ColumnBasis
from dist_sim.methods.imputation.hybrid.linear import Regressions, standardised
from dist_sim.support.blas import ONE_THREAD
from dist_sim.survey.cells import is_gap
from dist_sim.survey.table import Table

_FEWEST_GAPS, _FEWEST_DONORS = 10, 15
_MOST_ROWS, _MOST_CELLS, _MOST_MATCHED = 20_000, 2_000_000, 2000
_NEIGHBOURS, _MOST_PREDICTIONS, _MOST_COPIES = 4, 2, 6
_WEIGHT_OF_CHANCE = 0.5  # in the distance between rows, beside 1 for the prediction
# A predictor that is known for fewer of a column's gaps says nothing, and might echo them.
_LEAST_KNOWN = 0.1


class DonorComparison(NamedTuple):
    """`donor_noise` is the variance that the donors give the imputed mean, over the draws'."""

    observed: Weighted
    similar: Weighted
    imputed: Weighted
    shift: Shift
    donor_noise: float

    def warning(self, name: str) -> str:
        what, imputed, expected = self.shift.in_words()
        text = (
            f"The imputed values of {name} are unlike the observed values of similar rows: their "
            f"{what} is {imputed}, against {expected}."
        )
        return text * self.shift.fails


def compare_with_similar(
    table: Table, filled: Mapping[str, np.ndarray], weights: np.ndarray, names: Sequence[str]
) -> dict[str, DonorComparison]:
    """For those of `names` that have enough values. `table` has the gaps, and
    `filled[name][imputation, row]` are its completed columns."""
    random = np.random.default_rng(0)
    rows = random.permutation(np.flatnonzero(weights > 0))
    rows = rows[: min(_MOST_ROWS, max(_MOST_CELLS // len(table.names), _MOST_MATCHED))]
    filled = {name: values[:_MOST_COPIES, rows] for name, values in filled.items()}
    table, weights = table.take(rows), weights[rows] / weights.max()
    with ONE_THREAD:
        matches = _Matcher(table, random).match(filled, names)
    return {x: _compare(table.select([x]), filled[x], weights, own) for x, own in matches.items()}


class _Matches(NamedTuple):
    """For each imputed value: its imputation, its row, and the observed rows most like that."""

    copies: np.ndarray
    rows: np.ndarray
    donors: np.ndarray


class _Matcher:
    """Scores are fitted to one half of the rows, which are in random order, and the similar rows
    come from the other. A row's own value would otherwise decide what it is similar to."""

    def __init__(self, table: Table, random: np.random.Generator) -> None:
        self._names, self._random, columns = table.names, random, list(table.columns())
        self._gaps, self._observed = is_gap(table.values.T), ~np.isnan(table.values.T)
        self._codings = list(map(ColumnBasis.of, columns, table.levels))
        places = [coding.places(x) for coding, x in zip(self._codings, columns, strict=True)]
        self._regressions = Regressions(self._codings, places)
        self._halves = np.arange(len(table)) % 2
        self._chances: dict[tuple[int, int], np.ndarray] = {}

    def match(self, filled: Mapping[str, np.ndarray], names: Sequence[str]) -> dict[str, _Matches]:
        columns = {name: self._names.index(name) for name in filled}
        parts: dict[str, list[_Matches]] = {x: [] for x in names if self._suffices(columns[x])}
        for copy in range(len(filled[next(iter(parts))]) if parts else 0):
            for name, column in columns.items():
                gaps = np.flatnonzero(self._gaps[column])
                places = self._codings[column].places(filled[name][copy, gaps])
                self._regressions.put(column, gaps, places)
            for name, found in parts.items():
                is_imputed = self._gaps[columns[name]] & ~np.isnan(filled[name][copy])
                rows = np.flatnonzero(is_imputed)[:_MOST_MATCHED]
                donors = self._nearest(columns[name], rows, copy % 2)
                found.append(_Matches(np.full(len(rows), copy), rows, donors))
        joined = {x: _Matches(*map(np.concatenate, zip(*y, strict=True))) for x, y in parts.items()}
        return {name: found for name, found in joined.items() if len(found.rows) >= _FEWEST_GAPS}

    def _suffices(self, column: int) -> bool:
        fewest = np.bincount(self._halves[self._observed[column]], minlength=2).min()
        is_large = self._gaps[column].sum() >= _FEWEST_GAPS and fewest >= _FEWEST_DONORS
        return bool(is_large and self._codings[column].n_outcomes)

    def _nearest(self, column: int, rows: np.ndarray, half: int) -> np.ndarray:
        from scipy.spatial import KDTree

        gaps, observed, is_fitted = self._gaps[column], self._observed[column], self._halves == half
        barred = self._observed[:, gaps].mean(axis=1) < _LEAST_KNOWN
        key = column, half
        if key not in self._chances:
            outcomes, counted = gaps[None].astype(np.float32), is_fitted & (gaps | observed)
            found = self._scores(outcomes, barred, counted, ("gaps", key))
            self._chances[key] = _WEIGHT_OF_CHANCE * found
        found = self._scores(self._regressions.outcomes(column), barred, is_fitted & observed, key)
        scores = np.vstack([found, self._chances[key]]).T
        scores = scores + 1e-3 * self._random.random(scores.shape)  # which breaks ties
        donors = np.flatnonzero(observed & ~is_fitted)
        return donors[KDTree(scores[donors]).query(scores[rows], _NEIGHBOURS)[1]]

    def _scores(
        self, outcomes: np.ndarray, barred: np.ndarray, is_known: np.ndarray, key: Hashable
    ) -> np.ndarray:
        known, others = np.flatnonzero(is_known), np.flatnonzero(~is_known)
        fitted = self._regressions.fit(outcomes, barred, known, others, key)
        return standardised(fitted.predictions, _MOST_PREDICTIONS, fitted.rows)


def _compare(
    column: Table, filled: np.ndarray, weights: np.ndarray, found: _Matches
) -> DonorComparison:
    values, (levels,) = column.values[:, 0], column.levels
    imputed = Weighted.of(filled[found.copies, found.rows], weights[found.rows])
    donors, places = np.unique(found.donors.ravel(), return_inverse=True)
    lent = np.bincount(places, np.repeat(imputed.shares / _NEIGHBOURS, _NEIGHBOURS))
    similar, places = Weighted(values[donors], lent), places.reshape(-1, _NEIGHBOURS)
    of_draws, of_donors = imputed.shares @ imputed.shares, lent @ lent

    def noise(function: Callable[[np.ndarray], np.ndarray]) -> float:
        """Of the similar rows, from the variance among each gap's; and of proper imputations."""
        local = function(similar.values)[places].var(axis=1, ddof=1)
        drawn = function(imputed.values)
        variance = max(imputed.shares @ x for x in ((drawn - imputed.shares @ drawn) ** 2, local))
        of_similar = imputed.shares @ (local * lent[places].mean(axis=1))
        return float(of_similar + variance * (of_draws + of_donors / len(filled)))

    shift = find_shift(imputed, similar, levels, noise)
    ratio = float(of_donors / (len(filled) * of_draws))
    return DonorComparison(Weighted.of(values, weights), similar, imputed, shift, ratio)
