"""Fit a population's model to a survey."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from dist_sim.blas import ONE_THREAD
from dist_sim.data.survey import Survey
from dist_sim.data.table import Table
from dist_sim.methods.features import MOST_LEVELS, numeric_features
from dist_sim.methods.penalised import fit_ridge, held_out_log_odds
from dist_sim.seeds import derive_seed
from dist_sim.study.population.complete import complete_model
from dist_sim.study.population.donors import form_pools, pool_means
from dist_sim.study.population.model import PopulationModel
from dist_sim.study.population.response import recalibrated, standardised
from dist_sim.study.settings import PopulationSettings
from dist_sim.trees.core.settings import ForestSettings
from dist_sim.trees.guide.forest import Forest, fit_forest
from dist_sim.workers import Workers

_ROWS_FOR_CONTROLS = 5000


class Fitted(NamedTuple):
    """`without_recipe` is, for `paper`, the model of `forest` from the same forests."""

    model: PopulationModel
    without_recipe: PopulationModel | None = None


def fit_population(
    survey: Survey, table: Table, settings: PopulationSettings, seed: int, workers: Workers
) -> Fitted:
    """`table` has the predictors of one variable set."""
    target, responded = survey.target, ~np.isnan(survey.target)
    weights = survey.design.weights_for(len(table))

    def forest(name: str, rows: np.ndarray, outcomes: np.ndarray, n_classes: int) -> np.ndarray:
        """The predictions of all trees, and those out of bag."""
        trees, own_seed = ForestSettings(settings.n_estimators), derive_seed(seed, name)
        model = fit_forest(table, rows, outcomes, n_classes, trees, own_seed, None, workers)
        return np.nan_to_num(_predictions(model, table, rows), nan=outcomes.mean())

    with ONE_THREAD:
        if settings.kind == "complete":
            # Only the control variates use these means, so a part of a large table will do.
            rows = np.random.default_rng(seed).permutation(len(table))[:_ROWS_FOR_CONTROLS]
            means = forest("target", rows, target[rows], 0)[1]
            return Fitted(replace(complete_model(survey, settings), fitted=means))
        if settings.kind == "linear":
            features = numeric_features(table, MOST_LEVELS)
            means = fit_ridge(features, target, np.ones(len(table))).held_out
            log_odds = held_out_log_odds(features, responded, derive_seed(seed, "response"))
            return Fitted(_from_held_out(target, means, log_odds, weights))
        means = forest("target", np.flatnonzero(responded), target[responded], 0)
        chances = forest("response", np.arange(len(table)), responded * 1.0, 2)
        honest = _from_held_out(target, means[1], logit(np.clip(chances[1], 0.01, 0.99)), weights)
    if settings.kind == "forest":
        return Fitted(honest)
    return Fitted(PopulationModel(target, means[0], chances[0]), honest)


def _predictions(forest: Forest, table: Table, training: np.ndarray) -> np.ndarray:
    """A row that the forest never saw takes the out-of-bag trees of some training row.

    With all trees, nonrespondents' predictions would be less noisy than respondents', and would
    so reveal who responded.
    """
    both = np.array(forest.predict_with_out_of_bag(table, training))[:, :, 0]
    unseen = np.setdiff1d(np.arange(len(table)), training)
    for first in range(0, len(unseen), len(training)):
        rows = unseen[first : first + len(training)]
        stand_ins = np.minimum(np.arange(len(training)), len(rows))  # the rest go to a spare row
        with_spare = table.take(np.append(rows, 0))
        both[1, rows] = forest.predict_with_out_of_bag(with_spare, stand_ins)[1][:-1, 0]
    return both


def _from_held_out(
    target: np.ndarray, means: np.ndarray, log_odds: np.ndarray, weights: np.ndarray
) -> PopulationModel:
    """Each of the two predictions is recalibrated with the help of the other.

    Bias comes from what target and response share, and each fit on its own shrinks that part.
    """
    responded = ~np.isnan(target)
    # A held-out fit without signal runs against its own row, which must not count as signal.
    if np.cov(log_odds, responded, aweights=weights, ddof=0)[0, 1] <= 0:
        log_odds = np.zeros(len(log_odds))
    pool = form_pools(_target_index(target, means, log_odds, weights), target, weights)
    fitted = pool_means(pool, target, weights)
    return PopulationModel(target, fitted, recalibrated(log_odds, fitted, responded, weights), pool)


def _target_index(
    target: np.ndarray, means: np.ndarray, log_odds: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """The regression of the target on both predictions. The first cannot enter reversed."""
    masses, observed = weights * ~np.isnan(target), np.nan_to_num(target)
    scores, roots = standardised(np.column_stack([means, log_odds]), masses), np.sqrt(masses)
    slopes = np.linalg.lstsq(scores * roots[:, None], observed * roots)[0]
    return scores @ [max(slopes[0], 0), slopes[1]]
