"""task=summarize: write the summary and the report of a stored study again, without Ray."""

from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any, NamedTuple

import pandas as pd

from dist_sim.report.text import study_title
from dist_sim.results.manifest import Manifest, read_manifest, write_manifest
from dist_sim.results.store import FolderInUse, Store
from dist_sim.support.checks import check_choice
from dist_sim.support.errors import InputError
from dist_sim.support.level import USUAL_LEVEL
from dist_sim.tasks.run import Run
from dist_sim.tasks.simulate import study_folder, summary_of, write_outputs
from dist_sim.tasks.table import MEASURE_KEYS


def open_study(run: Run) -> tuple[Store, Manifest]:
    store, mirror = Store(run.folder, run.display.warn), run.config.mirror_of(run.folder)
    if read_manifest(run.folder) is None and (n_files := mirror.restore(store, run.display.warn)):
        run.display.say(f"Restored {n_files:,} files from {mirror}.")
    manifest = read_manifest(run.folder)
    if manifest is None:
        raise InputError(f"There is no study in {run.folder}. Set output to a study's folder.")
    if "whole_file" in manifest["basis"]:
        raise InputError(
            f"{run.folder} holds trials of imputers, which advice.csv sums up. To write that "
            "again, repeat the command with task=advise."
        )
    if (level := run.config.given.get("level")) not in (
        None,
        manifest["config"].get("level", USUAL_LEVEL),
    ):
        raise InputError(
            f"The stored intervals are not at level {level}, and only the trials can make them. "
            "Run the study with that level and another output."
        )
    if (reference := run.config.given.get("reference")) is not None:
        check_choice("reference", reference, manifest["config"]["methods"])
    return store, manifest


class Refreshed(NamedTuple):
    """`obstacle` says why the folder's files were not updated."""

    trials: pd.DataFrame
    summary: pd.DataFrame
    manifest: Manifest
    is_running: bool
    obstacle: str


def refreshed(run: Run, measures: Mapping[str, Any], with_page: bool = True) -> Refreshed:
    """Write a stored study's summary and report again. `measures` replace its own settings."""
    store, manifest = open_study(run)
    trials, summary, is_running, obstacle = None, None, False, ""

    def shown() -> Manifest:
        return {**manifest, "config": {**manifest["config"], **measures}}

    try:
        # The rows are read under this lock, or they could replace a later report of the study.
        with study_folder(run, run.folder).writing(store=False), ExitStack() as lock:
            try:
                lock.enter_context(store.writing())
                manifest = read_manifest(run.folder) or manifest  # a run may just have ended
                write_manifest(run.folder, manifest)  # the rows are about to take this format
                trials = store.consolidate(manifest)
            except FolderInUse:
                is_running, trials = True, store.read(manifest)
            summary = write_outputs(run, run.folder, trials, shown(), with_page)
    except FolderInUse:
        obstacle = "another run is writing them"
    except OSError as error:  # an archived or full folder can still be read
        obstacle = str(error.strerror)
    trials = store.read(manifest) if trials is None else trials
    summary = summary_of(trials, shown()["config"]) if summary is None else summary
    return Refreshed(trials, summary, shown(), is_running, obstacle)


def given_measures(run: Run) -> dict[str, Any]:
    return {x: y for x, y in run.config.given.items() if x in MEASURE_KEYS and y is not None}


def summarize_stored(run: Run) -> pd.DataFrame:
    _, summary, manifest, is_running, obstacle = refreshed(run, given_measures(run))
    state = "Running study. " if is_running else "Unfinished study. " * (not manifest["complete"])
    data, kind = manifest["data"], manifest["config"]["population"]["kind"]
    run.display.show_summary(
        summary, state + study_title(summary, data["target"], data["source"], kind)
    )
    if obstacle:
        run.display.say(f"The files were not updated: {obstacle}.")
    else:
        run.display.say(f"Report: {run.folder / 'report.html'}")
    return summary
