"""GCF and GRF, the paper's forest methods, and DRF, which joins the two forests out of bag."""

from dataclasses import dataclass

import numpy as np

from dist_sim.checks import check_number
from dist_sim.methods.means import imputed_mean, inverse_probability_mean, weights_of
from dist_sim.methods.protocol import Context, Estimate, Sample
from dist_sim.methods.variance import augmented_estimate, weighted_mean
from dist_sim.trees.forest import fit_forest
from dist_sim.trees.settings import ForestSettings


def forest_values(
    sample: Sample,
    context: Context,
    settings: ForestSettings,
    of_response: bool,
    out_of_bag: bool = False,
) -> np.ndarray:
    """Each row's probability of responding, or its expected target, from a forest."""
    responded = sample.responded
    used = np.arange(len(responded)) if of_response else np.flatnonzero(responded)
    target, n_classes = (responded * 1.0, 2) if of_response else (sample.target[used], 0)
    weights = weights_of(sample)[used]
    forest = fit_forest(
        sample.table,
        sample.rows[used],
        target,
        n_classes,
        settings,
        context.seed,
        weights,
        context.workers,
    )
    if not out_of_bag:
        return forest.predict(sample.predictors)[:, 0]
    values = forest.predict_with_out_of_bag(sample.predictors, used)[1][:, 0]
    return np.where(np.isnan(values), np.average(target, weights=weights), values)


class ForestWeighting(ForestSettings):
    def __call__(self, sample: Sample, context: Context) -> Estimate:
        propensity = forest_values(sample, context, self, of_response=True)
        return Estimate(inverse_probability_mean(sample, propensity))


class ForestImputation(ForestSettings):
    def __call__(self, sample: Sample, context: Context) -> Estimate:
        fitted = forest_values(sample, context, self, of_response=False)
        return Estimate(imputed_mean(sample, fitted))


@dataclass(frozen=True)
class DoublyRobustForests(ForestSettings):
    """No respondent's inverse propensity exceeds `max_weight_ratio` times that of SIM."""

    max_weight_ratio: float = 3.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("max_weight_ratio", self.max_weight_ratio, 1)

    def __call__(self, sample: Sample, context: Context) -> Estimate:
        fitted, propensity = (
            forest_values(sample, context.branch(name), self, name == "response", out_of_bag=True)
            for name in ("target", "response")
        )
        floor = weighted_mean(sample.responded, sample.design) / self.max_weight_ratio
        return augmented_estimate(sample, fitted, np.maximum(propensity, floor))
