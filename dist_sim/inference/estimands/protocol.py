"""What every estimand can do, be it a statistic, a model or a user's function."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from dist_sim.inference.analysis import Analysis
from dist_sim.inference.rubin import Pooled
from dist_sim.inference.statistics import ALL_ROWS, SHARES
from dist_sim.inference.variance import Estimate
from dist_sim.survey.survey import Design
from dist_sim.survey.table import Table

OWN = "own"  # the `statistic` of a term that only a user's analysis knows


class Key(NamedTuple):
    """How every table of results names one estimated figure."""

    statistic: str
    domain: str = ALL_ROWS
    term: str = ""

    @property
    def label(self) -> str:
        """In words: "median", "mean in South", or "age in pay ~ age + sex"."""
        if self.statistic == OWN:
            return self.term
        if self.term and self.statistic != SHARES.name:
            return f"{self.term} in {self.statistic}"
        what = f"share of {self.term}" if self.term else self.statistic
        return what + f" in {self.domain}" * (self.domain != ALL_ROWS)


OVERALL_MEAN = Key("mean")


class Estimand(Protocol):
    """Each method returns a list with an entry for each of the `keys`."""

    @property
    def keys(self) -> tuple[Key, ...]: ...

    def true_values(self, table: Table, weights: np.ndarray) -> list[float]:
        """In a whole population."""

    def from_fit(
        self, analysis: Analysis, variables: Table, target: str, keeps_basis: bool
    ) -> list[Estimate]:
        """From what a method made of a sample. `variables` has its columns, with their gaps.

        A model's knots and scales come from the first completed copy, if there is one. A study
        `keeps_basis`, since its truth is on the estimand's own.
        """

    def from_copies(
        self, copies: Sequence[Table], design: Design, seed: int, n_resamples: int
    ) -> list[Pooled]:
        """From completed copies of a table, by Rubin's rules."""
