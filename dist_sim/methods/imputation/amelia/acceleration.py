"""EM to convergence, by a quasi-Newton method that takes EM's own move as its first guess.

Plain EM needs thousands of steps when a column is mostly missing. Its move is the gradient times
the inverse of the complete-data information, which makes it a preconditioner for L-BFGS that costs
nothing. The fixed points and the stopping rule stay those of EM.
"""

from collections import deque
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, blas

from dist_sim.methods.imputation.amelia.em import Em, Normal, Step

# The posterior can have several modes. Plain steps at first keep to the one that EM is heading for.
_PLAIN_STEPS = 5
_MEMORY = 4
_SHORTER = 0.4
_SHORTEST = 0.01


class _Secant(NamedTuple):
    """What changed between two steps, and the inner product of the first two changes."""

    parameters: np.ndarray
    gradient: np.ndarray
    move: np.ndarray
    curvature: float


def converge(em: Em, tolerance: float, max_steps: int) -> tuple[Normal, bool]:
    """The fit, and whether it converged. Raises LinAlgError if EM reaches a singular covariance."""
    current, n_steps = em.step(em.start()), 1
    history: deque[_Secant] = deque(maxlen=_MEMORY)
    length = 1.0
    while not (converged := em.settled(current, tolerance)) and n_steps < max_steps:
        n_steps += 1
        if history:
            following = _try_step(em, current, length * _direction(current, history))
        else:
            following = em.step(current.parameters + current.move)
        if following is None:
            length *= _SHORTER
            if length < _SHORTEST:
                history.clear()
            continue
        if n_steps > _PLAIN_STEPS:
            _remember(history, current, following)
        current, length = following, 1.0
    return em.normal(current.parameters + current.move), converged


def _try_step(em: Em, current: Step, change: np.ndarray) -> Step | None:
    """The step from changed parameters, if they are valid and no worse."""
    try:
        following = em.step(current.parameters + change)
    except LinAlgError:
        return None
    return following if following.loss <= current.loss else None


def _remember(history: deque[_Secant], before: Step, after: Step) -> None:
    parameters, gradient = after.parameters - before.parameters, after.gradient - before.gradient
    move = after.move - before.move
    curvature = float(np.vdot(parameters, gradient))
    if curvature > 0 > np.vdot(move, gradient):
        history.append(_Secant(parameters, gradient, move, curvature))


def _direction(current: Step, history: deque[_Secant]) -> np.ndarray:
    """The two loops of L-BFGS. Differences of moves stand for preconditioned gradients."""
    gradient, direction = current.gradient.copy(), current.move.copy()
    shares = []
    for secant in reversed(history):
        shares.append(np.vdot(secant.parameters, gradient) / secant.curvature)
        _subtract(gradient, shares[-1], secant.gradient)
        _subtract(direction, shares[-1], secant.move)
    direction *= -history[-1].curvature / np.vdot(history[-1].gradient, history[-1].move)
    for secant, share in zip(history, reversed(shares), strict=True):
        correction = share + np.vdot(secant.gradient, direction) / secant.curvature
        _subtract(direction, correction, secant.parameters)
    return direction


def _subtract(matrix: np.ndarray, share: float, other: np.ndarray) -> None:
    """In place, from a C-ordered matrix."""
    blas.daxpy(other.ravel(), matrix.ravel(), a=-share)
