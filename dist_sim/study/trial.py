"""One trial: a pure function of the population model, the settings and the trial's names."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dist_sim.data.table import Table
from dist_sim.methods.protocol import Sample
from dist_sim.seeds import derive_seed
from dist_sim.study.population import PopulationModel
from dist_sim.study.sampling import Sampler
from dist_sim.study.settings import StudySettings


class Trial(NamedTuple):
    """A sample to draw, and the methods to run on it."""

    variable_set: str
    fraction: float
    number: int
    methods: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Simulation:
    """All that the trials of one variable set need, besides its predictors."""

    model: PopulationModel
    sampler: Sampler
    settings: StudySettings

    def draw(self, table: Table, trial: Trial) -> tuple[Sample, float]:
        """A sample from a new P2, and the mean of its P1."""
        first, second, third = (
            np.random.default_rng(self._seed(trial, "step", step))
            for step in ("P1", "P2", "sample")
        )
        completed = self.model.complete(self.settings.population, first)
        observed = self.model.hide(completed, second)
        rows, design = self.sampler.draw(trial.fraction, third)
        truth = float(np.average(completed, weights=self.sampler.survey_weights))
        return Sample(table, rows, observed[rows], design, completed[rows]), truth

    def method_seed(self, trial: Trial, method: str) -> int:
        return self._seed(trial, "method", method)

    def _seed(self, trial: Trial, *names: str) -> int:
        return derive_seed(
            self.settings.seed, trial.variable_set, trial.fraction, trial.number, *names
        )
