"""AME: multiple imputation under a multivariate normal model, fitted by bootstrap EM."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError

from dist_sim.methods.imputation.amelia.acceleration import converge
from dist_sim.methods.imputation.amelia.columns import Columns, columns_of
from dist_sim.methods.imputation.amelia.draws import bootstrap_counts, draw_gaps
from dist_sim.methods.imputation.amelia.em import Em
from dist_sim.methods.imputation.multiple import MultipleImputation, blank_copies
from dist_sim.methods.imputation.variables import Variable, model_inputs
from dist_sim.methods.protocol import Context, Sample
from dist_sim.support.checks import check_count, check_flag, check_number
from dist_sim.support.errors import MethodFailure


@dataclass(frozen=True)
class Amelia(MultipleImputation):
    """Bootstrap EM for a multivariate normal, as in R's Amelia.

    `empirical_prior` is the weight, in rows, of a prior that shrinks covariances towards zero.
    EM stops when a step moves no standardised mean or covariance by more than `tolerance`.
    """

    n_imputations: int = 5
    empirical_prior: float = 5.0
    tolerance: float = 1e-4
    max_iterations: int = 2000
    bootstrap: bool = True

    def __post_init__(self) -> None:
        check_count("n_imputations", self.n_imputations)
        check_count("max_iterations", self.max_iterations)
        check_number("empirical_prior", self.empirical_prior, 0)
        check_number("tolerance", self.tolerance, 0, above=True)
        check_flag("bootstrap", self.bootstrap)

    def complete(self, sample: Sample, context: Context) -> tuple[np.ndarray, str]:
        completed = blank_copies(sample, self.n_imputations)
        if not np.isnan(completed).any():
            return completed, ""
        variables, wanted, note = model_inputs(sample)
        if not wanted:
            return completed, note
        n_rows, n_columns = len(sample.target), sum(x.width for x in variables)
        # Amelia's rule: the rows and the prior together must be at least twice the columns.
        if n_rows < (needed := math.ceil(2 * n_columns - self.empirical_prior)):
            raise MethodFailure(
                f"The sample is too small: {n_columns} columns after dummy coding have "
                f"{n_columns * (n_columns + 3) // 2} parameters and need {needed} rows, but there "
                f"are {n_rows}. Use fewer predictors or a larger sample."
            )
        try:
            n_unconverged = self._impute(completed, variables, wanted, context.seed)
        except LinAlgError:
            raise MethodFailure(
                f"The covariance matrix of {n_columns} columns from {n_rows} rows is singular with "
                f"empirical_prior={self.empirical_prior:g}. Raise it, or drop collinear predictors."
            ) from None
        if n_unconverged:
            note += (
                f" EM did not converge within {self.max_iterations} iterations "
                f"for {n_unconverged} of {self.n_imputations} imputations."
            )
        return completed, note.strip()

    def _impute(
        self,
        completed: np.ndarray,
        variables: list[Variable],
        wanted: dict[Variable, int],
        seed: int,
    ) -> int:
        """Fill the gaps of `completed`, and count the imputations whose EM did not converge."""
        generator = np.random.default_rng(seed)
        columns = columns_of(variables[:-1], variables[-1])
        incomplete = [variable for variable in wanted if len(variable.missing)]
        rows = np.unique(np.concatenate([[], *(x.missing for x in incomplete)])).astype(np.int64)
        counts = np.ones(len(columns.rows), np.int64)
        normal, n_unconverged = None, 0
        for copy in completed if incomplete else ():
            if self.bootstrap:
                counts = bootstrap_counts(columns, generator)
            if self.bootstrap or normal is None:
                em = Em(columns, counts, self.empirical_prior)
                normal, converged = converge(em, self.tolerance, self.max_iterations)
            n_unconverged += not converged
            drawn = draw_gaps(columns, normal, rows, generator)
            for variable in incomplete:
                own = drawn[np.searchsorted(rows, variable.missing), columns.spans[variable]]
                values = copy[wanted[variable]]
                values[variable.missing] = _decoded(own, variable, values, columns, generator)
        return n_unconverged


def _decoded(
    drawn: np.ndarray,
    variable: Variable,
    values: np.ndarray,
    columns: Columns,
    generator: np.random.Generator,
) -> np.ndarray:
    """From draws of a variable's standardised columns to values like its observed `values`."""
    observed = values[variable.observed]
    if not variable.n_levels:
        numbers = observed.mean() + observed.std(ddof=1) * drawn[:, 0]
        is_binary = np.isin(observed, (0, 1)).all()
        return generator.random(len(numbers)) < numbers if is_binary else numbers
    # The draws of dummies are the probabilities of their levels, cut off at 0 and 1.
    levels = columns.levels[variable]
    dummies = (variable.values[variable.observed, None] == levels[1:]) * 1.0
    chances = np.clip(dummies.mean(axis=0) + dummies.std(axis=0, ddof=1) * drawn, 0, 1)
    ends = np.cumsum(chances, axis=1) / np.maximum(chances.sum(axis=1, keepdims=True), 1)
    passed = np.sum(generator.random(len(drawn))[:, None] >= ends, axis=1)
    return values[variable.examples[np.roll(levels, -1)[passed]]]
