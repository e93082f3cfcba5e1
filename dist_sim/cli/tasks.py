"""The tasks that start from the data. Each returns the table that a sweep combines."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from dist_sim.cli.console import Terminal, rounded, seconds_text, study_title, with_error
from dist_sim.config import Config
from dist_sim.data.describe import describe_survey
from dist_sim.data.load import load_survey
from dist_sim.data.settings import DataSettings
from dist_sim.data.survey import Survey
from dist_sim.errors import InputError
from dist_sim.execution.estimate import estimate_all
from dist_sim.execution.session import Session
from dist_sim.execution.simulate import Interrupted, StudyRun
from dist_sim.methods.cells import CellMethod, Cells
from dist_sim.placement import Placement, place
from dist_sim.report.outputs import write_table
from dist_sim.results.manifest import new_manifest, write_estimates_manifest
from dist_sim.study.plan import Plan, whole_context, whole_sample
from dist_sim.study.variable_sets import importance_table
from dist_sim.workers import SERIAL

_ESTIMATE_COLUMNS = "variable_set method estimate std_error seconds status message ci_low ci_high"


@dataclass
class Run:
    """One job, and what the jobs of a command share. `surveys` are those read so far."""

    config: Config
    session: Session
    terminal: Terminal
    surveys: dict[str, Survey]

    @cached_property
    def _placement(self) -> Placement:
        known = set(self.surveys)
        found = place(self.config, self._load)
        self.config, plan = found.config, found.plan
        if repr(self.config.data) not in known:
            self.terminal.say("\n".join(describe_survey(plan.survey)))
        if found.note:
            self.terminal.say(found.note)
        if idle := [name for name in plan.settings.method if name not in plan.methods]:
            self.terminal.warn(
                f"{', '.join(idle)} has settings but is not in methods, so it is not run."
            )
        return found

    def _load(self, data: DataSettings) -> Survey:
        if repr(data) not in self.surveys:
            self.surveys[repr(data)] = load_survey(data)
        return self.surveys[repr(data)]

    @property
    def plan(self) -> Plan:
        return self._placement.plan

    @property
    def folder(self) -> Path:
        return self.config.output or self._placement.folder


def simulate(run: Run) -> pd.DataFrame:
    survey, config, terminal = run.plan.survey, run.config, run.terminal
    title = study_title(survey.target_name, survey.source, config.study.population.kind)
    terminal.say(f"Output: {run.folder}")
    try:
        result = StudyRun(
            run.plan, config.resolved(), run.folder, config.ray, run.session, terminal
        ).execute()
    except Interrupted as stop:
        terminal.show_summary(stop.result.summary, f"Partial results. {title}")
        terminal.say(f"The finished trials are saved in {run.folder}.")
        raise
    terminal.show_summary(result.summary, title)
    terminal.say(f"Report: {run.folder / 'report.html'}")
    return result.summary


def estimate(run: Run) -> pd.DataFrame:
    plan, terminal = run.plan, run.terminal
    run.folder.mkdir(parents=True, exist_ok=True)
    if plan.settings.bootstrap:
        terminal.say(
            f"Standard errors without a closed form take {plan.settings.bootstrap} refits each. "
            "bootstrap=0 leaves them out."
        )
    columns, rows = plan.columns(), []
    try:
        for row in estimate_all(plan, columns, run.config.ray, run.session, terminal):
            rows.append(row)
    finally:  # also after Ctrl-C, keep the estimates that are finished
        estimates = pd.DataFrame(rows, columns=_ESTIMATE_COLUMNS.split())
        if rows:
            _report_estimates(run, estimates, columns)
    return estimates


def _report_estimates(
    run: Run, estimates: pd.DataFrame, columns: dict[str, tuple[str, ...]]
) -> None:
    from dist_sim.report import write_estimates_report

    plan, survey, terminal = run.plan, run.plan.survey, run.terminal
    shown = estimates[["variable_set", "method"]].copy()
    shown["mean (SE)"] = [
        with_error(row.estimate, row.std_error) or row.status for row in estimates.itertuples()
    ]
    for label, ends in ("95% from", estimates.ci_low), ("to", estimates.ci_high):
        shown[label] = list(map(rounded, ends, estimates.std_error))
    shown["seconds"] = estimates.seconds.map(seconds_text)
    terminal.show_table(f"Estimated mean of {survey.target_name}, {survey.source}", shown)
    for row in estimates[estimates.message != ""].itertuples():
        terminal.say(f"{row.method} on {row.variable_set}: {row.message}")
    write_table(estimates, run.folder / "estimates.csv")
    manifest = {
        **new_manifest(plan, run.config.resolved(), columns),
        "complete": len(estimates) == len(columns) * len(plan.methods),
    }
    write_estimates_manifest(run.folder, manifest)
    write_estimates_report(run.folder, estimates, survey.source, survey.target_name)
    terminal.say(f"Estimates: {run.folder / 'estimates.csv'}")


def tree(run: Run) -> pd.DataFrame:
    from dist_sim.report.tree_drawing import draw_tree, tree_lines

    plan, survey = run.plan, run.plan.survey
    survey.require_nonresponse()
    methods = {name: x for name, x in plan.methods.items() if isinstance(x, CellMethod)}
    if not methods:
        raise InputError("task=tree needs a single tree. Add GCT, GRT, RCT or RRT to methods.")
    exports = []
    for variable_set, columns in plan.columns().items():
        sample = whole_sample(survey, columns)
        for name, method in methods.items():
            cells = method.cells(sample, whole_context(plan.settings.seed, name, SERIAL))
            nodes = pd.DataFrame(
                {x: getattr(cells, x) for x in ("size", "missing_rate", "mean", "borrowed")}
            )
            title = f"{name} cells for {survey.target_name} on {variable_set}, {survey.source}"
            run.terminal.say("\n".join(["", title, *tree_lines(cells.fitted, sample.table, nodes)]))
            stem = "".join(x if x.isalnum() else "_" for x in f"tree_{name}_{variable_set}")
            draw_tree(run.folder / "figures", stem, cells.fitted, sample.table, nodes, title)
            exports.append(
                pd.DataFrame(
                    {"variable_set": variable_set, "method": name, **_by_row(survey, cells)}
                )
            )
    rows = pd.concat(exports, ignore_index=True)
    write_table(rows, run.folder / "cells.csv")
    run.terminal.say(f"\nEach row's cell, weight and imputed value: {run.folder / 'cells.csv'}")
    run.terminal.say(f"Drawings: {run.folder / 'figures'}")
    return rows


def _by_row(survey: Survey, cells: Cells) -> dict[str, np.ndarray]:
    responded, weights = ~np.isnan(survey.target), survey.design.weights
    return {
        "row": np.arange(len(responded)) if survey.source_rows is None else survey.source_rows,
        "cell": cells.cell,
        "responded": responded,
        "weight": cells.adjustment * (1 if weights is None else weights),
        "imputed": np.where(responded, survey.target, cells.mean[cells.cell]),
    }


def importance(run: Run) -> pd.DataFrame:
    from dist_sim.report import draw_importance

    survey = run.plan.survey
    survey.require_nonresponse()
    scores = importance_table(survey)
    for kind, subject in ("target", "the value"), ("response", "the missingness"):
        top = scores.nsmallest(20, f"{kind}_rank")[[f"{kind}_rank", "variable", f"{kind}_score"]]
        title = f"Predictors of {subject} of {survey.target_name}, {survey.source}"
        run.terminal.show_table(title, top.set_axis(["rank", "variable", "score"], axis=1))
    write_table(scores.sort_values("target_rank"), run.folder / "importance.csv")
    draw_importance(
        run.folder / "figures", scores, f"Importance for {survey.target_name}, {survey.source}"
    )
    run.terminal.say(f"All scores: {run.folder / 'importance.csv'}\nPlot: {run.folder / 'figures'}")
    return scores
