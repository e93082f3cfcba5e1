"""Keep a bounded window of trial tasks running, and retry those that are lost."""

import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import ray
from ray.exceptions import NodeDiedError, RayError

from dist_sim.execution.isolation import KILLED
from dist_sim.execution.pieces import MAX_ATTEMPTS, RayWorkers, reason_of
from dist_sim.execution.trials import Row, TrialOptions, run_trial, run_trial_task
from dist_sim.inference.apply import SKIPPED, Outcome
from dist_sim.study.plan import Plan
from dist_sim.study.schedule import Schedule
from dist_sim.study.trial import Trial, Trials
from dist_sim.support.errors import WorkersLost

_MOST_LOST_IN_A_ROW = 10
_TASKS_PER_CPU = 3  # waiting tasks keep the workers fed, and make an autoscaler add nodes


class SharedPopulation(NamedTuple):
    """A variable set's population, which is put in the object store once."""

    workers: RayWorkers
    simulation: Trials
    simulation_reference: Any


class Dispatcher:
    def __init__(
        self,
        plan: Plan,
        shared: Mapping[str, SharedPopulation],
        schedule: Schedule,
        tree_tasks: bool | str,
        warn: Callable[[str], None],
        count_cpus: Callable[[], int],
    ) -> None:
        self._plan, self._shared, self._schedule = plan, shared, schedule
        self._tree_tasks, self._warn, self._count_cpus = tree_tasks, warn, count_cpus
        self._methods: Any = ray.put(dict(plan.methods))
        self._n_trials = sum(schedule.n_missing().values())
        self._running: dict[Any, tuple[Trial, int]] = {}
        # A method that has hung or crashed is isolated from then on, to spare the others.
        self._suspects: set[str] = set()
        self._cpus, self._counted_at, self._n_lost = count_cpus(), time.monotonic(), 0

    def results(self) -> Iterator[list[Row]]:
        """Each trial's rows as they arrive, and an empty list whenever none do for a while."""
        # Tasks that are left behind end with the session, or else soon by themselves. Cancelling
        # one that is just finishing can abort the driver inside Ray.
        while self._fill_window():
            ready, _ = ray.wait(list(self._running), timeout=0.25)
            yield self._collect(ready[0]) if ready else []

    def _fill_window(self) -> bool:
        if time.monotonic() - self._counted_at > 5:
            self._cpus, self._counted_at = self._count_cpus(), time.monotonic()
        # A trial that waits for its tree tasks keeps its process, so fewer may start.
        window = self._cpus * (1 if self._uses_tree_tasks else _TASKS_PER_CPU)
        while len(self._running) < window and (trial := self._schedule.take()):
            self._submit(trial, 1, frozenset(self._suspects))
        return bool(self._running)

    @property
    def _uses_tree_tasks(self) -> bool:
        return self._n_trials < self._cpus if self._tree_tasks == "auto" else bool(self._tree_tasks)

    def _skipped(self, trial: Trial) -> dict[str, Outcome]:
        cell = *trial[:2], len(self._shared[trial.variable_set].workers.table.names)
        return {name: SKIPPED for name in trial.methods if self._plan.is_skipped(name, *cell)}

    def _submit(self, trial: Trial, attempt: int, isolated: frozenset[str]) -> None:
        shared = self._shared[trial.variable_set]
        table = shared.workers.reference
        options = TrialOptions(
            self._skipped(trial), isolated, table if self._uses_tree_tasks else None, self._cpus
        )
        task = run_trial_task.remote(
            table, shared.simulation_reference, self._methods, trial, options
        )
        self._running[task] = trial, attempt

    def _collect(self, reference: Any) -> list[Row]:
        trial, attempt = self._running.pop(reference)
        try:
            rows, self._n_lost = ray.get(reference), 0
        except RayError as error:
            if attempt < MAX_ATTEMPTS:
                blameless = isinstance(error, NodeDiedError)
                self._submit(
                    trial, attempt + 1, frozenset(self._suspects if blameless else trial.methods)
                )
                return []
            rows = self._give_up(trial, error)
        for row in rows:
            was_killed = row["message"] == KILLED
            if (was_killed or row["cause"] in ("timeout", "crash")) and row[
                "method"
            ] not in self._suspects:
                self._suspects.add(row["method"])
                self._warn(
                    f"{row['method']}: {row['message']} It now runs in a process of its own."
                )
        self._schedule.record(trial, rows)
        return rows

    def _give_up(self, trial: Trial, error: RayError) -> list[Row]:
        reason = reason_of(error)
        self._n_lost += 1
        if self._n_lost > _MOST_LOST_IN_A_ROW:
            raise WorkersLost(
                f"The workers failed {self._n_lost} trials in a row ({reason}). Check that every "
                "node has this version of dist_sim and enough memory, then run the command again."
            )
        lost = Outcome.failure(
            "infrastructure", f"Lost {MAX_ATTEMPTS} times; a resume retries it. {reason}"
        )
        shared = self._shared[trial.variable_set]
        options = TrialOptions({**dict.fromkeys(trial.methods, lost), **self._skipped(trial)})
        return run_trial(shared.workers.table, shared.simulation, {}, trial, options)
