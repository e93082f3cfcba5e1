"""task=tree: print and draw the adjustment cells of the methods that use one tree."""

import numpy as np
import pandas as pd

from dist_sim.methods.weighting.cells import CellMethod, WeightingCells
from dist_sim.report.text import write_table
from dist_sim.study.plan import whole_context, whole_sample
from dist_sim.support.errors import InputError
from dist_sim.support.workers import SERIAL
from dist_sim.survey.survey import Survey
from dist_sim.tasks.run import Run


def check(run: Run) -> None:
    run.plan.survey.among_asked().require_nonresponse()


def tree(run: Run) -> pd.DataFrame:
    from dist_sim.report.figures.tree_drawing import cell_facts, draw_tree, tree_lines

    plan, survey = run.plan, run.plan.survey.among_asked()
    methods = {name: x for name, x in plan.methods.items() if isinstance(x, CellMethod)}
    if not methods:
        raise InputError("task=tree needs a single tree. Add GCT, GRT, RCT or RRT to methods.")
    run.open_folder(run.folder)
    exports = []
    for variable_set, columns in plan.columns().items():
        sample = whole_sample(survey, columns)
        for name, method in methods.items():
            cells = method.cells(sample, whole_context(plan.settings.seed, name, SERIAL))
            nodes = cell_facts(cells)
            title = f"{name} cells for {survey.target_name} on {variable_set}, {survey.source}"
            run.display.say("\n".join(["", title, *tree_lines(cells.fitted, sample.table, nodes)]))
            stem = "".join(x if x.isalnum() else "_" for x in f"tree_{name}_{variable_set}")
            figures = run.folder / "figures"
            draw_tree(figures, stem, cells.fitted, sample.table, nodes, title, run.display.warn)
            names = {"variable_set": variable_set, "method": name}
            exports.append(pd.DataFrame({**names, **_by_row(survey, cells)}))
    rows = pd.concat(exports, ignore_index=True)
    write_table(rows, run.folder / "cells.csv")
    run.display.say(f"\nEach row's cell, weight and imputed value: {run.folder / 'cells.csv'}")
    run.display.say(f"Drawings: {run.folder / 'figures'}")
    return rows


def _by_row(survey: Survey, cells: WeightingCells) -> dict[str, np.ndarray]:
    responded, weights = ~np.isnan(survey.target), survey.design.weights
    return {
        "row": np.arange(len(responded)) if survey.source_rows is None else survey.source_rows,
        "cell": cells.cell,
        "responded": responded,
        "weight": cells.adjustment * (1 if weights is None else weights),
        "imputed": np.where(responded, survey.target, cells.mean[cells.cell]),
    }
