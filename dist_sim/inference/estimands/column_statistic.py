"""A mean, total, quantile or set of shares of one column as an estimand."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from dist_sim.inference.adjusted import Adjusted
from dist_sim.inference.analysis import Analysis
from dist_sim.inference.complete_data import NO_RESPONDENT, complete_variance, pool_statistic
from dist_sim.inference.estimands.protocol import Key
from dist_sim.inference.estimands.terms import completed_copies, unsuitable
from dist_sim.inference.rubin import Pooled
from dist_sim.inference.statistics import ALL_ROWS, MISSING, Statistic, domains_of
from dist_sim.inference.sums import Query
from dist_sim.inference.variance import Estimate, design_df
from dist_sim.methods.adjustment import ImputedDraws, ImputedMeans
from dist_sim.methods.registry import Trait
from dist_sim.support.notes import joined, warning
from dist_sim.survey.cells import is_gap
from dist_sim.survey.survey import Design
from dist_sim.survey.table import Table


@dataclass(frozen=True, eq=False)
class ColumnStatistic:
    """Over all rows, or in the `domains` of the column `by`. For shares, `levels` has each term's
    value of the column."""

    statistic: Statistic
    column: str
    levels: Mapping[str, float] = field(default_factory=dict)
    by: str | None = None
    domains: tuple[str, ...] = (ALL_ROWS,)

    @property
    def keys(self) -> tuple[Key, ...]:
        name = self.statistic.name
        return tuple(Key(name, x, term) for x in self.domains for term in self.levels or [""])

    def _terms(self, table: Table) -> list[Statistic]:
        """A generator's table numbers only the categories that it drew."""
        values = list(self.levels.values())
        if own := table.levels[table.names.index(self.column)]:
            values = [own.index(label) if label in own else -1 for label in self.levels]
        return [self.statistic._replace(level=value) for value in values] or [self.statistic]

    def _masks(self, tables: Sequence[Table]) -> list[np.ndarray]:
        """`mask[table, row]` for each domain."""
        everyone = np.ones(len(tables[0]), bool)
        found = [domains_of(x, self.by) if self.by else {ALL_ROWS: everyone} for x in tables]
        return [np.array([own.get(label, ~everyone) for own in found]) for label in self.domains]

    def true_values(self, table: Table, weights: np.ndarray) -> list[float]:
        values, terms = table.column(self.column), self._terms(table)
        return [
            x.of(values[rows], weights[rows]) for (rows,) in self._masks([table]) for x in terms
        ]

    def from_fit(
        self, analysis: Analysis, variables: Table, target: str, keeps_basis: bool
    ) -> list[Estimate]:
        """The gaps of `by` are a domain of their own, unless a simulation made them."""
        analysis, by = analysis.of_categories if self.levels else analysis, self.by
        if by is None:
            return list(map(analysis.estimate, self._terms(variables)))
        tables, note = [variables.select([by])], ""
        if MISSING not in self.domains and is_gap(variables.column(by)).any():
            if analysis.is_multiple_imputation:
                tables = completed_copies(analysis, tables[0], target)
            elif Trait.COMPLETE_CASES not in analysis.traits:
                raise unsuitable(f"treats the gaps of {target} alone, and {by} has gaps too", True)
        is_imputing = isinstance(analysis.adjusted.adjustment, ImputedMeans | ImputedDraws)
        if is_imputing and by not in analysis.sample.table.names:
            note = warning(f"{by} is not a predictor, so imputation evens out its domains.")
        results = [
            analysis.estimate(term, masks if len(masks) > 1 else masks[0])
            for masks in self._masks(tables)
            for term in self._terms(variables)
        ]
        return [replace(x, message=joined(x.message, note)) for x in results]

    def from_copies(
        self, copies: Sequence[Table], design: Design, seed: int, n_resamples: int
    ) -> list[Pooled]:
        """Among the rows that have a value, which may differ between the copies."""
        values = np.array([copy.column(self.column) for copy in copies])
        counted = ~np.isnan(values) & (design.weights_for(values.shape[1]) != 0)
        completes = [Adjusted.complete(x, design) for x in np.nan_to_num(values)]
        is_proportion, found = self.statistic.is_proportion(values[counted]), []
        for masks in (counted & x for x in self._masks(copies)):
            variance_of = partial(complete_variance, design_df(design, masks[0]))
            for term in self._terms(copies[0]):
                samples = zip(completes, (Query.of(term, x) for x in masks), strict=True)
                found.append(
                    pool_statistic(term, samples, variance_of, is_proportion)
                    if masks.any(axis=1).all()
                    else Pooled(message=NO_RESPONDENT)
                )
        return found
