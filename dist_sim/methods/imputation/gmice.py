"""GMICE: multiple imputation by chained equations, with GUIDE trees as the equations."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from dist_sim.methods.imputation.chained import NO_DESIGN, ChainedImputation
from dist_sim.methods.imputation.kept_bins import KeptBins
from dist_sim.methods.imputation.ruled.chain import Completed
from dist_sim.methods.imputation.ruled.equations import Equations, Pools
from dist_sim.methods.imputation.traces import Tracer
from dist_sim.methods.protocol import Context, Sample
from dist_sim.survey.survey import Design
from dist_sim.survey.table import Table
from dist_sim.trees.guide.chained import ChainTrees, TreeSteps, impute_chain


class _TreeEquations(TreeSteps):
    def __init__(
        self,
        table: Table,
        random: np.random.Generator,
        trees: ChainTrees,
        bins: KeptBins | None = None,
    ) -> None:
        super().__init__(table, random, trees, bins)
        self._settings, self._bins = trees, KeptBins()

    def restarted(self, table: Table) -> Equations:
        return _TreeEquations(table, self._random, self._settings, self._bins)

    def pools(self, column: int, barred: np.ndarray, is_early: bool) -> Pools:
        return Pools(*self.leaves(column, barred, self.observed(column, is_early)))


@dataclass(frozen=True)
class ChainedTrees(ChainedImputation):
    """The settings that GMICE and HYBRID share."""

    n_imputations: int = 5
    n_iterations: int = 10
    min_samples_leaf: int = 5
    resample_donors: bool = True
    find_restating: bool = True
    max_samples: int | None = 10_000
    exact_quartiles: bool = False

    @property
    def trees(self) -> ChainTrees:
        return ChainTrees(
            self.min_samples_leaf, self.resample_donors, self.max_samples, self.exact_quartiles
        )


@dataclass(frozen=True)
class Gmice(ChainedTrees):
    has_plain_chain = True

    def equations(
        self, table: Table, random: np.random.Generator, design: Design = NO_DESIGN
    ) -> Equations:
        return _TreeEquations(table, random, self.trees)

    def plain_chain(self, table: Table, seed: int) -> Completed:
        tracer = Tracer(table)
        values = impute_chain(table, self.n_iterations, self.trees, seed, tracer.add)
        return Completed(values, tracer.trace)

    def complete_plain(self, sample: Sample, context: Context) -> tuple[np.ndarray, str]:
        kept = [*map(sample.table.names.index, sample.to_fill), -1]
        chain = partial(self._sample_chain, sample.rows, sample.target, kept)
        return np.array(list(context.workers.map(chain, sample.table, self.seeds(context)))), ""

    def _sample_chain(
        self, rows: np.ndarray, target: np.ndarray, kept: list[int], table: Table, seed: int
    ) -> np.ndarray:
        values = np.column_stack([table.values[rows], target])
        joined = Table(values, (*table.names, "target"), (*table.levels, None))
        return impute_chain(joined, self.n_iterations, self.trees, seed).T[kept]
