"""What a user asks of a whole imputed file: statistics of its columns, models and functions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from dist_sim.files.names import Finder, listing
from dist_sim.files.values import level_label
from dist_sim.inference.apply import Outcome, attempt
from dist_sim.inference.estimands.catalogue import EstimandSettings, models_and_functions
from dist_sim.inference.estimands.column_statistic import ColumnStatistic
from dist_sim.inference.estimands.protocol import Estimand
from dist_sim.inference.estimands.terms import TermsEstimand, weakened
from dist_sim.inference.imputation import ImputationProblem
from dist_sim.inference.rubin import Pooled
from dist_sim.inference.statistics import MEAN, SHARES, Statistic, domains_of, parse_statistics
from dist_sim.support.blas import ONE_THREAD
from dist_sim.support.errors import InputError
from dist_sim.survey.assemble import MOST_CATEGORIES
from dist_sim.survey.cells import is_gap
from dist_sim.survey.survey import Design
from dist_sim.survey.table import Table
from dist_sim.survey.typed import Typed

KEYS = ["variable", "statistic", "domain", "term"]


@dataclass(frozen=True, eq=False)
class PooledEstimands:
    """`figures` are statistics of columns, and `others` are models and functions. `outside` has
    the columns that those read and that the imputation did not see."""

    figures: tuple[ColumnStatistic, ...]
    by: str | None
    others: tuple[TermsEstimand, ...]
    outside: Table

    @classmethod
    def of(
        cls, wanted: EstimandSettings, typed: Typed, problem: ImputationProblem, completed: Table
    ) -> "PooledEstimands":
        """Statistics are of `data.target`, or else of each filled column that they suit.

        `completed` fixes the terms and bases of models. Before the imputation, any filling will do.
        """
        skipped = {*completed.names, *(typed.settings.replicate_weights or ())}
        unseen = [x for x in typed.frame if x not in skipped]
        needs_all = wanted.models or wanted.estimands or wanted.by
        rest = typed.frame[unseen if needs_all else []].replace([np.inf, -np.inf], np.nan)
        table = completed.joined(outside := typed.marked(Table.from_frame(rest)))
        statistics = parse_statistics(wanted.statistics) if wanted.statistics else ()
        names = problem.columns if typed.settings.target is None else (typed.settings.target,)
        found = (z for x in names for y in statistics for z in _figures(y, table, x))
        figures = tuple({(x.column, x.keys): x for x in found}.values())
        if statistics and names and not figures:
            raise InputError(
                f"statistics: {listing(wanted.statistics)} does not suit {listing(names)}. "
                "Categories have shares, and a proportion needs two values."
            )
        by = None if wanted.by is None else Finder(table.names).one(wanted.by, "by")
        if by is not None:
            domains_of(table, by)  # to refuse too many at once
        others = tuple(models_and_functions(wanted, table, problem.variables))
        read = {by, *(name for estimand in others for name in estimand.columns)}
        return cls(figures, by, others, outside.select([x for x in outside.names if x in read]))

    def take(self, rows: np.ndarray) -> "PooledEstimands":
        return replace(self, outside=self.outside.take(rows))

    def pooled(
        self, copies: Sequence[Table], design: Design, seed: int, n_resamples: int = 0
    ) -> pd.DataFrame:
        """A row for each figure. One that fails has a message, and costs no other."""
        tables, rows = [x.joined(self.outside) if self.outside.names else x for x in copies], []
        labels = tuple(dict.fromkeys(y for x in tables if self.by for y in domains_of(x, self.by)))

        def add(variable: str, estimand: Estimand, *notes: str) -> None:
            with ONE_THREAD:
                found = attempt(partial(estimand.from_copies, tables, design, seed, n_resamples))
            if isinstance(found, Outcome):
                found = [Pooled(message=found.result.message)] * len(estimand.keys)
            for key, own in zip(estimand.keys, found, strict=True):
                rows.append((variable, *key, *own[:-1], " ".join([own.message, *notes]).strip()))

        for figure in self.figures:
            add(figure.column, figure)
            if labels:
                by_domain = replace(figure, by=self.by, domains=labels)
                add(figure.column, by_domain, self._note([self.by], tables[0]))
        for other in self.others:
            # A function gets all columns, so nothing shows which of them it reads.
            add("", other, *other.notes, self._note(other.columns, tables[0]) * ("~" in other.name))
        return pd.DataFrame(rows, columns=[*KEYS, *Pooled._fields])

    def _note(self, names: Sequence[str | None], table: Table) -> str:
        unseen = [x for x in self.outside.names if x in names]
        gappy = [x for x in unseen if is_gap(table.column(x)).any()]
        unfilled = f" The gaps of {listing(gappy)} are not filled." * bool(gappy)
        return (weakened(unseen) + unfilled) * bool(unseen)


def missing_information_of(
    name: str, real: Table, copies: Sequence[Table], design: Design
) -> float:
    """About the mean of a number, or the share of a category's commonest level."""
    figure, values = ColumnStatistic(MEAN, name), real.column(name)
    if (levels := real.levels[real.names.index(name)]) is not None:
        commonest = int(np.bincount(values[~np.isnan(values)].astype(np.int64)).argmax())
        figure = ColumnStatistic(SHARES, name, {levels[commonest]: commonest})
    with ONE_THREAD:
        (found,) = figure.from_copies(copies, replace(design, replicates=None), 0, 0)
    return found.missing_information


def _figures(statistic: Statistic, table: Table, name: str) -> Iterator[ColumnStatistic]:
    """One for each level of a share. For a category, the mean stands for its shares."""
    values, levels = table.column(name), table.levels[table.names.index(name)]
    found = np.unique(values[~np.isnan(values)])
    is_share = statistic == SHARES or (statistic.name == "proportion" and len(found) == 2)
    if statistic.name == "proportion" and levels is None and set(found) <= {0, 1}:
        yield ColumnStatistic(statistic, name)
    elif is_share or (levels is not None and statistic == MEAN):
        for value in found.tolist() if len(found) <= MOST_CATEGORIES else ():
            term = level_label(value) if levels is None else levels[int(value)]
            yield ColumnStatistic(SHARES, name, {term: value})
    elif levels is None and statistic.name != "proportion":
        yield ColumnStatistic(statistic, name)
