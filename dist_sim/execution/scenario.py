"""One scenario of a running study: its folder, its manifest and the trials that it lacks."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from dist_sim.results.code_copies import keep_copies
from dist_sim.results.manifest import (
    Manifest,
    continuing,
    extend_manifest,
    new_manifest,
    read_manifest,
    to_json,
    write_manifest,
)
from dist_sim.results.mirror import Mirror
from dist_sim.results.store import Store
from dist_sim.results.unfinished import note_begun, note_finished
from dist_sim.study.plan import Plan
from dist_sim.study.schedule import Schedule, whole_trials


@dataclass(eq=False)
class ScenarioRun:
    """`config` is the resolved configuration, for the manifest. Call `check`, `begin` and `end` in
    turn, while the store is locked. `failure` says why the scenario could run no trial."""

    plan: Plan
    config: Mapping[str, Any]
    store: Store
    mirror: Mirror
    manifest: Manifest = field(init=False)
    schedule: Schedule = field(init=False)
    n_stored: int = 0
    failure: str = ""
    _earlier: Manifest | None = None

    @property
    def folder(self) -> Path:
        return self.store.folder

    def check(self) -> list[str]:
        """Refuse a folder whose rows the plan cannot join, and name the packages that have changed
        since those. Nothing is written. A manifest without any result binds nobody."""
        stored = read_manifest(self.folder)
        self._earlier = stored = stored if stored and self.store.has_results() else None
        columns = self.plan.columns(stored and stored["variable_sets"])
        self.manifest = new_manifest(self.plan, self.config, columns)
        if stored is None:
            return []
        self.manifest = continuing(stored, self.manifest, self.plan.settings.redo)
        self.manifest = extend_manifest(stored, self.manifest, self.folder)
        return [x for x, y in self.manifest["packages"].items() if stored["packages"].get(x) != y]

    def begin(self) -> None:
        trials = self.store.read(self.manifest)
        finished = self._finished(trials)
        self.n_stored = len(finished)
        self.schedule = Schedule(self.plan.settings, self.plan.variable_sets, finished)
        note_begun(self.manifest, self._earlier, self.schedule.cells(finished=False), trials)
        write_manifest(self.folder, self.manifest)
        keep_copies(self.folder, self.plan.codes)

    def _finished(self, trials: pd.DataFrame) -> pd.DataFrame:
        """The stored rows that would come out the same now."""
        if trials.empty:
            return trials
        is_cut = (trials.cause == "timeout") & (
            trials.seconds < (self.plan.settings.time_limit or math.inf)
        )
        again = (trials.cause == "infrastructure") | is_cut
        skipped = trials[trials.cause == "skipped"].groupby(["method", "variable_set", "fraction"])
        for (method, name, fraction), rows in skipped:
            n_predictors = len(self.manifest["variable_sets"][name])
            if not self.plan.is_skipped(method, name, fraction, n_predictors):
                again[rows.index] = True
        return whole_trials(trials, again.to_numpy())

    def missing_columns(self) -> dict[str, tuple[str, ...]]:
        """Those of each variable set that lacks trials."""
        return {
            x: tuple(self.manifest["variable_sets"][x]) for x in self.schedule.unfinished_sets()
        }

    def population_identity(self) -> str:
        stored = sorted(path.name for path in self.folder.glob("populations/*.arrow"))
        own = self.missing_columns(), self.plan.settings.sizes, list(self.manifest["populations"])
        return to_json([self.manifest["basis"], self.config["data"], stored, *own])

    def end(self) -> pd.DataFrame:
        """All of the folder's rows."""
        trials = self.store.consolidate(self.manifest)
        note_finished(self.manifest, self.schedule.cells(finished=True))
        write_manifest(self.folder, self.manifest)
        return trials
