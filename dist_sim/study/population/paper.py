"""The paper's Step I: real targets stay, and each gap takes its fitted value plus normal noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from dist_sim.study.population.base import PopulationFit, TablePopulation
from dist_sim.study.population.fitting import Forests
from dist_sim.study.population.model import PopulationModel, Targets
from dist_sim.support.workers import Workers
from dist_sim.survey.table import Table


class PaperPopulation(TablePopulation):
    description = (
        "As in the paper, gaps are filled with a forest's fitted values plus normal noise, and "
        "rows respond with a second forest's fitted probabilities."
    )
    recipe_caution = "The paper's recipe makes response depend on the target"
    own_settings = (*TablePopulation.own_settings, "truncate_at")
    shuffles_all_rows = True  # as when its first studies were stored

    def fit(self, table: Table, seed: int, workers: Workers) -> PopulationFit:
        survey, n_trees = self.survey.among_asked(), self.settings.population.n_estimators
        forests = Forests(table, survey.target, n_trees, seed, workers)
        model = PopulationModel(survey.target, *forests.of_all_rows[0])
        return PopulationFit(model, forests.held_out_model(survey))

    def targets(
        self, model: PopulationModel, weights: np.ndarray | None, clusters: np.ndarray | None
    ) -> Targets:
        return PaperTargets(model, weights, self.settings.population.truncate_at)


@dataclass(frozen=True, eq=False)
class PaperTargets:
    model: PopulationModel
    weights: np.ndarray | None
    truncate_at: float | str | None

    @cached_property
    def residual_sd(self) -> float:
        return float(np.sqrt(np.nanmean((self.model.target - self.model.fitted) ** 2)))

    @cached_property
    def _gaps(self) -> np.ndarray:
        return np.flatnonzero(np.isnan(self.model.target))

    @cached_property
    def _is_binary(self) -> bool:
        return bool(np.isin(np.delete(self.model.target, self._gaps), (0, 1)).all())

    @cached_property
    def _floor(self) -> float | None:
        if self.truncate_at == "auto":
            return 0.0 if np.nanmin(self.model.target) >= 0 else None
        return None if self.truncate_at is None else float(self.truncate_at)

    @cached_property
    def expected(self) -> np.ndarray:
        means, floor, spread = self.model.fitted, self._floor, self.residual_sd
        if floor is not None and not self._is_binary:
            score = (means - floor) / (spread or 1)
            density = np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)
            truncated = floor + spread * (score * ndtr(score) + density)
            means = truncated if spread else np.maximum(means, floor)
        return np.where(np.isnan(self.model.target), means, self.model.target)

    def draw(
        self, rows: np.ndarray, clusters: np.ndarray | None, random: np.random.Generator
    ) -> tuple[np.ndarray, float]:
        fitted, completed = self.model.fitted[self._gaps], self.model.target.copy()
        if self._is_binary:
            completed[self._gaps] = random.random(len(fitted)) < fitted
        else:
            drawn = fitted + self.residual_sd * random.standard_normal(len(fitted))
            completed[self._gaps] = drawn if self._floor is None else np.maximum(drawn, self._floor)
        return completed[rows], float(np.average(completed, weights=self.weights))
