"""task=simulate: run, continue or extend a study, and write its summary and report."""

from functools import partial
from pathlib import Path

import pandas as pd

from dist_sim.execution.simulate import Interrupted, StudyResult, StudyRun
from dist_sim.report.text import study_title, write_table
from dist_sim.results.manifest import Manifest
from dist_sim.results.summary import summarize
from dist_sim.tasks.folder import OutputFolder
from dist_sim.tasks.run import Run
from dist_sim.tasks.table import TASKS

_WAIT_SECONDS = 300  # for a task=summarize that is writing the report of the running study


def check(run: Run) -> None:
    run.plan.population.check()
    run.protect_input(run.folder)


def simulate(run: Run) -> StudyResult:
    survey, config, display = run.plan.survey, run.config, run.display
    about = survey.target_name, survey.source, config.study.population.kind
    display.say(f"Output: {run.folder}")
    try:
        result = StudyRun(
            run.plan,
            config.resolved(),
            run.folder,
            config.ray,
            run.session,
            display,
            config.mirror_of(run.folder),
            on_stored=partial(report_study, run, run.folder),
        ).execute()
    except Interrupted as stop:
        summary = stop.result.summary
        display.show_summary(summary, f"Partial results. {study_title(summary, *about)}")
        display.say(f"The finished trials are saved in {run.folder}.")
        raise
    display.show_summary(result.summary, study_title(result.summary, *about))
    display.say(f"Report: {run.folder / 'report.html'}")
    return result


def study_folder(run: Run, folder: Path) -> OutputFolder:
    """A study has one summary and one report, whichever task writes them."""
    return OutputFolder(folder, "simulate", TASKS["simulate"].files, run.inputs, run.display)


def report_study(run: Run, folder: Path, trials: pd.DataFrame, manifest: Manifest) -> None:
    """For the run that holds the study's store. Its rows have outdated the earlier report."""
    with (output := study_folder(run, folder)).writing(_WAIT_SECONDS, store=False):
        output.remove_earlier()
        write_outputs(run, folder, trials, manifest)


def write_outputs(run: Run, folder: Path, trials: pd.DataFrame, manifest: Manifest) -> None:
    """summary.csv, and the report with its figures and tables."""
    from dist_sim.report.pages.study import write_report

    summary = summarize(trials)
    write_table(summary, folder / "summary.csv")
    write_report(folder, trials, summary, manifest, run.display.warn)
