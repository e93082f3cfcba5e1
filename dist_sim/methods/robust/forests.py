"""DRF: the forests of the target and of response, joined out of bag."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dist_sim.methods.adjustment import Adjustment, DoublyRobust
from dist_sim.methods.cluster_effects import ClusterEffects
from dist_sim.methods.clusters import clusters_of
from dist_sim.methods.forests import ForestMethod, SampleForest, with_fourth_root_leaves
from dist_sim.methods.means import propensity_floor
from dist_sim.methods.protocol import Adjuster, Context, Sample
from dist_sim.support.checks import check_flag, check_number


@dataclass(frozen=True)
class DoublyRobustForests(ForestMethod):
    """No respondent's inverse propensity exceeds `max_weight_ratio` times that of SIM."""

    max_weight_ratio: float | None = None
    guide_leaves: bool = False
    cluster_effects: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("max_weight_ratio", self.max_weight_ratio, 1, optional=True)
        check_flag("guide_leaves", self.guide_leaves)
        check_flag("cluster_effects", self.cluster_effects)

    def grow(self, sample: Sample, context: Context) -> Adjuster:
        clusters = clusters_of(sample) if self.cluster_effects else None

        def forest(name: str, outcomes: np.ndarray) -> SampleForest:
            n_rows = int(np.sum(~np.isnan(outcomes)))
            own = self if self.guide_leaves else with_fourth_root_leaves(self, n_rows)
            return SampleForest.of(outcomes, sample, context.branch(name), own, clusters=clusters)

        forests = forest("target", sample.target), forest("response", sample.responded)
        return partial(self._adjust, *forests, clusters)

    def _adjust(
        self,
        of_target: SampleForest,
        of_response: SampleForest,
        clusters: np.ndarray | None,
        sample: Sample,
    ) -> Adjustment:
        propensity = of_response.predict(sample.responded, sample.weights)
        floor = propensity_floor(sample, self.max_weight_ratio)
        found = DoublyRobust(
            np.maximum(propensity, floor),
            of_target.predict(sample.target, sample.weights),
            implied_weights=partial(of_target.implied_weights, sample.weights),
            capped=propensity < floor,
        )
        if clusters is None:
            return found
        effects = ClusterEffects(sample, clusters, found.fitted, found.propensity)
        return replace(
            found,
            propensity=1 / (1 + effects.changes / sample.weights),
            cluster_effects=effects.values,
            response_correlation=effects.response_correlation,
        )
