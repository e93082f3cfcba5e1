"""The core-hours of experiment=full on the CE data, from the times of a few real trials."""

import tempfile
from argparse import Namespace

import pandas as pd

from benchmarks.common import show, watch
from dist_sim.config import make_config, read_experiment


def run(options: Namespace) -> None:
    study = make_config({"experiment": read_experiment("full")}).study
    with tempfile.TemporaryDirectory() as folder:
        grid = [
            "data=ce",
            f"data.path={options.ce}",
            "experiment=full",
            f"trials={3 * options.repeats}",
        ]
        watched = watch([*grid, f"output={folder}"])
        trials = pd.read_feather(f"{folder}/trials.arrow")
    seconds = trials.fillna({"seconds": 0}).pivot_table(
        "seconds", ["variable_set", "fraction"], "method", sort=False
    )
    hours = seconds.mul([study.most_trials(*cell) for cell in seconds.index], axis=0) / 3600
    hours["all methods"] = hours.sum(axis=1)
    show("Projected core-minutes of experiment=full", (60 * hours).round(1).reset_index())
    print(f"\nIn all: {hours['all methods'].sum():.2f} core-hours.")
    print(f"Peak memory of the largest worker: {watched.worker_megabytes:.0f} MB.")
