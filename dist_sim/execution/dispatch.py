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
from ray.exceptions import RayError

from dist_sim.execution.isolation import KILLED
from dist_sim.execution.nodes import ClusterNode, Nodes
from dist_sim.execution.pieces import MAX_ATTEMPTS, reason_of
from dist_sim.execution.placing import Failure, Places
from dist_sim.execution.preparing import SharedPopulation, by_value
from dist_sim.execution.settings import RaySettings
from dist_sim.execution.trials import BatchResult, TrialOptions, run_batch, run_batch_task
from dist_sim.inference.apply import SKIPPED, Outcome
from dist_sim.methods.registry import Trait, traits_of
from dist_sim.results.usage import Usage
from dist_sim.study.plan import Plan
from dist_sim.study.schedule import SAMPLING, TrialQueue
from dist_sim.study.trial import Batch
from dist_sim.support.errors import WorkersLost

_MOST_LOST_IN_A_ROW = 10
_TASKS_PER_CPU = 3  # waiting tasks keep the workers fed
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

    @property
    def own_methods(self) -> list[str]:
        """Those whose trials run the user's code."""
        methods, runs_any = self.plan.methods, bool(self.plan.settings.wanted.estimands)
        return [x for x in methods if runs_any or Trait.USER_CODE in traits_of(methods[x])]

    def options(self, batch: Batch, failure: Outcome | None = None) -> TrialOptions:
        cell = *batch[:2], len(self.population.table.names)
        decided = dict.fromkeys(batch.methods, failure) if failure else {}
        decided |= {x: SKIPPED for x in batch.methods if self.plan.is_skipped(x, *cell)}
        return TrialOptions(decided, self.revisions, self.plan.settings.time_limit)


class _Task(NamedTuple):
    """It was `lost_on` those nodes. With `doubts`, it repeats at home what failed on `doubted`."""

    lane: Lane
    batch: Batch
    attempt: int = 1
    isolated: frozenset[str] = frozenset()
    lost_on: tuple[ClusterNode, ...] = ()
    doubted: ClusterNode | None = None
    doubts: frozenset[Failure] = frozenset()


def share_methods(plan: Plan) -> Any:
    with by_value():
        return ray.put(dict(plan.methods))


