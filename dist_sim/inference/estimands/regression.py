"""Weighted linear and logistic regression, with the linearisation of the coefficients."""

import numpy as np
from scipy.special import expit

from dist_sim.inference.estimands.sampling_error import TermEstimates

_MOST_STEPS = 30
_SINGULAR = 1e-10  # of the largest singular value, once the columns have the same length


def regress(
    matrix: np.ndarray, outcome: np.ndarray, weights: np.ndarray, logistic: bool
) -> TermEstimates:
    """Solve sum_i w_i x_i (y_i - mu_i) = 0 by Newton's method.

    Row i's score is J^-1 w_i x_i (y_i - mu_i), where J = sum_i w_i v_i x_i x_i' and v_i is 1, or
    mu_i (1 - mu_i) in a logistic model (Binder 1983, International Statistical Review 51, 279-292).
    A coefficient is NaN if its column is a combination of others, or separates the outcomes.
    """
    weights = weights / np.abs(weights).mean()
    basis, is_determined = _orthonormal_basis(matrix, np.abs(weights))
    rotated, slopes = matrix @ basis, np.zeros(basis.shape[1])
    for _ in range(_MOST_STEPS if logistic else 1):
        means = expit(rotated @ slopes) if logistic else np.zeros(len(outcome))
        curvature = weights * means * (1 - means) if logistic else weights
        inverse = np.linalg.pinv((rotated.T * curvature) @ rotated, 1e-15, hermitian=True)
        slopes += (step := inverse @ (weights * (outcome - means) @ rotated))
        if np.abs(rotated @ step).max(initial=0) < 1e-9:
            break
    fitted = expit(rotated @ slopes) if logistic else rotated @ slopes
    residuals, covariance = outcome - fitted, basis @ inverse
    if logistic:
        # Under separation some rows are fitted exactly, and then tell nothing.
        informs = fitted * (1 - fitted) > 1e-10
        is_determined &= _orthonormal_basis(matrix, np.abs(weights) * informs)[1]
    dispersion = 1 if logistic else weights @ residuals**2 / max(len(outcome) - len(slopes), 1)
    return TermEstimates(
        np.where(is_determined, basis @ slopes, np.nan),
        (rotated * (weights * residuals)[:, None]) @ covariance.T,
        dispersion * np.sum(covariance * basis, axis=1),
    )


def _orthonormal_basis(matrix: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A map of the columns to orthonormal ones, and which columns are no combination of others.

    It comes from the QR factor, since cross-products would lose half the digits of year ** 2.
    """
    triangle = np.linalg.qr(matrix * np.sqrt(weights)[:, None], mode="r")
    lengths = np.linalg.norm(triangle, axis=0)
    lengths[lengths == 0] = 1
    _, sizes, axes = np.linalg.svd(triangle / lengths, full_matrices=False)
    kept = sizes > _SINGULAR * sizes[0]
    return axes[kept].T / sizes[kept] / lengths[:, None], np.sum(axes[kept] ** 2, axis=0) > 1 - 1e-8
