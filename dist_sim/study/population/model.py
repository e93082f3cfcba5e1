"""What is fitted once and stored, and what a trial asks of any population."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np


@dataclass(frozen=True, eq=False)
class PopulationModel:
    """By row: the survey's target, the expected target, and the chance of response.

    `pool` numbers the groups of similar rows, in the populations that draw from donors.
    """

    target: np.ndarray
    fitted: np.ndarray
    propensity: np.ndarray
    pool: np.ndarray | None = None


class Targets(Protocol):
    """The targets of a population."""

    @property
    def expected(self) -> np.ndarray:
        """The mean of each row's draws."""

    def draw(
        self, rows: np.ndarray, clusters: np.ndarray | None, random: np.random.Generator
    ) -> tuple[np.ndarray, float]:
        """A target for each of `rows`, and the mean of the population that these belong to."""