class Dispatcher:
    """The lanes take turns: the waiting trial with the lowest number goes first."""

    def __init__(self, lanes: Sequence[Lane], settings: RaySettings, nodes: Nodes) -> None:
        self._settings, self._nodes, self._places = settings, nodes, Places(nodes)
        self._n_trials = sum(int(x.queue.missing().any(axis=0).sum()) for x in lanes)
        self._running: dict[Any, tuple[_Task, ClusterNode | None]] = {}
        self._retries, self._repeats, self._alive = list[_Task](), list[_Task](), set(nodes.alive)
        self._waiting: list[tuple[int, int, Lane]] = []
        self._order, self._suspected, self._n_lost = itertools.count(), set[str](), 0
        self.n_done, self.seconds_done, self.usage = 0, 0.0, Usage()
        for lane in lanes:
            self._list(lane)

    def steps(self) -> Iterator[None]:
        """Yields whenever a task has ended, and now and then if none does."""
        # Tasks that are left behind end with the session, or else soon by themselves. Cancelling
        # one that is just finishing can abort the driver inside Ray.
        before = time.monotonic()
        while self._fill_windows():
            if not self._running:  # until a node is ready
                time.sleep(0.05)
            for reference in ray.wait(list(self._running), timeout=0.25)[0]:
                self._collect(reference)
            self.usage.core_seconds += ((now := time.monotonic()) - before) * self._nodes.n_cores
            before = now
            yield

    def _list(self, lane: Lane) -> None:
        if not lane.is_listed and (number := lane.queue.next_number()) is not None:
            heapq.heappush(self._waiting, (number, next(self._order), lane))
            lane.is_listed = True

    def _fill_windows(self) -> bool:
        """Tell whether any work is left."""
        self._nodes.update()
        self._take_back_lost()
        places, is_shared = self._places, self._nodes.is_shared
        while self._repeats and places.has_room_at_home():
            self._submit(self._repeats.pop(), self._nodes.home)
        # A trial that waits for its tree tasks keeps its process, so fewer may start.
        per_core = 1 if self._uses_tree_tasks else _TASKS_PER_CPU - is_shared
        while self._retries and (node := places.free_node(per_core, self._retries[-1].lost_on)):
            self._submit(self._retries.pop(), node)
        while self._waiting and (node := places.free_node(per_core)):
            self._submit(self._next_task(), node)
        may_wait = is_shared and not (self._uses_tree_tasks and self._nodes.ready)
        while may_wait and places.has_room_anywhere():
            if self._waiting:
                self._submit(self._next_task(), None)
            elif self._retries and not self._nodes.ready:
                self._submit(self._retries.pop(), None)
            else:
                break
        return bool(self._running or self._waiting or self._retries or self._repeats)

    def _take_back_lost(self) -> None:
        """Ray may wait for many minutes on a task whose node it has declared dead. A task that Ray
        has placed could be on any node. A result that comes after all is never read."""
        died, self._alive = self._alive - self._nodes.alive.keys(), set(self._nodes.alive)
        for reference, (task, node) in list(self._running.items()) if died else ():
            if node is None or node.id in died:
                del self._running[reference]
                self._places.leave(node)
                self._run_again([task])

    def _next_task(self) -> _Task:
        lane = heapq.heappop(self._waiting)[2]
        # Towards the end batches shrink, so that no core is left with the last one.
        share = math.ceil(
            (self._n_trials - self.n_done) / (2 * _TASKS_PER_CPU * self._nodes.n_cores)
        )
        batch = lane.queue.take(self._settings.batch_size or max(min(lane.batch_size, share), 1))
        lane.is_listed = False
        self._list(lane)
        return _Task(lane, batch, 1, frozenset(lane.suspects))

    @property
    def _uses_tree_tasks(self) -> bool:
        wanted = self._settings.tree_tasks
        return self._n_trials < self._nodes.n_cores if wanted == "auto" else bool(wanted)

    def _submit(self, task: _Task, node: ClusterNode | None) -> None:
        lane, shared, nodes = task.lane, task.lane.population, self._nodes
        options = lane.options(task.batch)._replace(isolated=task.isolated)
        if self._uses_tree_tasks:
            options = options._replace(
                table_reference=shared.table_reference, width=nodes.n_cores, allowed=nodes.allowed
            )
        if node is None:
            options = options._replace(ready=frozenset(x.id for x in nodes.ready))
        references = shared.table_reference, shared.trials_reference, lane.methods_reference
        place = self._places.enter(node)
        function = run_batch_task.options(**place) if place else run_batch_task
        self._running[function.remote(*references, task.batch, options)] = task, node

    def _collect(self, reference: Any) -> None:
        task, node = self._running.pop(reference)
        self._places.leave(node)
        try:
            result, self._n_lost = ray.get(reference), 0
        except RayError as error:
            self._nodes.update(at_once=True)
            if node is None or node.id not in self._nodes.alive:  # the task is not to blame
                self._run_again([task])
            elif len(task.batch.numbers) > 1 or task.attempt < MAX_ATTEMPTS:
                self._run_again(_again(task, node))
            else:
                self._record(task, self._give_up(task, error))
            return
        if result is None:  # it came to a node that is yet to be checked
            self._nodes.update(at_once=True)
            self._retries.append(task)
            return
        node, own = self._nodes.alive.get(result.node, node), task.lane.own_methods
        if task.doubted:
            self._places.settle(task.doubted, set(task.doubts), result.rows, own)
        elif (
            self._nodes.is_shared
            and node
            and (doubts := self._places.doubts(node, result.rows, own))
        ):
            self._run_again([task._replace(doubted=node, doubts=frozenset(doubts))])
            return
        self._record(task, result)

    def _run_again(self, tasks: list[_Task]) -> None:
        for task in tasks:
            (self._repeats if task.doubted else self._retries).append(task)
            self.usage.n_repeated += len(task.batch.numbers)

    def _record(self, task: _Task, result: BatchResult) -> None:
        lane, batch = task.lane, task.batch
        self.usage.add(result.node[:8], sum(y for x, y in result.seconds.items() if x != SAMPLING))
        count, seconds = len(batch.numbers), sum(result.seconds.values())
        lane.least_seconds = min(lane.least_seconds, seconds / count)  # a first trial is slower
        is_short = lane.least_seconds < _SENDING_SECONDS
        fitting = round(_BATCH_SECONDS * count / max(seconds, 1e-6)) if is_short else 1
        lane.batch_size = min(fitting, _GROWTH * max(count, lane.batch_size // _GROWTH))
        self.n_done, self.seconds_done = self.n_done + count, self.seconds_done + seconds
        self._note_suspects(lane, result.rows)
        lane.queue.record(batch, result.rows, result.seconds)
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
                    self._nodes.monitor.warn(
                        f"{name}: {row['message']} It now runs in a process of its own."
                    )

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
        result = run_batch(shared.table, shared.trials, {}, task.batch, options)
        assert result is not None
        return result


def _again(task: _Task, node: ClusterNode) -> list[_Task]:
    """A lost batch goes on as single trials, so that only the one at fault is held to account."""
    if len(numbers := task.batch.numbers) > 1:
        singles = (task.batch._replace(numbers=range(x, x + 1)) for x in reversed(numbers))
        return [task._replace(batch=single) for single in singles]
    isolated, lost_on = frozenset(task.batch.methods), (*task.lost_on, node)
    return [task._replace(attempt=task.attempt + 1, isolated=isolated, lost_on=lost_on)]
