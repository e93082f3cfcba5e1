"""Rao and Wu's bootstrap: redraw sampling units within strata, and refit the whole method."""

from dataclasses import replace
from functools import partial

import numpy as np

from dist_sim.inference.adjusted import Adjusted
from dist_sim.inference.replicates import Refit, Refitter, Variant, failures
from dist_sim.inference.sums import Query, linearised, linearised_variance
from dist_sim.inference.variance import VarianceEstimate, design_df
from dist_sim.methods.adjustment import InverseWeights
from dist_sim.methods.protocol import Context
from dist_sim.survey.survey import Design

DEFAULT_REPLICATES = 50  # for an estimate on the whole data; a simulation makes none


def refit_resamples(refitter: Refitter, count: int) -> list[Refit]:
    seeds = [refitter.context.branch("bootstrap", index).seed for index in range(count)]
    sample = refitter.sample
    return refitter.run(partial(_variant, sample.design, len(sample.rows)), seeds)


def variance_over_resamples(values: np.ndarray, df: int) -> VarianceEstimate:
    """The design's `df` and the number of resamples both limit how well the variance is known."""
    enough, message = failures(values, "bootstrap replicates")
    if not enough:
        return VarianceEstimate(message=message)
    values = values[~np.isnan(values)]
    df_of_both = max(1 / (1 / df + 1 / (len(values) - 1)), 1)
    return VarianceEstimate(float(values.var(ddof=1)), df_of_both, message)


def bootstrap_variance(values: np.ndarray, full: Adjusted, query: Query) -> VarianceEstimate:
    found = variance_over_resamples(values, design_df(full.design, query.within(full.weights > 0)))
    return found._replace(variance=_for_finite_population(found.variance, full, query))


def _variant(design: Design, n_rows: int, seed: int) -> Variant:
    random = np.random.default_rng(Context(seed).branch("rows").seed)
    drawn, weights = resample(design, n_rows, random)
    return Variant(weights, seed, drawn)


def resample(
    design: Design, n_rows: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Rows, with repeats, and their weights. A stratum of k units draws k - 1 of them, each with
    its weight times k / (k - 1) (Rao and Wu 1988).

    A stratum of one unit is dropped or doubled at even odds, which errs on the large side. All
    weights are then scaled back to the sample's number of units. That changes no mean, and in a
    total it compares such a unit with the mean of all units, as the closed form does.
    """
    units, strata = design.units(n_rows)
    sizes = np.bincount(strata)
    by_stratum, firsts = np.argsort(strata, kind="stable"), np.cumsum(sizes) - sizes
    n_draws = np.where(sizes > 1, sizes - 1, random.integers(2, size=len(sizes)))
    drawing = np.repeat(np.arange(len(sizes)), n_draws)
    chosen = by_stratum[firsts[drawing] + random.integers(sizes[drawing])]
    drawn = np.repeat(np.arange(n_rows), np.bincount(chosen, minlength=len(strata))[units])
    scale = np.where(sizes > 1, sizes / np.maximum(sizes - 1, 1), 2)
    scale = scale * (len(strata) / (np.sum(n_draws * scale).round() or 1))
    factors = scale[strata[units]][drawn]
    if design.earlier is not None:
        factors = factors * design.earlier.corrections(drawn, factors)
    return drawn, design.relative_weights(n_rows)[drawn] * factors


def _for_finite_population(variance: float, full: Adjusted, query: Query) -> float:
    """Take off the sampling fraction times the variance that a complete sample would have.

    That is the same for every method, so it is what the correction takes off SIM's variance.
    """
    design = full.design
    if design.sampled_share is None:
        return variance
    rate = np.full(len(full.target), design.mean(full.responded))
    sim = Adjusted(full.target, design, InverseWeights(rate))
    if design.steps is not None and isinstance(full.adjustment, InverseWeights):
        sim = full  # whose weights the calibration's residuals belong to
    linear = linearised(sim, query)
    corrected, plain = (
        np.sqrt(linearised_variance(replace(sim, design=x), linear))
        for x in (design, replace(design, sampled_share=None))
    )
    return max(variance - (plain**2 - corrected**2), variance * (1 - design.sampled_share.max()))
