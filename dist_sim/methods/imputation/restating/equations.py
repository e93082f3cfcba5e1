"""Any chain's equations, made safe for columns that restate each other.

Where a row lacks two such columns, each would be predicted from the other's random start, and the
chain would never move. So the first is drawn without the second, and then the second given the
first.
"""

from collections.abc import Collection

import numpy as np

from dist_sim.methods.imputation.restating.finding import Restating
from dist_sim.methods.imputation.ruled.equations import Equations, Pools, draw
from dist_sim.survey.cells import is_gap
from dist_sim.survey.table import Table

_MOST_MODELS = 4  # of one column, each for the rows that lack the same later columns


class RestatingEquations:
    """A recode also gets the value that suits its source, unless the `ruled` columns include it."""

    def __init__(
        self,
        inner: Equations,
        restating: Restating,
        table: Table,
        random: np.random.Generator,
        ruled: Collection[str] = (),
    ) -> None:
        self._inner, self._table, self._random = inner, table, random
        self._groups = {column: group for group in restating.groups for column in group}
        self._recodes = [x for x in restating.recodes if table.names[x[1]] not in ruled]
        columns = {*self._groups, *(column for pair in self._recodes for column in pair)}
        self._given = {column: table.values[:, column].copy() for column in columns}
        self._current = {column: values.copy() for column, values in self._given.items()}
        self._turns: dict[int, int] = {}  # the order in which the chain visits the columns

    def put(self, column: int, rows: np.ndarray, values: np.ndarray) -> None:
        self._inner.put(column, rows, values)
        if column in self._current:
            self._current[column][rows] = values

    def pools(self, column: int, barred: np.ndarray, is_early: bool) -> Pools:
        if column not in self._given:
            return self._inner.pools(column, barred, is_early)
        self._turns.setdefault(column, len(self._turns))
        gaps = np.flatnonzero(is_gap(self._given[column]))
        pools = self._without_later(column, gaps, barred, is_early)
        if not any(column in pair for pair in self._recodes):
            return pools
        values = draw(pools, self._given[column], self._random)
        # A source that is known has the last word.
        for source, recode in sorted(self._recodes, key=lambda pair: pair[1] == column):
            if column == source and (recode, source) not in self._recodes:
                self._keep_within(source, recode, self._known(recode, column)[gaps], values)
            elif column == recode:
                found = self._recoded(source, recode, self._known(source, column)[gaps])
                values = np.where(np.isnan(found), values, found)
        return pools._replace(proposals=values)

    def _comes_later(self, other: int, column: int) -> bool:
        return self._turns.get(other, len(self._turns)) > self._turns[column]

    def _known(self, other: int, column: int) -> np.ndarray:
        """The other's values that are settled when the column's turn comes."""
        return (self._given if self._comes_later(other, column) else self._current)[other]

    def _without_later(
        self, column: int, gaps: np.ndarray, barred: np.ndarray, is_early: bool
    ) -> Pools:
        group = self._groups.get(column, ())
        later = np.array([x for x in group if self._comes_later(x, column) and not barred[x]], int)
        if not len(later):
            return self._inner.pools(column, barred, is_early)
        lacking = np.column_stack([is_gap(self._given[other][gaps]) for other in later])
        patterns, kinds, counts = np.unique(lacking, False, True, True, axis=0)
        if len(patterns) > _MOST_MODELS:
            # A row with a rare pattern has some of the columns, and those keep its chain in place.
            rare = np.argsort(-counts - len(gaps) * patterns.all(axis=1), kind="stable")
            lacking[np.isin(kinds, rare[_MOST_MODELS - 1 :])] = False
            patterns, kinds = np.unique(lacking, return_inverse=True, axis=0)
        pools = None
        for kind, pattern in enumerate(patterns):
            mask, rows = barred.copy(), kinds == kind
            mask[later[pattern]] = True
            own = self._inner.pools(column, mask, is_early)._replace(proposals=None)
            pools = own if pools is None else pools.replaced(rows, own.of_gaps(rows))
        assert pools is not None
        return pools

    def _pairs(self, source: int, recode: int) -> tuple[np.ndarray, np.ndarray]:
        """The values of the rows that have both, in the order of the source."""
        sources, recodes = self._given[source], self._given[recode]
        rows = np.flatnonzero(~np.isnan(sources) & ~np.isnan(recodes))
        rows = rows[np.argsort(sources[rows], kind="stable")]
        return sources[rows], recodes[rows]

    def _recoded(self, source: int, recode: int, values: np.ndarray) -> np.ndarray:
        """The recode of a row with the same source, or with the nearest number. Otherwise NaN."""
        sources, recodes = self._pairs(source, recode)
        nearest = _nearest(sources, values)
        first, last = (sources.searchsorted(nearest, side) for side in ("left", "right"))
        is_found = nearest == values if self._table.levels[source] else ~np.isnan(values)
        return np.where(is_found, recodes[self._random.integers(first, last)], np.nan)

    def _keep_within(self, source: int, recode: int, known: np.ndarray, values: np.ndarray) -> None:
        """Move each value whose recode is not the `known` one to the nearest value that has it."""
        sources, recodes = self._pairs(source, recode)
        is_wrong = (self._recoded(source, recode, values) != known) & np.isin(known, recodes)
        for level in np.unique(known[is_wrong]):
            rows, allowed = is_wrong & (known == level), sources[recodes == level]
            if self._table.levels[source]:
                values[rows] = self._random.choice(allowed, rows.sum())
            else:
                values[rows] = _nearest(allowed, values[rows])


def _nearest(rising: np.ndarray, values: np.ndarray) -> np.ndarray:
    places = rising.searchsorted(values)
    below, above = rising[np.maximum(places - 1, 0)], rising[np.minimum(places, len(rising) - 1)]
    return np.where(values - below < above - values, below, above)
