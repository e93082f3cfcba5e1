"""GCF and GRF, the paper's forest methods, and DRF, which joins the two forests out of bag."""

import math
from dataclasses import dataclass

import numpy as np

from dist_sim.checks import check_flag, check_number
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


def slow_leaves(settings: ForestSettings, n_rows: int) -> ForestSettings:
    """Leaves of the fourth root of the training rows, and at least 5, unless a size is set.

    GUIDE's hold a fixed share of the rows, so its trees stop improving as the sample grows.
    """
    least = settings.min_samples_leaf or max(5, math.isqrt(math.isqrt(n_rows)))
    return ForestSettings(settings.n_estimators, settings.max_features, least, settings.max_depth)


def propensity_floor(sample: Sample, cap: float | None = None, least_cap: float = 3) -> float:
    """The response rate over the cap on weights. A larger sample can afford a higher cap."""
    cap = cap or least_cap * max(len(sample.rows) / 500, 1) ** 0.25
    return sample.design.mean(sample.responded) / cap


@dataclass(frozen=True)
class ForestWeighting(ForestSettings):
    out_of_bag: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_flag("out_of_bag", self.out_of_bag)

    def __call__(self, sample: Sample, context: Context) -> Adjustment:
        forest = SampleForest.of_response(sample, context, self)
        if not self.out_of_bag:
            return inverse_weighting(sample, forest.predict(sample.responded))
        # Without its own row, a respondent's probability can be 0.
        propensity, floor = forest.out_of_bag(), propensity_floor(sample)
        return Adjustment("weighting", np.maximum(propensity, floor), capped=propensity < floor)


class ForestImputation(ForestSettings):
    def __call__(self, sample: Sample, context: Context) -> Adjustment:
        forest = SampleForest.of_target(sample, context, self)
        return Adjustment(
            "imputation", fitted=forest.predict(~sample.responded), loads=forest.loads
        )


@dataclass(frozen=True)
class DoublyRobustForests(ForestSettings):
    """No respondent's inverse propensity exceeds `max_weight_ratio` times that of SIM."""

    max_weight_ratio: float | None = None
    guide_leaves: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("max_weight_ratio", self.max_weight_ratio, 1, optional=True)
        check_flag("guide_leaves", self.guide_leaves)

    def __call__(self, sample: Sample, context: Context) -> Adjustment:
        of_target, of_response = (
            self if self.guide_leaves else slow_leaves(self, int(n_rows))
            for n_rows in (sample.responded.sum(), len(sample.rows))
        )
        forest = SampleForest.of_target(sample, context.branch("target"), of_target)
        propensity = SampleForest.of_response(
            sample, context.branch("response"), of_response
        ).out_of_bag()
        floor = propensity_floor(sample, self.max_weight_ratio)
        return Adjustment(
            "robust",
            np.maximum(propensity, floor),
            forest.out_of_bag(),
            loads=forest.loads,
            is_linear=True,
            capped=propensity < floor,
        )
