"""Where GUIDE cuts an ordinal predictor into groups in a node, for WIDTH predictors at once.

Both ways give three cuts for each lane, and a mask `few`. Where that holds, the predictor has at
most four values, and the cuts are the three smallest. Elsewhere they are quantiles.
"""

from typing import Any

import numpy as np

from dist_sim.support.jit import lean_glue, lean_inline
from dist_sim.trees.guide.blocks import MAX_KEPT
from dist_sim.trees.guide.node_classes import Node
from dist_sim.trees.simd.bits import short_loops, unless_none
from dist_sim.trees.simd.lanes import convert, full, maximum, minimum, where
from dist_sim.trees.simd.memory import load, store
from dist_sim.trees.simd.sorting import N_SORTED, sort_rows

BYTE = 255


def _sampled_cuts(scratch: Any, codes: np.ndarray, n_bits: int, node: Node, n_groups: int) -> Any:
    """From N_SORTED rows that are evenly spread over the node, whatever its size."""
    short_loops()
    rows, zero = node.rows, full(0, codes.dtype)
    missing, spread = zero - 1, max(len(rows), N_SORTED)
    for rank in range(N_SORTED):
        position = (2 * rank + 1) * spread // (2 * N_SORTED)
        code = load(codes, rows[np.uint32(min(position, len(rows) - 1))])
        store(scratch, rank, code | (len(rows) - 1 - position) >> 63)  # missing beyond the last row
    sort_rows(scratch)

    observed = largest = n_steps = zero
    last = load(scratch, 0)
    for rank in range(N_SORTED):
        code = load(scratch, rank)
        observed = where(code < missing, observed + 1, observed)
        largest = where(code < missing, code, largest)
        n_steps, last = where((last < code) & (code < missing), n_steps + 1, n_steps), code

    # A sample cannot show that a node has few values, unless they are the first four codes.
    lowest_four = largest < MAX_KEPT
    few = lowest_four | (n_steps < MAX_KEPT * (len(rows) <= N_SORTED))
    first, second, third, _ = _ranks(observed, min(len(rows), N_SORTED), n_groups)
    # Missing values take one of the groups. A cut that is not needed repeats the one before.
    n_cuts = where(observed < min(len(rows), N_SORTED), zero + (n_groups - 2), n_groups - 1)
    second = where(n_cuts > 1, second, first)
    third = where(n_cuts > 2, third, second)
    ranks = where(few, 0, first), where(few, 1, second), where(few, 2, third)
    a = b = c = last = load(scratch, 0)
    passed = zero  # rows, or for a predictor of few values, distinct ones
    for rank in range(1, N_SORTED):
        code = load(scratch, rank)
        passed, last = where(few & (code == last), passed, passed + 1), code
        a = where(passed <= ranks[0], code, a)
        b = where(passed <= ranks[1], code, b)
        c = where(passed <= ranks[2], code, c)
    c = where(a == b, b, c)  # GUIDE drops the cuts after one that repeats
    top = missing - 1
    a, b, c = minimum(a, top), minimum(b, top), minimum(c, top)
    return (where(lowest_four, 0, a), where(lowest_four, 1, b), where(lowest_four, 2, c)), few


def _exact_cuts(scratch: Any, codes: np.ndarray, n_bits: int, node: Node, n_groups: int) -> Any:
    """From all rows, by bisection: each step compares them with a cut for each lane, and counts."""
    values, few = _first_values(codes, node.rows)
    if node.size <= BYTE:
        a, b, c = _quantile_cuts(codes, node, n_bits, n_groups, full(0, np.uint8))
    else:
        a, b, c = _quantile_cuts(codes, node, n_bits, n_groups, full(0, np.int32))
    return (where(few, values[0], a), where(few, values[1], b), where(few, values[2], c)), few


find_cuts = unless_none(_sampled_cuts, _exact_cuts)


@lean_inline
def _first_values(codes: np.ndarray, rows: np.ndarray) -> Any:
    """The three smallest codes, and whether there are at most four."""
    short_loops()
    missing = full(0, codes.dtype) - 1
    first, past_largest = missing, missing + 1
    for row in rows:
        code = load(codes, row)
        first = minimum(first, code)
        past_largest = maximum(past_largest, code + 1)  # missing wraps around to 0
    second = _next_above(codes, rows, first)
    third = _next_above(codes, rows, second)
    few = _next_above(codes, rows, third) >= past_largest - 1
    top = missing - 1
    return (minimum(first, top), minimum(second, top), minimum(third, top)), few


