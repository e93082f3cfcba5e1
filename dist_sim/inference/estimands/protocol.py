"""An estimand is a function of a complete table and its weights, which returns named values."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from dist_sim.inference.statistics import ALL_ROWS, SHARES
from dist_sim.survey.table import Table


class Key(NamedTuple):
    """How every table of results names one estimated figure."""

    statistic: str
    domain: str = ALL_ROWS
    term: str = ""

    @property
    def label(self) -> str:
        """In words: "median", "mean in South", or "age in pay ~ age + sex"."""
        if self.term and self.statistic != SHARES.name:
            return f"{self.term} in {self.statistic}"
        what = f"share of {self.term}" if self.term else self.statistic
        return what + f" in {self.domain}" * (self.domain != ALL_ROWS)


OVERALL_MEAN = Key("mean")


class Found(NamedTuple):
    """A value for each term, which is NaN if the table does not determine it.

    `scores[row, term]` is the linearisation, if there is one: a term's error is about the sum of
    its scores. `model_variances` hold for independent rows of equal weight, if the model is true.
    """

    values: np.ndarray
    scores: np.ndarray | None = None
    model_variances: np.ndarray | None = None


# From positions in the table, with any repeats, and a weight for each of those.
Evaluator = Callable[[np.ndarray, np.ndarray], Found]


class Estimand(Protocol):
    @property
    def name(self) -> str:
        """Its entry in the column `statistic`."""

    @property
    def columns(self) -> tuple[str, ...]:
        """Those that it reads."""

    @property
    def terms(self) -> tuple[str, ...]:
        """The names of its values."""

    @property
    def notes(self) -> tuple[str, ...]:
        """Warnings about how it was written."""

    @property
    def stacks_copies(self) -> bool:
        """Whether `on` takes all completed copies as one table, as in release 1.2."""

    def fixed_on(self, table: Table) -> "Estimand":
        """With the same terms, and any knots, scales and bases taken from this table."""

    def on(self, table: Table) -> Evaluator:
        """Prepare a table that has these columns, and no gaps in them."""
