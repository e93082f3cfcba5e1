"""A fitted model with its settings, from which trials draw targets and response."""

from dataclasses import dataclass

import numpy as np

from dist_sim.study.population.copula import fitted_correlation
from dist_sim.study.population.model import PopulationModel, Targets
from dist_sim.study.population.response import Tilt
from dist_sim.study.settings import StudySettings


@dataclass(frozen=True, eq=False)
class FittedPopulation:
    model: PopulationModel
    targets: Targets
    tilt: Tilt | None
    response_correlation: float

    @classmethod
    def of(
        cls,
        model: PopulationModel,
        targets: Targets,
        settings: StudySettings,
        clusters: np.ndarray | None,
    ) -> "FittedPopulation":
        # These draws only stand in for an integral, so they need not vary with the seed.
        slope, random = settings.population.nonignorable, np.random.default_rng(0)
        tilt = Tilt.of(targets, model.propensity, slope, random) if slope else None
        if isinstance(correlation := settings.response_correlation, str):
            assert clusters is not None
            correlation = fitted_correlation(~np.isnan(model.target), model.propensity, clusters)
        return cls(model, targets, tilt, correlation)

    def chances(self, rows: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """The probability that each of `rows` responds, if it has this target."""
        propensity = self.model.propensity[rows]
        return propensity if self.tilt is None else self.tilt.apply(propensity, targets)
