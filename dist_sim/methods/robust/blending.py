"""How STACK joins several held-out predictions into one."""

import numpy as np
from scipy.optimize import nnls

from dist_sim.methods.protocol import Sample

_SMALL_SAMPLE = 500


def small_sample_factor(sample: Sample) -> float:
    """min(500 / n, 1), by which STACK shrinks its fitted shares and its weights."""
    return min(_SMALL_SAMPLE / len(sample.rows), 1)


def blend(predictions: np.ndarray, outcomes: np.ndarray, sample: Sample) -> np.ndarray:
    """Equal shares in a small sample, tending to the shares of least squared error in a large one.

    Fitted shares are noisy. Equal ones would keep a part of a wrong regression's bias at any size.
    """
    known, fitted_part = ~np.isnan(outcomes), 1 - small_sample_factor(sample)
    errors = (predictions - outcomes)[:, known] * np.sqrt(sample.weights[known])
    if not fitted_part or not errors.any():
        return predictions.mean(axis=0)
    errors /= np.abs(errors).max() * np.sqrt(errors.shape[1])
    # With a last row that asks for a sum of 1, the solution is a multiple of the best shares.
    system = np.vstack([errors.T, np.ones(len(errors))])
    best = nnls(system, np.append(np.zeros(errors.shape[1]), 1))[0]
    return (fitted_part * best / best.sum() + (1 - fitted_part) / len(best)) @ predictions
