"""Pearson's statistic for class against level, and GUIDE's conversion to one degree of freedom."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from dist_sim.jit import lean_inline, lean_kernel

# The two-sided normal quantile of p is nearly linear in sqrt(-2 log p), so a table serves.
_STEPS_PER_UNIT = 512
_NORMAL_QUANTILES = -ndtri(
    np.exp(-0.5 * (np.arange(12 * _STEPS_PER_UNIT) / _STEPS_PER_UNIT) ** 2) / 2
)


class Crosstab(NamedTuple):
    """Room to cross codes with classes. `counts[class, code]` is all zero between calls."""

    counts: np.ndarray
    totals: np.ndarray
    seen: np.ndarray


def empty_crosstab(n_codes: int, n_classes: int) -> Crosstab:
    return Crosstab(
        np.zeros((max(n_classes, 2), n_codes), np.int32),
        np.zeros(n_codes, np.int32),
        np.empty(n_codes + 1, np.uint32),
    )


@lean_kernel
def level_statistic(
    codes: np.ndarray, rows: np.ndarray, class_starts: np.ndarray, crosstab: Crosstab
) -> tuple[float, int]:
    """The statistic and its degrees of freedom. `class_starts` divides `rows` into classes."""
    n_classes, totals, seen = len(class_starts) - 1, crosstab.totals, crosstab.seen
    n_seen = np.uint64(0)
    for label in range(n_classes):
        counts = crosstab.counts[label]
        for row in rows[class_starts[label] : class_starts[label + 1]]:
            code = codes[row]
            seen[n_seen] = code
            n_seen += np.uint64(totals[code] == 0)
            totals[code] += 1
            counts[code] += 1

    shares = 0.0
    for label in range(n_classes):
        counts, squares = crosstab.counts[label], 0.0
        for code in seen[:n_seen]:
            squares += counts[code] * (counts[code] / totals[code])
            counts[code] = 0
        shares += squares / (class_starts[label + 1] - class_starts[label])
    for code in seen[:n_seen]:
        totals[code] = 0
    return max(len(rows) * (shares - 1), 0.0), (np.int64(n_seen) - 1) * (n_classes - 1)


@lean_inline
def one_df_ceiling(statistic: float, freedom: int) -> float:
    """A cheap bound on `to_one_df`: above the median, each further df adds over 0.9."""
    return max(statistic - 0.9 * (freedom - 1), min(statistic, 0.46))


@lean_kernel
def to_one_df(statistic: float, freedom: int) -> float:
    """The 1-df value with the same tail probability; far out, Wilson and Hilferty's forms."""
    if freedom <= 1 or statistic <= 0:
        return statistic if freedom == 1 else 0.0
    if statistic < freedom + 10 * math.sqrt(2 * freedom):
        tail = min(_upper_tail(statistic / 2, freedom / 2), 1.0)
        position = math.sqrt(-2 * math.log(tail)) * _STEPS_PER_UNIT
        step = int(position)
        below, above = _NORMAL_QUANTILES[step], _NORMAL_QUANTILES[step + 1]
        return (below + (position - step) * (above - below)) ** 2
    first = (math.sqrt(2 * statistic) - math.sqrt(2 * freedom - 1) + 1) ** 2 / 2
    cube_root = (statistic / freedom) ** (1 / 3) - 1 + 2 / (9 * freedom)
    second = max(0.0, (7 / 9 + math.sqrt(freedom) * cube_root) ** 3)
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
