"""The weights nearest to given ones that add up to known totals.

Deville and Särndal (1992), Calibration estimators in survey sampling, JASA 87, 376-382: a weight d
becomes d F(x'λ), where λ solves Σ d F(x'λ) x = totals, and F comes from the distance.
"""

import numpy as np
from scipy.special import expit

from dist_sim.inference.calibration.equations import NormalEquations
from dist_sim.survey.totals import Bounds

TOLERANCE = 1e-9  # of each total
_MOST_STEPS, _MOST_HALVINGS = 100, 50
_LEAST_SLOPE = 1e-9  # gives a direction even where bounds hold all the rows of a level


def find_factors(
    equations: NormalEquations, totals: np.ndarray, distance: str, bounds: Bounds
) -> np.ndarray | None:
    """Each row's F(x'λ), by Newton's method. None if no such factors meet every total."""
    matrix, across, weights = equations.matrix, equations.across, equations.weights
    scales, index = miss_scales(equations, totals), np.zeros(len(weights))
    factors, slopes = _factors(index, distance, bounds)
    misses = totals - across @ (weights * factors)
    multipliers = np.zeros(len(totals))
    for _ in range(_MOST_STEPS):
        if np.all(np.abs(misses) <= 1e-3 * TOLERANCE * scales):
            break
        step = equations.solver(weights * np.fmax(slopes, _LEAST_SLOPE))(misses)
        moves, pull = matrix @ step, abs(step @ misses)
        # The equations set the gradient of a convex function to 0. Halve a step that overshoots.
        for _ in range(_MOST_HALVINGS):
            factors, slopes = _factors(index + moves, distance, bounds)
            misses = totals - across @ (weights * factors)
            if step @ misses >= -0.1 * pull:
                break
            step, moves, pull = step / 2, moves / 2, pull / 2
        index, multipliers = index + moves, multipliers + step
        if _is_beyond(multipliers @ totals, weights * index, distance, bounds):
            return None
        if not 1e-14 < np.abs(moves).max() < 1e12:
            break
    return factors if np.all(np.abs(misses) <= TOLERANCE * scales) else None


def _is_beyond(wanted: float, terms: np.ndarray, distance: str, bounds: Bounds) -> bool:
    """Whether Σ d g x'λ stays below totals'λ for all factors g, which proves that none will do."""
    low, high = max(bounds[0], 0) if distance == "raking" else bounds[0], bounds[1]
    up, down = terms[terms > 0].sum(), terms[terms < 0].sum()
    most = (up and up * high) + (down and down * low)
    return bool(wanted > most + TOLERANCE * (up - down))


def miss_scales(equations: NormalEquations, totals: np.ndarray) -> np.ndarray:
    """What a miss is measured against: the total, unless that is a sum which cancels."""
    return np.maximum(np.abs(totals), 1e-3 * equations.absolute_sums)


def _factors(index: np.ndarray, distance: str, bounds: Bounds) -> tuple[np.ndarray, np.ndarray]:
    """F and its slope: 1 + u for linear and exp(u) for raking, both cut off at the bounds, or a
    logistic curve between the bounds with F(0) = F'(0) = 1."""
    low, high = bounds
    if distance == "logit":
        steepness = (high - low) / ((1 - low) * (high - 1))
        share = expit(steepness * index + np.log((1 - low) / (high - 1)))
        factors = np.clip(low + (high - low) * share, low, high)
        return factors, (high - low) * steepness * share * (1 - share)
    free = 1 + index if distance == "linear" else np.exp(np.minimum(index, 100))
    factors = np.clip(free, low, high)
    return factors, (factors == free) * (1 if distance == "linear" else factors)
