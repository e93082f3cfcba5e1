"""Pearson's statistic in each lane of a table of counts, `table[class, group, lane]`."""

from typing import Any, NamedTuple

import numpy as np

from dist_sim.support.jit import lean_inline
from dist_sim.trees.guide.blocks import MAX_KEPT
from dist_sim.trees.guide.node_classes import Node
from dist_sim.trees.simd.bits import short_loops
from dist_sim.trees.simd.lanes import PART, WIDTH, convert, full, full_part, maximum, where
from dist_sim.trees.simd.memory import aligned_zeros, load, load_part, store, store_part
from dist_sim.trees.simd.sorting import N_SORTED

_POOL = MAX_KEPT + 1  # after the group of missing values comes one for lone rows
_N_GROUPS = _POOL + 1


class LaneTests(NamedTuple):
    """The results, as `[block, lane]`, and scratch for the counts, in bytes for a small node.

    `sample` is scratch for the rows that give a node's quartiles, or None if all rows do.
    """

    statistics: np.ndarray
    dfs: np.ndarray
    table: np.ndarray
    small_table: np.ndarray
    sample: np.ndarray | None


def empty_lane_tests(n_columns: int, dtype: type, n_classes: int, is_exact: bool) -> LaneTests:
    """Large enough to test every column, even after two blocks that are not full."""
    n_blocks = n_columns // WIDTH + 4
    shape = max(n_classes, 2) + 1, _N_GROUPS, WIDTH  # the totals follow the classes
    return LaneTests(
        aligned_zeros((n_blocks, WIDTH), np.float32),
        aligned_zeros((n_blocks, WIDTH), np.int32),
        aligned_zeros(shape, np.int32),
        aligned_zeros(shape, np.uint8),
        None if is_exact else aligned_zeros((N_SORTED, WIDTH), dtype),
    )


@lean_inline
def score_table(
    table: np.ndarray,
    node: Node,
    few: Any,
    min_leaf: int,
    n_lanes: int,
    tests: LaneTests,
    block: int | np.int64,
) -> None:
    """Write the tests of a block's first `n_lanes`. Groups are single values where `few` holds.

    A predictor with so many rows at one value that it cannot fill two leaves gets no df.
    """
    short_loops()
    largest, n_missing, n_groups = _pool_lone_rows(table, node.n_classes)
    stuck = where(few, largest, n_missing) > node.size - min_leaf
    df = convert(where(stuck, 0, n_groups - 1), np.int32) * (node.n_classes - 1)
    store(tests.dfs, block, df)
    if node.n_classes != 2:
        store(tests.statistics, block, _pearson(table, node))
        return
    for part in range((n_lanes + PART - 1) // PART):
        store_part(tests.statistics, block, part, _pearson_of_two(table, part, node))


@lean_inline
def _pool_lone_rows(table: np.ndarray, n_classes: int) -> Any:
    """Move groups of one row to the last group. If there is just one, the largest joins it.

    Return the earlier sizes of the largest group and of the missing, and the groups that are left.
    """
    short_loops()
    totals = table[n_classes]
    n_lone = n_larger = largest = leader = zero = full(0, table.dtype)
    for group in range(_POOL):
        total = zero
        for label in range(n_classes):
            total += load(table[label], group)
        store(totals, group, total)
        n_lone = where(total == 1, n_lone + 1, n_lone)
        n_larger = where(total > 1, n_larger + 1, n_larger)
        leader, largest = where(total > largest, group, leader), maximum(largest, total)
    leader, n_missing = where(n_lone == 1, leader, _POOL), load(totals, MAX_KEPT)
    for label in range(n_classes + 1):  # the totals come last
        counts, pool = table[label], zero
        for group in range(_POOL):
            moves, count = (load(totals, group) == 1) | (leader == group), load(counts, group)
            pool = where(moves, pool + count, pool)
            store(counts, group, where(moves, 0, count))
        store(counts, _POOL, pool)
    return largest, n_missing, where(n_lone > 1, n_larger + 1, n_larger)


@lean_inline
def _pearson(table: np.ndarray, node: Node) -> Any:
    short_loops()
    statistic = full(0, np.float32)
    for group in range(_N_GROUPS):
        group_size = convert(load(table[node.n_classes], group), np.float32)
        squares = full(0, np.float32)
        for label in range(node.n_classes):
            count, class_size = convert(load(table[label], group), np.float32), node.sizes[label]
            excess = count * node.size - group_size * class_size
            squares += excess * excess * (1 / (class_size * node.size))
        statistic += squares / maximum(group_size, 1)
    return statistic


@lean_inline
def _pearson_of_two(table: np.ndarray, part: int, node: Node) -> Any:
    """As `_pearson`, where the excess of one class is the shortfall of the other."""
    short_loops()
    statistic, class_size = full_part(0, np.float32), node.sizes[0]
    scale, other_scale = 1 / (class_size * node.size), 1 / (node.sizes[1] * node.size)
    for group in range(_N_GROUPS):
        group_size = convert(load_part(table[2], group, part), np.float32)
        count = convert(load_part(table[0], group, part), np.float32)
        excess = count * node.size - group_size * class_size
        square = excess * excess
        statistic += (square * scale + square * other_scale) / maximum(group_size, 1)
    return statistic
