"""Rao and Wu's bootstrap: redraw sampling units within strata, and refit the whole method."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from dist_sim.data.survey import Design
from dist_sim.data.table import Table
from dist_sim.methods.means import RespondentMean
from dist_sim.methods.protocol import Context, Estimate, Sample
from dist_sim.methods.variance import (
    degrees_of_freedom,
    relative_weights,
    sampling_units,
    with_interval,
)

DEFAULT_REPLICATES = 50  # for an estimate on the whole data; a simulation makes none
Estimator = Callable[[Sample, Context], Estimate]


def with_bootstrap(
    result: Estimate, estimator: Estimator, sample: Sample, context: Context, n_replicates: int
) -> Estimate:
    """Add a standard error and an interval to `result`, which `estimator` gave for `sample`."""
    if len(np.unique(sampling_units(sample.design, len(sample.rows))[0][sample.responded])) < 2:
        return result
    seeds = [context.branch("bootstrap", index).seed for index in range(n_replicates)]
    replicate = partial(_replicate, estimator, sample.rows, sample.target, sample.design)
    estimates = np.array(context.workers.map(replicate, sample.table, seeds))
    estimates, message = estimates[~np.isnan(estimates)], result.message
    if n_failed := n_replicates - len(estimates):
        message = f"{message} {n_failed} of {n_replicates} bootstrap replicates failed.".strip()
    if len(estimates) < max(2, n_replicates / 2):
        return replace(result, message=message)
    variance = _for_finite_population(estimates.var(ddof=1), sample, context)
    # The design and the number of replicates both limit how well the variance is known.
    freedom = 1 / (
        1 / degrees_of_freedom(sample.design, len(sample.rows)) + 1 / (len(estimates) - 1)
    )
    return with_interval(result.estimate, variance, max(freedom, 1), message)


def _replicate(
    estimator: Estimator,
    rows: np.ndarray,
    target: np.ndarray,
    design: Design,
    table: Table,
    seed: int,
) -> float:
    context = Context(seed)
    drawn, weights = _resample(
        design, len(rows), np.random.default_rng(context.branch("rows").seed)
    )
    try:
        return estimator(
            Sample(table, rows[drawn], target[drawn], Design(weights)), context
        ).estimate
    except Exception:  # counted in the message; it must not cost the estimate itself
        return np.nan


def _resample(
    design: Design, n_rows: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Rows, with repeats, and their weights. A stratum of k units draws k - 1 of them.

    A stratum of one unit is dropped or doubled at even odds, which errs on the large side.
    """
    units, strata = sampling_units(design, n_rows)
    sizes = np.bincount(strata)
    by_stratum, firsts = np.argsort(strata, kind="stable"), np.cumsum(sizes) - sizes
    n_draws = np.where(sizes > 1, sizes - 1, random.integers(2, size=len(sizes)))
    drawing = np.repeat(np.arange(len(sizes)), n_draws)
    chosen = by_stratum[firsts[drawing] + random.integers(sizes[drawing])]
    drawn = np.repeat(np.arange(n_rows), np.bincount(chosen, minlength=len(strata))[units])
    scale = np.where(sizes > 1, sizes / np.maximum(sizes - 1, 1), 2)
    return drawn, (relative_weights(design, n_rows) * scale[strata[units]])[drawn]


def _for_finite_population(variance: float, sample: Sample, context: Context) -> float:
    """Take off the sampling fraction times the variance of a complete sample's mean.

    That is the same for every method, so it is what the correction takes off SIM's variance.
    """
    if sample.design.sampled_share is None:
        return variance
    uncorrected = replace(sample, design=replace(sample.design, sampled_share=None))
    corrected, plain = (RespondentMean()(x, context).std_error for x in (sample, uncorrected))
    least = variance * (1 - sample.design.sampled_share.max())
    return max(variance - (plain**2 - corrected**2), least)
