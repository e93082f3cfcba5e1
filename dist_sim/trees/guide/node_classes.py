"""The classes of a node: the target's own, or in regression the signs of the residuals.

A node's rows are always in the order of the target, so that each class is one stretch of them.
"""

from typing import NamedTuple

import numpy as np

from dist_sim.support.jit import lean_inline, lean_kernel
from dist_sim.trees.core.tally import Target
from dist_sim.trees.simd.bits import short_loops


class Node(NamedTuple):
    """Class `k` is `rows[starts[k]:starts[k + 1]]`. The node has `n_classes` of `n_possible`.

    The tests count a row `repeats` times, which are the target's votes, and so do `sizes` and
    `size`. They multiply their statistics by `scale`. `n_rows` takes no notice of weights.
    """

    rows: np.ndarray
    repeats: np.ndarray
    starts: np.ndarray
    sizes: np.ndarray
    size: int
    n_classes: int
    n_channels: int
    most_repeats: int
    n_possible: int
    n_rows: int
    scale: float


def empty_classes(n_classes: int) -> np.ndarray:
    return np.zeros((2, max(n_classes, 2) + 1), np.int64)


def node_of(target: Target, rows: np.ndarray) -> Node:
    starts, sizes = empty_classes(target.n_classes)
    counts = _classify(target, rows, starts, sizes)
    weighted = _count_rows(target, rows, counts[0])
    return Node(rows, target.votes, starts, sizes, *counts, max(target.n_classes, 2), *weighted)


@lean_inline
def node_in(scratch: np.ndarray, target: Target, rows: np.ndarray) -> Node:
    """`node_of` for kernels, which writes into the scratch array from `empty_classes`."""
    votes, starts, sizes, possible = target.votes, scratch[0], scratch[1], max(target.n_classes, 2)
    size, n_classes, n_channels, most = _classify(target, rows, starts, sizes)
    n_rows, scale = _count_rows(target, rows, size)
    return Node(
        rows, votes, starts, sizes, size, n_classes, n_channels, most, possible, n_rows, scale
    )


@lean_kernel
def _count_rows(target: Target, rows: np.ndarray, n_votes: int) -> tuple[int, float]:
    """The rows with their repeats, and Kish's effective size for each vote: sum(v) / sum(v^2).

    Pearson's statistic times that is Rao and Scott's (1981), with Kish's design effect.
    """
    short_loops()
    if not len(target.masses):
        return n_votes, 1.0
    n_rows, squares = 0, 0.0
    for row in rows:
        n_rows += target.repeats[row]
        squares += float(target.votes[row]) ** 2 / target.repeats[row]
    return n_rows, n_votes / squares


@lean_kernel
def _classify(
    target: Target, rows: np.ndarray, starts: np.ndarray, sizes: np.ndarray
) -> tuple[int, int, int, int]:
    short_loops()
    values, repeats = target.values, target.votes
    total, size, most = 0.0, 0, 0
    for row in rows:
        total += repeats[row] * values[row]
        size += repeats[row]
        most = max(most, repeats[row])

    if target.n_classes > 2 or values[rows[0]] == values[rows[-1]]:
        n_classes = 0
        for position in range(len(rows)):
            row = rows[position]
            if position == 0 or values[row] != values[rows[position - 1]]:
                starts[n_classes], sizes[n_classes] = position, 0
                n_classes += 1
            sizes[n_classes - 1] += repeats[row]
            target.channels[row] = n_classes - 1
        starts[n_classes] = len(rows)
        return size, n_classes, n_classes, most

    mean, n_low, low_size = total / size, 1, np.int64(repeats[rows[0]])
    while n_low < len(rows) - 1 and values[rows[n_low]] <= mean:
        low_size += repeats[rows[n_low]]
        n_low += 1
    starts[1], starts[2], sizes[0], sizes[1] = n_low, len(rows), low_size, size - low_size
    return size, 2, 1, most
