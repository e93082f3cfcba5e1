"""Does precision.relative_mcse bias a study's figures? It resumes in --output.

One long study gives a pool of trials and the long-run figures. Many short studies then draw their
trials from that pool, and stop by the product's own rule.
"""

from argparse import Namespace

import numpy as np
import pandas as pd

from benchmarks.speed.paper_study_cost import PRECISION
from benchmarks.support.common import show
from benchmarks.support.populations import ce_2014
from dist_sim import run_study
from dist_sim.results.cells import controls_of, errors_of
from dist_sim.study.measures import Accuracy, accuracy
from dist_sim.study.schedule import excess_error

N_POOLED, N_STUDIES, MOST_TRIALS = 200, 300, 1000
METHODS = ["SIM", "GCT", "RRT", "GRF", "GMICE", "MICE", "AME"]


def stopped(errors: np.ndarray, controls: np.ndarray) -> Accuracy:
    for count in range(PRECISION.min_trials, len(errors) + 1, PRECISION.check_every):
        found = accuracy(errors[:count], controls[:count])
        if excess_error(found, PRECISION.relative_mcse) <= 1:
            break
    return found


def compared(rows: pd.DataFrame) -> dict[str, object]:
    """Errors are in per cent of the long-run RMSE."""
    errors, controls, random = errors_of(rows), controls_of(rows), np.random.default_rng(0)
    long_run, draws = (
        accuracy(errors, controls),
        random.integers(len(rows), size=(N_STUDIES, MOST_TRIALS)),
    )
    studies, rmse = [stopped(errors[x], controls[x]) for x in draws], long_run.mse.root().value
    figures: dict[str, object] = {"trials": np.mean([len(x.bias.terms) for x in studies])}
    for name, truth, measures in (
        ("RMSE", rmse, [x.mse.root() for x in studies]),
        ("bias", long_run.bias.value, [x.bias for x in studies]),
    ):
        misses = pd.Series([x.value - truth for x in measures])
        shares = 100 * misses / rmse
        figures[f"{name} off by"] = f"{shares.mean():z.1f} ({shares.sem():.1f})"
        figures[f"{name}'s spread"] = shares.std()
        figures[f"{name} covered"] = 100 * np.mean(
            misses.abs() <= [1.96 * x.mcse for x in measures]
        )
    return figures


def run(options: Namespace) -> None:
    """The smallest samples of the paper's study have the most skewed errors."""
    trials = run_study(
        data=ce_2014(options.reference),
        population="paper",
        variable_sets="core",
        fractions=0.05,
        methods=METHODS,
        trials=N_POOLED,
        statistics=["mean", "median"],
        output=options.output / "stopping",
    ).trials
    for statistic, own in trials[trials.status != "skipped"].groupby("statistic"):
        rows = [{"method": x, **compared(y)} for x, y in own.groupby("method", sort=False)]
        show(f"{N_STUDIES} studies of the {statistic} that stop early", pd.DataFrame(rows))
