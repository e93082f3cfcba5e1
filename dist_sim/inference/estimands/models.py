"""A model's coefficients as an estimand: `formula/` gives the matrices, and this fits them."""

from dataclasses import dataclass, replace

import numpy as np

from dist_sim.inference.estimands.formula.earlier import EarlierFormula
from dist_sim.inference.estimands.formula.matrices import Formula
from dist_sim.inference.estimands.regression import regress
from dist_sim.inference.estimands.sampling_error import Evaluator, TermEstimates
from dist_sim.inference.estimands.terms import TermsEstimand
from dist_sim.support.errors import MethodFailure
from dist_sim.survey.table import Table


@dataclass(frozen=True, eq=False)
class Model(TermsEstimand):
    """It is logistic if the outcome is yes/no or 0/1, and otherwise linear."""

    name: str
    formula: Formula | EarlierFormula

    @classmethod
    def of(
        cls, text: str, table: Table, dot: tuple[str, ...], is_completed: bool = True
    ) -> "Model":
        """The arguments are those of `Formula.of`."""
        return cls(text, Formula.of(text, table, dot, is_completed))

    @property
    def columns(self) -> tuple[str, ...]:
        return self.formula.columns

    @property
    def terms(self) -> tuple[str, ...]:
        return self.formula.terms

    @property
    def notes(self) -> tuple[str, ...]:
        return self.formula.notes

    @property
    def stacks_copies(self) -> bool:
        return isinstance(self.formula, EarlierFormula)

    def fixed_on(self, table: Table) -> "Model":
        return replace(self, formula=self.formula.fixed_on(table))

    def on(self, table: Table) -> Evaluator:
        (outcome, matrix) = self.formula.matrices(table)
        is_logistic = self.formula.has_binary_outcome
        if is_logistic and not self.stacks_copies and ((outcome < 0) | (outcome > 1)).any():
            raise MethodFailure(
                "The model is logistic, since the observed outcomes are 0 or 1, but these rows "
                "have others. Write the outcome as a condition, such as I(a + b > 0)."
            )

        def fit(rows: np.ndarray, weights: np.ndarray) -> TermEstimates:
            return regress(matrix[rows], outcome[rows], weights, is_logistic)

        return fit
