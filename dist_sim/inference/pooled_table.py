"""What a user asks of a whole imputed file: statistics of its columns, models and functions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from dist_sim.files.names import Finder, listing
from dist_sim.files.values import level_label
from dist_sim.inference.analysis import Analysis
from dist_sim.inference.apply import Outcome, attempt
from dist_sim.inference.estimands.catalogue import Wanted, models_and_functions
from dist_sim.inference.estimands.protocol import Estimand
from dist_sim.inference.imputation import Request
from dist_sim.inference.pooling import Pooled, pool_terms
from dist_sim.inference.statistics import (
    ALL_ROWS,
    MEAN,
    SHARES,
    Statistic,
    domains_of,
    parse_statistics,
)
from dist_sim.inference.variance import Estimate, Spread, design_df, on_logit_scale
from dist_sim.methods.means import RespondentMean
from dist_sim.methods.protocol import Context, Sample
from dist_sim.support.errors import InputError
from dist_sim.survey.assemble import MOST_CATEGORIES
from dist_sim.survey.cells import SKIPPED, is_gap
from dist_sim.survey.survey import Design
from dist_sim.survey.table import Table
from dist_sim.survey.typed import Typed

KEYS = ["variable", "statistic", "domain", "term"]


class Figure(NamedTuple):
    """One statistic of one column. `term` names the level of a share."""

    statistic: Statistic
    term: str = ""


@dataclass(frozen=True, eq=False)
class Questions:
    """`figures` are by column, and `others` are models and functions. `outside` has the columns
    that those read and that the imputation did not see."""

    figures: dict[str, list[Figure]]
    by: str | None
    others: tuple[Estimand, ...]
    outside: Table

    @classmethod
    def of(cls, wanted: Wanted, typed: Typed, request: Request, completed: Table) -> "Questions":
        """Statistics are of `data.target`, or else of each filled column that they suit.

        `completed` fixes the terms and bases of models. Before the imputation, any filling will do.
        """
        unseen = [
            x
            for x in typed.frame
            if x not in (*completed.names, *(typed.settings.replicate_weights or ()))
        ]
        needs_all = wanted.models or wanted.estimands or wanted.by
        rest = typed.frame[unseen if needs_all else []].replace([np.inf, -np.inf], np.nan)
        table = completed.joined(outside := typed.marked(Table.from_frame(rest)))
        statistics = parse_statistics(wanted.statistics) if wanted.statistics else ()
        names = request.columns if typed.settings.target is None else (typed.settings.target,)
        figures = {x: [z for y in statistics for z in _figures(y, table, x)] for x in names}
        figures = {name: list(dict.fromkeys(own)) for name, own in figures.items() if own}
        if statistics and names and not figures:
            raise InputError(
                f"statistics: {listing(wanted.statistics)} does not suit {listing(names)}. "
                "Categories have shares, and a proportion needs two values."
            )
        by = None if wanted.by is None else Finder(table.names).one(wanted.by, "by")
        if by is not None:
            domains_of(table, by)  # to refuse too many at once
        others = tuple(models_and_functions(wanted, table, request.variables))
        read = {by, *(name for estimand in others for name in estimand.columns)}
        return cls(figures, by, others, outside.select([x for x in outside.names if x in read]))

    def take(self, rows: np.ndarray) -> "Questions":
        return replace(self, outside=self.outside.take(rows))

    def pooled(
        self, copies: Sequence[Table], design: Design, seed: int, n_resamples: int = 0
    ) -> pd.DataFrame:
        """A row for each figure. One that fails has a message, and costs no other."""
        tables, rows = [x.joined(self.outside) if self.outside.names else x for x in copies], []
        domains = [{} if self.by is None else domains_of(table, self.by) for table in tables]
        labels, nobody = (
            dict.fromkeys(x for own in domains for x in own),
            np.zeros(len(tables[0]), bool),
        )
        for name, figures in self.figures.items():
            analyses = _as_if_observed(tables, name, design)
            for (statistic, term), label in ((x, y) for x in figures for y in (ALL_ROWS, *labels)):
                masks = [None if label == ALL_ROWS else own.get(label, nobody) for own in domains]
                found = _pool_statistic(analyses, statistic, masks)
                note = self._note([self.by] if label != ALL_ROWS else [], tables[0])
                rows.append((name, statistic.name, label, term, *_noted(found, note)))
        for estimand in self.others:
            arguments = estimand, tables, design, seed, n_resamples
            terms = attempt(partial(pool_terms, *arguments, keeps_basis=True))
            if isinstance(terms, Outcome):
                terms = [Pooled(message=terms.result.message)] * len(estimand.terms)
            # A function gets all columns, so nothing shows which of them it reads.
            note = self._note(estimand.columns, tables[0]) * ("~" in estimand.name)
            note = " ".join([*estimand.notes, note]).strip()
            for term, found in zip(estimand.terms, terms, strict=True):
                rows.append(("", estimand.name, ALL_ROWS, term, *_noted(found, note)))
        return pd.DataFrame(rows, columns=[*KEYS, *Pooled._fields])

    def _note(self, names: Sequence[str | None], table: Table) -> str:
        unseen = [x for x in self.outside.names if x in names]
        gappy = [x for x in unseen if is_gap(table.column(x)).any()]
        text = f"Warning: {listing(unseen)} is not a predictor, so imputation weakens its effect."
        return (text + f" The gaps of {listing(gappy)} are not filled." * bool(gappy)) * bool(
            unseen
        )


def missing_information_of(
    name: str, real: Table, copies: Sequence[Table], design: Design
) -> float:
    """About the mean of a number, or the share of a category's commonest level."""
    statistic, values = MEAN, real.column(name)
    if real.levels[real.names.index(name)] is not None:
        commonest = np.bincount(values[~np.isnan(values)].astype(np.int64)).argmax()
        statistic = SHARES._replace(level=float(commonest))
    analyses = _as_if_observed(copies, name, replace(design, replicates=None))
    return _pool_statistic(analyses, statistic, [None] * len(copies)).missing_information


