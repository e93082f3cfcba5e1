"""GUIDE's chi-squared test of a node, for many predictors at once.

A row of a block holds a code for each of WIDTH predictors. Each step compares whole rows with a
cut for each predictor and counts, so a node's quartiles come from bisection, without sorting.
"""

from typing import Any, NamedTuple

import numpy as np

from dist_sim.jit import lean_inline, lean_kernel
from dist_sim.trees.core.coding import Coded, varying_columns
from dist_sim.trees.guide.node_classes import Node
from dist_sim.trees.simd.bits import short_loops
from dist_sim.trees.simd.lanes import WIDTH, convert, full, load, maximum, minimum, store, where

MAX_KEPT = 4  # a predictor with no more values than this in a node keeps them as its groups
_POOL = MAX_KEPT + 1  # after the group of missing values comes one for lone rows
N_GROUPS = _POOL + 1
_BYTE = 255


class Blocks(NamedTuple):
    """The predictors that vary, each in a slot. `columns[slot]` is its column, or -1 for padding.

    The first slots are the lanes of `codes[block, row, lane]`, where a missing value has all bits
    set, and `n_bits[block]` bits hold any other code. Categoricals of more levels follow them.
    """

    codes: np.ndarray
    n_bits: np.ndarray
    columns: np.ndarray


