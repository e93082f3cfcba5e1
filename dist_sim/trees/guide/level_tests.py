"""Pearson's statistic for class against level, for one predictor with a lane for each level."""

from typing import Any, NamedTuple

import numpy as np

from dist_sim.support.jit import lean_inline, lean_kernel
from dist_sim.trees.guide.node_classes import Node
from dist_sim.trees.simd.bits import short_loops
from dist_sim.trees.simd.lanes import PART, convert, full_part, largest_of, maximum, sum_of, where
from dist_sim.trees.simd.memory import aligned_zeros, load_part, n_parts, store_part

_LEVELS = np.arange(PART, dtype=np.int32)[None]


class Crosstab(NamedTuple):
    """Scratch for a contingency table. `counts[class, code]` is all zero between calls."""

    counts: np.ndarray
    totals: np.ndarray


def empty_crosstab(n_codes: int, n_classes: int) -> Crosstab:
    width = n_parts(n_codes) * PART
    return Crosstab(
        aligned_zeros((max(n_classes, 2), width), np.int32), aligned_zeros((1, width), np.int32)
    )


@lean_kernel
def level_statistic(
    codes: np.ndarray, n_codes: int, node: Node, crosstab: Crosstab
) -> tuple[float, int]:
    """The statistic and its degrees of freedom, for codes below `n_codes`.

    The levels of one row are pooled, and a single such level is pooled with the largest.
    """
    short_loops()
    counts, totals = crosstab
    parts = (n_codes + PART - 1) // PART
    _count(codes, parts, node, counts)
    n_lone, n_larger = _add_up(crosstab, parts, node.n_classes)
    leader = _largest_level(totals, parts) if n_lone == 1 else -1
    pool_size = n_lone + (totals[0, leader] if n_lone == 1 else 0)

    shares, pool_share = full_part(0, np.float64), 0.0
    for label in range(node.n_classes):
        squares, pooled = full_part(0, np.float64), full_part(0, np.int32)
        for part in range(parts):
            total, count = load_part(totals, 0, part), load_part(counts, label, part)
            store_part(counts, label, part, full_part(0, np.int32))
            moved = where((total == 1) | (_levels(part) == leader), count, 0)
            kept = convert(count - moved, np.float64)
            squares += kept * kept / convert(maximum(total, 1), np.float64)
            pooled += moved
        scale = 1 / node.sizes[label]
        shares += squares * scale
        pool_share += sum_of(pooled) ** 2.0 * scale
    statistic = node.size * (sum_of(shares) + pool_share / max(pool_size, 1) - 1)
    return max(statistic, 0.0), (n_larger + (n_lone > 1) - 1) * (node.n_classes - 1)


@lean_inline
def _levels(part: int) -> Any:
    return load_part(_LEVELS, 0, 0) + part * PART


@lean_inline
def _count(codes: np.ndarray, parts: int, node: Node, counts: np.ndarray) -> None:
    short_loops()
    for label in range(node.n_classes):
        members = node.rows[node.starts[label] : node.starts[label + 1]]
        if parts == 1:
            # Counts in a register need not wait for the last row's store.
            levels, found = _levels(0), full_part(0, np.int32)
            for row in members:
                found = where(levels == codes[row], found + node.repeats[row], found)
            store_part(counts, label, 0, found)
        else:
            _count_by_fours(codes, members, node.repeats, counts[label])


@lean_inline
def _count_by_fours(
    codes: np.ndarray, rows: np.ndarray, repeats: np.ndarray, counts: np.ndarray
) -> None:
    """Four rows are read before any is counted, as a load may wait for the address of a store."""
    short_loops()
    for four in range(len(rows) // 4):
        a, b, c, d = rows[4 * four], rows[4 * four + 1], rows[4 * four + 2], rows[4 * four + 3]
        code_a, code_b, code_c, code_d = codes[a], codes[b], codes[c], codes[d]
        n_a, n_b, n_c, n_d = repeats[a], repeats[b], repeats[c], repeats[d]
        counts[code_a] += n_a
        counts[code_b] += n_b
        counts[code_c] += n_c
        counts[code_d] += n_d
    for row in rows[len(rows) // 4 * 4 :]:
        counts[codes[row]] += repeats[row]


@lean_inline
def _add_up(crosstab: Crosstab, parts: int, n_classes: int) -> tuple[int, int]:
    """Set the totals, and count the levels of one row and those of more."""
    short_loops()
    n_lone = n_larger = zero = full_part(0, np.int32)
    for part in range(parts):
        total = zero
        for label in range(n_classes):
            total += load_part(crosstab.counts, label, part)
        store_part(crosstab.totals, 0, part, total)
        n_lone = where(total == 1, n_lone + 1, n_lone)
        n_larger = where(total > 1, n_larger + 1, n_larger)
    return sum_of(n_lone), sum_of(n_larger)


@lean_inline
def _largest_level(totals: np.ndarray, parts: int) -> int:
    """The level with the most rows, and the first of them in a tie."""
    short_loops()
    largest = leader = full_part(0, np.int32)
    for part in range(parts):
        total = load_part(totals, 0, part)
        leader, largest = where(total > largest, _levels(part), leader), maximum(largest, total)
    return -largest_of(where(largest == largest_of(largest), 0 - leader, -parts * PART))
