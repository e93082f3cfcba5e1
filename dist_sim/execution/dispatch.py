"""Keep a bounded window of tasks running over all scenarios, and retry those that are lost."""

import heapq
import itertools
import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import ray
from ray.exceptions import NodeDiedError, RayError

from dist_sim.execution.isolation import KILLED
from dist_sim.execution.pieces import MAX_ATTEMPTS, reason_of
from dist_sim.execution.preparing import SharedPopulation, by_value
from dist_sim.execution.settings import RaySettings
from dist_sim.execution.trials import BatchResult, TrialOptions, run_batch, run_batch_task
from dist_sim.inference.apply import SKIPPED, Outcome
from dist_sim.study.plan import Plan
from dist_sim.study.schedule import TrialQueue
from dist_sim.study.trial import Batch
from dist_sim.support.errors import WorkersLost

_MOST_LOST_IN_A_ROW = 10
_TASKS_PER_CPU = 3  # waiting tasks keep the workers fed, and make an autoscaler add nodes
_SENDING_SECONDS = 0.008  # what a task costs the driver and a worker together
_BATCH_SECONDS = 0.5
_GROWTH = 64  # of one batch over the last, whose trials may have been unusually short


@dataclass(eq=False)
class Lane:
    """One queue of one scenario, with what its tasks need. `save` takes their rows.

    A method that has hung or crashed is among the `suspects`, and isolated to spare the others.
    """

    queue: TrialQueue
    plan: Plan
    population: SharedPopulation
    methods_reference: Any
    revisions: Mapping[str, int]
    save: Callable[[pa.Table], None]
    suspects: set[str] = field(default_factory=set)
    batch_size: int = 1
    least_seconds: float = math.inf
    is_listed: bool = False

    def options(self, batch: Batch, failure: Outcome | None = None) -> TrialOptions:
        cell = *batch[:2], len(self.population.table.names)
        decided = dict.fromkeys(batch.methods, failure) if failure else {}
        decided |= {x: SKIPPED for x in batch.methods if self.plan.is_skipped(x, *cell)}
        return TrialOptions(decided, self.revisions, self.plan.settings.time_limit)


class _Task(NamedTuple):
    lane: Lane
    batch: Batch
    attempt: int = 1
    isolated: frozenset[str] = frozenset()


def share_methods(plan: Plan) -> Any:
    with by_value():
        return ray.put(dict(plan.methods))


