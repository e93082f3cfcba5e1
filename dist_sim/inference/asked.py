"""Restrict a sample to those who were asked the target, also where that is uncertain.

Rows that were not asked get weight 0, which makes the others a domain of the design. A row whose
filter is missing is imputed many times, and counts with the share of draws in which it was asked.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dist_sim.files.names import listing
from dist_sim.inference.calibration.adjusted import calibrate_design
from dist_sim.inference.statistics import NOT_ASKED
from dist_sim.methods.imputation.gmice import Gmice
from dist_sim.methods.imputation.ruled.chain import RuledChain
from dist_sim.methods.imputation.ruled.sample import with_rule_columns
from dist_sim.methods.protocol import Context, Method, Sample
from dist_sim.methods.registry import Trait, traits_of
from dist_sim.support.blas import ONE_THREAD
from dist_sim.support.errors import UnmetTotals
from dist_sim.survey.cells import is_gap, not_asked
from dist_sim.survey.survey import Design
from dist_sim.survey.table import Table

N_DRAWS, _N_PASSES = 20, 3


class Asked(NamedTuple):
    """`draws[draw, row]` tells who was asked. It has one draw if that is known for all rows."""

    sample: Sample
    draws: np.ndarray


def only_asked(sample: Sample, method: Method, context: Context) -> Asked:
    draws = sample.asked[None]
    if sample.rules is not None:
        if (sample.rules.is_undecided() & is_gap(sample.target)).any():
            draws = draws & _draw_filters(sample, context)
        if Trait.COPIES not in traits_of(method):
            table = _told_apart(sample.predictors)
            sample = replace(sample, table=table, rows=np.arange(len(table)))
    if draws.all():
        return Asked(sample, draws[:1])
    design = _scaled(_for_all_rows(sample), draws.mean(axis=0))
    target = np.where(np.isnan(sample.target), np.nan, sample.target)
    return Asked(replace(sample, target=target, design=design), draws)


def _for_all_rows(sample: Sample) -> Design:
    """Totals stand for those who were not asked too, so they must be met first."""
    design, n_rows = sample.design, len(sample.rows)
    if design.totals is None:
        return design
    counted = design.weights_for(n_rows) > 0
    if gappy := [name for name, gaps in design.totals.gaps.items() if gaps[counted].any()]:
        raise UnmetTotals(
            f"The target was not asked in some rows, so all rows are calibrated, and some lack "
            f"{listing(gappy)}. Fill those gaps. If they are the nonrespondents', run "
            "task=reweight first, and give its weights as data.weight and data.replicate_weights."
        )
    with ONE_THREAD:
        return calibrate_design(design, n_rows)


def _scaled(design: Design, shares: np.ndarray) -> Design:
    replicates = design.replicates
    replicates = replicates and replace(replicates, weights=replicates.weights * shares)
    return replace(design, weights=design.weights_for(len(shares)) * shares, replicates=replicates)


def _draw_filters(sample: Sample, context: Context) -> np.ndarray:
    rules = sample.rules
    assert rules is not None
    table, hidden = with_rule_columns(sample.predictors, rules.deduced())
    chain = RuledChain(
        rules.book, Gmice().equations, _N_PASSES, hidden, rules.book.deciders(rules.target)
    )
    place = table.names.index(rules.target)
    seeds = [context.branch("filter", index).seed for index in range(N_DRAWS)]
    return np.array([~not_asked(chain(table, seed).values[:, place]) for seed in seeds])


def _told_apart(table: Table) -> Table:
    """For methods that take gaps as they are: "not asked" becomes a level of a category, and an
    indicator beside a number that also has real gaps."""
    skipped = not_asked(table.values)
    values, levels, flagged = table.values.copy(), list(table.levels), []
    for column in np.flatnonzero(skipped.any(axis=0)):
        if (own := levels[column]) is not None:
            values[skipped[:, column], column], levels[column] = len(own), (*own, NOT_ASKED)
        elif is_gap(values[:, column]).any():
            flagged.append(column)
    names = tuple(f"{table.names[column]} {NOT_ASKED}" for column in flagged)
    flags = Table(skipped[:, flagged] * 1.0, names, (None,) * len(names))
    return Table(values, table.names, tuple(levels)).joined(flags)
