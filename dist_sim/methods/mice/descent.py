"""L-BFGS for a smooth convex loss, in single precision.

SciPy's spends longer on its bookkeeping than these losses take to evaluate.
"""

from collections.abc import Callable

import numpy as np

from dist_sim.jit import sum_kernel

_MEMORY = 6
# One step can gain little by chance, so progress is judged over several.
_WINDOW = 5
_SHORTER = 0.3
_MAX_SHORTENINGS = 12


def minimise(
    loss_and_gradient: Callable[[np.ndarray], tuple[float, np.ndarray]],
    point: np.ndarray,
    first_scale: float,
    tolerance: float,
    max_steps: int,
) -> np.ndarray:
    """Descend until the last few steps together gain less than `tolerance`.

    `first_scale` is a guess at the inverse of the curvature.
    """
    moves, changes = np.zeros((2, _MEMORY, point.size), np.float32)
    curvatures, scale = np.zeros(_MEMORY), float(first_scale)
    loss, gradient = loss_and_gradient(point)
    losses, n_pairs = [loss], 0
    for _ in range(max_steps):
        move = _direction(gradient.ravel(), moves, changes, curvatures, n_pairs, scale)
        for _ in range(_MAX_SHORTENINGS):
            candidate = point + move.reshape(point.shape)
            loss, new_gradient = loss_and_gradient(candidate)
            if loss <= losses[-1]:
                break
            move *= _SHORTER
        else:
            # What is left to gain is lost in rounding.
            return point
        change = (new_gradient - gradient).ravel()
        curvature, square = float(move @ change), float(change @ change)
        if curvature > 0 and square > 0:
            slot = n_pairs % _MEMORY
            moves[slot], changes[slot], curvatures[slot] = move, change, curvature
            n_pairs, scale = n_pairs + 1, curvature / square
        point, gradient = candidate, new_gradient
        losses.append(loss)
        if len(losses) > _WINDOW and losses[-1 - _WINDOW] - loss < tolerance:
            break
    return point


@sum_kernel
def _direction(
    gradient: np.ndarray,
    moves: np.ndarray,
    changes: np.ndarray,
    curvatures: np.ndarray,
    n_pairs: int,
    scale: float,
) -> np.ndarray:
    """The two loops of L-BFGS, over a ring of past moves and their changes in the gradient."""
    direction, shares = gradient.copy(), np.empty(_MEMORY)
    oldest = max(n_pairs - _MEMORY, 0)
    for pair in range(n_pairs - 1, oldest - 1, -1):
        slot = pair % _MEMORY
        shares[slot] = _dot(moves[slot], direction) / curvatures[slot]
        _subtract(direction, shares[slot], changes[slot])
    for i in range(len(direction)):
        direction[i] *= np.float32(-scale)
    for pair in range(oldest, n_pairs):
        slot = pair % _MEMORY
        share = shares[slot] + _dot(changes[slot], direction) / curvatures[slot]
        _subtract(direction, share, moves[slot])
    return direction


@sum_kernel
def _dot(left: np.ndarray, right: np.ndarray) -> np.float32:
    total = np.float32(0)
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@sum_kernel
def _subtract(vector: np.ndarray, share: float, other: np.ndarray) -> None:
    for i in range(len(vector)):
        vector[i] -= np.float32(share) * other[i]
