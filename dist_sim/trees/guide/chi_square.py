"""Pearson's statistic for class against level, and GUIDE's conversion to one degree of freedom."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from dist_sim.jit import lean_inline, lean_kernel
from dist_sim.trees.guide.node_classes import Node
from dist_sim.trees.simd.bits import short_loops
from dist_sim.trees.simd.lanes import WIDTH, convert, full, load, store, where

# GUIDE's logs show exact quantiles down to this tail probability, and approximations beyond.
_SMALLEST_TAIL = 2e-6
# The two-sided normal quantile of p is nearly linear in sqrt(-2 log p), so a table serves.
_STEPS_PER_UNIT = 512
_NORMAL_QUANTILES = -ndtri(
    np.exp(-0.5 * (np.arange(6 * _STEPS_PER_UNIT) / _STEPS_PER_UNIT) ** 2) / 2
)
_LEVELS = np.arange(WIDTH, dtype=np.uint8)[None]


class Crosstab(NamedTuple):
    """Room to cross codes with classes. `counts[class, code]` is all zero between calls."""

    counts: np.ndarray
    totals: np.ndarray
    seen: np.ndarray


def empty_crosstab(n_codes: int, n_classes: int) -> Crosstab:
    return Crosstab(
        np.zeros((max(n_classes, 2), max(n_codes, WIDTH)), np.int32),
        np.zeros(n_codes, np.int32),
        np.empty(n_codes + 1, np.uint32),
    )


@lean_kernel
def level_statistic(
    codes: np.ndarray, n_codes: int, node: Node, crosstab: Crosstab
) -> tuple[float, int]:
    """The statistic and its degrees of freedom, for codes below `n_codes`."""
    short_loops()
    counts, totals, seen = crosstab
    for label in range(node.n_classes):
        members = node.rows[node.starts[label] : node.starts[label + 1]]
        if n_codes <= WIDTH and node.size < 2**16:
            # A lane for each level: counts in registers need not wait for the last row's store.
            levels, found = load(_LEVELS, 0), full(0, np.uint16)
            for row in members:
                found = where(levels == codes[row], found + node.repeats[row], found)
            store(counts[label : label + 1], 0, convert(found, np.int32))
        else:
            for row in members:
                counts[label, codes[row]] += node.repeats[row]

    n_seen = 0
    if n_codes <= len(node.rows):
        for code in range(n_codes):
            n_seen = _note_level(crosstab, codes.dtype.type(code), node.n_classes, n_seen)
    else:
        for row in node.rows:
            n_seen = _note_level(crosstab, codes[row], node.n_classes, n_seen)
    n_seen = _pool_lone_rows(crosstab, n_seen, node.n_classes)

    shares = 0.0
    for label in range(node.n_classes):
        squares = 0.0
        for code in seen[:n_seen]:
            squares += counts[label, code] * (counts[label, code] / totals[code])
            counts[label, code] = 0
        shares += squares / node.sizes[label]
    for code in seen[:n_seen]:
        totals[code] = 0
    return max(node.size * (shares - 1), 0.0), (n_seen - 1) * (node.n_classes - 1)


@lean_inline
def _note_level(crosstab: Crosstab, code: int, n_classes: int, n_seen: int) -> int:
    """Set a level's total, and list the level if it has rows and is new."""
    short_loops()
    total = crosstab.counts[0, code] + crosstab.counts[1, code]
    for label in range(2, n_classes):
        total += crosstab.counts[label, code]
    is_new = total != crosstab.totals[code]
    crosstab.seen[np.uint64(n_seen)], crosstab.totals[code] = code, total
    return n_seen + is_new


@lean_inline
def _pool_lone_rows(crosstab: Crosstab, n_seen: int, n_classes: int) -> int:
    """Merge the levels of one row, and a single such level with the largest. Count what is left."""
    short_loops()
    counts, totals, seen = crosstab
    n_lone, lone, leader = 0, seen[0], seen[0]
    for code in seen[:n_seen]:
        n_lone += totals[code] == 1
        lone = code if totals[code] == 1 else lone
        ahead = (totals[code] > totals[leader]) | (totals[code] == totals[leader]) & (code < leader)
        leader = code if ahead else leader
    if n_lone == 0:
        return n_seen
    pool, n_kept = leader if n_lone == 1 else lone, 0
    for code in seen[:n_seen]:
        if totals[code] == 1 and code != pool:
            for label in range(n_classes):
                counts[label, pool] += counts[label, code]
                counts[label, code] = 0
            totals[pool], totals[code] = totals[pool] + 1, 0
        else:
            seen[n_kept] = code
            n_kept += 1
    return n_kept


@lean_inline
def one_df_ceiling(statistic: float, freedom: int) -> float:
    """A cheap bound on `to_one_df`: above the median, each further df adds over 0.9."""
    return max(statistic - 0.9 * (freedom - 1), min(statistic, 0.46))


@lean_kernel
def to_one_df(statistic: float, freedom: int) -> float:
    """The 1-df value with the same tail probability; far out, Wilson and Hilferty's forms."""
    if freedom <= 1 or statistic <= 0:
        return statistic if freedom == 1 else 0.0
    moderate = statistic < freedom + 10 * math.sqrt(2 * freedom)
    if moderate or statistic < 30:
        tail = min(_upper_tail(statistic / 2, freedom / 2), 1.0)
        if tail >= _SMALLEST_TAIL:
            position = math.sqrt(-2 * math.log(tail)) * _STEPS_PER_UNIT
            step = int(position)
            below, above = _NORMAL_QUANTILES[step], _NORMAL_QUANTILES[step + 1]
            return (below + (position - step) * (above - below)) ** 2
    first = (math.sqrt(2 * statistic) - math.sqrt(2 * freedom - 1) + 1) ** 2 / 2
    cube_root = (statistic / freedom) ** (1 / 3) - 1 + 2 / (9 * freedom)
    second = max(0.0, (7 / 9 + math.sqrt(freedom) * cube_root) ** 3)
    if moderate:
        return second
    return (first + second) / 2 if second < statistic else first


@lean_inline
def _upper_tail(x: float, shape: float) -> float:
    """The gamma distribution's upper tail, for a whole or half shape, as a sum of Poisson terms."""
    odd = shape != math.floor(shape)
    if x < 500:
        tail, term, power = 0.0, math.exp(-x), 0.0
        if odd:
            tail, term, power = math.erfc(math.sqrt(x)), term * 2 * math.sqrt(x / math.pi), 0.5
        while power < shape:
            tail += term
            power += 1
            term *= x / power
        return tail
    # exp(-x) would underflow, so each term is taken from its logarithm.
    tail, power = 0.0, 0.5 if odd else 0.0
    while power < shape:
        tail += math.exp(power * math.log(x) - x - math.lgamma(power + 1))
        power += 1
    return tail
