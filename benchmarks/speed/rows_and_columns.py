"""How time and memory grow, at the same settings, from a tenth of the 2015 CE extract to all."""

import multiprocessing
import tempfile
from argparse import Namespace
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from benchmarks.support.common import estimate, peak_megabytes, show, timed
from benchmarks.support.populations import known
from dist_sim import read_table

# Defaults that depend on n are fixed. Time is in proportion to trees and imputations, so few serve.
FOREST = {"n_estimators": 50, "min_samples_leaf": 10, "max_depth": 20}
TREE = {"min_samples_leaf": 50, "max_depth": 16}
METHODS = {"GRF": FOREST, "DRF": FOREST, "GCT": TREE, "RCT": TREE, "GMICE": {"n_imputations": 1}}


def read(path: Path) -> pd.DataFrame:
    """PSU has both numbers and codes with letters."""
    return read_table(path, categorical=["PSU"])


def measure(path: Path) -> dict[str, float]:
    """In a new process, so that the peak of memory is this file's."""
    for name, settings in METHODS.items():
        estimate(
            pd.read_csv(path, nrows=300).select_dtypes("number").iloc[:, -30:], name, **settings
        )
    before = psutil.Process().memory_info().rss / 1e6
    seconds, frame = timed(read, path)
    row = {"read": seconds}
    for name, settings in METHODS.items():
        row[name] = timed(lambda: estimate(frame, name, **settings))[0]  # noqa: B023
    return {**row, "added MB": peak_megabytes(psutil.Process()) - before}


def run(options: Namespace) -> None:
    population, random = known("CE 2015", options.reference), np.random.default_rng(0)
    tall = population.survey(population.chances("linear"), len(population.frame), random)
    base, rows = tall[: len(tall) // 10], []
    complete = base.drop(columns="y").dropna(axis=1)
    shuffled = [complete.sample(frac=1, random_state=k, ignore_index=True) for k in range(20)]
    more = pd.concat([x.add_suffix(f"_{k}") for k, x in enumerate(shuffled)], axis=1)
    wide = pd.concat([more.iloc[:, : 9 * (base.shape[1] - 1)], base], axis=1)
    with tempfile.TemporaryDirectory() as folder:
        for frame in [base, tall, wide] * options.repeats:
            path = Path(folder, "survey.csv")
            frame[[*frame.columns.drop("y"), "y"]].to_csv(path, index=False)
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                row = pool.submit(measure, path).result()
            rows.append({"rows": len(frame), "predictors": frame.shape[1] - 1, **row})
    medians = (
        pd.DataFrame(rows).groupby(["rows", "predictors"], as_index=False, sort=False).median()
    )
    show(f"Seconds of a whole call on one core, medians of {options.repeats} runs", medians)
