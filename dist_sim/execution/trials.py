"""The remote task that runs a batch of trials, and the rows that it returns."""

import faulthandler
import math
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import pyarrow as pa
import ray

from dist_sim.execution.isolation import attempt_isolated
from dist_sim.execution.pieces import Allowed, RayWorkers
from dist_sim.execution.warming import failure_to_load
from dist_sim.inference.apply import Outcome, attempt
from dist_sim.inference.estimands.figures import Figures
from dist_sim.inference.estimands.protocol import OVERALL_MEAN
from dist_sim.methods.protocol import Context, Method
from dist_sim.results.rows import as_table
from dist_sim.study.schedule import SAMPLING
from dist_sim.study.scoring import Drawn
from dist_sim.study.trial import Batch, Trial, Trials
from dist_sim.study.truth import Truth
from dist_sim.support.blas import ONE_THREAD
from dist_sim.support.errors import InputError
from dist_sim.support.level import at_level
from dist_sim.support.user_code import keeping_random_state
from dist_sim.support.workers import SERIAL
from dist_sim.survey.table import Table

_REARM_SECONDS = 0.02
_NO_TRUTH = Truth(math.nan)


class TrialOptions(NamedTuple):
    """How to run a trial. `decided` has the outcomes of the methods that are not to be run.

    `isolated` methods get a process each. With `table_reference`, forests grow as tree tasks.
    A task that Ray has placed runs only on one of the `ready` nodes.
    """

    decided: Mapping[str, Outcome]
    revisions: Mapping[str, int]
    time_limit: float | None = None
    isolated: frozenset[str] = frozenset()
    table_reference: Any = None
    width: int = 1
    allowed: Allowed = Allowed()
    ready: frozenset[str] | None = None


class BatchResult(NamedTuple):
    """`seconds` are those of each method, and of `SAMPLING`, in all its trials."""

    rows: pa.Table
    seconds: Mapping[str, float]
    node: str


class _Watchdog:
    """Ends this process when a method passes its time limit, since nothing else can stop compiled
    code. The driver then runs the trial again, alone and with each method isolated.

    Setting it takes as long as a cheap trial. So within a batch it stays set for a few moments.
    """

    def __init__(self, time_limit: float | None, is_batch: bool) -> None:
        self._limit, self._is_batch, self._set_at = time_limit, is_batch, -math.inf

    def set(self) -> None:
        if self._limit and (now := time.monotonic()) - self._set_at > _REARM_SECONDS:
            # It may go off a moment early, which costs a retry. It is never late.
            faulthandler.dump_traceback_later(self._limit, exit=True, file=sys.__stderr__ or 2)
            self._set_at = now

    def clear(self, is_last: bool = False) -> None:
        if is_last or not self._is_batch:
            faulthandler.cancel_dump_traceback_later()
            self._set_at = -math.inf


class _BatchRun:
    def __init__(
        self,
        table: Table,
        trials: Trials,
        methods: Mapping[str, Method],
        batch: Batch,
        options: TrialOptions,
    ) -> None:
        self.table, self.trials, self.methods, self.options = table, trials, methods, options
        self.watchdog = _Watchdog(options.time_limit, len(batch.numbers) > 1)
        self.seconds: dict[str, float] = defaultdict(float)
        reference = options.table_reference
        self.workers = (
            SERIAL
            if reference is None
            else RayWorkers(table, reference, options.width, options.allowed)
        )
        here = [x for x in batch.methods if x not in (*options.decided, *options.isolated)]
        failures = {name: failure_to_load(methods[name]) for name in here}
        self.decided = {**options.decided, **{x: y for x, y in failures.items() if y}}

    def rows(self, trial: Trial) -> Iterator[tuple]:
        """As `as_table` takes them."""
        start, keys = time.perf_counter(), self.trials.keys
        try:
            drawn = self.trials.drawn(self.table, trial)
        except InputError as error:  # a sample is never redrawn
            failure = Outcome.failure("generator", str(error))
            yield from (
                (trial, x, 0, y, _NO_TRUTH, failure, None) for x in trial.methods for y in keys
            )
            return
        finally:
            self.seconds[SAMPLING] += time.perf_counter() - start
        for name in trial.methods:
            start = time.perf_counter()
            found = self.decided.get(name) or self._apply(name, trial, drawn)
            self.seconds[name] += time.perf_counter() - start
            for key in keys:
                outcome = found if isinstance(found, Outcome) else found[key]
                controls = drawn.controls if key == OVERALL_MEAN else None
                yield trial, name, len(drawn.sample.rows), key, drawn.truths[key], outcome, controls

    def _apply(self, name: str, trial: Trial, drawn: Drawn) -> Figures | Outcome:
        method, seed = self.methods[name], self.trials.method_seed(trial, name)
        score = self.trials.scorer(method, drawn)
        if name in self.options.isolated:
            self.watchdog.clear(is_last=True)
            work = partial(_at_level, self.trials.settings.level, score, Context(seed))
            return attempt_isolated(method, work, self.options.time_limit)
        self.watchdog.set()
        try:
            return attempt(partial(score, Context(seed, self.workers)))
        finally:
            self.watchdog.clear()


def _at_level(level: float, score: Callable[[Context], Figures], context: Context) -> Figures:
    with at_level(level):
        return score(context)


def run_batch(
    table: Table, trials: Trials, methods: Mapping[str, Method], batch: Batch, options: TrialOptions
) -> BatchResult | None:
    node = ray.get_runtime_context().get_node_id()
    if options.ready is not None and node not in options.ready:
        return None
    run = _BatchRun(table, trials, methods, batch, options)
    try:
        with at_level(trials.settings.level), ONE_THREAD, keeping_random_state():
            rows = [row for trial in batch.trials() for row in run.rows(trial)]
    finally:
        run.watchdog.clear(is_last=True)
    return BatchResult(as_table(rows, node[:8], options.revisions), dict(run.seconds), node)


# The driver retries, since it changes the options when it does.
run_batch_task = ray.remote(max_retries=0)(run_batch)
