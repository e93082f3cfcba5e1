"""HYBRID as a user's imputer beside the built-in one, on the synthetic design of the example."""

import warnings
from argparse import Namespace

import numpy as np
import pandas as pd

from benchmarks.support.common import show
from benchmarks.support.release import ROOT
from dist_sim import impute, run_study

MODEL = "y ~ x1 + x2 + x3 + x8 + x9 + I(x3**2) + x1:x2 + x8:x9"


def wrapped(frame: pd.DataFrame, seed: int) -> list[pd.DataFrame]:
    with warnings.catch_warnings(action="ignore"):
        return impute(frame, "HYBRID", seed=seed, n_jobs=1)


def run(options: Namespace) -> None:
    code = ROOT / "examples" / "burgette_reiter.py"
    trials = run_study(
        data={"source": f"{code}:make", "truth": f"{code}:truth"},
        models=MODEL,
        methods=["HYBRID", "WRAPPED"],
        method={"WRAPPED": {"source": f"{__name__}.wrapped"}},
        **{"sizes": 500, "trials": 200, "output": options.output / "wrapped_imputer"},
    ).trials
    assert (trials.status == "ok").all()
    is_covered = (trials.ci_low <= trials.truth) & (trials.truth <= trials.ci_high)
    trials = trials.assign(bias=trials.estimate - trials.truth, coverage=100.0 * is_covered)
    for measure in "bias", "coverage":
        wide = trials.pivot(index=["term", "trial"], columns="method", values=measure)
        gaps = (wide.WRAPPED - wide.HYBRID).groupby("term")
        table = wide.groupby("term").mean().assign(z=np.nan_to_num(gaps.mean() / gaps.sem()))
        show(f"The {measure}, and its paired difference in Monte Carlo SEs", table.reset_index())
