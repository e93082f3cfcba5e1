"""The paper's findings on the 2014 CE files, in its own population and in `forest`. It resumes."""

from argparse import Namespace

import pandas as pd

from benchmarks.support.common import show
from benchmarks.support.populations import ce_2014
from dist_sim import compare_pair, run_study

STUDIES = {"paper": {}, "forest": {"population": "forest", "trials": 100}}
SETTING = ["variable_set", "fraction"]
# The paper finds the first of each pair the smaller.
CLAIMS = {
    "absolute_bias": "AME<GMICE AME<GCF AME<GRF AME<MICE GMICE<MICE SIM<RRT RCT<SIM GRT<RRT "
    "RCT<GCT GCF<GCT GCF<GRT GCF<GRF",
    "rmse": "AME<MICE SIM<MICE SIM<AME GMICE<AME GCT<RCT GRT<RRT GRF<GCF GRF<GMICE GRF<GCT "
    "GRF<GRT GRF<SIM",
}


def tally(trials: pd.DataFrame, measure: str, claim: str) -> str:
    """Settings in which it holds by two Monte Carlo SEs, is within them, and is reversed."""
    pairs = compare_pair(trials, *claim.split("<"))
    scores = (pairs[f"{measure}_difference"] / pairs[f"{measure}_difference_mcse"]).dropna()
    return f"{(scores < -2).sum()} / {(scores.abs() <= 2).sum()} / {(scores > 2).sum()}"


def run(options: Namespace) -> None:
    data, trials = ce_2014(options.reference), {}
    for name, settings in STUDIES.items():
        study = run_study(experiment="full", data=data, output=options.output / name, **settings)
        trials[name] = study.trials
        for column in "bias_cv", "bias_cv_mcse", "rmse_cv", "rmse_cv_mcse", "n_failed":
            table = study.summary.pivot_table(column, SETTING, "method", sort=False)
            show(f"{column} in {name}", table.reset_index())
    for measure, claims in CLAIMS.items():
        rows = [[x, *(tally(y, measure, x) for y in trials.values())] for x in claims.split()]
        show("Holds / within error / reversed", pd.DataFrame(rows, columns=[measure, *trials]))
