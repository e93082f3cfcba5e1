"""Every figure of a catalogue from one fit of a method. Estimation and simulation share this."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from dist_sim.inference.analysis import Analysis
from dist_sim.inference.apply import Outcome, attempt
from dist_sim.inference.estimands.catalogue import Catalogue
from dist_sim.inference.estimands.protocol import Key
from dist_sim.inference.estimands.terms import completed_copies, estimate_terms, unsuitable
from dist_sim.inference.statistics import ALL_ROWS, MISSING, Statistic, domains_of
from dist_sim.inference.variance import Estimate
from dist_sim.methods.adjustment import ImputedDraws, ImputedMeans
from dist_sim.methods.registry import Trait
from dist_sim.support.blas import ONE_THREAD
from dist_sim.survey.cells import is_gap
from dist_sim.survey.table import Table

Figures = dict[Key, Outcome]


def estimate_figures(
    analysis: Analysis,
    catalogue: Catalogue,
    variables: Table,
    guard: Callable = attempt,
    keeps_basis: bool = True,
) -> Figures:
    """`variables` has the catalogue's columns for the sample's rows. An estimand that fails, or
    that the method cannot give, costs no other. `guard` calls the work for each.
    `keeps_basis` is as in `estimate_terms`."""
    figures: Figures = {}

    def record(keys: Sequence[Key], work: Callable[[], list[Estimate]]) -> None:
        found = guard(work)
        if isinstance(found, Outcome):
            figures.update(dict.fromkeys(keys, replace(found, seconds=analysis.seconds)))
            return
        for key, result in zip(keys, found, strict=True):
            cause = "" if math.isfinite(result.estimate) else "method"
            figures[key] = Outcome(result, analysis.seconds, cause)

    with ONE_THREAD:
        for statistic in catalogue.statistics:
            terms = catalogue.terms_of(statistic, variables)
            parts = list(terms.values())
            record(
                [Key(statistic.name, ALL_ROWS, x) for x in terms],
                partial(_overall, analysis, parts),
            )
            if catalogue.domains:
                keys = [Key(statistic.name, x, term) for x in catalogue.domains for term in terms]
                record(keys, partial(_by_domain, analysis, parts, catalogue, variables))
        for estimand in catalogue.others:
            keys = [Key(estimand.name, term=term) for term in estimand.terms]
            arguments = analysis, estimand, variables, catalogue.target, keeps_basis
            record(keys, partial(estimate_terms, *arguments))
    return figures


def _suited(analysis: Analysis, parts: list[Statistic]) -> Analysis:
    """`parts` is one statistic, or the terms of `shares`."""
    return analysis if parts[0].level is None else analysis.of_categories


def _overall(analysis: Analysis, parts: list[Statistic]) -> list[Estimate]:
    return list(map(_suited(analysis, parts).estimate, parts))


def _by_domain(
    analysis: Analysis, parts: list[Statistic], catalogue: Catalogue, variables: Table
) -> list[Estimate]:
    """The gaps of the column are a domain of their own, unless a simulation made them."""
    analysis, by, note = _suited(analysis, parts), catalogue.by, ""
    assert by is not None
    tables = [variables.select([by])]
    if MISSING not in catalogue.domains and is_gap(variables.column(by)).any():
        if analysis.is_multiple_imputation:
            tables = completed_copies(analysis, tables[0], catalogue.target)
        elif Trait.COMPLETE_CASES not in analysis.traits:
            reason = f"treats the gaps of {catalogue.target} alone, and {by} has gaps too"
            raise unsuitable(reason, True)
    is_imputing = isinstance(analysis.adjusted.adjustment, ImputedMeans | ImputedDraws)
    if is_imputing and by not in analysis.sample.table.names:
        note = f"Warning: {by} is not a predictor, so imputation evens out its domains."
    domains, nobody, results = (
        [domains_of(x, by) for x in tables],
        np.zeros(len(variables), bool),
        [],
    )
    for label in catalogue.domains:
        masks = np.array([found.get(label, nobody) for found in domains])
        for statistic in parts:
            result = analysis.estimate(statistic, masks if len(masks) > 1 else masks[0])
            results.append(replace(result, message=f"{result.message} {note}".strip()))
    return results
