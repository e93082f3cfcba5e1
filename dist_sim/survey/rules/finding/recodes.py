"""Find columns that one other decides: merged levels, brackets of a number, or a cluster's value.

All three show when the rows are sorted by the deciding column, as the other then seldom changes
between neighbours.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from dist_sim.survey.rules.finding.limits import COPY_EXCEPTIONS, EXCEPTIONS, FEWEST_ROWS, some_rows
from dist_sim.survey.rules.finding.spelling import Proposal, above, one_of, roundest, value_text
from dist_sim.survey.table import Table

_SEARCHED_ROWS = 4000
_MOST_LEVELS, _MOST_SOURCE_LEVELS = 30, 60


def find_recodes(table: Table) -> Iterator[Proposal]:
    """For each column from the file's end, its possible sources from the file's start."""
    codes = _as_codes(table.values[some_rows(len(table), _SEARCHED_ROWS)])
    n_values = codes.max(axis=0) + 1
    results = np.flatnonzero((n_values > 1) & (n_values <= _MOST_LEVELS))
    own = np.ascontiguousarray(codes[:, results].astype(np.int8))
    variety, pairs = _variety(own), []
    for source, levels in enumerate(table.levels):
        is_listed = n_values[source] <= _MOST_SOURCE_LEVELS
        if not is_listed and levels is not None:
            continue
        order = np.argsort(codes[:, source], kind="stable")[np.sum(codes[:, source] < 0) :]
        n_pairs, n_changes = _changes(own[order[:-1]], own[order[1:]])
        expected = variety * n_pairs
        allowed = (n_values[source] if is_listed else n_values[results]) + 4 * EXCEPTIONS * expected
        likely = (n_changes <= np.minimum(allowed, expected / 3)) & (expected >= FEWEST_ROWS)
        pairs += [(-x, source) for x in results[likely] if x != source]
    for last, source in sorted(pairs):
        if cases := _cases(table, -last, source):
            yield Proposal("derived", table.names[-last], cases)


def find_constants(table: Table, groups: Table, clusters: Sequence[str]) -> Iterator[Proposal]:
    """Columns with one value in each group of rows. The largest groups come first.

    Besides the declared `clusters`, a column makes groups if it has many values, and the rows of
    each stand together or its name ends in "id".
    """
    found: list[tuple] = []
    for name, keys in zip(groups.names, _as_codes(groups.values).T, strict=True):
        n_groups = keys.max() + 1
        is_named = name in clusters or name.lower().endswith("id")
        in_runs = np.count_nonzero(np.diff(keys)) < 1.05 * n_groups and n_groups >= len(keys) / 50
        if (is_named or in_runs) and 10 <= n_groups <= len(keys) - FEWEST_ROWS:
            found.append((name not in clusters, n_groups, not is_named, len(found), name, keys))
    codes = _as_codes(table.values) if found else table.values
    for *_, name, keys in sorted(found):
        order = np.argsort(keys, kind="stable")[np.sum(keys < 0) :]
        firsts = np.flatnonzero(np.diff(keys[order]) == 0)
        n_pairs, n_changes = _changes(codes[order[firsts]], codes[order[firsts + 1]])
        expected = _variety(codes) * n_pairs
        is_constant = (n_changes <= EXCEPTIONS * expected) & (expected >= FEWEST_ROWS)
        for place in np.flatnonzero(is_constant):
            if table.names[place] != name:
                yield Proposal("same_within", name, [table.names[place]])


def _as_codes(values: np.ndarray) -> np.ndarray:
    """The rank of each cell among its column's values, and -1 for a blank."""
    codes = np.empty(values.shape, np.int32)
    for place, column in enumerate(values.T):
        codes[:, place] = pd.factorize(column, sort=True)[0]
    return codes


def _variety(codes: np.ndarray) -> np.ndarray:
    """For each column, the chance that two random rows differ."""
    counts = (np.bincount(column[column >= 0]) for column in codes.T)
    return np.array([1 - (x @ x) / max(x.sum() ** 2, 1) for x in counts])


def _changes(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each column, the pairs of rows that have both values, and those in which they differ."""
    both = (first | second) >= 0
    return both.sum(axis=0, dtype=np.int32), (both & (first != second)).sum(axis=0, dtype=np.int32)


def _cases(table: Table, result: int, source: int) -> dict[str, str] | None:
    name, levels = table.names[source], table.levels[source]
    x, y = table.values[:, source], table.values[:, result]
    points = np.unique(x[~np.isnan(x)])
    both = ~np.isnan(x + y)
    labels, y = np.unique(y[both], return_inverse=True)
    if not 1 < len(labels) <= min(_MOST_LEVELS, len(points)):
        return None
    cells = points.searchsorted(x[both]) * len(labels) + y
    counts = np.bincount(cells, minlength=len(points) * len(labels)).reshape(len(points), -1)
    most = EXCEPTIONS * (len(y) - counts.sum(axis=0).max())
    texts = [value_text(label, table.levels[result]) for label in labels]
    if levels is None and len(points) > len(labels):
        seen = counts.any(axis=1)
        owners = _brackets(counts[seen])
        if len(y) - counts[seen, owners].sum() <= most:
            # "Any hours?" beside hours that are 0 without any is a filter, and no recode.
            is_filter = len(labels) == 2 and np.bincount(owners).min() == 1 and len(points) > 3
            return None if is_filter else _bracket_cases(name, points[seen], owners, texts)
    owners, sizes = counts.argmax(axis=1), counts.sum(axis=1)
    if len(points) > min(_MOST_SOURCE_LEVELS, len(y) / 10) or not sizes.all():
        return None
    most *= COPY_EXCEPTIONS / EXCEPTIONS if len(points) == len(labels) else 1
    if len(y) - counts.max(axis=1).sum() > most or len(set(owners)) < len(labels):
        return None
    return {x: one_of(name, list(points[owners == k]), levels, True) for k, x in enumerate(texts)}


def _brackets(counts: np.ndarray) -> np.ndarray:
    """The level of each point, if each level is one stretch of them."""
    totals = counts.cumsum(axis=0)
    order = np.argsort((totals < totals[-1] / 2).sum(axis=0), kind="stable")
    ends = [np.argmax(totals[:, low] - totals[:, high]) for low, high in pairwise(order)]
    return order[np.sort(ends).searchsorted(np.arange(len(counts)))]


def _bracket_cases(
    name: str, points: np.ndarray, owners: np.ndarray, texts: list[str]
) -> dict[str, str] | None:
    ends = np.flatnonzero(np.diff(owners))
    if len(ends) + 1 < len(texts):
        return None
    cuts = {points[x]: roundest(points[x], points[x + 1]) for x in ends}
    starts, stops = zip(*(above(name, cut, cut == low) for low, cut in cuts.items()), strict=True)
    conditions = [stops[0], *map("{} and {}".format, starts, stops[1:]), starts[-1]]
    return {texts[x]: y for x, y in zip(owners[[*ends, -1]], conditions, strict=True)}
