"""GCF: weighting by a GUIDE forest of response."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from dist_sim.methods.adjustment import Adjustment, InverseWeights
from dist_sim.methods.forests import ForestMethod, SampleForest
from dist_sim.methods.means import inverse_weighting, propensity_floor
from dist_sim.methods.protocol import Adjuster, Context, Sample
from dist_sim.support.checks import check_flag


@dataclass(frozen=True)
class ForestWeighting(ForestMethod):
    out_of_bag: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_flag("out_of_bag", self.out_of_bag)

    def grow(self, sample: Sample, context: Context) -> Adjuster:
        wanted = None if self.out_of_bag else sample.responded
        forest = SampleForest.of(sample.responded, sample, context, self, wanted)
        return partial(self._adjust, forest)

    def _adjust(self, forest: SampleForest, sample: Sample) -> Adjustment:
        propensity = forest.predict(sample.responded, sample.weights)
        if not self.out_of_bag:
            return inverse_weighting(sample, propensity)
        # Without its own row, a respondent's probability can be 0.
        floor = propensity_floor(sample)
        return InverseWeights(np.maximum(propensity, floor), capped=propensity < floor)
