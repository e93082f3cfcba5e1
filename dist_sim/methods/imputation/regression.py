"""REG: imputation by ridge regression."""

from dataclasses import dataclass

import numpy as np

from dist_sim.methods.adjustment import Adjustment, ImputedMeans
from dist_sim.methods.cluster_effects import ClusterEffects
from dist_sim.methods.clusters import clusters_of, folds_of
from dist_sim.methods.features import winsorised_features
from dist_sim.methods.means import propensity_floor
from dist_sim.methods.penalised import fit_folded_ridge, fit_ridge
from dist_sim.methods.protocol import Context, Sample
from dist_sim.support.checks import check_flag


@dataclass(frozen=True)
class RegressionImputation:
    cluster_effects: bool = True

    def __post_init__(self) -> None:
        check_flag("cluster_effects", self.cluster_effects)

    def __call__(self, sample: Sample, context: Context) -> Adjustment:
        features = winsorised_features(sample.predictors)
        if self.cluster_effects and (clusters := clusters_of(sample)) is not None:
            return _in_clusters(sample, features, clusters, context.seed)
        ridge = fit_ridge(features, sample.target, sample.weights)
        return ImputedMeans(
            fitted=ridge.fitted,
            implied_weights=ridge.implied_weights,
            averages=False,
            held_out=ridge.held_out,
            is_linear=True,
        )


def _in_clusters(
    sample: Sample, features: np.ndarray, clusters: np.ndarray, seed: int
) -> Adjustment:
    folds = folds_of(clusters, sample.responded, seed)
    ridge, of_response = (
        fit_folded_ridge(features, outcomes, sample.weights, folds)
        for outcomes in (sample.target, sample.responded * 1.0)
    )
    chances = np.clip(of_response.held_out, propensity_floor(sample), 1)
    effects = ClusterEffects(sample, clusters, ridge.held_out, chances)

    def implied_weights(masses: np.ndarray) -> np.ndarray:
        on_residuals = effects.weights(masses)
        return on_residuals + ridge.implied_weights(masses - on_residuals)

    return ImputedMeans(
        fitted=effects.fitted,
        implied_weights=implied_weights,
        averages=False,
        held_out=effects.fitted,
        is_linear=True,
        cluster_effects=effects.values,
        response_correlation=effects.response_correlation,
    )