def _noted(found: Pooled, note: str) -> Pooled:
    return found._replace(message=f"{found.message} {note}".strip())


def _figures(statistic: Statistic, table: Table, name: str) -> Iterator[Figure]:
    """For a category, the mean stands for its shares."""
    values, levels = table.column(name), table.levels[table.names.index(name)]
    found = np.unique(values[~np.isnan(values)])
    is_share = statistic == SHARES or (statistic.name == "proportion" and len(found) == 2)
    if statistic.name == "proportion" and levels is None and set(found) <= {0, 1}:
        yield Figure(statistic)
    elif is_share or (levels is not None and statistic == MEAN):
        for value in found.tolist() if len(found) <= MOST_CATEGORIES else ():
            term = level_label(value) if levels is None else levels[int(value)]
            yield Figure(SHARES._replace(level=value), term)
    elif levels is None and statistic.name != "proportion":
        yield Figure(statistic)


def _as_if_observed(copies: Sequence[Table], name: str, design: Design) -> list[Analysis | Outcome]:
    """Each copy's column as a target without nonresponse, among the rows that have a value."""
    found = []
    for copy in copies:
        values, rows = copy.column(name), np.arange(len(copy))
        target = np.where(np.isnan(values), SKIPPED, values)
        sample = Sample(Table(np.empty((len(copy), 0)), (), ()), rows, target, design)
        found.append(attempt(partial(Analysis, RespondentMean(), sample, Context(0))))
    return found


def _pool_statistic(
    analyses: list[Analysis | Outcome], statistic: Statistic, domains: Sequence[np.ndarray | None]
) -> Pooled:
    values, spreads = [], []
    for analysis, domain in zip(analyses, domains, strict=True):
        if isinstance(analysis, Outcome):
            return Pooled(message=analysis.result.message)
        own, rows = analysis.estimate(statistic, domain), analysis.adjusted.responded
        if np.isnan(own.estimate):
            return Pooled(message=own.message)
        df = design_df(analysis.sample.design, rows if domain is None else rows & domain)
        values.append(own.estimate)
        spreads.append(Spread(own.std_error**2, df, own.message))
    found = Pooled.of(np.array(values), spreads)
    if statistic.name not in ("proportion", "shares"):
        return found
    within_range = on_logit_scale(Estimate(*found[:4]))
    return found._replace(ci_low=within_range.ci_low, ci_high=within_range.ci_high)
