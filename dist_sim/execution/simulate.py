"""Run the scenarios of a study as one queue of trials, computing only what their folders lack."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from threading import Event
from typing import Any

import numpy as np
import pandas as pd

from dist_sim.execution.monitor import Monitor
from dist_sim.execution.scenario import ScenarioRun
from dist_sim.execution.session import Session
from dist_sim.execution.settings import RaySettings
from dist_sim.execution.warming import warm_together
from dist_sim.methods.imputation.forest import ForestImputation
from dist_sim.results.manifest import read_manifest, write_manifest
from dist_sim.results.mirror import following
from dist_sim.support.errors import InputError
from dist_sim.support.interrupts import deferring
from dist_sim.support.notes import as_note

_FILES_A_SECOND = 20  # each scenario saves its rows every second, unless they are more than this


@dataclass(frozen=True)
class StudyResult:
    """The results of a simulation study. `run_study` returns it, and has an example.

    Attributes
    ----------
    summary : pandas.DataFrame
        A row for each scenario, variable set, fraction, method and estimand, with its bias, RMSE
        and coverage and their Monte Carlo standard errors. It has the columns of summary.csv.
    trials : pandas.DataFrame
        Each method's estimate in each trial. It has the columns of trials.arrow.
    output : pathlib.Path
        The folder with those files and report.html.
    """

    summary: pd.DataFrame
    trials: pd.DataFrame
    output: Path


class Interrupted(KeyboardInterrupt):
    """A study was stopped by a signal, and what it had finished is saved."""


@dataclass
class StudyRun:
    """`on_begun` is called once the folders are known to suit. `on_stored` gets each scenario with
    all of its folder's rows at the end, and `on_ended` follows while no other run can write."""

    scenarios: Sequence[ScenarioRun]
    ray: RaySettings
    session: Session
    monitor: Monitor
    on_stored: Callable[[ScenarioRun, pd.DataFrame], None]
    on_begun: Callable[[], None] = lambda: None
    on_ended: Callable[[], None] = lambda: None

    def execute(self) -> None:
        """Raises Interrupted, after all is saved, if a signal has stopped it."""
        scenarios, warn = self.scenarios, self.monitor.warn
        if n_files := sum(x.mirror.restore(x.store, warn) for x in scenarios):
            self.monitor.say(f"Restored {n_files:,} files from {scenarios[0].mirror}.")
        _allow_open_files(len(scenarios))
        with ExitStack() as held:
            for scenario in scenarios:
                held.enter_context(scenario.store.writing())
            self._begin()
            with following([(x.mirror, x.store) for x in scenarios], warn):
                dispatcher = self._prepare()
                interrupt = held.enter_context(deferring())
                try:
                    if dispatcher:
                        self._run(dispatcher, interrupt)
                except KeyboardInterrupt:  # from a handler of the calling program
                    interrupt.set()
                finally:
                    for scenario in scenarios:
                        scenario.store.flush()
                for scenario in scenarios:
                    scenario.manifest["usage"] += [asdict(dispatcher.usage)] if dispatcher else []
                    self.on_stored(scenario, scenario.end())
            self.on_ended()
        if interrupt.is_set():
            raise Interrupted

    def _begin(self) -> None:
        if any(
            "ranked" in x.plan.variable_sets and not read_manifest(x.folder) for x in self.scenarios
        ):
            self._start_workers()  # ranking needs kernels, which compile sooner on all cores
        if changed := dict.fromkeys(name for x in self.scenarios for name in x.check()):
            self.monitor.warn(f"The stored rows came from other versions of {', '.join(changed)}.")
        self.on_begun()
        for scenario in self.scenarios:
            scenario.begin()
        if n_stored := sum(x.n_stored for x in self.scenarios):
            self.monitor.say(f"Continuing from {n_stored:,} stored rows.")

    def _start_workers(self) -> Any:
        """Returns the Nodes."""
        plans = [x.plan for x in self.scenarios]
        methods = {type(x): x for plan in plans for x in plan.methods.values()}
        if not all(
            x.population.draws_from_function and "ranked" not in x.variable_sets for x in plans
        ):
            methods = {ForestImputation: ForestImputation(), **methods}
        warm_together(methods.values(), self.ray.local_cpus, partial(self.session.start, self.ray))
        return self.session.nodes(self.monitor, list(methods.values()))

    def _prepare(self) -> Any:
        """Start Ray and fit the populations, if any trial is missing. Returns a Dispatcher."""
        if not (unfinished := [x for x in self.scenarios if x.schedule.unfinished_sets()]):
            return None
        nodes = self._start_workers()
        from dist_sim.execution.dispatch import Dispatcher, Lane, share_methods
        from dist_sim.execution.preparing import Needs, prepare

        needs = [
            Needs(
                x.plan.population,
                x.store,
                x.missing_columns(),
                x.manifest["populations"],
                x.population_identity(),
            )
            for x in unfinished
        ]
        progress, lanes = partial(self.monitor.progress, step="Populations"), []
        try:
            prepared = prepare(needs, nodes, self.monitor.say, progress)
        except InputError as error:
            if len(self.scenarios) == 1:
                raise
            prepared = [error]
        for scenario, shared in zip(unfinished, prepared, strict=True):
            if isinstance(shared, InputError):
                scenario.failure = str(shared)
                continue
            plan, manifest = scenario.plan, scenario.manifest
            manifest["notes"] = [*dict.fromkeys(y for x in shared.values() for y in x.trials.notes)]
            write_manifest(scenario.folder, manifest)
            common = share_methods(plan), manifest["revisions"], scenario.store.add, set[str]()
            queues = (x for x in scenario.schedule.queues.values() if x.key[0] in shared)
            lanes += [Lane(queue, plan, shared[queue.key[0]], *common) for queue in queues]
        for note in dict.fromkeys(y for x in unfinished for y in x.manifest["notes"]):
            self.monitor.warn(as_note(note).text)
        return Dispatcher(lanes, self.ray, nodes)

    def _run(self, dispatcher: Any, interrupt: Event) -> None:
        seconds = max(len(self.scenarios) / _FILES_A_SECOND, 1)
        n_total, saved_at = self._forecast(dispatcher), time.monotonic()
        self.monitor.progress(0, n_total, "Trials")
        for _ in dispatcher.steps():
            if interrupt.is_set():
                return
            if time.monotonic() - saved_at >= seconds:
                for scenario in self.scenarios:
                    scenario.store.flush()
                n_total, saved_at = self._forecast(dispatcher), time.monotonic()
            self.monitor.progress(dispatcher.n_done, max(n_total, dispatcher.n_done + 1), "Trials")
        self.monitor.progress(dispatcher.n_done, dispatcher.n_done, "Trials")

    def _forecast(self, dispatcher: Any) -> int:
        """The trials to expect in all. The monitor learns the share of the work that is done."""
        queues = [y for x in self.scenarios if not x.failure for y in x.schedule.queues.values()]
        counts, seconds = np.reshape([queue.work_left() for queue in queues], (-1, 2)).T
        done = dispatcher.seconds_done
        left = np.where(np.isnan(seconds), counts * done / max(dispatcher.n_done, 1), seconds).sum()
        share = done / (done + left) if done else math.nan
        self.monitor.forecast(share, any(queue.is_unforeseen for queue in queues))
        return dispatcher.n_done + int(counts.sum())


def _allow_open_files(count: int) -> None:
    """Each scenario's lock is one."""
    with suppress(ImportError, OSError, ValueError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < count + 200:
            resource.setrlimit(resource.RLIMIT_NOFILE, (count + 1000, hard))
