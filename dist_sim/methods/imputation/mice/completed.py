"""One chain's completed sample, with cross-products that follow each change."""

import numpy as np

from dist_sim.methods.imputation.variables import Variable


class CompletedMatrix:
    """`matrix` holds a column of ones, then each variable's coded columns at `spans[variable]`.

    Gaps start as random draws from the variable's observed values.
    """

    def __init__(self, variables: list[Variable], generator: np.random.Generator) -> None:
        ends = 1 + np.cumsum([variable.width for variable in variables])
        self.spans = {x: slice(end - x.width, end) for x, end in zip(variables, ends, strict=True)}
        self.matrix = np.ones((len(variables[0].values), ends[-1]))
        for variable, span in self.spans.items():
            values = variable.values.copy()
            if len(variable.missing):
                donors = generator.choice(variable.observed, len(variable.missing))
                values[variable.missing] = values[donors]
            self.matrix[:, span] = variable.columns(values)
        self.products = self.matrix.T @ self.matrix

    def observed_products(self, variable: Variable) -> np.ndarray:
        """Cross-products of all columns over the rows where the variable is observed."""
        if len(variable.observed) < len(variable.missing):
            rows = self.matrix[variable.observed]
            return rows.T @ rows
        rows = self.matrix[variable.missing]
        return self.products - rows.T @ rows

    def fill(self, variable: Variable, values: np.ndarray, rows: np.ndarray | None = None) -> None:
        """Put new values in these rows of the variable, or else in all its gaps."""
        span = self.spans[variable]
        self.matrix[variable.missing if rows is None else rows, span] = variable.columns(values)
        # Recomputed, not adjusted, so that rounding errors cannot pile up along the chain.
        products = self.matrix[:, span].T @ self.matrix
        self.products[span] = products
        self.products[:, span] = products.T
