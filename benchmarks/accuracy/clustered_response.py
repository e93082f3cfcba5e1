"""Coverage in cluster samples of two real populations, when response is clustered in three ways.

60% of the rows respond. Los Angeles has 9% of all schools, so a sample that may miss it cannot
have a valid interval even without nonresponse. The districts are also studied without it, and
with it in a stratum of its own that is always sampled.
"""

from argparse import Namespace
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy.special import logit

from benchmarks.support.common import show
from benchmarks.support.populations import known, normal_scores, survey_file
from benchmarks.support.studies import folder_of, generator_study, one_ray, require_ok
from dist_sim.study.population.response import with_rate

TRIALS, RATE = 180, 0.6
FEWER_TRIALS = 50  # for the methods other than FULL and STACK
# The table, and the number of clusters in a sample.
POPULATIONS = {
    "households": ("CE 2015", 400),
    "districts": ("schools", 100),
    "districts but one": ("schools", 100),
    "districts with one certain": ("schools", 100),
}
CASES = ("random effect", "all or nothing", "own level")
MAIN = ["FULL", "STACK"]
OTHERS = {
    "STACK_OFF": {"source": "STACK", "cluster_effects": False},
    "DRF": {"n_estimators": 100},
    "REG": {},
}


@cache
def population(name: str, reference: str) -> tuple[pd.DataFrame, np.ndarray]:
    """The table, with clusters from 0 in `unit`, and chances of response from three predictors."""
    table = known(POPULATIONS[name][0], reference)
    if name == "households":
        labels = survey_file("ce2015", reference).NEWID // 10  # its last digit is the interview
    else:
        labels = survey_file("apipop", reference).dnum
    kept = ((labels != labels.mode()[0]) | (name != "districts but one")).to_numpy()
    frame = table.frame[kept].assign(unit=pd.factorize(labels[kept], sort=True)[0])
    return frame, table.chances("linear", RATE)[kept]


def chances_in(
    case: str, chances: np.ndarray, frame: pd.DataFrame, random: np.random.Generator
) -> np.ndarray:
    clusters = frame.unit.to_numpy()
    sizes = np.bincount(clusters)
    if case == "random effect":
        return with_rate(logit(chances) + random.normal(0, 1.5, len(sizes))[clusters], RATE)
    if case == "all or nothing":
        return (random.random(len(sizes)) < np.bincount(clusters, chances) / sizes)[clusters] * 1.0
    # The log-odds fall by 1 for each unit of the normal score of the cluster's mean target.
    return with_rate(-normal_scores(frame.groupby("unit").y.mean())[clusters], RATE)


def make(
    random: np.random.Generator, size: int, name: str, case: str, reference: str
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`size` clusters without replacement, or all of them. `share` is their chance of selection."""
    frame, chances = population(name, reference)
    counts = np.bincount(frame.unit)
    certain = [counts.argmax()] if name == "districts with one certain" else []
    others = np.setdiff1d(np.arange(len(counts)), certain)
    drawn = random.choice(others, min(size - len(certain), len(others)), replace=False)
    rows = np.flatnonzero(frame.unit.isin([*certain, *drawn]))
    is_certain = frame.unit.iloc[rows].isin(certain).to_numpy()
    share = np.where(is_certain, 1, len(drawn) / len(others))
    sample = frame.iloc[rows].assign(w=1 / share, s=is_certain * 1, share=share)
    responded = random.random(len(rows)) < chances_in(case, chances, frame, random)[rows]
    return sample, sample.assign(y=sample.y.where(responded))


def study(name: str, case: str, options: Namespace) -> pd.DataFrame:
    """The draw that gives the truth is a census."""
    design = {"weight": "w", "strata": "s", "cluster": "unit", "fpc": "share"}
    run_methods = partial(
        generator_study,
        make,
        {"name": name, "case": case, "reference": str(options.reference.absolute())},
        {**design, "design_predictors": False, "truth_size": 1_000_000},
        folder_of(options.output, "clusters", name, case),
        sizes=POPULATIONS[name][1],
    )
    main = run_methods(methods=MAIN, trials=TRIALS)
    others = run_methods(methods=list(OTHERS), method=OTHERS, trials=FEWER_TRIALS)
    trials = pd.concat([main, others], ignore_index=True).drop_duplicates(["method", "trial"])
    return require_ok(trials).assign(
        cell=f"{name}, {case}",
        error=trials.estimate - trials.truth,
        covers=trials.truth.between(trials.ci_low, trials.ci_high),
    )


def report(trials: pd.DataFrame) -> None:
    trials = trials.assign(square=trials.error**2).sort_values("trial", kind="stable")
    groups = trials.groupby(["cell", "method"], sort=False)
    measures = {
        "Coverage of 95% intervals": 100 * groups.covers.mean(),
        "Bias": groups.error.mean(),
        "RMSE": np.sqrt(groups.square.mean()),
        f"RMSE in the first {FEWER_TRIALS}": np.sqrt(
            groups.square.agg(lambda x: x.iloc[:FEWER_TRIALS].mean())
        ),
        "Mean reported SE over the true one": groups.std_error.mean() / groups.error.std(),
    }
    for title, values in measures.items():
        table = values.unstack(sort=False).reset_index()
        show(f"{title}, in {TRIALS} samples for FULL and STACK, and else {FEWER_TRIALS}", table)


def run(options: Namespace) -> None:
    with one_ray():
        report(pd.concat(study(name, case, options) for name in POPULATIONS for case in CASES))