def make_blocks(coded: Coded, dtype: type) -> Blocks:
    """Lay out bins as uint8 or ranks as uint32. Like predictors share a block to save steps."""
    varying = varying_columns(coded)
    many_levels = coded.categorical[varying] & (coded.n_codes[varying] > MAX_KEPT)
    in_lanes = varying[~many_levels]
    in_lanes = in_lanes[np.argsort(-coded.n_codes[in_lanes], kind="stable")]
    n_blocks = -(-len(in_lanes) // WIDTH)
    codes = aligned_zeros((n_blocks, coded.codes.shape[1], WIDTH), dtype)
    for block in range(n_blocks):
        columns = in_lanes[block * WIDTH : (block + 1) * WIDTH]
        part = coded.codes[columns]
        part[part == coded.n_codes[columns, None]] = np.iinfo(dtype).max
        codes[block, :, : len(columns)] = part.T
    n_bits = [int(most - 1).bit_length() for most in coded.n_codes[in_lanes[::WIDTH]]]
    padding = np.full(n_blocks * WIDTH - len(in_lanes), -1)
    slots = np.concatenate([in_lanes, padding, varying[many_levels]])
    return Blocks(codes, np.array(n_bits, np.int64), slots)


def aligned_zeros(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """An array that starts on a cache line, so that no vector straddles two."""
    n_bytes = int(np.prod(shape)) * np.dtype(dtype).itemsize
    room = np.zeros(n_bytes + 64, np.uint8)
    start = -room.ctypes.data % 64
    return room[start : start + n_bytes].view(dtype).reshape(shape)


@lean_kernel
def score_blocks(
    blocks: Blocks,
    node: Node,
    n_quantile_groups: int,
    min_leaf: int,
    table: np.ndarray,
    statistics: np.ndarray,
    freedoms: np.ndarray,
) -> None:
    """Write each lane's statistic and degrees of freedom. `table` is room for the counts.

    A predictor with so many rows at one value that it cannot fill two leaves gets no df.
    """
    short_loops()
    for block in range(len(blocks.codes)):
        codes, zero = blocks.codes[block], full(0, blocks.codes.dtype)
        cuts, few = (zero, zero + 1, zero + 2), zero == 0
        if 1 << blocks.n_bits[block] > MAX_KEPT:
            cuts, few = _node_cuts(codes, node, blocks.n_bits[block], n_quantile_groups)
        _tabulate(codes, node, cuts, table)
        statistic, freedom = score_table(table, node, few, min_leaf)
        store(statistics, block, statistic)
        store(freedoms, block, freedom)


@lean_inline
def score_table(table: np.ndarray, node: Node, few: Any, min_leaf: int) -> Any:
    """Statistics and df from `table[class, group]`. Groups are single values where `few` holds."""
    short_loops()
    largest, n_missing = _pool_lone_rows(table, node.n_classes)
    stuck = where(few, largest, n_missing) > node.size - min_leaf
    statistic, n_groups = _pearson(table, node)
    return statistic, where(stuck, 0, (n_groups - 1) * (node.n_classes - 1))


@lean_inline
def _count_stretch(codes: np.ndarray, rows: np.ndarray, repeats: np.ndarray, cuts: Any) -> Any:
    """How many rows are at most each of three cuts, and how many are observed.

    This loop is where a forest spends its time. Counts that a caller ignores are compiled away.
    """
    short_loops()
    a = b = c = observed = zero = full(0, codes.dtype)
    for position in range(len(rows)):
        code, times = load(codes, rows[position]), repeats[rows[position]]
        a = where(code <= cuts[0], a + times, a)
        b = where(code <= cuts[1], b + times, b)
        c = where(code <= cuts[2], c + times, c)
        observed = where(code < zero - 1, observed + times, observed)
    return a, b, c, observed


@lean_inline
def _count(codes: np.ndarray, rows: np.ndarray, node: Node, cuts: Any) -> Any:
    """`_count_stretch` in 32 bits, over stretches too short to overflow a byte."""
    short_loops()
    a = b = c = observed = full(0, np.int32)
    length = _BYTE if node.size <= _BYTE else _BYTE // node.most_repeats
    start = 0
    while start < len(rows):
        counts = _count_stretch(codes, rows[start : start + length], node.repeats, cuts)
        a += convert(counts[0], np.int32)
        b += convert(counts[1], np.int32)
        c += convert(counts[2], np.int32)
        observed += convert(counts[3], np.int32)
        start += length
    return a, b, c, observed


@lean_inline
def _node_cuts(codes: np.ndarray, node: Node, n_bits: int, n_groups: int) -> Any:
    """Cuts at the values themselves where a predictor has few, and otherwise at quantiles."""
    short_loops()
    missing = full(0, codes.dtype) - 1
    first, past_largest = missing, missing + 1
    for row in node.rows:
        code = load(codes, row)
        first = minimum(first, code)
        past_largest = maximum(past_largest, code + 1)  # missing wraps around to 0
    second = _next_above(codes, node.rows, first)
    third = _next_above(codes, node.rows, second)
    few = _next_above(codes, node.rows, third) >= past_largest - 1
    quantiles = _quantile_cuts(codes, node, n_bits, n_groups)
    return (
        minimum(where(few, first, quantiles[0]), missing - 1),
        minimum(where(few, second, quantiles[1]), missing - 1),
        minimum(where(few, third, quantiles[2]), missing - 1),
    ), few


@lean_inline
def _next_above(codes: np.ndarray, rows: np.ndarray, floor: Any) -> Any:
    """The smallest code above `floor`, or the code for missing."""
    short_loops()
    smallest = full(0, codes.dtype) - 1
    for row in rows:
        code = load(codes, row)
        smallest = where(code > floor, minimum(smallest, code), smallest)
    return smallest


@lean_inline
def _quantile_cuts(codes: np.ndarray, node: Node, n_bits: int, n_groups: int) -> Any:
    """For each quantile, the largest code at or below it. Missing values take one of the groups."""
    short_loops()
    zero = full(0, codes.dtype)
    observed = _count(codes, node.rows, node, (zero, zero, zero))[3]
    # Twelfths of a position are whole numbers for two, three and four groups.
    twelfths = where(observed < node.size, full(12 // (n_groups - 1), np.int32), 12 // n_groups)
    step = (observed - 1) * twelfths
    ranks = step // 12, 2 * step // 12, minimum(3 * step // 12, observed - 1)

    a = b = c = zero
    if n_groups == 3 and node.size <= _BYTE:
        # Most nodes are small: they need two cuts, and their counts fit in a byte.
        rank_a, rank_b = convert(ranks[0], codes.dtype), convert(ranks[1], codes.dtype)
        for shift in range(n_bits - 1, -1, -1):
            bit = 1 << shift
            bytes_ = _count_stretch(
                codes, node.rows, node.repeats, (a + (bit - 1), b + (bit - 1), c)
            )
            a = where(bytes_[0] <= rank_a, a + bit, a)
            b = where(bytes_[1] <= rank_b, b + bit, b)
        return a, b, b

    up_to_b = observed
    for shift in range(n_bits - 1, -1, -1):
        bit = 1 << shift
        counts = _count(codes, node.rows, node, (a + (bit - 1), b + (bit - 1), c + (bit - 1)))
        a = where(counts[0] <= ranks[0], a + bit, a)
        b = where(counts[1] <= ranks[1], b + bit, b)
        c = where(counts[2] <= ranks[2], c + bit, c)
        up_to_b = where(counts[1] <= ranks[1], up_to_b, counts[1])

    # GUIDE drops the cuts after one that repeats. The second quantile repeats the first unless it
    # lies strictly between their common value and the next.
    on_value = (up_to_b > ranks[1] + 1) | (ranks[1] * 12 == 2 * step)
    return a, b, where((a == b) & on_value, b, c)


@lean_inline
def _tabulate(codes: np.ndarray, node: Node, cuts: Any, table: np.ndarray) -> None:
    short_loops()
    for label in range(node.n_classes):
        members = node.rows[node.starts[label] : node.starts[label + 1]]
        first, second, third, observed = _count(codes, members, node, cuts)
        counts = table[label]
        store(counts, 0, first)
        store(counts, 1, second - first)
        store(counts, 2, third - second)
        store(counts, 3, observed - third)
        store(counts, 4, node.sizes[label] - observed)


@lean_inline
def _pool_lone_rows(table: np.ndarray, n_classes: int) -> Any:
    """Move groups of one row to the last group. If there is just one, the largest joins it.

    Return the sizes, before that, of the largest group and of the group of missing values.
    """
    short_loops()
    totals = table[n_classes]
    n_lone = largest = leader = zero = full(0, np.int32)
    for group in range(_POOL):
        total = zero
        for label in range(n_classes):
            total += load(table[label], group)
        store(totals, group, total)
        n_lone = where(total == 1, n_lone + 1, n_lone)
        leader, largest = where(total > largest, group, leader), maximum(largest, total)
    leader, n_missing = where(n_lone == 1, leader, -1), load(totals, MAX_KEPT)
    for label in range(n_classes + 1):  # the totals come last
        counts, pool = table[label], zero
        for group in range(_POOL):
            moves, count = (load(totals, group) == 1) | (leader == group), load(counts, group)
            pool = where(moves, pool + count, pool)
            store(counts, group, where(moves, 0, count))
        store(counts, _POOL, pool)
    return largest, n_missing


@lean_inline
def _pearson(table: np.ndarray, node: Node) -> Any:
    """The statistic of `table[class, group]`, and its number of groups that are not empty."""
    short_loops()
    statistic, n_groups = full(0, np.float32), full(0, np.int32)
    for group in range(N_GROUPS):
        total = load(table[node.n_classes], group)
        group_size, squares = convert(total, np.float32), full(0, np.float32)
        for label in range(node.n_classes):
            count, class_size = convert(load(table[label], group), np.float32), node.sizes[label]
            excess = count * node.size - group_size * class_size
            squares += excess * excess * (1 / (class_size * node.size))
        statistic += squares / maximum(group_size, 1)
        n_groups = where(total > 0, n_groups + 1, n_groups)
    return statistic, n_groups
