"""What a method is, and what it receives."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from dist_sim.methods.adjustment import Adjustment
from dist_sim.support.seeds import derive_seed
from dist_sim.support.workers import SERIAL, Workers
from dist_sim.survey.cells import is_gap, not_asked
from dist_sim.survey.rules.questionnaire import Questionnaire
from dist_sim.survey.survey import NO_TARGET, Design, Survey
from dist_sim.survey.table import Table


class Labels(NamedTuple):
    """How the user's table names the target, which is "" if there is none, and its levels."""

    target: str = "y"
    levels: tuple[str, ...] | None = None

    @classmethod
    def of(cls, survey: Survey) -> "Labels":
        name = "" if survey.target_name == NO_TARGET else survey.target_name
        return cls(name, survey.categories if survey.is_categorical else None)


@dataclass(frozen=True, eq=False)
class Sample:
    """Rows of a shared table, with their target (NaN for a nonrespondent) and their design.

    `full_target` is the target before nonresponse. Only a simulation knows it, and only FULL
    reads it. `to_fill` names predictors whose gaps a multiple imputation must fill too, because an
    estimand reads them. With `is_categorical`, the target's values only name categories. `rules`
    are the survey's, for the sample's rows.
    """

    table: Table
    rows: np.ndarray
    target: np.ndarray
    design: Design = field(default_factory=Design)
    full_target: np.ndarray | None = None
    to_fill: tuple[str, ...] = ()
    is_categorical: bool = False
    rules: Questionnaire | None = None
    labels: Labels = field(default_factory=Labels)

    def take(self, kept: np.ndarray) -> "Sample":
        """The rows under a mask, without replicate weights."""
        rows, target, design = self.rows[kept], self.target[kept], self.design.take(kept)
        rules = self.rules and self.rules.take(kept)
        return replace(self, rows=rows, target=target, design=design, rules=rules)

    def filling(self, names: Iterable[str]) -> "Sample":
        """The same, with those of `names` to fill that are predictors with gaps."""
        predictors = [name for name in names if name in self.table.names]
        gappy = [x for x in predictors if is_gap(self.table.column(x)[self.rows]).any()]
        return replace(self, to_fill=tuple(gappy))

    @cached_property
    def predictors(self) -> Table:
        return self.table.take(self.rows)

    @property
    def shared_predictors(self) -> Table:
        """As `predictors`, but never to be written to: of a whole table it is no copy."""
        return self.table if self._is_whole_table else self.predictors

    @cached_property
    def _is_whole_table(self) -> bool:
        return np.array_equal(self.rows, np.arange(len(self.table)))

    @cached_property
    def responded(self) -> np.ndarray:
        return ~np.isnan(self.target)

    @cached_property
    def asked(self) -> np.ndarray:
        return ~not_asked(self.target)

    @cached_property
    def is_binary(self) -> bool:
        """Whether every observed target is 0 or 1."""
        observed = self.target[self.responded]
        return bool(((observed == 0) | (observed == 1)).all())

    @cached_property
    def weights(self) -> np.ndarray:
        """The design weights, with mean 1. A method sees positive ones only."""
        return self.design.relative_weights(len(self.rows))

    def unequal_weights(self, rows: np.ndarray) -> np.ndarray | None:
        """The weights of these rows, or None if they are all the same."""
        return self.weights[rows] if np.ptp(self.weights[rows]) else None


@dataclass(frozen=True)
class Context:
    """A method's only source of randomness (0 <= seed < 2**63), and where it may run pieces."""

    seed: int
    workers: Workers = SERIAL

    def branch(self, *names: str | int) -> "Context":
        """The same workers with an independent seed."""
        return Context(derive_seed(self.seed, *names), self.workers)


class Method(Protocol):
    """A frozen dataclass whose fields are its settings. It raises MethodFailure to fail."""

    def __call__(self, sample: Sample, context: Context) -> Adjustment: ...


Adjuster = Callable[[Sample], Adjustment]


class TreeMethod:
    """A method in two steps, of which replicate weights need only repeat the second."""

    def grow(self, sample: Sample, context: Context) -> Adjuster:
        """Grow the trees. The result adjusts this sample, under its own weights or any others."""
        raise NotImplementedError

    def __call__(self, sample: Sample, context: Context) -> Adjustment:
        return self.grow(sample, context)(sample)
