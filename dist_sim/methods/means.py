"""The two methods that need no predictors, and weighting by any model's probabilities."""

from dataclasses import dataclass

import numpy as np

from dist_sim.methods.adjustment import Adjustment, InverseWeights
from dist_sim.methods.protocol import Context, Sample
from dist_sim.support.errors import MethodFailure


def inverse_weighting(sample: Sample, propensity: np.ndarray, message: str = "") -> Adjustment:
    if n_zero := np.sum(propensity[sample.responded] <= 0):
        raise MethodFailure(f"The model gives {n_zero} respondents no chance of responding.")
    return InverseWeights(propensity, message=message)


@dataclass(frozen=True)
class RespondentMean:
    def __call__(self, sample: Sample, context: Context) -> Adjustment:
        rate = sample.design.mean(sample.responded)
        return InverseWeights(np.full(len(sample.rows), rate), is_linear=True)


class FullMean(RespondentMean):
    """The benchmark: the mean of the sample as it was before nonresponse."""


def propensity_floor(sample: Sample, cap: float | None = None, least_cap: float = 3) -> float:
    """The lowest propensity allowed: response rate / cap on weights. The cap grows with n."""
    cap = cap or least_cap * max(len(sample.rows) / 500, 1) ** 0.25
    return sample.design.mean(sample.responded) / cap