@lean_glue
def _next_above(codes: np.ndarray, rows: np.ndarray, floor: Any) -> Any:
    """The smallest code above `floor`, or the code for missing."""
    above = floor + 1
    distance = full(0, codes.dtype) - 1 - above
    for row in rows:
        distance = minimum(distance, load(codes, row) - above)  # lower codes wrap around
    return maximum(above + distance, floor)


@lean_inline
def _quantile_cuts(codes: np.ndarray, node: Node, n_bits: int, n_groups: int, none: Any) -> Any:
    """For each quantile, the largest code at or below it. `none` is a count of 0."""
    short_loops()
    a = b = c = zero = full(0, codes.dtype)
    quarter = 1 << n_bits - 2
    quarters = zero + (quarter - 1), zero + (2 * quarter - 1), zero + (3 * quarter - 1)
    counts = count_up_to(codes, node.rows, node, quarters, none)
    up_to_b = counts[3]
    rank_a, rank_b, rank_c, b_is_whole = _ranks(counts[3], node.size, n_groups)
    # The first pass serves all three quantiles, and so settles two bits of each.
    for count in counts[:3]:
        a = where(count <= rank_a, a + quarter, a)
        b = where(count <= rank_b, b + quarter, b)
        c = where(count <= rank_c, c + quarter, c)
        up_to_b = where(count <= rank_b, up_to_b, minimum(up_to_b, count))

    if n_groups == 3:
        for shift in range(n_bits - 3, -1, -1):
            bit = 1 << shift
            counts = count_up_to(codes, node.rows, node, (a + (bit - 1), b + (bit - 1), c), none)
            a = where(counts[0] <= rank_a, a + bit, a)
            b = where(counts[1] <= rank_b, b + bit, b)
        return a, b, b

    for shift in range(n_bits - 3, -1, -1):
        bit = 1 << shift
        cuts = a + (bit - 1), b + (bit - 1), c + (bit - 1)
        counts = count_up_to(codes, node.rows, node, cuts, none)
        a = where(counts[0] <= rank_a, a + bit, a)
        b = where(counts[1] <= rank_b, b + bit, b)
        c = where(counts[2] <= rank_c, c + bit, c)
        up_to_b = where(counts[1] <= rank_b, up_to_b, counts[1])
    # GUIDE drops the cuts after one that repeats. The second quantile repeats the first unless it
    # lies strictly between their common value and the next.
    return a, b, where((a == b) & ((up_to_b > rank_b + 1) | b_is_whole), b, c)


@lean_inline
def _ranks(observed: Any, size: int, n_groups: int) -> Any:
    """The last rank at or below each quantile, and whether the second quantile lies on its rank.

    Missing values take one of the groups. The last rank is split into dozens and a rest, so that
    no product overflows a byte.
    """
    last = maximum(observed, 1) - 1
    # Twelfths of a position are whole numbers for two, three and four groups.
    twelfths = where(observed < size, last * 0 + 12 // (n_groups - 1), 12 // n_groups)
    dozens = last // 12
    whole, rest = dozens * twelfths, (last - dozens * 12) * twelfths
    third = where(twelfths > 3, last, 3 * whole + 3 * rest // 12)
    return whole + rest // 12, 2 * whole + rest // 6, third, rest // 6 * 6 == rest


@lean_inline
def count_up_to(codes: np.ndarray, rows: np.ndarray, node: Node, cuts: Any, none: Any) -> Any:
    """`_count_stretch` in the type of `none`, over stretches too short to overflow a byte."""
    short_loops()
    a = b = c = observed = none
    length = BYTE if node.size <= BYTE else BYTE // node.most_repeats
    start = 0
    while start < len(rows):
        counts = _count_stretch(codes, rows[start : start + length], node.repeats, cuts)
        a += convert(counts[0], none)
        b += convert(counts[1], none)
        c += convert(counts[2], none)
        observed += convert(counts[3], none)
        start += length
    return a, b, c, observed


@lean_inline
def _count_stretch(codes: np.ndarray, rows: np.ndarray, repeats: np.ndarray, cuts: Any) -> Any:
    """How many rows are at most each of three cuts, and how many are observed.

    Counts that a caller ignores are compiled away.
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
