"""L-BFGS for the multinomial's likelihood, in single precision.

SciPy's spends longer on its bookkeeping than this loss takes to evaluate.
"""

from typing import Any, NamedTuple

import numpy as np

from dist_sim.methods.imputation.mice.likelihood import Likelihood, loss_at
from dist_sim.support.jit import lean_sum_kernel
from dist_sim.trees.simd.bits import short_loops
from dist_sim.trees.simd.lanes import PART, full_part, sum_of
from dist_sim.trees.simd.memory import aligned_zeros, load_part, store_part

_MEMORY = 6
# One step can gain little by chance, so progress is judged over several.
_WINDOW = 5
_SHORTER = 0.3
_MAX_SHORTENINGS = 12


class _History(NamedTuple):
    """A ring of past moves, their changes in the gradient, and the products of the two."""

    moves: np.ndarray
    changes: np.ndarray
    curvatures: np.ndarray
    shares: np.ndarray


def minimise(
    likelihood: Likelihood, start: np.ndarray, first_scale: float, tolerance: float, max_steps: int
) -> np.ndarray:
    """Descend until the last few steps together gain less than `tolerance`.

    `first_scale` is a guess at the inverse of the curvature.
    """
    scratch = aligned_zeros((6, *start.shape), np.float32)
    moves, changes = aligned_zeros((2, _MEMORY, *start.shape), np.float32)
    history = _History(moves, changes, np.zeros(_MEMORY), np.zeros(_MEMORY))
    scratch[0] = start
    _descend(likelihood, scratch, history, float(first_scale), tolerance, np.empty(max_steps + 1))
    return scratch[0]


@lean_sum_kernel
def _descend(
    likelihood: Likelihood,
    scratch: np.ndarray,
    history: _History,
    scale: float,
    tolerance: float,
    losses: np.ndarray,
) -> None:
    point, gradient, candidate = scratch[0], scratch[1], scratch[2]
    new_gradient, move, change = scratch[3], scratch[4], scratch[5]
    n_pairs: Any = np.int64(0)
    losses[0] = loss_at(likelihood, point, gradient)
    for step in range(1, len(losses)):
        _direction(gradient, history, n_pairs, scale, move)
        for _ in range(_MAX_SHORTENINGS):
            _combine(candidate, point, 1.0, move)
            losses[step] = loss_at(likelihood, candidate, new_gradient)
            if losses[step] <= losses[step - 1]:
                break
            _scale(move, _SHORTER, move)
        else:
            return  # what is left to gain is lost in rounding
        _combine(change, new_gradient, -1.0, gradient)
        curvature, square = _dot(move, change), _dot(change, change)
        if curvature > 0 and square > 0:
            slot = n_pairs % _MEMORY
            _scale(history.moves[slot], 1.0, move)
            _scale(history.changes[slot], 1.0, change)
            history.curvatures[slot], n_pairs, scale = curvature, n_pairs + 1, curvature / square
        _scale(point, 1.0, candidate)
        _scale(gradient, 1.0, new_gradient)
        if step >= _WINDOW and losses[step - _WINDOW] - losses[step] < tolerance:
            return


@lean_sum_kernel
def _direction(
    gradient: np.ndarray, history: _History, n_pairs: int, scale: float, direction: np.ndarray
) -> None:
    """The two loops of L-BFGS."""
    moves, changes, curvatures, shares = history
    oldest = max(n_pairs - _MEMORY, 0)
    _scale(direction, 1.0, gradient)
    for pair in range(n_pairs - 1, oldest - 1, -1):
        slot = pair % _MEMORY
        shares[slot] = _dot(moves[slot], direction) / curvatures[slot]
        _combine(direction, direction, -shares[slot], changes[slot])
    _scale(direction, -scale, direction)
    for pair in range(oldest, n_pairs):
        slot = pair % _MEMORY
        share = shares[slot] + _dot(changes[slot], direction) / curvatures[slot]
        _combine(direction, direction, -share, moves[slot])


@lean_sum_kernel
def _dot(left: np.ndarray, right: np.ndarray) -> float:
    short_loops()
    total = full_part(0, np.float32)
    for part in range(left.shape[1] // PART):
        for row in range(len(left)):
            total += load_part(left, row, part) * load_part(right, row, part)
    return np.float64(sum_of(total))


@lean_sum_kernel
def _combine(result: np.ndarray, base: np.ndarray, share: float, other: np.ndarray) -> None:
    """`result = base + share * other`"""
    short_loops()
    for part in range(result.shape[1] // PART):
        for row in range(len(result)):
            found = load_part(base, row, part) + share * load_part(other, row, part)
            store_part(result, row, part, found)


@lean_sum_kernel
def _scale(result: np.ndarray, share: float, other: np.ndarray) -> None:
    """`result = share * other`"""
    short_loops()
    for part in range(result.shape[1] // PART):
        for row in range(len(result)):
            store_part(result, row, part, share * load_part(other, row, part))
