"""The paper's Steps I and II: a model of the survey, from which each trial draws a population."""

from dataclasses import dataclass

import numpy as np

from dist_sim.data.table import Table
from dist_sim.seeds import derive_seed
from dist_sim.study.settings import PopulationSettings
from dist_sim.trees.core.settings import ForestSettings
from dist_sim.trees.guide.forest import fit_forest
from dist_sim.workers import Workers


@dataclass(frozen=True, eq=False)
class PopulationModel:
    """By row: the survey's target, the forests' expected target, and their chance of response."""

    target: np.ndarray
    fitted: np.ndarray
    propensity: np.ndarray

    @property
    def residual_sd(self) -> float:
        return float(np.sqrt(np.nanmean((self.target - self.fitted) ** 2)))

    def complete(self, settings: PopulationSettings, random: np.random.Generator) -> np.ndarray:
        """Step I: P1, with each gap filled by the model and its noise."""
        missing = np.isnan(self.target)
        observed, expected, completed = (
            self.target[~missing],
            self.fitted[missing],
            self.target.copy(),
        )
        if np.all((observed == 0) | (observed == 1)):
            completed[missing] = random.random(len(expected)) < expected
            return completed
        floor = settings.truncate_at
        if floor == "auto":
            floor = 0 if observed.min() >= 0 else None
        drawn = expected + self.residual_sd * random.standard_normal(len(expected))
        completed[missing] = drawn if floor is None else np.maximum(drawn, float(floor))
        return completed

    def hide(self, completed: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Step II: P2, in which each row responds with its own probability."""
        return np.where(random.random(len(completed)) < self.propensity, completed, np.nan)


def fit_population(
    table: Table, target: np.ndarray, settings: PopulationSettings, seed: int, workers: Workers
) -> PopulationModel:
    responded, forest = ~np.isnan(target), ForestSettings(settings.n_estimators)

    def fitted(name: str, rows: np.ndarray, outcomes: np.ndarray, n_classes: int) -> np.ndarray:
        model = fit_forest(
            table, rows, outcomes, n_classes, forest, derive_seed(seed, name), None, workers
        )
        return model.predict(table)[:, 0]

    return PopulationModel(
        target,
        fitted("target", np.flatnonzero(responded), target[responded], 0),
        fitted("response", np.arange(len(table)), responded * 1.0, 2),
    )
