"""STACK: forests and regressions blended out of sample, and weights calibrated on that blend."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.optimize import brentq, nnls
from scipy.special import expit, logit, softmax

from dist_sim.methods.adjustment import Adjustment, DoublyRobust
from dist_sim.methods.cluster_effects import ClusterEffects
from dist_sim.methods.clusters import clusters_of, folds_of
from dist_sim.methods.features import features_with_scores
from dist_sim.methods.forests import ForestMethod, SampleForest, with_fourth_root_leaves
from dist_sim.methods.means import propensity_floor
from dist_sim.methods.penalised import (
    FoldedRidge,
    Ridge,
    fit_folded_ridge,
    fit_ridge,
    held_out_log_odds,
)
from dist_sim.methods.protocol import Adjuster, Context, Sample
from dist_sim.support.checks import check_count, check_flag, check_number

_SMALL_SAMPLE = 500
_LEAST_CAP = 5


@dataclass(frozen=True, eq=False)
class _Models:
    """The fitted models, which are reused under replicate weights. `logistic` has the held-out
    chances of response from an unweighted ridge-logistic regression."""

    of_target: SampleForest
    of_errors: SampleForest
    of_response: SampleForest
    ridge: Ridge | FoldedRidge
    logistic: np.ndarray

    def predictions(self, sample: Sample) -> np.ndarray:
        """A blend of a forest, a regression, and that regression plus a forest of its errors."""
        target, weights = sample.target, sample.weights
        forest, linear = self.of_target.predict(target, weights), self.ridge.held_out_under(weights)
        errors = self.of_errors.predict(target - linear, weights)
        return _blend(np.array([forest, linear, linear + errors]), target, sample)

    def chances(self, sample: Sample, cap: float | None) -> tuple[np.ndarray, np.ndarray]:
        """Each row's chance of responding, kept away from 0 and 1, and which ones were raised."""
        forest = self.of_response.predict(sample.responded, sample.weights)
        chances = _blend(np.array([forest, self.logistic]), sample.responded, sample)
        floor = propensity_floor(sample, cap, _LEAST_CAP)
        ceiling = 1 - sample.design.mean(~sample.responded) / 20
        return np.clip(chances, floor, min(ceiling, 1 - 1e-12)), chances < floor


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

    def grow(self, sample: Sample, context: Context) -> Adjuster:
        """Any clusters are held out whole."""
        clusters, n_rows = clusters_of(sample) if self.cluster_effects else None, len(sample.rows)
        share = np.clip(((self.fewer_trees_above or n_rows) / n_rows) ** 0.25, 0.5, 1)
        settings = replace(self, n_estimators=math.ceil(share * self.n_estimators))

        def forest(name: str, outcomes: np.ndarray) -> SampleForest:
            own = with_fourth_root_leaves(settings, int(np.sum(~np.isnan(outcomes))))
            return SampleForest.of(outcomes, sample, context.branch(name), own, clusters=clusters)

        features = features_with_scores(sample.shared_predictors)
        seed = context.branch("folds").seed
        folds = None if clusters is None else folds_of(clusters, sample.responded, seed)
        training = features, sample.target, sample.weights
        ridge = fit_ridge(*training) if folds is None else fit_folded_ridge(*training, folds)
        models = _Models(
            logistic=expit(held_out_log_odds(features, sample.responded, seed, folds)),
            of_response=forest("response", sample.responded),
            of_target=forest("target", sample.target),
            of_errors=forest("errors", sample.target - ridge.held_out),
            ridge=ridge,
        )
        return partial(self._adjust, models, clusters)

    def _adjust(self, models: _Models, clusters: np.ndarray | None, sample: Sample) -> Adjustment:
        fitted = _within_respondents_range(models.predictions(sample), sample)
        chances, capped = models.chances(sample, self.max_weight_ratio)
        # Full weights remove the most bias, but in a small sample they add more variance than that.
        power = self.weight_power
        if power is None:
            power = 1 - 0.5 * _small_sample_factor(sample) ** 0.5

        def adjustment(power: float, needs_evidence: bool) -> DoublyRobust:
            if clusters is not None:
                effects = ClusterEffects(sample, clusters, fitted, chances, power, needs_evidence)
                return _in_clusters(effects)
            log_gains = np.log(sample.weights) - power * logit(chances)
            propensity = _calibrated(sample, fitted, log_gains, np.zeros(len(fitted)))
            return DoublyRobust(propensity, fitted)

        steady, full = adjustment(power, True), adjustment(1, False)
        return replace(steady, capped=capped, less_biased=full)


def _small_sample_factor(sample: Sample) -> float:
    """min(500 / n, 1), by which STACK shrinks its fitted shares and its weights."""
    return min(_SMALL_SAMPLE / len(sample.rows), 1)


def _blend(predictions: np.ndarray, outcomes: np.ndarray, sample: Sample) -> np.ndarray:
    """Equal shares in a small sample, tending to the shares of least squared error in a large one.

    Fitted shares are noisy. Equal ones would keep a part of a wrong regression's bias at any size.
    """
    known, fitted_part = ~np.isnan(outcomes), 1 - _small_sample_factor(sample)
    errors = (predictions - outcomes)[:, known] * np.sqrt(sample.weights[known])
    if not fitted_part or not errors.any():
        return predictions.mean(axis=0)
    errors /= np.abs(errors).max() * np.sqrt(errors.shape[1])
    # With a last row that asks for a sum of 1, the solution is a multiple of the best shares.
    system = np.vstack([errors.T, np.ones(len(errors))])
    best = nnls(system, np.append(np.zeros(errors.shape[1]), 1))[0]
    return (fitted_part * best / best.sum() + (1 - fitted_part) / len(best)) @ predictions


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
