"""Logistic regression by Newton's method, and a draw from its approximate posterior."""

import numpy as np
from scipy.linalg import lapack
from scipy.special import expit

from dist_sim.methods.imputation.mice.augmentation import Augmented

# The limits of R's glm, on iterations and on the relative change in deviance.
_MAX_STEPS = 25
_TOLERANCE = 1e-8
_MAX_HALVINGS = 30


def fit_logistic(problem: Augmented) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients and the lower Cholesky factor of their information."""
    points = np.vstack([np.diag(offsets) for offsets in problem.offsets])
    design = np.vstack([problem.observed, np.column_stack([np.ones(len(points)), points])])
    outcomes = np.concatenate([problem.classes, np.full(len(points), 0.5)])
    weights = np.repeat([1.0, problem.point_weight], [len(problem.classes), len(points)])

    def loss_at(coefficients: np.ndarray) -> float:
        logits = design @ coefficients
        return float(weights @ (np.logaddexp(0, logits) - outcomes * logits))

    coefficients = np.zeros(design.shape[1])
    loss = loss_at(coefficients)
    for _ in range(_MAX_STEPS):
        chances = expit(design @ coefficients)
        scaled = design * np.sqrt(weights * np.maximum(chances * (1 - chances), 1e-10))[:, None]
        root = lapack.dpotrf(scaled.T @ scaled, lower=True)[0]
        score = (weights * (outcomes - chances)) @ design
        step = lapack.dpotrs(root, score, lower=True)[0]
        if score @ step / 2 <= _TOLERANCE * loss:
            return coefficients + step, root
        for _ in range(_MAX_HALVINGS):
            if (new_loss := loss_at(coefficients + step)) <= loss:
                coefficients, loss = coefficients + step, new_loss
                break
            step /= 2
    return coefficients, root


def draw_binary(
    rows: np.ndarray, coefficients: np.ndarray, root: np.ndarray, generator: np.random.Generator
) -> np.ndarray:
    """A class for each row, under one draw of the coefficients."""
    noise = lapack.dtrtrs(root, generator.standard_normal(len(root)), lower=True, trans=1)[0]
    return (generator.random(len(rows)) < expit(rows @ (coefficients + noise))).astype(np.int64)
