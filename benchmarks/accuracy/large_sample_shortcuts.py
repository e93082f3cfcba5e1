"""What methods lose by their shortcuts above 10,000 rows, on the real tables that are so large.

23% of the targets are hidden, depending on three predictors, ten times over.
"""

from argparse import Namespace

import numpy as np
import pandas as pd

from benchmarks.support.common import show
from benchmarks.support.populations import known
from benchmarks.support.studies import analysis_study, folder_of, one_ray
from dist_sim.inference.adjusted import adjust_sample
from dist_sim.inference.sums import Query, value_of
from dist_sim.methods.protocol import Context, Sample
from dist_sim.methods.registry import build_method
from dist_sim.survey.table import Table

# The settings of both variants, and the one that switches the shortcut off.
METHODS: dict[str, tuple[dict, str]] = {
    "GRF": ({"n_estimators": 200}, "max_samples"),
    "GCF": ({"n_estimators": 200, "out_of_bag": True}, "max_samples"),
    "STACK": ({}, "fewer_trees_above"),
    "GMICE": ({}, "max_samples"),
}
POPULATIONS, TRIALS = ("CE 2015", "MEPS"), 10
TERMS = [f"{x}, {y}" for x in ("error", "bias removed") for y in ("capped", "whole")]


def analyse(
    rows: np.ndarray, seen: np.ndarray, seed: int, name: str, method: str, reference: str
) -> dict[str, float]:
    """The error is on the hidden targets, except GCF's, which is on response, out of bag."""
    frame = known(name, reference).frame
    full = frame.y.to_numpy(float)[rows]
    sample = Sample(Table.from_frame(frame.drop(columns="y")), rows, np.where(seen, full, np.nan))
    row, (settings, shortcut) = {}, METHODS[method]
    for label, own in ("capped", settings), ("whole", {**settings, shortcut: None}):
        found = adjust_sample(build_method(method, own), sample, Context(seed))
        if method == "GCF":
            errors = found.adjustment.propensity - seen
        else:
            copies = found.adjustment.draws if method == "GMICE" else found.adjustment.fitted
            errors = (np.atleast_2d(copies).mean(axis=0) - full)[~seen]
        row[f"error, {label}"] = np.sqrt(np.mean(errors**2))
        row[f"bias removed, {label}"] = value_of(found, Query()) - full[seen].mean()
    return row


def study(name: str, method: str, options: Namespace) -> pd.DataFrame:
    reference = str(options.reference.absolute())
    population = known(name, reference)
    return analysis_study(
        analyse,
        {"name": name, "method": method, "reference": reference},
        TERMS,
        population.frame.y,
        population.chances("linear", 0.77),
        folder_of(options.output, "shortcuts", name, method),
        fractions=1,
        trials=TRIALS,
    ).assign(cell=f"{name}, {method}")


def run(options: Namespace) -> None:
    with one_ray():
        studies = [study(name, method, options) for name in POPULATIONS for method in METHODS]
    rows, ratios = pd.concat(studies, ignore_index=True), {}
    for measure in "error", "bias removed":
        whole = rows[f"{measure}, whole"].groupby(rows.cell, sort=False).mean()
        changes = (rows[f"{measure}, capped"] - rows[f"{measure}, whole"]).groupby(rows.cell)
        ratios[measure] = 1 + changes.mean() / whole
        ratios[f"{measure}, Monte Carlo error"] = changes.sem() / whole.abs()
    table = pd.DataFrame(ratios).map("{:.4f}".format).reset_index()
    show("With the shortcut, over the same without it", table)
