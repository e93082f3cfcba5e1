"""population=forest and population=linear: superpopulations fitted to a survey."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import logit

from dist_sim.methods.clusters import folds_of
from dist_sim.methods.features import MOST_LEVELS, numeric_features
from dist_sim.methods.penalised import N_FOLDS, fit_ridge, held_out_log_odds
from dist_sim.study.population.base import PopulationFit, TablePopulation
from dist_sim.study.population.donors import DonorTargets, form_pools, pool_means
from dist_sim.study.population.model import PopulationModel, Targets
from dist_sim.study.population.response import recalibrated, standardised
from dist_sim.study.truth import Truths, superpopulation_truths
from dist_sim.support.seeds import derive_seed
from dist_sim.support.workers import Workers
from dist_sim.survey.repeats import find_repeats
from dist_sim.survey.survey import Survey
from dist_sim.survey.table import Table
from dist_sim.trees.core.settings import ForestSettings
from dist_sim.trees.guide.forest import Forest, fit_forest


class Superpopulation(TablePopulation):
    """Rows are drawn with replacement, and each takes the target of a similar respondent."""

    is_superpopulation = True

    def targets(
        self, model: PopulationModel, weights: np.ndarray | None, clusters: np.ndarray | None
    ) -> Targets:
        return DonorTargets.of(model, weights, clusters)

    def truths(self, variable_set: str, variables: Table, targets: Targets) -> Truths:
        asked, weights = self.survey.known_asked, self.survey.design.weights_for(len(variables))
        seed = derive_seed(self.settings.seed, variable_set, "truth")
        variables = variables.take(asked)
        return superpopulation_truths(self.catalogue, variables, weights[asked], targets, seed)


class ForestPopulation(Superpopulation):
    description = (
        "Rows are drawn with replacement. Each takes the target of a respondent with a similar "
        "out-of-bag forest prediction, and responds with a recalibrated probability."
    )

    def fit(self, table: Table, seed: int, workers: Workers) -> PopulationFit:
        survey, n_trees = self.survey.among_asked(), self.settings.population.n_estimators
        forests = Forests(table, survey.target, n_trees, seed, workers)
        return PopulationFit(forests.held_out_model(survey))


class LinearPopulation(Superpopulation):
    description = (
        "Rows are drawn with replacement. Each takes the target of a respondent with a similar "
        "prediction from a penalised regression, and responds as a penalised logistic regression "
        "says."
    )

    def fit(self, table: Table, seed: int, workers: Workers) -> PopulationFit:
        survey, features = self.survey.among_asked(), numeric_features(table, MOST_LEVELS)
        (units, folds), everyone = _units_and_folds(survey, seed), np.arange(len(table))

        def ridge(rows: np.ndarray) -> np.ndarray:
            return fit_ridge(features, survey.target, np.isin(everyone, rows) * 1.0).held_out

        responded = ~np.isnan(survey.target)
        log_odds = held_out_log_odds(features, responded, derive_seed(seed, "response"), folds)
        means = ridge(everyone) if folds is None else _cross_fitted(ridge, folds)
        return PopulationFit(_from_held_out(survey, means, log_odds, units))


@dataclass(frozen=True, eq=False)
class Forests:
    table: Table
    target: np.ndarray
    n_trees: int
    seed: int
    workers: Workers

    def predictions(
        self, name: str, rows: np.ndarray, outcomes: np.ndarray, n_classes: int
    ) -> np.ndarray:
        """Those of all trees, and those out of bag."""
        trees, seed = ForestSettings(self.n_trees, max_samples=None), derive_seed(self.seed, name)
        model = fit_forest(self.table, rows, outcomes, n_classes, trees, seed, self.workers)
        return np.nan_to_num(_predictions(model, self.table, rows), nan=outcomes.mean())

    def of_both(self, rows: np.ndarray) -> np.ndarray:
        """Learnt from `rows`, as `[all trees or out of bag, target or response, row]`."""
        responded = ~np.isnan(self.target[rows])
        means = self.predictions("target", rows[responded], self.target[rows[responded]], 0)
        return np.stack([means, self.predictions("response", rows, responded * 1.0, 2)], axis=1)

    @cached_property
    def of_all_rows(self) -> np.ndarray:
        return self.of_both(np.arange(len(self.table)))

    def held_out_model(self, survey: Survey) -> PopulationModel:
        units, folds = _units_and_folds(survey, self.seed)
        if folds is None:
            means, chances = self.of_all_rows[1]
        else:
            # About as many trees as leave a row out of bag.
            smaller = replace(self, n_trees=-(-self.n_trees // 3))
            means, chances = _cross_fitted(lambda rows: smaller.of_both(rows)[0], folds)
        return _from_held_out(survey, means, logit(np.clip(chances, 0.01, 0.99)), units)


def _units_and_folds(survey: Survey, seed: int) -> tuple[np.ndarray | None, np.ndarray | None]:
    """If rows repeat a unit: each row's unit, and folds that keep a unit's rows together."""
    if not (repeats := find_repeats(survey)):
        return None, None
    responded = ~np.isnan(survey.target)
    return repeats.units, folds_of(repeats.units, responded, derive_seed(seed, "folds"))


def _cross_fitted(predict: Callable[[np.ndarray], np.ndarray], folds: np.ndarray) -> np.ndarray:
    """`predict(rows)` learns from these rows, and has all rows on its last axis."""
    return np.choose(folds, [predict(np.flatnonzero(folds != x)) for x in range(N_FOLDS)])


def _predictions(forest: Forest, table: Table, training: np.ndarray) -> np.ndarray:
    """A row that the forest never saw takes the out-of-bag trees of some training row.

    With all trees, nonrespondents' predictions would be less noisy than respondents', and would
    so reveal who responded.
    """
    both = np.array([forest.predict(table), forest.out_of_bag(table, training)])[:, :, 0]
    unseen = np.setdiff1d(np.arange(len(table)), training)
    for first in range(0, len(unseen), len(training)):
        rows = unseen[first : first + len(training)]
        stand_ins = np.minimum(np.arange(len(training)), len(rows))  # the rest go to a spare row
        with_spare = table.take(np.append(rows, 0))
        both[1, rows] = forest.out_of_bag(with_spare, stand_ins)[:-1, 0]
    return both


def _from_held_out(
    survey: Survey, means: np.ndarray, log_odds: np.ndarray, units: np.ndarray | None
) -> PopulationModel:
    """Each of the two predictions is recalibrated with the help of the other.

    Bias comes from what target and response share, and each fit on its own shrinks that part.
    """
    target, responded = survey.target, ~np.isnan(survey.target)
    weights = survey.design.weights_for(len(target))
    # A held-out fit without signal runs against its own row, which must not count as signal.
    if np.cov(log_odds, responded, aweights=weights, ddof=0)[0, 1] <= 0:
        log_odds = np.zeros(len(log_odds))
    pool = form_pools(_target_index(target, means, log_odds, weights), target, weights)
    fitted = pool_means(pool, target, weights)
    chances = recalibrated(log_odds, fitted, responded, weights, units)
    return PopulationModel(target, fitted, chances, pool)


def _target_index(
    target: np.ndarray, means: np.ndarray, log_odds: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """The regression of the target on both predictions. The first cannot enter reversed."""
    masses, observed = weights * ~np.isnan(target), np.nan_to_num(target)
    scores, roots = standardised(np.column_stack([means, log_odds]), masses), np.sqrt(masses)
    slopes = np.linalg.lstsq(scores * roots[:, None], observed * roots)[0]
    return scores @ [max(slopes[0], 0), slopes[1]]
