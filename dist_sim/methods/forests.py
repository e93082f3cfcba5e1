"""GCF and GRF, the paper's forest methods, and DRF, which joins the two forests out of bag."""

from dataclasses import dataclass

import numpy as np

from dist_sim.checks import check_number
from dist_sim.methods.adjustment import Adjustment
from dist_sim.methods.means import inverse_weighting
from dist_sim.methods.protocol import Context, Sample
from dist_sim.trees.core.settings import ForestSettings
from dist_sim.trees.guide.forest import Forest, fit_forest


@dataclass(frozen=True, eq=False)
class SampleForest:
    """A forest that learnt from the rows `used` of a sample, whose weighted `mean` is known."""

    forest: Forest
    sample: Sample
    used: np.ndarray
    mean: float

    @classmethod
    def of_target(
        cls, sample: Sample, context: Context, settings: ForestSettings
    ) -> "SampleForest":
        used = np.flatnonzero(sample.responded)
        return cls._fit(sample, context, settings, used, sample.target[used], 0)

    @classmethod
    def of_response(
        cls, sample: Sample, context: Context, settings: ForestSettings
    ) -> "SampleForest":
        used = np.arange(len(sample.rows))
        return cls._fit(sample, context, settings, used, sample.responded * 1.0, 2)

    @classmethod
    def _fit(
        cls,
        sample: Sample,
        context: Context,
        settings: ForestSettings,
        used: np.ndarray,
        target: np.ndarray,
        n_classes: int,
    ) -> "SampleForest":
        weights, rows = sample.weights[used], sample.rows[used]
        forest = fit_forest(
            sample.table, rows, target, n_classes, settings, context.seed, weights, context.workers
        )
        return cls(forest, sample, used, float(np.average(target, weights=weights)))

    def predict(self, wanted: np.ndarray) -> np.ndarray:
        """From all trees, for the wanted rows. The others get the mean."""
        values, sample = np.full(len(wanted), self.mean), self.sample
        values[wanted] = self.forest.predict(sample.table.take(sample.rows[wanted]))[:, 0]
        return values

    def out_of_bag(self) -> np.ndarray:
        """A row that every tree drew gets the mean."""
        predicted = self.forest.predict_with_out_of_bag(self.sample.predictors, self.used)[1]
        return np.nan_to_num(predicted[:, 0], nan=self.mean)

    def loads(self, masses: np.ndarray) -> np.ndarray:
        """Those of `out_of_bag`, which for a row that is not `used` is `predict`."""
        loads, weights = np.zeros(len(masses)), self.sample.weights[self.used]
        loads[self.used] = self.forest.loads(self.sample.predictors, self.used, weights, masses)
        return loads


class ForestWeighting(ForestSettings):
    def __call__(self, sample: Sample, context: Context) -> Adjustment:
        forest = SampleForest.of_response(sample, context, self)
        return inverse_weighting(sample, forest.predict(sample.responded))


class ForestImputation(ForestSettings):
    def __call__(self, sample: Sample, context: Context) -> Adjustment:
        forest = SampleForest.of_target(sample, context, self)
        return Adjustment(
            "imputation", fitted=forest.predict(~sample.responded), loads=forest.loads
        )


@dataclass(frozen=True)
class DoublyRobustForests(ForestSettings):
    """No respondent's inverse propensity exceeds `max_weight_ratio` times that of SIM."""

    max_weight_ratio: float = 3.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("max_weight_ratio", self.max_weight_ratio, 1)

    def __call__(self, sample: Sample, context: Context) -> Adjustment:
        forest = SampleForest.of_target(sample, context.branch("target"), self)
        propensity = SampleForest.of_response(sample, context.branch("response"), self).out_of_bag()
        floor = sample.design.mean(sample.responded) / self.max_weight_ratio
        return Adjustment(
            "robust",
            np.maximum(propensity, floor),
            forest.out_of_bag(),
            loads=forest.loads,
            is_linear=True,
            capped=propensity < floor,
        )
