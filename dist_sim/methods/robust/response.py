"""STACK's model of response: a forest and a ridge-logistic regression, both held out."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from dist_sim.methods.clusters import folds_of
from dist_sim.methods.features import features_with_scores
from dist_sim.methods.forests import SampleForest, with_fourth_root_leaves
from dist_sim.methods.means import propensity_floor
from dist_sim.methods.penalised import held_out_log_odds
from dist_sim.methods.protocol import Context, Sample
from dist_sim.methods.robust.blending import blend
from dist_sim.trees.core.settings import ForestSettings

_LEAST_CAP = 5


@dataclass(frozen=True, eq=False)
class PropensityModels:
    """The fitted models of response, reused under replicate weights. The logit is unweighted."""

    forest: SampleForest
    logistic: np.ndarray

    @classmethod
    def grow(
        cls,
        sample: Sample,
        context: Context,
        settings: ForestSettings,
        features: np.ndarray | None = None,
        clusters: np.ndarray | None = None,
    ) -> "PropensityModels":
        """Of the target it reads only who responded. `features` spare a caller a second copy.

        Any `clusters` are held out whole.
        """
        if features is None:
            features = features_with_scores(sample.predictors)
        responded, seed = sample.responded, context.branch("folds").seed
        folds = None if clusters is None else folds_of(clusters, responded, seed)
        log_odds = held_out_log_odds(features, responded, seed, folds)
        settings = with_fourth_root_leaves(settings, len(sample.rows))
        forest = SampleForest.of(
            responded, sample, context.branch("response"), settings, clusters=clusters
        )
        return cls(forest, expit(log_odds))

    def chances(self, sample: Sample) -> np.ndarray:
        """Each row's probability of responding, under this sample's weights."""
        forest = self.forest.predict(sample.responded, sample.weights)
        return blend(np.array([forest, self.logistic]), sample.responded, sample)

    def bounded_chances(
        self, sample: Sample, max_weight_ratio: float | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """`chances` kept away from 0 and 1, and a mask of those that were raised."""
        chances = self.chances(sample)
        floor = propensity_floor(sample, max_weight_ratio, _LEAST_CAP)
        ceiling = 1 - sample.design.mean(~sample.responded) / 20
        return np.clip(chances, floor, min(ceiling, 1 - 1e-12)), chances < floor
