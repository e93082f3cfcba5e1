"""GRF: imputation by a GUIDE forest of the target."""

from functools import partial

from dist_sim.methods.adjustment import Adjustment, ImputedMeans
from dist_sim.methods.forests import ForestMethod, SampleForest
from dist_sim.methods.protocol import Adjuster, Context, Sample


class ForestImputation(ForestMethod):
    def grow(self, sample: Sample, context: Context) -> Adjuster:
        forest = SampleForest.of(sample.target, sample, context, self, ~sample.responded)
        return partial(_adjust, forest)


def _adjust(forest: SampleForest, sample: Sample) -> Adjustment:
    return ImputedMeans(
        fitted=forest.predict(sample.target, sample.weights),
        implied_weights=partial(forest.implied_weights, sample.weights),
    )
