"""GMICE: multiple imputation by chained equations, with GUIDE trees as the equations."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from dist_sim.checks import check_count
from dist_sim.data.table import Table
from dist_sim.methods.protocol import Context, Sample
from dist_sim.methods.rubin import MultipleImputation
from dist_sim.trees.guide.chained import impute_chain


@dataclass(frozen=True)
class Gmice(MultipleImputation):
    n_imputations: int = 5
    n_iterations: int = 10
    min_samples_leaf: int = 5

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            check_count(name, value)

    def complete(self, sample: Sample, context: Context) -> tuple[np.ndarray, str]:
        seeds = [context.branch(index).seed for index in range(self.n_imputations)]
        chain = partial(self._run_chain, sample.rows, sample.target)
        return np.array(context.workers.map(chain, sample.table, seeds)), ""

    def _run_chain(
        self, rows: np.ndarray, target: np.ndarray, table: Table, seed: int
    ) -> np.ndarray:
        values = np.column_stack([table.values[rows], target])
        joined = Table(values, (*table.names, "target"), (*table.levels, None))
        return impute_chain(joined, self.n_iterations, self.min_samples_leaf, seed)[:, -1]
