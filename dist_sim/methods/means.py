"""The paper's two forms of an estimate, and the two methods that need no predictors."""

from dataclasses import dataclass, replace

import numpy as np

from dist_sim.errors import MethodFailure
from dist_sim.methods.protocol import Context, Estimate, Sample
from dist_sim.methods.variance import augmented_estimate, relative_weights, weighted_mean


def weights_of(sample: Sample) -> np.ndarray:
    return relative_weights(sample.design, len(sample.rows))


def imputed_mean(sample: Sample, imputed: np.ndarray) -> float:
    """The mean once each nonrespondent takes its entry of `imputed`."""
    return weighted_mean(np.where(sample.responded, sample.target, imputed), sample.design)


def inverse_probability_mean(sample: Sample, propensity: np.ndarray) -> float:
    """The respondents' mean, each weighted by the inverse of its probability of responding."""
    responded = sample.responded
    if n_zero := np.sum(propensity[responded] <= 0):
        raise MethodFailure(f"The model gives {n_zero} respondents no chance of responding.")
    weights = weights_of(sample)[responded] / propensity[responded]
    return float(np.average(sample.target[responded], weights=weights))


@dataclass(frozen=True)
class RespondentMean:
    def __call__(self, sample: Sample, context: Context) -> Estimate:
        rate = weighted_mean(sample.responded, sample.design)
        return augmented_estimate(
            sample, np.zeros(len(sample.rows)), np.full(len(sample.rows), rate)
        )


@dataclass(frozen=True)
class FullMean:
    def __call__(self, sample: Sample, context: Context) -> Estimate:
        if sample.full_target is None:
            raise MethodFailure(
                "FULL needs the nonrespondents' values, which only a simulation has."
            )
        return RespondentMean()(replace(sample, target=sample.full_target), context)
