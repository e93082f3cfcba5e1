"""Rubin's rules: one estimate and its uncertainty from several completed samples."""

import math

import numpy as np

from dist_sim.methods.protocol import Context, Estimate, Sample
from dist_sim.methods.variance import (
    degrees_of_freedom,
    variance_of_mean,
    weighted_mean,
    with_interval,
)

_WEIGHTS_NOTE = "The completed-data means are weighted; the imputation models are not."


class MultipleImputation:
    """A method that completes the target several times, and pools the means."""

    def complete(self, sample: Sample, context: Context) -> tuple[np.ndarray, str]:
        """The target as `completed[imputation, row]`, and a message."""
        raise NotImplementedError

    def __call__(self, sample: Sample, context: Context) -> Estimate:
        completed, message = self.complete(sample, context)
        return pool(completed, sample, message)


def pool(completed: np.ndarray, sample: Sample, message: str = "") -> Estimate:
    """Pool the means of `completed[imputation, row]`. One imputation gives no standard error.

    Only the variance within imputations takes the finite population correction: a census with
    nonresponse is still uncertain about the values that it imputed.
    """
    design = sample.design
    if design.weights is not None and np.ptp(design.weights) > 0:
        message = f"{message} {_WEIGHTS_NOTE}".strip()
    n_imputations, n_rows = completed.shape
    means = np.array([weighted_mean(values, design) for values in completed])
    estimate = float(means.mean())
    if n_imputations < 2:
        return Estimate(estimate, message=message)
    within = float(np.mean([variance_of_mean(values, design) for values in completed]))
    between = (1 + 1 / n_imputations) * float(means.var(ddof=1))
    freedom = _barnard_rubin(within, between, n_imputations, degrees_of_freedom(design, n_rows))
    return with_interval(estimate, within + between, freedom, message)


def _barnard_rubin(within: float, between: float, n_imputations: int, complete: int) -> float:
    """Degrees of freedom, given those of the complete sample."""
    if not within > 0:
        # A census has no sampling variance to estimate, so only the imputations count.
        return n_imputations - 1 if within == 0 else math.nan
    total = within + between
    observed = (complete + 1) / (complete + 3) * complete * within / total
    freedom = 1 / ((between / total) ** 2 / (n_imputations - 1) + 1 / observed)
    # The formula tends to zero near a census, where the interval would grow without bound.
    return max(freedom, 1.0)
