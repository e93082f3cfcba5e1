"""STACK: forests and regressions blended out of sample, and weights calibrated on that blend."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.optimize import brentq
from scipy.special import logit, softmax

from dist_sim.methods.adjustment import Adjustment, DoublyRobust
from dist_sim.methods.cluster_effects import ClusterEffects
from dist_sim.methods.clusters import clusters_of, folds_of
from dist_sim.methods.features import features_with_scores
from dist_sim.methods.forests import (
    ForestMethod,
    SampleForest,
    with_fourth_root_leaves,
)
from dist_sim.methods.penalised import FoldedRidge, Ridge, fit_folded_ridge, fit_ridge
from dist_sim.methods.protocol import Adjuster, Context, Sample
from dist_sim.methods.robust.blending import blend, small_sample_factor
from dist_sim.methods.robust.response import PropensityModels
from dist_sim.support.checks import check_count, check_flag, check_number
from dist_sim.trees.core.settings import ForestSettings


@dataclass(frozen=True, eq=False)
class _TargetModel:
    """The fitted models of the target, which are reused under replicate weights."""

    of_target: SampleForest
    of_errors: SampleForest
    ridge: Ridge | FoldedRidge

    def predictions(self, sample: Sample) -> np.ndarray:
        """A blend of a forest, a regression, and that regression plus a forest of its errors."""
        target, weights = sample.target, sample.weights
        forest, linear = self.of_target.predict(target, weights), self.ridge.held_out_under(weights)
        errors = self.of_errors.predict(target - linear, weights)
        return blend(np.array([forest, linear, linear + errors]), target, sample)


@dataclass(frozen=True)
class Stack(ForestMethod):
    """The odds of nonresponse enter the weights to the power `weight_power`.

    A sample of over `fewer_trees_above` rows gets down to half of the trees. Its leaves are larger,
    and its mean averages the trees' noise over more rows.
    """

    n_estimators: int = 100
    max_weight_ratio: float | None = None
    weight_power: float | None = None
    cluster_effects: bool = True
    fewer_trees_above: int | None = 10_000

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("max_weight_ratio", self.max_weight_ratio, 1, optional=True)
        check_number("weight_power", self.weight_power, 0, 1, optional=True)
        check_flag("cluster_effects", self.cluster_effects)
        check_count("fewer_trees_above", self.fewer_trees_above, optional=True)

    def _forests_for(self, n_rows: int) -> ForestSettings:
        share = np.clip(((self.fewer_trees_above or n_rows) / n_rows) ** 0.25, 0.5, 1)
        return replace(self, n_estimators=math.ceil(share * self.n_estimators))

    def grow(self, sample: Sample, context: Context) -> Adjuster:
        clusters = clusters_of(sample) if self.cluster_effects else None
        forests = self._forests_for(len(sample.rows))

        def forest(name: str, outcomes: np.ndarray) -> SampleForest:
            settings = with_fourth_root_leaves(forests, int(np.sum(~np.isnan(outcomes))))
            return SampleForest.of(
                outcomes, sample, context.branch(name), settings, clusters=clusters
            )

        features = features_with_scores(sample.shared_predictors)
        if clusters is None:
            ridge: Ridge | FoldedRidge = fit_ridge(features, sample.target, sample.weights)
        else:
            folds = folds_of(clusters, sample.responded, context.branch("folds").seed)
            ridge = fit_folded_ridge(features, sample.target, sample.weights, folds)
        of_response = PropensityModels.grow(sample, context, forests, features, clusters)
        of_target = _TargetModel(
            of_target=forest("target", sample.target),
            of_errors=forest("errors", sample.target - ridge.held_out),
            ridge=ridge,
        )
        return partial(self._adjust, of_target, of_response, clusters)

    def _adjust(
        self,
        of_target: _TargetModel,
        of_response: PropensityModels,
        clusters: np.ndarray | None,
        sample: Sample,
    ) -> Adjustment:
        fitted = _within_respondents_range(of_target.predictions(sample), sample)
        chances, capped = of_response.bounded_chances(sample, self.max_weight_ratio)
        # Full weights remove the most bias, but in a small sample they add more variance than that.
        power = self.weight_power
        if power is None:
            power = 1 - 0.5 * small_sample_factor(sample) ** 0.5

        def adjustment(power: float, needs_evidence: bool) -> DoublyRobust:
            if clusters is not None:
                effects = ClusterEffects(sample, clusters, fitted, chances, power, needs_evidence)
                return _in_clusters(effects)
            log_gains = np.log(sample.weights) - power * logit(chances)
            propensity = _calibrated(sample, fitted, log_gains, np.zeros(len(fitted)))
            return DoublyRobust(propensity, fitted)

        steady, full = adjustment(power, True), adjustment(1, False)
        return replace(steady, capped=capped, less_biased=full)


def _within_respondents_range(fitted: np.ndarray, sample: Sample) -> np.ndarray:
    """Positive weights can match only predictions that lie strictly among the respondents'."""
    low, high = fitted[sample.responded].min(), fitted[sample.responded].max()
    if high - low <= 1e-12 * max(abs(low), abs(high)):
        return np.full(len(fitted), low)
    margin = 1e-3 * (high - low)
    return np.where(sample.responded, fitted, np.clip(fitted, low + margin, high - margin))


def _in_clusters(effects: ClusterEffects) -> DoublyRobust:
    sample, fitted, changes = effects.sample, effects.fitted, effects.changes
    log_gains = np.log(np.maximum(changes, 1e-9 * sample.weights))
    propensity = _calibrated(sample, fitted, log_gains, np.maximum(-changes, 0))
    return DoublyRobust(
        propensity,
        fitted,
        cluster_effects=effects.values,
        response_correlation=effects.response_correlation,
    )


def _calibrated(
    sample: Sample, fitted: np.ndarray, log_gains: np.ndarray, losses: np.ndarray
) -> np.ndarray:
    """Propensities under which respondents stand for themselves, and for nonrespondents of the
    right weight and mean prediction.

    `log_gains` are the logarithms of the weights that respondents gain, up to a constant. They move
    linearly in the prediction. The gains also make up for the `losses` of other respondents.
    """
    responded, weights = sample.responded, sample.weights
    owed, logs = np.where(responded, losses, weights), log_gains[responded]
    gaps = fitted[responded] - np.average(fitted[owed > 0], weights=owed[owed > 0])
    if np.ptp(gaps) > 0:
        gaps = gaps / np.ptp(gaps)
        # As arguments, the arrays are freed at once. SciPy keeps the function in a cycle.
        logs = logs + gaps * brentq(_mean_gap, -1e6, 1e6, (logs, gaps), maxiter=500)
    propensity = np.ones(len(responded))
    changes = owed[owed > 0].sum() * softmax(logs) - losses[responded]
    propensity[responded] = 1 / (1 + changes / weights[responded])
    return propensity


def _mean_gap(slope: float, logs: np.ndarray, gaps: np.ndarray) -> float:
    return softmax(logs + slope * gaps) @ gaps
