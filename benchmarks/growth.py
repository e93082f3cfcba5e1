"""How reading a CSV file and estimating from it grow with rows and with columns."""

import multiprocessing
import tempfile
from argparse import Namespace
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from benchmarks.common import load_ce, peak_megabytes, show, timed
from dist_sim.data.load import load_survey
from dist_sim.data.settings import DataSettings
from dist_sim.inference.warm import warm_up
from dist_sim.methods.protocol import Context
from dist_sim.methods.registry import build_method
from dist_sim.study.plan import whole_sample

METHODS = ("GCT", "GRT", "RCT", "RRT", "GCF", "GRF")


def measure(path: Path, categorical: tuple[str, ...]) -> dict[str, float]:
    """In a new process, so that the peak of memory is this file's."""
    methods = {name: build_method(name, {}) for name in METHODS}
    for method in methods.values():
        warm_up(method)
    before = psutil.Process().memory_info().rss / 1e6
    settings = DataSettings(kind="table", path=str(path), target="y", categorical=categorical)
    seconds, survey = timed(load_survey, settings)
    row = {"read": seconds}
    for name, method in methods.items():
        row[name] = timed(method, whole_sample(survey, survey.predictors.names), Context(0))[0]
    return {
        **row,
        "total": sum(row.values()),
        "added MB": peak_megabytes(psutil.Process()) - before,
    }


def run(options: Namespace) -> None:
    survey, random = load_ce(options.ce), np.random.default_rng(0)
    base = survey.predictors.to_frame().assign(y=survey.target)
    # Exact copies would leave the number of distinct values as it is, which is too easy.
    amounts = [name for name in base if base[name].dtype == float and base[name].nunique() > 100]
    tall = pd.concat([base] * 10, ignore_index=True)
    tall[amounts] = (tall[amounts] * random.uniform(0.9, 1.1, (len(tall), len(amounts)))).round(2)
    shuffled = [
        base.drop(columns="y").sample(frac=1, random_state=k, ignore_index=True) for k in range(9)
    ]
    wide = pd.concat([base, *(x.add_suffix(f"_{k}") for k, x in enumerate(shuffled))], axis=1)
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for frame in base, tall, wide:
            path = Path(folder, "survey.csv")
            frame.to_csv(path, index=False)
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                row = pool.submit(measure, path, tuple(frame.select_dtypes("category"))).result()
            rows.append({"rows": len(frame), "predictors": frame.shape[1] - 1, **row})
    show("Seconds on one core for the whole data", pd.DataFrame(rows))
