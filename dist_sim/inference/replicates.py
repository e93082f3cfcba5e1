"""Redo the whole adjustment under other weights, and take a variance from the results."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dist_sim.inference.adjusted import NEGLIGIBLE, Adjusted, adjust_sample
from dist_sim.inference.sums import Query, value_of
from dist_sim.inference.variance import VarianceEstimate
from dist_sim.methods.adjustment import Adjustment, ImputedDraws, OwnEstimates, ReportedEstimate
from dist_sim.methods.protocol import Context, Method, Sample, TreeMethod
from dist_sim.support.blas import ONE_THREAD
from dist_sim.support.errors import is_machine_fault
from dist_sim.support.workers import Threads
from dist_sim.survey.survey import Design, Replicates
from dist_sim.survey.table import Table

_FEW_DROPPED = 0.01  # of the rows, in the mean replicate


class Variant(NamedTuple):
    """The sample's rows at `positions`, or all of them, under other weights.

    Those under the mask `weightless` have no positive weight, but are shown to the method.
    """

    weights: np.ndarray
    seed: int
    positions: np.ndarray | None = None
    weightless: np.ndarray | None = None


class Refit(NamedTuple):
    """`adjusted` is None if the method failed."""

    adjusted: Adjusted | None
    positions: np.ndarray | None = None


@dataclass(frozen=True)
class Refitter:
    """With `mean_only`, a refit keeps nothing else. `on_refit` is told of each one."""

    method: Method
    sample: Sample
    context: Context
    mean_only: bool
    on_refit: Callable[[], None]

    def run(self, make: Callable[[object], Variant], jobs: Sequence) -> list[Refit]:
        """`make(job)` is called where the job runs."""
        sample, refits = self.sample, []
        design = sample.design
        clusters = None if design.clusters is None else design.units(len(sample.rows))[0]
        design = Design(clusters=clusters, cluster_name=design.cluster_name)
        named: dict[str, Any] = {"is_categorical": sample.is_categorical, "labels": sample.labels}
        by_row = sample.rows, sample.target, design, partial(Sample, **named)
        task = partial(_refit, self.method, *by_row, self.mean_only, make)
        for refit in self.context.workers.map(task, sample.table, jobs):
            refits.append(refit)
            self.on_refit()
        return refits


def _refit(
    method: Method,
    rows: np.ndarray,
    target: np.ndarray,
    design: Design,
    as_sample: Callable[..., Sample],
    mean_only: bool,
    make: Callable[[object], Variant],
    table: Table,
    job: object,
) -> Refit:
    weights, seed, positions, weightless = make(job)
    if positions is not None:
        rows, target, design = rows[positions], target[positions], design.take(positions)
    shown = (
        weights if weightless is None else np.where(weightless, NEGLIGIBLE * weights.max(), weights)
    )
    try:
        sample = as_sample(table, rows, target, replace(design, weights=shown))
        found = adjust_sample(method, sample, Context(seed))
        found = replace(found, design=Design(weights))
        if isinstance(found.adjustment, OwnEstimates):
            return Refit(Adjusted(np.empty(0), Design(), found.adjustment))
        mean = value_of(found, Query())
        if not np.isfinite(mean):
            return Refit(None)
        if mean_only:
            return Refit(
                Adjusted(np.empty(0), Design(), OwnEstimates({"": ReportedEstimate(mean)}))
            )
        light = found.adjustment.for_refit()
        return Refit(replace(found, adjustment=light, known_weights=found.final_weights), positions)
    except Exception as error:  # counted in the message; it must not cost the estimate itself
        if is_machine_fault(error):
            raise
        return Refit(None)


def refit_replicates(refitter: Refitter, full: Adjusted) -> list[Refit]:
    """Each keeps the seed of the full sample, so that their difference is not mere chance."""
    replicates = full.design.replicates
    assert replicates is not None
    # A jackknife multiplies any change between fits by the number of replicates. Its deleted rows
    # therefore stay, without weight, which keeps the random choices of a forest as they were.
    counted = full.weights > 0
    stays = counted & replicates.kind.startswith("jk")
    if isinstance(refitter.method, TreeMethod) and _keeps_rows(replicates, counted):
        refitter, stays = _with_kept_leaves(refitter, refitter.method, counted), counted
    make = partial(_variant, refitter.context.seed, stays)
    if full.draws is None:
        return refitter.run(make, list(replicates.weights))
    refits = replace(refitter, mean_only=False).run(make, list(replicates.weights))
    return [Refit(x.adjusted and _with_same_draws(x.adjusted, full)) for x in refits]


def _keeps_rows(replicates: Replicates, counted: np.ndarray) -> bool:
    """Half-samples and bootstraps drop so many rows that whole leaves would be left empty."""
    n_dropped = sum(np.count_nonzero(x[counted] == 0) for x in replicates.weights)
    is_rare = n_dropped <= _FEW_DROPPED * len(replicates.weights) * counted.sum()
    return bool(is_rare) or replicates.kind.startswith("jk")


def _with_kept_leaves(refitter: Refitter, method: TreeMethod, counted: np.ndarray) -> Refitter:
    """Grow the full sample's trees once more, which is cheaper than to hold them for every fit.

    Their leaves are too large to send to other machines, so the refits run in threads.
    """
    seen, context = refitter.sample, refitter.context
    if not counted.all():
        seen = Sample(
            seen.table, seen.rows[counted], seen.target[counted], seen.design.take(counted)
        )
    if seen.responded.all():
        return refitter
    with ONE_THREAD:
        adjust = method.grow(seen, context)

    def reuse(sample: Sample, context: Context) -> Adjustment:
        # A replicate may give weight to a row that has none in the full sample.
        return adjust(sample) if np.array_equal(sample.rows, seen.rows) else method(sample, context)

    threads = Threads(min(context.workers.width, os.cpu_count() or 1))
    return replace(refitter, method=reuse, context=Context(context.seed, threads))


def _variant(seed: int, stays: np.ndarray, weights: np.ndarray) -> Variant:
    return Variant(weights, seed, weightless=(weights < 0) | (weights == 0) & stays)


def _with_same_draws(refit: Adjusted, full: Adjusted) -> Adjusted:
    """Rao and Shao's rule for a hot deck: a drawn value moves as its expectation does."""
    own = refit.adjustment
    if not isinstance(own, ImputedDraws) or own.fitted is None or full.adjustment.fitted is None:
        return refit
    moves = np.where(full.responded, 0, own.fitted - full.adjustment.fitted)
    return replace(refit, adjustment=replace(own, draws=full.completed + moves))


def values_in(refits: Sequence[Refit], query: Query) -> np.ndarray:
    """NaN for a refit that failed, or that has nobody in the domain."""
    return np.array(
        [np.nan if x is None else value_of(x, query.take(positions)) for x, positions in refits]
    )


def failures(values: np.ndarray, noun: str) -> tuple[bool, str]:
    """Whether enough of the replicates gave a value, and a message if any gave none."""
    n_failed = int(np.isnan(values).sum())
    message = f"{n_failed} of {len(values)} {noun} failed." if n_failed else ""
    return len(values) - n_failed >= max(2, len(values) / 2), message


def replicate_variance(
    value: float, values: np.ndarray, replicates: Replicates, df: int
) -> VarianceEstimate:
    """sum(scale * (replicate's value - full sample's value)^2), as with mse=TRUE in R's survey.

    The replicates that are left make up for any that failed.
    """
    enough, message = failures(values, "replicates")
    if not enough:
        return VarianceEstimate(message=message)
    scales, left = replicates.scales, ~np.isnan(values)
    squares = np.sum(scales[left] * (values[left] - value) ** 2)
    return VarianceEstimate(float(squares * scales.sum() / scales[left].sum()), df, message)
