"""The time of task=advise on 5,000 rows and 50 predictors, beside all methods for all trials."""

import tempfile
from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import show, timed
from benchmarks.known import WIDE, known
from dist_sim import advise
from dist_sim.study.contest import POPULATIONS


def run(options: Namespace) -> None:
    population = known(WIDE, options.reference)
    frame = population.survey(population.chances("linear"), 5000, np.random.default_rng(0))
    # The 50 most complete predictors of few levels, so that every method takes part.
    simple = frame.drop(columns="y").loc[:, lambda x: (x.dtypes != "category") | (x.nunique() < 12)]
    columns = simple.loc[:, simple.nunique() > 1].isna().mean().nsmallest(50).index
    with tempfile.TemporaryDirectory() as folder:
        seconds, advice = timed(lambda: advise(frame[[*columns, "y"]], "y", output=folder))
        trials = pd.concat(pd.read_feather(Path(folder, x, "trials.arrow")) for x in POPULATIONS)
    spent = trials.seconds.sum()
    whole = trials.groupby("method").seconds.mean().sum() * len(POPULATIONS) * 100
    figures = {
        "methods": len(advice.table),
        "choice": advice.method,
        "wall seconds": seconds,
        "core-seconds in methods": spent,
        "all methods and trials, projected": whole,
        "share": spent / whole,
    }
    show("task=advise", pd.DataFrame([figures]))
    show("Trials in each population", advice.table[["method", "forest_trials", "dropped"]])
