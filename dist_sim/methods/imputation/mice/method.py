"""MICE: multiple imputation by chained regressions and predictive mean matching."""

from dataclasses import dataclass

import numpy as np

from dist_sim.methods.imputation.chained import NO_DESIGN, ChainedImputation
from dist_sim.methods.imputation.mice.chain import MiceSampler
from dist_sim.methods.imputation.mice.equations import MiceEquations
from dist_sim.methods.imputation.mice.screening import without_collinear
from dist_sim.methods.imputation.multiple import blank_copies
from dist_sim.methods.imputation.ruled.chain import Completed
from dist_sim.methods.imputation.ruled.equations import Equations
from dist_sim.methods.imputation.traces import Tracer
from dist_sim.methods.imputation.variables import Variable, dropped_note, model_inputs, variables_of
from dist_sim.methods.protocol import Context, Sample
from dist_sim.support.blas import ONE_THREAD
from dist_sim.support.errors import MethodFailure
from dist_sim.survey.survey import Design
from dist_sim.survey.table import Table

# A regression holds several square matrices of this order, each of 50 MB at the limit.
_MAX_COLUMNS = 2500


@dataclass(frozen=True)
class Mice(ChainedImputation):
    """Chained equations with the defaults of R's mice.

    Each imputation comes from its own chain of `n_iterations` passes over the incomplete variables.
    A missing number is copied from one of the `n_donors` rows with the nearest predictions.
    """

    n_imputations: int = 5
    n_iterations: int = 5
    n_donors: int = 5
    find_restating: bool = True

    has_plain_chain = True

    def complete_plain(self, sample: Sample, context: Context) -> tuple[np.ndarray, str]:
        completed = blank_copies(sample, self.n_imputations)
        if not np.isnan(completed).any():
            return completed, ""
        variables, wanted, note = model_inputs(sample)
        variables, collinear = without_collinear(variables, wanted)
        _require_few_enough_columns([x for x in variables if wanted.get(x) != -1])  # but the target
        if not variables:
            return completed, note
        chains = MiceSampler(variables, self.n_donors, np.random.default_rng(context.seed))
        for copy in completed:
            for variable, donors in chains.run(self.n_iterations).items():
                if variable in wanted:
                    copy[wanted[variable], variable.missing] = copy[wanted[variable], donors]
        notes = note, dropped_note("collinear", collinear), chains.left_out_note()
        return completed, " ".join(filter(None, notes))

    def equations(
        self, table: Table, random: np.random.Generator, design: Design = NO_DESIGN
    ) -> Equations:
        variables, _ = variables_of(table)
        _require_few_enough_columns(variables)
        return MiceEquations(table, variables, random, self.n_donors)

    def plain_chain(self, table: Table, seed: int) -> Completed:
        """A collinear variable needs filling too, so only single regressions leave it out."""
        # A constant fills its own gaps.
        values = np.where(np.isnan(table.values), np.fmax.reduce(table.values), table.values)
        (variables, _), tracer = variables_of(table), Tracer(table)
        _require_few_enough_columns(variables)

        def fill(found: dict[Variable, np.ndarray]) -> None:
            for variable, donors in found.items():
                column = values[:, table.names.index(variable.name)]
                column[variable.missing] = column[donors]
            tracer.add(values.T)

        if variables:
            sampler = MiceSampler(variables, self.n_donors, np.random.default_rng(seed))
            with ONE_THREAD:
                sampler.run(self.n_iterations, fill)
        return Completed(values, tracer.trace)


def _require_few_enough_columns(predictors: list[Variable]) -> None:
    n_columns = sum(variable.width for variable in predictors)
    if n_columns > _MAX_COLUMNS:
        widest = max(predictors, key=lambda variable: variable.width)
        raise MethodFailure(
            f"The predictors make {n_columns} columns after dummy coding, {widest.width} of them "
            f"for {widest.name}, and the limit is {_MAX_COLUMNS}. Use fewer predictors or levels."
        )
