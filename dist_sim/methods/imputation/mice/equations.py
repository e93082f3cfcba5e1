"""MICE's regressions, one column at a time, for a chain that follows rules."""

import numpy as np

from dist_sim.methods.imputation.mice.augmentation import augment
from dist_sim.methods.imputation.mice.chain import CompletedMatrix, draw_levels
from dist_sim.methods.imputation.mice.matching import predict, regress
from dist_sim.methods.imputation.mice.selection import Selection, select_columns
from dist_sim.methods.imputation.ruled.equations import Pools, pools_around
from dist_sim.methods.imputation.variables import Variable
from dist_sim.survey.cells import is_gap, not_asked
from dist_sim.survey.table import Table

_CLASS_DRAWS = 30  # for each gap, so that some are likely to be allowed


class MiceEquations:
    """As a predictor, a cell that was not asked takes the column's mean, or its first level. Its
    filter, which is a predictor too, tells such rows apart."""

    def __init__(
        self, table: Table, variables: list[Variable], random: np.random.Generator, n_donors: int
    ) -> None:
        self._table, self._random, self._n_donors = table, random, n_donors
        self._variables = {table.names.index(x.name): x for x in variables}
        self._completed = CompletedMatrix(variables, random) if variables else None
        self._logits: dict[Variable, np.ndarray] = {}
        for column in self._variables:
            if len(rows := np.flatnonzero(not_asked(table.values[:, column]))):
                self.put(column, rows, np.full(len(rows), np.nan))

    def pools(self, column: int, barred: np.ndarray, is_early: bool) -> Pools:
        values, random = self._table.values[:, column], self._random
        observed, gaps = np.flatnonzero(~np.isnan(values)), np.flatnonzero(is_gap(values))
        if (variable := self._variables.get(column)) and self._completed:
            products = self._completed.observed_products(variable)
            span = self._completed.spans[variable]
            for other, predictor in self._variables.items():
                if barred[other] and other != column:
                    own = self._completed.spans[predictor]
                    products[own], products[:, own] = 0, 0
            matrix, selection = self._completed.matrix, select_columns(products, span)
            if len(selection.columns) and variable.n_levels:
                return self._by_class(matrix, variable, selection, gaps)
            if len(selection.columns):
                coefficients, drawn = regress(products, span.start, selection, random)
                shuffled = random.permutation(observed)
                fitted = predict(matrix, shuffled, coefficients)
                order = np.argsort(fitted, kind="stable")
                places = np.searchsorted(fitted[order], predict(matrix, gaps, drawn))
                return pools_around(places, shuffled[order], self._n_donors)
        everyone = random.choice(observed, len(observed))
        return pools_around(np.zeros(len(gaps), np.int64), everyone, len(everyone))

    def _by_class(
        self, matrix: np.ndarray, variable: Variable, selection: Selection, gaps: np.ndarray
    ) -> Pools:
        """Each gap's pool is several classes drawn from its model, each with a row that has it."""
        problem, random = augment(matrix, variable, selection.columns), self._random
        rows = np.repeat(problem.missing[np.searchsorted(variable.missing, gaps)], _CLASS_DRAWS, 0)
        classes = draw_levels(problem, variable, rows, self._logits, random)
        counts = np.bincount(problem.classes)
        by_class = variable.observed[np.argsort(problem.classes, kind="stable")]
        donors = by_class[(np.cumsum(counts) - counts)[classes] + random.integers(counts[classes])]
        starts = np.arange(len(gaps)) * _CLASS_DRAWS
        return Pools(donors, starts, starts + _CLASS_DRAWS)

    def put(self, column: int, rows: np.ndarray, values: np.ndarray) -> None:
        if not (variable := self._variables.get(column)) or not self._completed:
            return
        given = self._table.values[variable.observed, column]
        observed, first = np.unique(given, return_index=True)
        coded = np.interp(values, observed, variable.values[variable.observed[first]])
        self._completed.fill(variable, np.nan_to_num(coded), rows)
