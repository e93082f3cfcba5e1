"""task=simulate: run, continue or extend a study, and write its summary and report."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from dist_sim.execution.scenario import ScenarioRun
from dist_sim.execution.simulate import Interrupted, StudyResult, StudyRun
from dist_sim.report.text import study_title, write_table
from dist_sim.results.manifest import Manifest
from dist_sim.results.rows import with_all_columns
from dist_sim.results.store import Store
from dist_sim.results.summary import summarize
from dist_sim.support.level import USUAL_LEVEL, at_level
from dist_sim.tasks.folder import OutputFolder
from dist_sim.tasks.run import Run
from dist_sim.tasks.table import MEASURE_KEYS, TASKS

WAIT_SECONDS = 300  # for a task=summarize that is writing the report of the running study


def check(run: Run) -> None:
    run.plan.population.check()
    run.protect_input(run.folder)


def scenario_of(run: Run) -> ScenarioRun:
    store = Store(run.folder, run.display.warn)
    return ScenarioRun(run.plan, run.config.resolved(), store, run.config.mirror_of(run.folder))


def simulate(run: Run) -> StudyResult:
    scenario, display, results = scenario_of(run), run.display, list[StudyResult]()
    about = run.plan.survey.target_name, run.plan.survey.source, run.config.study.population.kind
    display.say(f"Output: {run.folder}")

    def on_stored(_: ScenarioRun, stored: pd.DataFrame) -> None:
        summary = report_study(run, run.folder, stored, scenario.manifest)
        if (trials := scenario.schedule.select(stored)) is not stored:
            n_others = len(stored) - len(trials)
            display.say(f"The folder's files also hold {n_others:,} rows from earlier commands.")
            summary = summary_of(trials, scenario.config)
        trials = with_all_columns(trials) if run.returns_trials else trials
        results.append(StudyResult(summary, trials, run.folder))

    try:
        StudyRun([scenario], run.config.ray, run.session, display, on_stored).execute()
    except Interrupted:
        summary = results[0].summary
        display.show_summary(summary, f"Partial results. {study_title(summary, *about)}")
        display.say(f"The finished trials are saved in {run.folder}.")
        raise
    display.show_summary(results[0].summary, study_title(results[0].summary, *about))
    display.say(f"Report: {run.folder / 'report.html'}")
    return results[0]


def summary_of(trials: pd.DataFrame, config: Mapping[str, Any]) -> pd.DataFrame:
    return summarize(trials, **{key: config[key] for key in MEASURE_KEYS if key in config})


def study_folder(run: Run, folder: Path) -> OutputFolder:
    """A study has one summary and one report, whichever task writes them."""
    return OutputFolder(folder, "simulate", TASKS["simulate"].files, run.inputs, run.display)


def report_study(
    run: Run, folder: Path, trials: pd.DataFrame, manifest: Manifest, with_page: bool = True
) -> pd.DataFrame:
    """For the run that holds the study's store. Its rows have outdated the earlier report."""
    with (output := study_folder(run, folder)).writing(WAIT_SECONDS, store=False):
        output.remove_earlier()
        return write_outputs(run, folder, trials, manifest, with_page)


def write_outputs(
    run: Run, folder: Path, trials: pd.DataFrame, manifest: Manifest, with_page: bool = True
) -> pd.DataFrame:
    """summary.csv, which it returns, and the report with its figures and tables."""
    summary = summary_of(trials, manifest["config"])
    write_table(summary, folder / "summary.csv")
    if with_page:
        from dist_sim.report.pages.study import write_report

        with at_level(manifest["config"].get("level", USUAL_LEVEL)):
            write_report(folder, trials, summary, manifest, run.display.warn)
    return summary
