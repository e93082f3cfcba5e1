"""GCF and GRF, the paper's forest methods, and DRF, which joins the two forests out of bag."""

from dataclasses import dataclass

import numpy as np

from dist_sim.checks import check_number
from dist_sim.methods.means import imputed_mean, inverse_probability_mean, weights_of
from dist_sim.methods.protocol import Context, Estimate, Sample
from dist_sim.methods.variance import augmented_estimate, weighted_mean
from dist_sim.trees.core.settings import ForestSettings
from dist_sim.trees.guide.forest import Forest, fit_forest


def _fit(
    sample: Sample, context: Context, settings: ForestSettings, of_response: bool
) -> tuple[Forest, np.ndarray, float]:
    """A forest of response or of the target, the rows that it learnt from, and their mean."""
    responded = sample.responded
    used = np.arange(len(responded)) if of_response else np.flatnonzero(responded)
    target, n_classes = (responded * 1.0, 2) if of_response else (sample.target[used], 0)
    weights, rows = weights_of(sample)[used], sample.rows[used]
    forest = fit_forest(
        sample.table, rows, target, n_classes, settings, context.seed, weights, context.workers
    )
    return forest, used, float(np.average(target, weights=weights))


def _predict(forest: Forest, sample: Sample, wanted: np.ndarray) -> np.ndarray:
    """An entry for each row, which is NaN unless it is wanted."""
    values = np.full(len(wanted), np.nan)
    values[wanted] = forest.predict(sample.table.take(sample.rows[wanted]))[:, 0]
    return values


def _out_of_bag(
    sample: Sample, context: Context, settings: ForestSettings, of_response: bool
) -> np.ndarray:
    forest, used, mean = _fit(sample, context, settings, of_response)
    return np.nan_to_num(forest.predict_with_out_of_bag(sample.predictors, used)[1][:, 0], nan=mean)


class ForestWeighting(ForestSettings):
    def __call__(self, sample: Sample, context: Context) -> Estimate:
        forest = _fit(sample, context, self, of_response=True)[0]
        return Estimate(
            inverse_probability_mean(sample, _predict(forest, sample, sample.responded))
        )


class ForestImputation(ForestSettings):
    def __call__(self, sample: Sample, context: Context) -> Estimate:
        forest = _fit(sample, context, self, of_response=False)[0]
        return Estimate(imputed_mean(sample, _predict(forest, sample, ~sample.responded)))


@dataclass(frozen=True)
class DoublyRobustForests(ForestSettings):
    """No respondent's inverse propensity exceeds `max_weight_ratio` times that of SIM."""

    max_weight_ratio: float = 3.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("max_weight_ratio", self.max_weight_ratio, 1)

    def __call__(self, sample: Sample, context: Context) -> Estimate:
        fitted = _out_of_bag(sample, context.branch("target"), self, of_response=False)
        propensity = _out_of_bag(sample, context.branch("response"), self, of_response=True)
        floor = weighted_mean(sample.responded, sample.design) / self.max_weight_ratio
        return augmented_estimate(sample, fitted, np.maximum(propensity, floor))
