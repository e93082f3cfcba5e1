"""Totals of a follow-up question whose filter is itself missing for a fifth of the sample."""

import argparse
from functools import cache

import numpy as np
import pandas as pd

from benchmarks.support.common import show, timed
from benchmarks.support.populations import ce_2014, survey_file
from benchmarks.support.studies import folder_of, generator_study, one_ray, require_ok
from dist_sim.study.population.response import with_rate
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


@cache
def population(name: str, reference: str) -> pd.DataFrame:
    file, target, condition, predictors = POPULATIONS[name]
    rows = survey_file(file, reference).dropna(subset=predictors)
    asked = rows.eval(condition)
    rows = rows.assign(filter=np.where(asked, "Yes", "No"), y=rows[target].where(asked))
    return rows.loc[~asked | rows.y.notna(), [*predictors, "filter", "y"]].reset_index(drop=True)


def chances(frame: pd.DataFrame, slopes: list[float], rate: float) -> np.ndarray:
    drivers = frame.iloc[:, :2]
    return with_rate(((drivers - drivers.mean()) / drivers.std()).to_numpy() @ slopes, rate)


def make(
    random: np.random.Generator, size: int, name: str, goes_on: bool, reference: str
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`goes_on` tells whether those who lack the filter may still answer the follow-up."""
    full = population(name, reference)
    gaps = np.array([chances(full, [0.6, -0.5], 0.2), chances(full, [-0.5, 0.6], 0.25)])
    rows = random.integers(len(full), size=size)
    sample, (no_filter, no_answer) = full.iloc[rows], random.random((2, size)) < gaps[:, rows]
    return sample, sample.assign(
        filter=sample["filter"].mask(no_filter),
        y=sample.y.mask(no_answer if goes_on else no_answer | no_filter),
    )


def study(name: str, goes_on: bool, options: argparse.Namespace) -> pd.DataFrame:
    reference = str(options.reference.absolute())
    trials = generator_study(
        make,
        {"name": name, "goes_on": goes_on, "reference": reference},
        {"rules": RULES},
        folder_of(options.output, "filters", name, goes_on),
        methods=["FULL", "STACK", "GMICE"],
        statistics=["total"],
        sizes=N_ROWS,
        trials=N_TRIALS,
    )
    totals = require_ok(trials).query("statistic == 'total'")
    truth = N_ROWS * population(name, reference).y.fillna(0).mean()
    # Against the complete sample's total, which is unbiased, the error has less noise.
    full = totals.trial.map(totals[totals.method == "FULL"].set_index("trial").estimate)
    return totals.assign(
        population=name,
        follow_up="asked" if goes_on else "blank",
        error=100 * (totals.estimate - full) / truth,
        covers=(totals.ci_low <= truth) & (truth <= totals.ci_high),
    ).query("method != 'FULL'")


def run(options: argparse.Namespace) -> None:
    with one_ray():
        results = [study(name, x, options) for name in POPULATIONS for x in (False, True)]
    cells = pd.concat(results).groupby(["population", "follow_up", "method"], sort=False)
    table = cells.agg(bias=("error", "mean"), se=("error", "sem"), covers=("covers", "mean"))
    show(f"Bias of the total in per cent, {N_TRIALS} trials", table.reset_index())
    ce = load_typed(DataSettings(**ce_2014(options.reference)))
    seconds, proposals = timed(propose, ce)
    print(
        f"\n{len(proposals)} rules found in {seconds:.0f} s on the 2014 CE files, {ce.frame.shape}"
    )
