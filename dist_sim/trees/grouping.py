"""GUIDE's chi-squared test of a node, for 64 predictors at once.

A row of a block holds one code of each of 64 predictors. Each step compares whole rows with a cut
for each predictor and counts, so a node's quartiles come from bisection, without sorting.
"""

from typing import Any, NamedTuple

import numpy as np

from dist_sim.jit import lean_inline, lean_kernel
from dist_sim.trees.coding import Coded, varying_columns
from dist_sim.trees.lanes import WIDTH, convert, full, load, maximum, minimum, store, where

MAX_KEPT = 4  # a predictor with no more values than this in a node keeps them as its groups
N_GROUPS = MAX_KEPT + 1  # the last is for missing values
_BYTE_ROWS = 255  # the most rows that a counter of one byte can take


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
    rows: np.ndarray,
    class_starts: np.ndarray,
    n_quantile_groups: int,
    table: np.ndarray,
    statistics: np.ndarray,
    freedoms: np.ndarray,
) -> None:
    """Write each lane's statistic and degrees of freedom. `table` is room for the counts."""
    for block in range(len(blocks.codes)):
        codes, zero = blocks.codes[block], full(0, blocks.codes.dtype)
        cuts = zero, zero + 1, zero + 2
        if 1 << blocks.n_bits[block] > MAX_KEPT:
            cuts = _node_cuts(codes, rows, blocks.n_bits[block], n_quantile_groups)
        _tabulate(codes, rows, class_starts, cuts, table)
        statistic, n_groups = _pearson(table, class_starts)
        store(statistics, block, statistic)
        store(freedoms, block, (n_groups - 1) * (len(class_starts) - 2))


@lean_inline
def _count_up_to(codes: np.ndarray, rows: np.ndarray, cuts: Any) -> Any:
    """How many rows are at most each of three cuts, and how many are observed."""
    zero = full(0, codes.dtype)
    first = second = third = observed = full(0, np.int32)
    for start in range(0, len(rows), _BYTE_ROWS):
        a = b = c = d = zero
        for row in rows[start : start + _BYTE_ROWS]:
            code = load(codes, row)
            a = where(code <= cuts[0], a + 1, a)
            b = where(code <= cuts[1], b + 1, b)
            c = where(code <= cuts[2], c + 1, c)
            d = where(code < zero - 1, d + 1, d)
        first += convert(a, np.int32)
        second += convert(b, np.int32)
        third += convert(c, np.int32)
        observed += convert(d, np.int32)
    return first, second, third, observed


@lean_inline
def _node_cuts(codes: np.ndarray, rows: np.ndarray, n_bits: int, n_groups: int) -> Any:
    """Cuts at the values themselves where a predictor has few, and otherwise at quantiles."""
    missing = full(0, codes.dtype) - 1
    first, past_largest = missing, missing + 1
    for row in rows:
        code = load(codes, row)
        first = minimum(first, code)
        past_largest = maximum(past_largest, code + 1)  # missing wraps around to 0
    second = _next_above(codes, rows, first)
    third = _next_above(codes, rows, second)
    few = _next_above(codes, rows, third) >= past_largest - 1
    quantiles = _quantile_cuts(codes, rows, n_bits, n_groups)
    return (
        minimum(where(few, first, quantiles[0]), missing - 1),
        minimum(where(few, second, quantiles[1]), missing - 1),
        minimum(where(few, third, quantiles[2]), missing - 1),
    )


@lean_inline
def _next_above(codes: np.ndarray, rows: np.ndarray, floor: Any) -> Any:
    """The smallest code above `floor`, or the code for missing."""
    missing = smallest = full(0, codes.dtype) - 1
    for row in rows:
        code = load(codes, row)
        smallest = minimum(smallest, where(code > floor, code, missing))
    return smallest


@lean_inline
def _quantile_cuts(codes: np.ndarray, rows: np.ndarray, n_bits: int, n_groups: int) -> Any:
    """For each quantile, the largest code at or below it. Missing values take one of the groups."""
    zero = full(0, codes.dtype)
    observed = _count_up_to(codes, rows, (zero, zero, zero))[3]
    # Twelfths of a position are whole numbers for two, three and four groups.
    twelfths = where(observed < len(rows), full(12 // (n_groups - 1), np.int32), 12 // n_groups)
    step = (observed - 1) * twelfths
    ranks = step // 12, 2 * step // 12, minimum(3 * step // 12, observed - 1)

    a = b = c = zero
    up_to_b = observed
    for shift in range(n_bits - 1, -1, -1):
        bit = 1 << shift
        counts = _count_up_to(codes, rows, (a + (bit - 1), b + (bit - 1), c + (bit - 1)))
        a = where(counts[0] <= ranks[0], a + bit, a)
        b = where(counts[1] <= ranks[1], b + bit, b)
        c = where(counts[2] <= ranks[2], c + bit, c)
        up_to_b = where(counts[1] <= ranks[1], up_to_b, counts[1])

    # GUIDE drops the cuts after one that repeats. The second quantile repeats the first unless it
    # lies strictly between their common value and the next.
    on_value = (up_to_b > ranks[1] + 1) | (ranks[1] * 12 == 2 * step)
    return a, b, where((a == b) & on_value, b, c)


@lean_inline
def _tabulate(
    codes: np.ndarray, rows: np.ndarray, class_starts: np.ndarray, cuts: Any, table: np.ndarray
) -> None:
    for label in range(len(class_starts) - 1):
        members = rows[class_starts[label] : class_starts[label + 1]]
        first, second, third, observed = _count_up_to(codes, members, cuts)
        counts = table[label]
        store(counts, 0, first)
        store(counts, 1, second - first)
        store(counts, 2, third - second)
        store(counts, 3, observed - third)
        store(counts, 4, len(members) - observed)


@lean_inline
def _pearson(table: np.ndarray, class_starts: np.ndarray) -> Any:
    """The statistic of `table[class, group]`, and its number of groups that are not empty."""
    n_classes, size = len(class_starts) - 1, class_starts[-1]
    statistic, n_groups = full(0, np.float32), full(0, np.int32)
    for group in range(N_GROUPS):
        total = full(0, np.int32)
        for label in range(n_classes):
            total += load(table[label], group)
        group_size, squares = convert(total, np.float32), full(0, np.float32)
        for label in range(n_classes):
            class_size = class_starts[label + 1] - class_starts[label]
            excess = convert(load(table[label], group), np.float32) * size - group_size * class_size
            squares += excess * excess * (1 / (class_size * size))
        statistic += squares / maximum(group_size, 1)
        n_groups = where(total > 0, n_groups + 1, n_groups)
    return statistic, n_groups
