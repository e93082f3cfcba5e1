"""HYBRID's settings."""

from dataclasses import dataclass

import numpy as np

from dist_sim.methods.imputation.chained import NO_DESIGN
from dist_sim.methods.imputation.gmice import ChainedTrees
from dist_sim.methods.imputation.hybrid.equations import HybridEquations
from dist_sim.methods.imputation.ruled.equations import Equations
from dist_sim.survey.survey import Design
from dist_sim.survey.table import Table


@dataclass(frozen=True)
class Hybrid(ChainedTrees):
    """Its first pass is a good start, so it needs fewer than GMICE."""

    n_iterations: int = 4
    min_samples_leaf: int = 15

    models_see_weights = True

    def equations(
        self, table: Table, random: np.random.Generator, design: Design = NO_DESIGN
    ) -> Equations:
        return HybridEquations(table, random, design, self.trees)
