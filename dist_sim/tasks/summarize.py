"""task=summarize: write the summary and the report of a stored study again, without Ray."""

from contextlib import ExitStack

import pandas as pd

from dist_sim.report.text import study_title
from dist_sim.results.manifest import Manifest, read_manifest, write_manifest
from dist_sim.results.store import FolderInUse, Store
from dist_sim.results.summary import summarize
from dist_sim.support.errors import InputError
from dist_sim.tasks.run import Run
from dist_sim.tasks.simulate import study_folder, write_outputs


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
    return store, manifest


def summarize_stored(run: Run) -> pd.DataFrame:
    store, manifest = open_study(run)
    state, trials = "" if manifest["complete"] else "Unfinished study. ", None
    try:
        # The rows are read under this lock, or they could replace a later report of the study.
        with study_folder(run, run.folder).writing(store=False), ExitStack() as lock:
            try:
                lock.enter_context(store.writing())
                manifest = read_manifest(run.folder) or manifest  # a run may just have ended
                write_manifest(run.folder, manifest)  # the rows are about to take this format
                trials = store.consolidate(manifest)
            except FolderInUse:
                state, trials = "Running study. ", store.read(manifest)
            write_outputs(run, run.folder, trials, manifest)
        footer = f"Report: {run.folder / 'report.html'}"
    except FolderInUse:
        footer = "The files were not updated: another run is writing them."
    except OSError as error:  # an archived or full folder can still be read
        footer = f"The files were not updated: {error.strerror}."
    summary, data = summarize(store.read(manifest) if trials is None else trials), manifest["data"]
    title = study_title(
        summary, data["target"], data["source"], manifest["config"]["population"]["kind"]
    )
    run.display.show_summary(summary, state + title)
    run.display.say(footer)
    return summary
