"""The study, and the tasks that describe the data. Each returns the table that a sweep combines."""

import numpy as np
import pandas as pd

from dist_sim.cli.console import study_title
from dist_sim.cli.run import Run
from dist_sim.data.survey import Survey
from dist_sim.errors import InputError
from dist_sim.execution.simulate import Interrupted, StudyRun
from dist_sim.methods.cells import CellMethod, Cells
from dist_sim.report.outputs import write_table
from dist_sim.study.plan import whole_context, whole_sample
from dist_sim.study.variable_sets import importance_table
from dist_sim.workers import SERIAL


def simulate(run: Run) -> pd.DataFrame:
    survey, config, terminal = run.plan.survey, run.config, run.terminal
    title = study_title(survey.target_name, survey.source, config.study.population.kind)
    terminal.say(f"Output: {run.folder}")
    try:
        result = StudyRun(
            run.plan,
            config.resolved(),
            run.folder,
            config.ray,
            run.session,
            terminal,
            config.mirror_of(run.folder),
        ).execute()
    except Interrupted as stop:
        terminal.show_summary(stop.result.summary, f"Partial results. {title}")
        terminal.say(f"The finished trials are saved in {run.folder}.")
        raise
    terminal.show_summary(result.summary, title)
    terminal.say(f"Report: {run.folder / 'report.html'}")
    return result.summary


def tree(run: Run) -> pd.DataFrame:
    from dist_sim.report.tree_drawing import cell_facts, draw_tree, tree_lines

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
            nodes = cell_facts(cells)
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
