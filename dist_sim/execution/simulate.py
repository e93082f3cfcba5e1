"""Run a study into its folder, computing only what the folder lacks."""

import math
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from threading import Event
from typing import Any

import pandas as pd

from dist_sim.execution.monitor import Monitor
from dist_sim.execution.session import Session
from dist_sim.execution.settings import RaySettings
from dist_sim.execution.warming import warm_together
from dist_sim.methods.imputation.forest import ForestImputation
from dist_sim.results.code_copies import keep_copies
from dist_sim.results.manifest import (
    Manifest,
    continuing,
    extend_manifest,
    new_manifest,
    read_manifest,
    write_manifest,
)
from dist_sim.results.mirror import Mirror
from dist_sim.results.store import Store
from dist_sim.results.summary import summarize
from dist_sim.results.unfinished import note_begun, note_finished
from dist_sim.study.plan import Plan
from dist_sim.study.schedule import Schedule
from dist_sim.support.interrupts import deferring
from dist_sim.support.notes import as_note


@dataclass(frozen=True)
class StudyResult:
    """The results of a simulation study. `run_study` returns it, and has an example.

    Attributes
    ----------
    summary : pandas.DataFrame
        A row for each variable set, fraction, method and estimand, with its bias, RMSE and
        coverage and their Monte Carlo standard errors. It has the columns of summary.csv.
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

    def __init__(self, result: StudyResult) -> None:
        self.result = result


@dataclass
class StudyRun:
    """`config` is the resolved configuration, for the manifest. `on_stored` gets all of the
    folder's rows at the end, while no other run can write there."""

    plan: Plan
    config: Mapping[str, Any]
    folder: Path
    ray: RaySettings
    session: Session
    monitor: Monitor
    mirror: Mirror
    on_stored: Callable[[pd.DataFrame, Manifest], None] | None = None

    def execute(self) -> StudyResult:
        store, warn = Store(self.folder, self.monitor.warn), self.monitor.warn
        if n_files := self.mirror.restore(store, warn):
            self.monitor.say(f"Restored {n_files:,} files from {self.mirror}.")
        with store.writing(), ExitStack() as saving:
            manifest, schedule = self._open(store, read_manifest(self.folder))
            with self.mirror.following(store, warn):
                results = self._prepare(store, manifest, schedule)
                interrupt = saving.enter_context(deferring())
                try:
                    self._run(store, results, schedule, interrupt, manifest["revisions"])
                except KeyboardInterrupt:  # from a handler of the calling program
                    interrupt.set()
                finally:
                    store.flush()
                stored = store.consolidate(manifest)
                note_finished(manifest, schedule.cells(finished=True))
                write_manifest(self.folder, manifest)
            if self.on_stored:
                self.on_stored(stored, manifest)
        trials = schedule.select(stored)
        if n_others := len(stored) - len(trials):
            self.monitor.say(
                f"The folder's files also hold {n_others:,} rows from earlier commands."
            )
        result = StudyResult(summarize(trials), trials, self.folder)
        if interrupt.is_set():
            raise Interrupted(result)
        return result

    def _open(self, store: Store, stored: Manifest | None) -> tuple[Manifest, Schedule]:
        plan = self.plan
        if not stored and "ranked" in plan.variable_sets:
            self._start_workers()  # ranking needs kernels, which compile sooner on all cores
        manifest = new_manifest(plan, self.config, plan.columns(stored and stored["variable_sets"]))
        if stored:
            manifest = continuing(stored, manifest, plan.settings.redo)
            manifest = extend_manifest(stored, manifest, self.folder)
            if stored["packages"] != manifest["packages"]:
                changed = [
                    x
                    for x, version in manifest["packages"].items()
                    if stored["packages"].get(x) != version
                ]
                self.monitor.warn(
                    f"The stored rows came from other versions of {', '.join(changed)}."
                )
        trials = store.read(manifest)
        finished = self._finished(trials, manifest)
        schedule = Schedule(plan.settings, plan.variable_sets, finished, plan.population.keys)
        note_begun(manifest, stored, schedule.cells(finished=False), trials)
        write_manifest(self.folder, manifest)
        keep_copies(self.folder, plan.codes)
        if len(finished):
            self.monitor.say(f"Continuing from {len(finished):,} stored rows.")
        return manifest, schedule

    def _finished(self, trials: pd.DataFrame, manifest: Manifest) -> pd.DataFrame:
        """The stored rows that would come out the same now."""
        time_limit = self.plan.settings.time_limit or math.inf
        again = (trials.cause == "infrastructure") | (trials.cause == "timeout") & (
            trials.seconds < time_limit
        )
        skipped = trials[trials.cause == "skipped"]
        for (name, fraction, method), rows in skipped.groupby(
            ["variable_set", "fraction", "method"]
        ):
            if not self.plan.is_skipped(
                method, name, fraction, len(manifest["variable_sets"][name])
            ):
                again[rows.index] = True
        return trials[~again]

    def _prepare(self, store: Store, manifest: Manifest, schedule: Schedule) -> Iterable[list]:
        """Start Ray and fit the populations, if any trial is missing. Trials start on demand."""
        needed = dict.fromkeys(name for (name, _), count in schedule.n_missing().items() if count)
        if not needed:
            return ()
        self._start_workers()
        from dist_sim.execution.dispatch import Dispatcher

        count_cpus = partial(self.session.count_cpus, self.monitor)
        self.plan.population.attach(store, self.monitor.say)
        shared = {name: self._share(name, manifest) for name in needed}
        return Dispatcher(
            self.plan, shared, schedule, self.ray.tree_tasks, self.monitor.warn, count_cpus
        ).results()

    def _start_workers(self) -> None:
        methods = [ForestImputation(), *self.plan.methods.values()]
        warm_together(methods, self.ray.local_cpus, partial(self.session.start, self.ray))
        self.session.count_cpus(self.monitor)

    def _run(
        self,
        store: Store,
        results: Iterable[list],
        schedule: Schedule,
        interrupt: Event,
        revisions: dict,
    ) -> None:
        n_done, n_total, counted_at = 0, sum(schedule.n_missing().values()), time.monotonic()
        self.monitor.progress(n_done, n_total, "Trials")
        for rows in results:
            store.add({**row, "revision": revisions.get(row["method"], 0)} for row in rows)
            if interrupt.is_set():
                return
            n_done += bool(rows)
            if self.plan.settings.precision.has_target and time.monotonic() - counted_at > 1:
                n_total = n_done + sum(schedule.n_missing().values())
                counted_at = time.monotonic()
            self.monitor.progress(n_done, n_total, "Trials")
        self.monitor.progress(n_done, n_done, "Trials")

    def _share(self, name: str, manifest: Manifest) -> Any:
        import ray

        from dist_sim.execution.dispatch import SharedPopulation
        from dist_sim.execution.pieces import RayWorkers

        population, facts = self.plan.population, manifest["populations"]
        workers = RayWorkers.sharing(population.table(manifest["variable_sets"][name]))
        trials = population.trials(name, workers.table, workers, facts)
        manifest["notes"] = list(trials.notes)
        for note in trials.notes:
            self.monitor.warn(as_note(note).text)
        write_manifest(self.folder, manifest)
        return SharedPopulation(workers, trials, ray.put(trials))
