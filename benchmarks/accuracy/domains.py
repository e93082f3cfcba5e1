"""Bias and coverage of domain means and medians, on RECS with imposed nonresponse."""

from argparse import Namespace

import numpy as np
import pandas as pd

from benchmarks.support.common import show
from benchmarks.support.populations import known
from dist_sim import adjust

SIZE, TRIALS, BY = 1000, 200, "renter"
METHODS = {"SIM": {}, "DRF": {"n_estimators": 100}, "GMICE": {}, "STACK": {}}


def run(options: Namespace) -> None:
    population, rows = known("RECS", options.reference), []
    chances, frame = population.chances("linear"), population.frame
    truth = frame.groupby(frame[BY].astype(int).astype(str)).y.agg(["mean", "median"]).unstack()
    for seed in range(TRIALS):
        survey = population.survey(chances, SIZE, np.random.default_rng(seed)).assign(N=len(frame))
        for name, settings in METHODS.items():
            fit = adjust(survey, "y", name, fpc="N", seed=seed, n_jobs=1, **settings)
            found = fit.estimate(["mean", "median"], BY).assign(method=name, truth=truth.to_numpy())
            rows.append(found)
    found = pd.concat(rows)
    found["bias"] = found.estimate - found.truth
    found["% covered"] = 100.0 * found.truth.between(found.ci_low, found.ci_high)
    for measure in "bias", "% covered":
        table = found.pivot_table(measure, ["statistic", "domain"], "method", sort=False)
        show(f"{measure}, by {BY}", table.reset_index())
