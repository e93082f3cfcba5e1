"""One chain: impute each incomplete variable from all the others, in turn, again and again."""

from collections.abc import Callable

import numpy as np

from dist_sim.methods.imputation.mice.augmentation import Augmented, augment
from dist_sim.methods.imputation.mice.logistic import draw_binary, fit_logistic
from dist_sim.methods.imputation.mice.matching import match, predict, regress
from dist_sim.methods.imputation.mice.multinomial import draw_classes, fit_multinomial
from dist_sim.methods.imputation.mice.selection import select_columns
from dist_sim.methods.imputation.variables import Variable, listing


class CompletedMatrix:
    """`matrix` holds a column of ones, then each variable's coded columns at `spans[variable]`.

    Gaps start as random draws from the variable's observed values. `products` follow each change.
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


class MiceSampler:
    """Runs MICE's chains one after another, from one stream of random numbers."""

    def __init__(
        self, variables: list[Variable], n_donors: int, generator: np.random.Generator
    ) -> None:
        self._variables, self._n_donors, self._generator = variables, n_donors, generator
        self._unused = np.zeros(sum(variable.width for variable in variables) + 1, bool)
        self._logits: dict[Variable, np.ndarray] = {}

    def left_out_note(self) -> str:
        """On the predictors that lost a column in some regression so far."""
        owners = np.repeat(range(len(self._variables)), [x.width for x in self._variables])
        names = [self._variables[owner].name for owner in np.unique(owners[self._unused[1:]])]
        text = "Some regressions left out constant or collinear columns of {} ({})."
        return text.format(len(names), listing(names)) if names else ""

    def run(
        self,
        n_iterations: int,
        after_pass: Callable[[dict[Variable, np.ndarray]], None] | None = None,
    ) -> dict[Variable, np.ndarray]:
        """For each gap in each variable, a row that holds its imputed value. `after_pass` is shown
        the same after each pass."""
        completed = CompletedMatrix(self._variables, self._generator)
        incomplete = [variable for variable in self._variables if len(variable.missing)]
        donors = {}
        for _ in range(n_iterations):
            for variable in incomplete:
                donors[variable] = self._donors(completed, variable)
                completed.fill(variable, variable.values[donors[variable]])
            if after_pass is not None:
                after_pass(donors)
        return donors

    def _donors(self, completed: CompletedMatrix, variable: Variable) -> np.ndarray:
        products, span = completed.observed_products(variable), completed.spans[variable]
        selection = select_columns(products, span)
        unused = np.ones_like(self._unused)
        unused[span] = unused[selection.columns] = False
        self._unused |= unused
        if not len(selection.columns):
            # All predictions would tie, and matching would give every gap the same few donors.
            resampled = self._generator.choice(variable.observed, len(variable.observed))
            return self._generator.choice(resampled, len(variable.missing))
        if variable.n_levels:
            problem = augment(completed.matrix, variable, selection.columns)
            levels = draw_levels(problem, variable, problem.missing, self._logits, self._generator)
            return variable.examples[levels]
        fitted, drawn = regress(products, span.start, selection, self._generator)
        observed = predict(completed.matrix, variable.observed, fitted)
        wanted = predict(completed.matrix, variable.missing, drawn)
        return variable.observed[match(observed, wanted, self._n_donors, self._generator)]


def draw_levels(
    problem: Augmented,
    variable: Variable,
    rows: np.ndarray,
    logits: dict[Variable, np.ndarray],
    random: np.random.Generator,
) -> np.ndarray:
    """Fit a category's model, and draw a level for each of `rows`, which hold its predictors.

    `logits` keeps each category's latest fitted logits, which start its next fit. Unlike
    coefficients, they still apply after other columns have been selected.
    """
    if variable.n_levels == 2:
        return draw_binary(rows, *fit_logistic(problem), random)
    coefficients = fit_multinomial(problem, logits.get(variable))
    logits[variable] = coefficients @ problem.observed.T
    return draw_classes(rows, coefficients, random)
