"""What control variates gain on the CE data, what they cost, and whether their intervals hold."""

import tempfile
from argparse import Namespace

import numpy as np
import pandas as pd

from benchmarks.support.common import load_ce, show, timed
from dist_sim import run_study
from dist_sim.results.store import Store
from dist_sim.results.summary import summarize
from dist_sim.study.measures import FEWEST_TRIALS
from dist_sim.study.plan import make_plan
from dist_sim.study.settings import PopulationSettings, StudySettings
from dist_sim.study.trial import Trial

N_STUDIES = 200


def study(options: Namespace, folder: str, kind: str, **settings):
    data = {"kind": "ce", "path": options.ce}
    return run_study(data=data, population=kind, variable_sets="core", output=folder, **settings)


def seconds_of_controls(options: Namespace, store: Store, kind: str, fraction: float) -> float:
    survey, population = load_ce(options.ce), PopulationSettings(kind=kind)
    settings = StudySettings(("core",), (fraction,), ("SIM",), 1, population=population)
    simulation = make_plan(survey, settings).population.simulation(
        "core", store.load_population("core")
    )
    trial = Trial("core", fraction, 0, ())
    drawn = simulation.draw(survey.predictors, trial)
    return float(np.mean([timed(simulation.controls, trial, *drawn)[0] for _ in range(50)]))


def gains(options: Namespace, kind: str) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        grid = {"methods": ["GCF", "GRF"], "fractions": [0.05, 0.25], "trials": 200}
        result = study(options, folder, kind, **grid)
        cells, store = result.summary, Store(result.output, print)
        extra = cells.fraction.map(lambda x: seconds_of_controls(options, store, kind, x))
    return pd.DataFrame(
        {
            "population": kind,
            **cells[["fraction", "method"]],
            "bias": cells.bias_mcse / cells.bias_cv_mcse,
            "RMSE": cells.rmse_mcse / cells.rmse_cv_mcse,
            "% more time": 100 * extra / cells.groupby("fraction").mean_seconds.transform("sum"),
        }
    )


def coverage(options: Namespace, kind: str) -> pd.DataFrame:
    """One long study, cut into small ones. Its own figures are the truth."""
    with tempfile.TemporaryDirectory() as folder:
        small = {name: {"n_estimators": 20} for name in ("GCF", "GRF")}
        grid = {"methods": ["SIM", *small], "fractions": 0.05, "trials": N_STUDIES * FEWEST_TRIALS}
        result = study(options, folder, kind, method=small, **grid)
    trials, truth = result.trials, result.summary.set_index("method")
    parts = summarize(trials.assign(variable_set=trials.trial // FEWEST_TRIALS))
    covered = {
        name: (parts[name] - parts.method.map(truth[name])).abs() <= 1.96 * parts[f"{name}_mcse"]
        for name in ("bias_cv", "rmse_cv", "bias", "rmse")
    }
    shares = 100 * pd.DataFrame(covered).groupby(parts.method, sort=False).mean()
    return shares.reset_index().assign(population=kind)


def run(options: Namespace) -> None:
    kinds = "paper", "forest"
    show(
        "The plain Monte Carlo SE over that with control variates; core, 200 trials",
        pd.concat([gains(options, kind) for kind in kinds]),
    )
    show(
        f"% of {N_STUDIES} studies of {FEWEST_TRIALS} trials within 1.96 SE of the truth",
        pd.concat([coverage(options, kind) for kind in kinds]),
    )