class Dispatcher:
    """The lanes take turns: the waiting trial with the lowest number goes first."""

    def __init__(
        self,
        lanes: Sequence[Lane],
        settings: RaySettings,
        warn: Callable[[str], None],
        count_cpus: Callable[[], int],
    ) -> None:
        self._settings, self._warn, self._count_cpus = settings, warn, count_cpus
        self._n_trials = sum(int(x.queue.missing().any(axis=0).sum()) for x in lanes)
        self._running: dict[Any, _Task] = {}
        self._retries: list[_Task] = []
        self._waiting: list[tuple[int, int, Lane]] = []
        self._order, self._suspected = itertools.count(), set[str]()
        self._cpus, self._counted_at, self._n_lost = count_cpus(), time.monotonic(), 0
        self.n_done, self.seconds_done = 0, 0.0
        for lane in lanes:
            self._list(lane)

    def steps(self) -> Iterator[None]:
        """Yields whenever a task has ended, and now and then if none does."""
        # Tasks that are left behind end with the session, or else soon by themselves. Cancelling
        # one that is just finishing can abort the driver inside Ray.
        while self._fill_window():
            for reference in ray.wait(list(self._running), timeout=0.25)[0]:
                self._collect(reference)
            yield

    def _list(self, lane: Lane) -> None:
        if not lane.is_listed and (number := lane.queue.next_number()) is not None:
            heapq.heappush(self._waiting, (number, next(self._order), lane))
            lane.is_listed = True

    def _fill_window(self) -> bool:
        if time.monotonic() - self._counted_at > 5:
            self._cpus, self._counted_at = self._count_cpus(), time.monotonic()
        # A trial that waits for its tree tasks keeps its process, so fewer may start.
        window = self._cpus * (1 if self._uses_tree_tasks else _TASKS_PER_CPU)
        while len(self._running) < window and (self._retries or self._waiting):
            self._submit(self._retries.pop() if self._retries else self._next_task())
        return bool(self._running)

    def _next_task(self) -> _Task:
        lane = heapq.heappop(self._waiting)[2]
        # Towards the end batches shrink, so that no core is left with the last one.
        share = math.ceil((self._n_trials - self.n_done) / (2 * _TASKS_PER_CPU * self._cpus))
        batch = lane.queue.take(self._settings.batch_size or max(min(lane.batch_size, share), 1))
        lane.is_listed = False
        self._list(lane)
        return _Task(lane, batch, 1, frozenset(lane.suspects))

    @property
    def _uses_tree_tasks(self) -> bool:
        wanted = self._settings.tree_tasks
        return self._n_trials < self._cpus if wanted == "auto" else bool(wanted)

    def _submit(self, task: _Task) -> None:
        lane, shared = task.lane, task.lane.population
        options = lane.options(task.batch)._replace(
            isolated=task.isolated,
            table_reference=shared.table_reference if self._uses_tree_tasks else None,
            width=self._cpus,
        )
        references = shared.table_reference, shared.trials_reference, lane.methods_reference
        self._running[run_batch_task.remote(*references, task.batch, options)] = task

    def _collect(self, reference: Any) -> None:
        lane, batch, attempt, _ = task = self._running.pop(reference)
        try:
            result, self._n_lost = ray.get(reference), 0
        except RayError as error:
            if len(batch.numbers) > 1 or attempt < MAX_ATTEMPTS:
                self._retries += _again(task, isinstance(error, NodeDiedError))
                return
            result = self._give_up(task, error)
        count, seconds = len(batch.numbers), sum(result.seconds.values())
        lane.least_seconds = min(lane.least_seconds, seconds / count)  # a first trial is slower
        is_short = lane.least_seconds < _SENDING_SECONDS
        fitting = round(_BATCH_SECONDS * count / max(seconds, 1e-6)) if is_short else 1
        lane.batch_size = min(fitting, _GROWTH * max(count, lane.batch_size // _GROWTH))
        self.n_done, self.seconds_done = self.n_done + count, self.seconds_done + seconds
        self._note_suspects(lane, result.rows)
        lane.queue.record(batch, *result)
        lane.save(result.rows)
        self._list(lane)

    def _note_suspects(self, lane: Lane, rows: pa.Table) -> None:
        if {"timeout", "crash", "infrastructure"}.isdisjoint(pc.unique(rows["cause"]).to_pylist()):
            return
        for row in rows.select(["method", "message", "cause"]).to_pylist():
            if row["message"] == KILLED or row["cause"] in ("timeout", "crash"):
                lane.suspects.add(name := row["method"])
                if name not in self._suspected:
                    self._suspected.add(name)
                    self._warn(f"{name}: {row['message']} It now runs in a process of its own.")

    def _give_up(self, task: _Task, error: RayError) -> BatchResult:
        reason, shared = reason_of(error), task.lane.population
        self._n_lost += 1
        if self._n_lost > _MOST_LOST_IN_A_ROW:
            raise WorkersLost(
                f"The workers failed {self._n_lost} trials in a row ({reason}). Check that every "
                "node has this version of dist_sim and enough memory, then run the command again."
            )
        lost = Outcome.failure(
            "infrastructure", f"Lost {MAX_ATTEMPTS} times; a resume retries it. {reason}"
        )
        options = task.lane.options(task.batch, lost)
        return run_batch(shared.table, shared.trials, {}, task.batch, options)


def _again(task: _Task, is_blameless: bool) -> list[_Task]:
    """A lost batch goes on as single trials, so that only the one at fault is held to account."""
    lane, batch, attempt, _ = task
    if len(batch.numbers) > 1:
        singles = (batch._replace(numbers=range(x, x + 1)) for x in reversed(batch.numbers))
        return [task._replace(batch=single) for single in singles]
    return [
        _Task(lane, batch, attempt + 1, frozenset(lane.suspects if is_blameless else batch.methods))
    ]
