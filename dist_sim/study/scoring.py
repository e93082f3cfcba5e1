"""Fit one method to a trial's sample, once, and take every estimand from that fit."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from dist_sim.inference.analysis import Analysis
from dist_sim.inference.apply import apply_method, attempt
from dist_sim.inference.estimands.catalogue import Catalogue
from dist_sim.inference.estimands.figures import Figures, estimate_figures
from dist_sim.inference.estimands.protocol import OVERALL_MEAN
from dist_sim.methods.protocol import Context, Method, Sample
from dist_sim.methods.registry import Trait
from dist_sim.study.truth import Truths
from dist_sim.survey.table import Table


class Drawn(NamedTuple):
    """A trial's sample. `variables` has the columns that the estimands read, with their gaps, and
    `complete` has them without. `controls` are the control variates of the overall mean."""

    sample: Sample
    variables: Table
    complete: Table
    truths: Truths
    controls: dict[str, float]


def score_method(
    method: Method,
    drawn: Drawn,
    catalogue: Catalogue,
    n_resamples: int,
    context: Context,
    guard: Callable = attempt,
) -> Figures:
    """Raises whatever the fit raises. `guard` is as in `estimate_figures`."""
    if catalogue.is_mean_only:
        return {OVERALL_MEAN: apply_method(method, drawn.sample, context, n_resamples)}
    sample = drawn.sample.filling(catalogue.columns_to_fill)
    sample = replace(sample, is_categorical=catalogue.is_categorical)
    analysis = Analysis(method, sample, context, n_resamples)
    variables = drawn.complete if Trait.FULL_SAMPLE in analysis.traits else drawn.variables
    figures = estimate_figures(analysis, catalogue, variables, guard)
    return {key: x.noting(analysis.adjusted.adjustment) for key, x in figures.items()}
