"""Totals of a follow-up question whose filter is itself missing for a fifth of the sample."""

import argparse
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

from benchmarks.support.common import show, timed
from dist_sim import adjust
from dist_sim.survey.load import load_typed
from dist_sim.survey.rules.finding.proposals import propose
from dist_sim.survey.settings import DataSettings

N_ROWS, N_TRIALS = 1000, 200
RULES = {"asked_if": {"y": 'filter == "Yes"'}}
# The file, the follow-up, who is asked it, and the predictors. The first two drive nonresponse.
POPULATIONS = {
    "MEPS, dental spending": (
        "meps2004",
        "exp_dent",
        "exp_dent > 0",
        ["age", "lninc", "female", "famsize", "ins_unins", "ins_dent", "race_bl", "ed_col"],
    ),
    "NHANES, active days": (
        "nhanes0912",
        "PhysActiveDays",
        "PhysActive == 'Yes'",
        ["Age", "Poverty", "Gender", "Race1", "BMI", "Work"],
    ),
}


def population(options: argparse.Namespace, name: str) -> pd.DataFrame:
    file, target, condition, predictors = POPULATIONS[name]
    rows = pd.read_csv(options.reference / f"data/surveys/{file}.csv.gz").dropna(subset=predictors)
    asked = rows.eval(condition)
    rows = rows.assign(filter=np.where(asked, "Yes", "No"), y=rows[target].where(asked))
    return rows.loc[~asked | rows.y.notna(), [*predictors, "filter", "y"]].reset_index(drop=True)


def chances(frame: pd.DataFrame, slopes: list[float], rate: float) -> np.ndarray:
    drivers = frame.iloc[:, :2]
    logits = ((drivers - drivers.mean()) / drivers.std()).to_numpy() @ slopes
    return expit(logits + brentq(lambda x: expit(logits + x).mean() - rate, -9, 9))


def trial(full: pd.DataFrame, gaps: np.ndarray, goes_on: bool, number: int) -> list[dict]:
    """`goes_on` tells whether those who lack the filter may still answer the follow-up."""
    random = np.random.default_rng([number, goes_on])
    rows = random.integers(len(full), size=N_ROWS)
    sample, (no_filter, no_answer) = full.iloc[rows], random.random((2, N_ROWS)) < gaps[:, rows]
    gappy = sample.assign(
        filter=sample["filter"].mask(no_filter),
        y=sample.y.mask(no_answer if goes_on else no_answer | no_filter),
    )
    truth, found = N_ROWS * full.y.fillna(0).mean(), []
    for method in "STACK", "GMICE":
        fit = adjust(gappy.reset_index(drop=True), "y", method, rules=RULES, seed=number, n_jobs=1)
        total = fit.estimate(["total"]).iloc[0]
        # Against the complete sample's total, which is unbiased, the error has less noise.
        error = 100 * (total.estimate - sample.y.sum()) / truth
        found.append(
            {"method": method, "error": error, "covers": total.ci_low <= truth <= total.ci_high}
        )
    return found


def run(options: argparse.Namespace) -> None:
    warnings.simplefilter("ignore")
    options.output.mkdir(parents=True, exist_ok=True)
    results = []
    for name in POPULATIONS:
        full = population(options, name)
        gaps = np.array([chances(full, [0.6, -0.5], 0.2), chances(full, [-0.5, 0.6], 0.25)])
        for goes_on in False, True:
            path = options.output / f"filters-{POPULATIONS[name][0]}-{goes_on}.csv"
            done = pd.read_csv(path) if path.exists() else pd.DataFrame()
            for found in map(partial(trial, full, gaps, goes_on), range(len(done) // 2, N_TRIALS)):
                done = pd.concat([done, pd.DataFrame(found)])
                done.to_csv(path, index=False)
            results.append(done.assign(population=name, follow_up="asked" if goes_on else "blank"))
    cells = pd.concat(results).groupby(["population", "follow_up", "method"], sort=False)
    table = cells.agg(bias=("error", "mean"), se=("error", "sem"), covers=("covers", "mean"))
    show(f"Bias of the total in per cent, {N_TRIALS} trials", table.reset_index())
    ce = load_typed(DataSettings(kind="ce", path=str(options.reference / "data/intrvw14.zip")))
    seconds, proposals = timed(propose, ce)
    print(
        f"\n{len(proposals)} rules found in {seconds:.0f} s on the 2014 CE files, {ce.frame.shape}"
    )
