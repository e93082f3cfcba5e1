"""Every figure of a catalogue from one fit of a method. Estimation and simulation share this."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from dist_sim.inference.analysis import Analysis
from dist_sim.inference.apply import Outcome, attempt
from dist_sim.inference.estimands.catalogue import Catalogue
from dist_sim.inference.estimands.own import own_figures
from dist_sim.inference.estimands.protocol import Key
from dist_sim.support.blas import ONE_THREAD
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
    if analysis.own_terms:
        with ONE_THREAD:
            return own_figures(analysis, catalogue.keys)
    figures: Figures = {}
    for estimand in catalogue.estimands:
        with ONE_THREAD:
            found = guard(
                partial(estimand.from_fit, analysis, variables, catalogue.target, keeps_basis)
            )
        if isinstance(found, Outcome):
            figures |= dict.fromkeys(estimand.keys, replace(found, seconds=analysis.seconds))
            continue
        for key, result in zip(estimand.keys, found, strict=True):
            cause = "" if math.isfinite(result.estimate) else "method"
            figures[key] = Outcome(result, analysis.seconds, cause)
    return figures
