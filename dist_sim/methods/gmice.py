"""GMICE: multiple imputation by chained equations, with GUIDE trees as the equations."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from dist_sim.checks import check_count
from dist_sim.data.table import Table
from dist_sim.methods.protocol import Context, Estimate, Sample
from dist_sim.methods.rubin import pool
from dist_sim.trees.chained import impute_chain


@dataclass(frozen=True)
class Gmice:
    n_imputations: int = 5
    n_iterations: int = 10
    min_samples_leaf: int = 5

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            check_count(name, value)

    def __call__(self, sample: Sample, context: Context) -> Estimate:
        seeds = [context.branch(chain).seed for chain in range(self.n_imputations)]
        complete = partial(self._complete, sample.rows, sample.target)
        return pool(np.array(context.workers.map(complete, sample.table, seeds)), sample)

    def _complete(
        self, rows: np.ndarray, target: np.ndarray, table: Table, seed: int
    ) -> np.ndarray:
        values = np.column_stack([table.values[rows], target])
        joined = Table(values, (*table.names, "target"), (*table.levels, None))
        return impute_chain(joined, self.n_iterations, self.min_samples_leaf, seed)[:, -1]
