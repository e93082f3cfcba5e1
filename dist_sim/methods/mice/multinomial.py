"""Multinomial logistic regression, with a row of coefficients for every class."""

import numpy as np
from scipy.linalg import lapack

from dist_sim.jit import kernel, sum_kernel
from dist_sim.methods.mice.augmentation import Augmented
from dist_sim.methods.mice.descent import minimise

# The limit of mice.
_MAX_STEPS = 100
# Moving a coefficient by its standard error costs 0.5 in log-likelihood. So a gain of this much
# for each coefficient is a move of about a hundredth of a standard error.
_GAIN_PER_COEFFICIENT = 5e-5
# Under separation the pseudo-points, which are uncorrelated, give much of the curvature.
_DAMPING = 0.2
# Smaller probabilities change nothing, and their products would be slow subnormal numbers.
_LOWEST_LOGIT = -40.0


def fit_multinomial(problem: Augmented, logits: np.ndarray | None) -> np.ndarray:
    """Coefficients[class, column], from any rough `logits[class, observed row]`."""
    rows = problem.observed.astype(np.float32)
    whitener = _whitener(rows)
    start = np.zeros((problem.n_classes, len(whitener)), np.float32)
    if logits is not None:
        start[:] = logits.astype(np.float32) @ rows @ whitener.T
    tolerance = _GAIN_PER_COEFFICIENT * (problem.n_classes - 1) * len(whitener)
    # At equal probabilities the curvature in whitened coefficients is about 1 / n_classes.
    found = minimise(_Loss(problem, rows, whitener), start, len(start), tolerance, _MAX_STEPS)
    return (found @ whitener).astype(np.float64)


def _whitener(rows: np.ndarray) -> np.ndarray:
    """Coordinates in which the descent is fast. They have no effect on the optimum."""
    products = rows.T @ rows
    products[np.diag_indices_from(products)] += _DAMPING * products.diagonal().mean()
    return lapack.strtri(lapack.spotrf(products, lower=True)[0], lower=True)[0]


def draw_classes(
    rows: np.ndarray, coefficients: np.ndarray, generator: np.random.Generator
) -> np.ndarray:
    """A class for each row, with its fitted probabilities."""
    logits = coefficients @ rows.T
    cumulative = np.exp(np.maximum(logits - logits.max(axis=0), _LOWEST_LOGIT)).cumsum(axis=0)
    return (cumulative < generator.random(len(rows)) * cumulative[-1]).sum(axis=0)


class _Loss:
    """The negative log-likelihood and its gradient, as a function of whitened coefficients.

    Single precision doubles the speed, and its rounding is far below the fit's tolerance. A
    pseudo-point has one predictor that is not zero, so it needs no row in the matrix products.
    """

    def __init__(self, problem: Augmented, rows: np.ndarray, whitener: np.ndarray) -> None:
        self._rows, self._whitener = rows, whitener
        self._offsets = problem.offsets.astype(np.float32)
        n_rows = len(self._rows)
        self._weights = np.ones(n_rows + self._offsets.size, np.float32)
        self._weights[n_rows:] = problem.point_weight
        self._counts = np.zeros((problem.n_classes, len(self._weights)), np.float32)
        self._counts[problem.classes, np.arange(n_rows)] = 1
        self._counts[:, n_rows:] = problem.point_weight / problem.n_classes
        # BLAS multiplies rows in fours, and a last few cost it more than a whole group of zeros.
        n_padded = -(-problem.n_classes // 4) * 4
        self._coefficients = np.zeros((n_padded, len(whitener)), np.float32)
        padded = np.zeros((n_padded, len(self._weights)), np.float32)
        self._work, self._at_rows = padded[: problem.n_classes], padded[:, :n_rows]
        self._columns = np.ascontiguousarray(rows.T)

    def __call__(self, whitened: np.ndarray) -> tuple[float, np.ndarray]:
        coefficients, work = self._coefficients, self._work
        np.matmul(whitened, self._whitener, out=coefficients[: len(work)])
        np.matmul(coefficients, self._columns, out=self._at_rows)
        _point_logits(coefficients, self._offsets, work)
        loss = _shift_logits(work, self._counts)
        np.exp(work, out=work)
        loss += _to_residuals(work, self._counts, self._weights)
        gradient = (self._at_rows @ self._rows)[: len(work)]
        _add_point_gradient(work, self._offsets, gradient)
        return loss, gradient @ self._whitener.T


@kernel
def _point_logits(coefficients: np.ndarray, offsets: np.ndarray, work: np.ndarray) -> None:
    """Fill the last columns of `work`, those of the pseudo-points."""
    size = offsets.shape[1]
    for level in range(len(work)):
        intercept, slopes = coefficients[level, 0], coefficients[level, 1:]
        for side in range(2):
            logits = work[level, work.shape[1] - (2 - side) * size :]
            for j in range(size):
                logits[j] = intercept + offsets[side, j] * slopes[j]


@sum_kernel
def _shift_logits(work: np.ndarray, counts: np.ndarray) -> float:
    """Make each row's largest logit 0, and return minus the sum of the logits that occurred."""
    largest = work[0].copy()
    for level in range(1, len(work)):
        for i in range(len(largest)):
            largest[i] = max(largest[i], work[level, i])
    loss = 0.0
    for level in range(len(work)):
        part = np.float32(0)
        for i in range(len(largest)):
            logit = work[level, i] - largest[i]
            part += counts[level, i] * logit
            work[level, i] = max(logit, np.float32(_LOWEST_LOGIT))
        loss -= float(part)
    return loss


@kernel
def _to_residuals(work: np.ndarray, counts: np.ndarray, weights: np.ndarray) -> float:
    """Turn odds into expected less observed counts, and return the weighted log of their totals."""
    totals = work[0].copy()
    for level in range(1, len(work)):
        for i in range(len(totals)):
            totals[i] += work[level, i]
    loss = 0.0
    for i in range(len(totals)):
        loss += weights[i] * np.log(totals[i])
        totals[i] = weights[i] / totals[i]
    for level in range(len(work)):
        for i in range(len(totals)):
            work[level, i] = work[level, i] * totals[i] - counts[level, i]
    return loss


@sum_kernel
def _add_point_gradient(work: np.ndarray, offsets: np.ndarray, gradient: np.ndarray) -> None:
    size = offsets.shape[1]
    for level in range(len(work)):
        total, slopes = np.float32(0), gradient[level, 1:]
        for side in range(2):
            residuals = work[level, work.shape[1] - (2 - side) * size :]
            for j in range(size):
                total += residuals[j]
                slopes[j] += offsets[side, j] * residuals[j]
        gradient[level, 0] += total
