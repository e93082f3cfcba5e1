"""Gaps in many columns of a sample: at set rates, or in the patterns of a real survey."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from dist_sim.study.population.copula import clustered_uniforms
from dist_sim.survey.cells import not_asked
from dist_sim.survey.table import Table


class GapModel(Protocol):
    @property
    def names(self) -> tuple[str, ...]:
        """The columns that get gaps."""

    @property
    def chances(self) -> np.ndarray:
        """`chances[row, column]` that a cell is missing."""

    def draw(
        self, rows: np.ndarray, random: np.random.Generator, clusters: np.ndarray | None = None
    ) -> np.ndarray:
        """`missing[position in rows, column]`."""


@dataclass(frozen=True, eq=False)
class IndependentGaps:
    """Given its row, each column goes missing by itself, with this `correlation` in a cluster."""

    names: tuple[str, ...]
    chances: np.ndarray
    correlation: float = 0.0

    def draw(
        self, rows: np.ndarray, random: np.random.Generator, clusters: np.ndarray | None = None
    ) -> np.ndarray:
        chances = self.chances[rows]
        return clustered_uniforms(chances.shape, clusters, self.correlation, random) < chances


@dataclass(frozen=True, eq=False)
class BorrowedGaps:
    """A row takes the whole pattern of a random real row in its `pool` of similar ones.

    `patterns` is 1 for a gap. Where the real row was not asked, it is the chance of a gap.
    """

    names: tuple[str, ...]
    patterns: np.ndarray
    pool: np.ndarray

    @cached_property
    def _members(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        counts = np.bincount(self.pool)
        return np.argsort(self.pool, kind="stable"), np.cumsum(counts) - counts, counts

    @property
    def chances(self) -> np.ndarray:
        order, firsts, counts = self._members
        sums = np.add.reduceat(self.patterns[order], firsts, dtype=float)
        return (sums / counts[:, None])[self.pool]

    def draw(
        self, rows: np.ndarray, random: np.random.Generator, clusters: np.ndarray | None = None
    ) -> np.ndarray:
        (order, firsts, counts), pool = self._members, self.pool[rows]
        patterns = self.patterns[order[firsts[pool] + random.integers(counts[pool])]]
        return random.random(patterns.shape) < patterns


def with_gaps(table: Table, names: tuple[str, ...], missing: np.ndarray) -> Table:
    """A copy of `table`, without the `missing` cells of those of `names` that it has. A cell that
    was not asked cannot go missing."""
    gappy, own = table.with_values(table.values.copy()), set(table.names)
    for name, gaps in zip(names, missing.T, strict=True):
        if name in own:
            gappy.column(name)[gaps & ~not_asked(gappy.column(name))] = np.nan
    return gappy
