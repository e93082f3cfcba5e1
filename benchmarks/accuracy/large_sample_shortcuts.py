"""What methods lose by their shortcuts above 10,000 rows, on the real tables that are so large.

23% of the targets are hidden, depending on three predictors, ten times over.
"""

from argparse import Namespace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.support.common import show
from benchmarks.support.populations import known
from benchmarks.support.resuming import stored_trials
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
CELLS, TRIALS = [f"{name}, {method}" for name in ("CE 2015", "MEPS") for method in METHODS], 10


def trial(reference: Path, cell: str, seed: int) -> pd.DataFrame:
    """The error is on the hidden targets, except GCF's, which is on response, out of bag."""
    (name, method), random = cell.split(", "), np.random.default_rng(seed)
    population = known(name, reference)
    full, chances = population.frame.y.to_numpy(float), population.chances("linear", 0.77)
    seen, table = random.random(len(full)) < chances, population.frame.drop(columns="y")
    sample = Sample(Table.from_frame(table), np.arange(len(full)), np.where(seen, full, np.nan))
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
    return pd.DataFrame([row])


def run(options: Namespace) -> None:
    path = options.output / "shortcuts.csv"
    rows, ratios = stored_trials(path, CELLS, TRIALS, partial(trial, options.reference)), {}
    for measure in "error", "bias removed":
        whole = rows[f"{measure}, whole"].groupby(rows.cell, sort=False).mean()
        changes = (rows[f"{measure}, capped"] - rows[f"{measure}, whole"]).groupby(rows.cell)
        ratios[measure] = 1 + changes.mean() / whole
        ratios[f"{measure}, Monte Carlo error"] = changes.sem() / whole.abs()
    table = pd.DataFrame(ratios).map("{:.4f}".format).reset_index()
    show("With the shortcut, over the same without it", table)
