"""Send a table's rows down a forest's trees, whose nodes have one rule and keep no row."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from dist_sim.support.jit import lean_inline, lean_kernel
from dist_sim.survey.table import Table
from dist_sim.trees.core.routing import by_column
from dist_sim.trees.core.structure import LEFT, NODES, UNDECIDED, Tree, tree_at
from dist_sim.trees.guide.forest_tree import GrownTrees
from dist_sim.trees.guide.leaves import Groups, empty_groups, trimmed_groups
from dist_sim.trees.simd.bits import short_loops
from dist_sim.trees.simd.partition import RUN, move_run, put_back

_TALL = 4096  # from so many rows on, a table no longer stays in the cache


class _RoutingScratch(NamedTuple):
    units: np.ndarray  # by place
    is_drawn: np.ndarray  # by unit
    spare_rows: np.ndarray
    pending: np.ndarray  # a node and its number of rows
    sides: np.ndarray  # of a level at level + 2, after those of NaN and of an unknown level


def places_by_leaf(table: Table, batch: GrownTrees) -> np.ndarray:
    """Each row's place in the first tree's leaves. In that order, all trees miss the cache less."""
    places = np.arange(len(table), dtype=np.uint32)
    if len(table) >= _TALL:
        first = GrownTrees(Tree(*(part[:1] for part in batch.trees)), batch.bags)
        (arrivals,) = route_batches([first], table, places, places, places[:0])
        places[arrivals.rows] = places.copy()
    return places


def route_batches(
    batches: Sequence[GrownTrees],
    table: Table,
    places: np.ndarray,
    units: np.ndarray,
    training_rows: np.ndarray,
) -> Iterator[Groups]:
    """The rows in each leaf, by their `places`.

    Given the rows of `table` that the forest was fitted to, a tree leaves out the `units` of
    those that it drew. A unit is a row or a cluster, and has a number below that of the rows.
    """
    values, n_rows = by_column(table), len(table)
    if n_rows >= _TALL:
        for column in values:
            column[places] = column.copy()
    scratch = _RoutingScratch(
        np.empty(n_rows, np.uint32),
        np.zeros(n_rows, np.uint8),
        np.empty(n_rows + 1, np.uint32),
        np.empty((max(x.trees.nodes.shape[1] for x in batches), 2), np.int64),
        np.zeros(table.n_levels.max(initial=1) + 2, np.int8),
    )
    scratch.units[places], training_units = units, units[training_rows].astype(np.uint32)
    for batch in batches:
        arrivals = empty_groups(len(batch.trees.used) * n_rows, len(batch.bags.starts))
        n_leaves = _route_batch(batch, values, training_units, scratch, arrivals)
        yield trimmed_groups(arrivals, n_leaves)


@lean_kernel
def _route_batch(
    batch: GrownTrees,
    values: np.ndarray,
    training_units: np.ndarray,
    scratch: _RoutingScratch,
    arrivals: Groups,
) -> int:
    """Send the rows down each tree of the batch, and return the number of leaves."""
    short_loops()
    (trees, bags), starts, pending, leaf = batch, arrivals.starts, scratch.pending, 0
    for index in range(len(trees.used)):
        tree = tree_at(trees, index)
        n_rows = len(scratch.units)
        rows = arrivals.rows[starts[leaf] :][:n_rows]
        _count_up(rows)
        if len(training_units):
            scratch.is_drawn[:] = 0
            stop = bags.starts[leaf + (tree.used[NODES] + 1) // 2]
            for position in bags.rows[bags.starts[leaf] : stop]:
                scratch.is_drawn[training_units[position]] = 1
            n_rows = _keep_undrawn(scratch, rows)
        # Depth first and from the left, a node's rows start where the last leaf's end.
        pending[0, 0], pending[0, 1], n_pending = 0, n_rows, 1
        while n_pending:
            n_pending -= 1
            node, size = tree.nodes[pending[n_pending, 0]], pending[n_pending, 1]
            if node.left == 0:
                starts[leaf + 1] = starts[leaf] + size
                leaf += 1
                continue
            rows = arrivals.rows[starts[leaf] : starts[leaf] + size]
            n_left = _divide(tree, node, values, rows, scratch)
            pending[n_pending, 0], pending[n_pending, 1] = node.left + 1, size - n_left
            pending[n_pending + 1, 0], pending[n_pending + 1, 1] = node.left, n_left
            n_pending += 2
    return leaf


@lean_kernel
def _count_up(rows: np.ndarray) -> None:
    for row in range(len(rows)):
        rows[row] = row


@lean_inline
def _keep_undrawn(scratch: _RoutingScratch, rows: np.ndarray) -> int:
    short_loops()
    count = 0
    for first in range(0, len(rows), RUN):
        drawn = 0
        for unit in scratch.units[first : first + RUN]:
            drawn = drawn << 1 | scratch.is_drawn[unit]
        count = move_run(rows, first, ~drawn, count, scratch.spare_rows)
    return count


@lean_inline
def _divide(
    tree: Tree, node: Any, values: np.ndarray, rows: np.ndarray, scratch: _RoutingScratch
) -> int:
    """Bring the rows that go left to the front, and count them."""
    short_loops()
    rule, sides, spare = tree.rules[node.rule_start], scratch.sides, scratch.spare_rows
    column, default = values[rule.column], node.default_side
    levels, n_left = tree.levels[rule.level_start : rule.level_stop], 0
    sides[0] = rule.missing_side if rule.missing_side != UNDECIDED else default
    for entry in range(len(levels)):
        sides[levels[entry, 0] + 2] = levels[entry, 1]
    for first in range(0, len(rows), RUN):
        run = rows[first : first + RUN]
        if np.isnan(rule.threshold):
            goes_left = _by_level(column, run, sides, default)
        else:
            is_low = _by_threshold(column, run, rule.threshold, sides[0] == rule.low_side)
            goes_left = is_low if rule.low_side == LEFT else ~is_low
        n_left = move_run(rows, first, goes_left, n_left, spare)
    for entry in range(len(levels)):
        sides[levels[entry, 0] + 2] = UNDECIDED
    put_back(rows, n_left, spare)
    return n_left


@lean_inline
def _by_threshold(column: np.ndarray, run: np.ndarray, threshold: float, gap_is_low: bool) -> int:
    """A bit for each row, which is set if it goes with the low values."""
    short_loops()
    bits = 0
    if gap_is_low:
        for row in run:
            bits = bits << 1 | int(column[row] > threshold)
        return ~bits
    for row in run:
        bits = bits << 1 | int(column[row] <= threshold)
    return bits


@lean_inline
def _by_level(column: np.ndarray, run: np.ndarray, sides: np.ndarray, default: int) -> int:
    """A bit for each row, which is set if it goes left. LEFT is negative, and UNDECIDED is 0."""
    short_loops()
    bits = 0
    for row in run:
        slot = column[row] + 2
        side = sides[np.uint32(slot if slot > 0 else 0.0)]
        bits = bits << 1 | int(2 * side + default < 0)
    return bits
