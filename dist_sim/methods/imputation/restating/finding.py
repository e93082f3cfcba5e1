"""Find the columns whose observed values follow, exactly or nearly, from those of others."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dist_sim.files.names import listing
from dist_sim.support.jit import kernel
from dist_sim.support.notes import Note
from dist_sim.survey.cells import is_gap
from dist_sim.survey.table import Table

# For two normal variables, these are the values of xi at correlations of 0.95 and 0.9997.
_NEARLY, _EXACTLY = 0.70, 0.98
_LEAST_STEPS = 10  # that a random order of the rows must add, before their absence is evidence
_MOST_ROWS, _FEWEST_ROWS, _MOST_TERMS = 3000, 30, 12
_LEFT_UNEXPLAINED = 0.03
# A main predictor's share of the gaps, its squared rank correlation, and that times its rows.
_SHARED_GAPS, _CLOSELY, _BEYOND_CHANCE = 0.2, 0.15, 25


@dataclass(frozen=True)
class Restating:
    """Each of the `groups` has columns that restate each other and share gaps. In each of the pairs
    `recodes`, the second column is a function of the first."""

    groups: tuple[tuple[int, ...], ...] = ()
    recodes: tuple[tuple[int, int], ...] = ()

    def __bool__(self) -> bool:
        return bool(self.groups or self.recodes)

    def remarks(self, names: Sequence[str]) -> list[str]:
        sets = _joined([*self.groups, *self.recodes])
        found = "; ".join(listing([names[x] for x in own], 4) for own in sets[:5])
        more = f"; and {len(sets) - 5} more sets" if len(sets) > 5 else ""
        text = f"Columns that restate each other were imputed as such: {found}{more}."
        return [Note(text, code="restating")] if sets else []

    def order(self, n_gaps: Sequence[int]) -> list[int]:
        """The columns, with the fewest gaps first. Those of a group are adjacent, and in a tie a
        source comes before its recodes."""
        recodes = {recode for _, recode in self.recodes}
        leaders = {x: max(group, key=n_gaps.__getitem__) for group in self.groups for x in group}

        def turn(column: int) -> tuple[int, int, int, bool]:
            leader = leaders.get(column, column)
            return n_gaps[leader], leader, n_gaps[column], column in recodes

        return sorted(range(len(n_gaps)), key=turn)


def find_restating(table: Table, wanted: Sequence[int] | None = None) -> Restating:
    """Only those relations that bear on the gaps of a `wanted` column, or else on any gaps."""
    gaps = is_gap(table.values)
    is_open, is_wanted = gaps.sum(axis=0) > 0, np.zeros(len(table.names), bool)
    is_wanted[slice(None) if wanted is None else list(wanted)] = True
    if not (is_wanted := is_wanted & is_open).any():
        return Restating()
    rows = np.random.default_rng(0).permutation(len(table))[:_MOST_ROWS]
    values, is_nominal = np.ascontiguousarray(table.values[rows].T), table.n_levels > 0
    is_asked, is_wanted = is_wanted, is_wanted | _main_predictors(values, gaps[rows].T, is_wanted)
    xi = _dependence(values, np.argsort(values, axis=1, kind="stable"), is_nominal, is_wanted)
    links = [*np.argwhere(xi >= _NEARLY).tolist()]
    numbers = np.flatnonzero(~is_nominal)
    if np.sum(is_open[numbers]) > 1:
        for own in _identities(values[numbers], np.flatnonzero(is_wanted[numbers])):
            links += [[numbers[own[0]], numbers[other]] for other in own[1:]]
    shared = [(int(x), int(y)) for x, y in links if (gaps[:, x] & gaps[:, y]).any()]
    recodes = np.argwhere((xi >= _EXACTLY) & (is_asked | is_asked[:, None]))
    return Restating(_joined(shared), tuple((x, y) for x, y in recodes.tolist()))


def _main_predictors(values: np.ndarray, gaps: np.ndarray, is_wanted: np.ndarray) -> np.ndarray:
    """The columns that go closely with a wanted one, and are often missing with it. If one of them
    stayed at its random start, it would mislead the wanted column too."""
    found = np.zeros(len(values), bool)
    for column in np.flatnonzero(is_wanted):
        shared = gaps[:, gaps[column]].sum(axis=1)
        rows = ~np.isnan(values[column])
        if not len(others := np.flatnonzero(~is_wanted & (shared > _SHARED_GAPS * shared[column]))):
            continue
        ranks = pd.DataFrame(values[[column, *others]][:, rows].T).rank().to_numpy().T
        known = ~np.isnan(ranks[1:])
        counts = np.maximum(known.sum(axis=1, keepdims=True), 1)
        own, other = (np.where(known, x, 0) for x in (ranks[0], ranks[1:]))
        own, other = (known * (x - x.sum(axis=1, keepdims=True) / counts) for x in (own, other))
        squares = np.maximum(np.sum(own**2, axis=1) * np.sum(other**2, axis=1), 1)
        explained = np.sum(own * other, axis=1) ** 2 / squares
        found[others] |= (explained > _CLOSELY) & (explained * counts[:, 0] > _BEYOND_CHANCE)
    return found


def _joined(sets: Sequence[Sequence[int]]) -> tuple[tuple[int, ...], ...]:
    """Merge the sets that overlap."""
    found: list[set[int]] = []
    for own in map(set, sets):
        merged = own.union(*(x for x in found if x & own))
        found = [*(x for x in found if not x & own), merged]
    return tuple(sorted(tuple(sorted(x)) for x in found))


@kernel
def _dependence(
    values: np.ndarray, orders: np.ndarray, is_nominal: np.ndarray, is_wanted: np.ndarray
) -> np.ndarray:
    """`xi[source, column]` is 1 if the column is a function of the source, and 0 if unrelated.

    With the rows in the order of the source, a function seldom changes from one to the next:
    xi = 1 - (its steps in that order) / (its steps in a random order), after Chatterjee (2021),
    JASA 116, 2009-2022. A step is the distance in ranks, or 1 between two categories. The rows of
    `values[column, row]` are in random order already.
    """
    n_columns, n_rows = values.shape
    ranks, xi = np.empty((n_columns, n_rows), np.int32), np.zeros((n_columns, n_columns))
    for column in range(n_columns):
        rank, last = -1, np.nan
        for row in orders[column]:
            rank += values[column, row] != last
            last = values[column, row]
            ranks[column, row] = -1 if np.isnan(last) else rank
    seen, as_given = np.zeros(n_rows, np.int64), np.arange(n_rows)
    for source in range(n_columns):
        for column in range(n_columns):
            if source == column or not (is_wanted[source] or is_wanted[column]):
                continue
            own, other, most = ranks[column], ranks[source], 1 if is_nominal[column] else n_rows
            steps, at_random, n_changes, n_jumps, n_values, low, high = 0, 0, 0, 0, 0, n_rows, 0
            last_row, last_given, mark = -1, -1, source * n_columns + column + 1
            for position in range(n_rows):
                row = orders[source, position]
                if own[row] >= 0 and other[row] >= 0:
                    if last_row >= 0 and is_nominal[source] and other[row] != other[last_row]:
                        n_jumps += 1  # between two categories, any change is in order
                    elif last_row >= 0:
                        steps += min(abs(own[row] - own[last_row]), most)
                    n_values += seen[own[row]] != mark
                    seen[own[row]], last_row = mark, row
                    low, high = min(low, own[row]), max(high, own[row])
                row = as_given[position]
                if own[row] >= 0 and other[row] >= 0:
                    if last_given >= 0:
                        at_random += min(abs(own[row] - own[last_given]), most)
                        n_changes += own[row] != own[last_given]
                    last_given = row
            if not n_changes:
                continue
            # Even a function of a number must pass through all its values.
            least = 0 if is_nominal[source] else n_values - 1 if is_nominal[column] else high - low
            usual = at_random / n_changes
            excess = at_random - least - n_jumps * usual
            if excess >= _LEAST_STEPS * usual:
                xi[source, column] = 1 - (steps - least) / excess
    return xi


def _identities(values: np.ndarray, wanted: np.ndarray) -> Iterator[list[int]]:
    """Each wanted column that is nearly a linear function of others, followed by those. This finds
    a total beside its parts, and most ratios. Terms are added one by one, the most useful first."""
    missing = np.isnan(values)
    with np.errstate(all="ignore"):
        scaled = np.nan_to_num(values / np.fmax.reduce(np.abs(values), axis=1, keepdims=True))
        means = scaled.sum(axis=1, keepdims=True) / np.sum(~missing, axis=1, keepdims=True)
        scaled = np.where(missing, 0, scaled - means)
    for column in wanted:
        terms, rows = [int(column)], ~missing[column]
        residuals = scaled[column]
        while len(terms) <= _MOST_TERMS:
            squares = np.einsum("ij,ij,j->i", scaled, scaled, rows)
            gains = (scaled @ residuals) ** 2 / np.maximum(squares, 1e-12)
            gains[terms] = 0
            best = int(gains.argmax())
            rows = rows & ~missing[best]
            is_useful = gains[best] > 0.04 * (residuals @ residuals)
            if not is_useful or rows.sum() < _FEWEST_ROWS + 10 * len(terms):
                break
            terms.append(best)
            own = scaled[terms][:, rows]
            own -= own.mean(axis=1, keepdims=True)
            inverse = np.linalg.pinv(own[1:] @ own[1:].T, hermitian=True)
            slopes = inverse @ (own[1:] @ own[0])
            left, residuals = own[0] - slopes @ own[1:], np.zeros(len(rows))
            residuals[rows] = left
            if _is_explained(own[0], left):
                # Without a term that matters, the squared error would at least double.
                matters = slopes**2 > np.diag(inverse) * (left @ left)
                yield [terms[0], *np.array(terms[1:])[matters]]
                break


def _is_explained(values: np.ndarray, residuals: np.ndarray) -> bool:
    """By medians too, since a few extreme rows can be fitted by chance."""
    if not residuals @ residuals < _LEFT_UNEXPLAINED * (values @ values):
        return False
    left, spread = (np.median(np.abs(x - np.median(x))) for x in (residuals, values))
    return bool(left**2 <= 2 * _LEFT_UNEXPLAINED * spread**2 + 1e-20)
