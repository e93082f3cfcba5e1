"""Coverage in cluster samples of two real populations, when response is clustered in three ways.

60% of the rows respond. Los Angeles has 9% of all schools, so a sample that may miss it cannot
have a valid interval even without nonresponse. The districts are also studied without it, and
with it in a stratum of its own that is always sampled.
"""

from argparse import Namespace
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import logit, ndtri

from benchmarks.support.common import show
from benchmarks.support.populations import known, survey_file
from benchmarks.support.resuming import stored_trials
from dist_sim.inference.analysis import Analysis
from dist_sim.methods.protocol import Context, Sample
from dist_sim.methods.registry import build_method
from dist_sim.study.population.response import with_rate
from dist_sim.study.sampling import Sampler
from dist_sim.study.settings import SamplingSettings
from dist_sim.survey.load import survey_from_frame
from dist_sim.survey.survey import Design, Survey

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
METHODS = {
    "FULL": ("FULL", {}),
    "STACK, off": ("STACK", {"cluster_effects": False}),
    "STACK": ("STACK", {}),
    "DRF": ("DRF", {"n_estimators": 100}),
    "REG": ("REG", {}),
}


@cache
def population(name: str, reference: Path) -> tuple[Survey, Sampler, np.ndarray]:
    """Also each row's chance of response, from three predictors."""
    table = known(POPULATIONS[name][0], reference)
    if name == "households":
        labels = survey_file("ce2015", reference).NEWID // 10  # its last digit is the interview
    else:
        labels = survey_file("apipop", reference).dnum
    kept = ((labels != labels.mode()[0]) | (name != "districts but one")).to_numpy()
    survey = survey_from_frame(table.frame.assign(unit=labels)[kept], "y", cluster="unit")
    sampler = Sampler.for_survey(survey, SamplingSettings("cluster"))
    return survey, sampler, table.chances("linear", RATE)[kept]


def chances_in(
    case: str, chances: np.ndarray, survey: Survey, random: np.random.Generator
) -> np.ndarray:
    clusters = survey.design.clusters
    assert clusters is not None
    sizes = np.bincount(clusters)
    if case == "random effect":
        return with_rate(logit(chances) + random.normal(0, 1.5, len(sizes))[clusters], RATE)
    if case == "all or nothing":
        return (random.random(len(sizes)) < np.bincount(clusters, chances) / sizes)[clusters] * 1.0
    # The log-odds fall by 1 for each unit of the normal score of the cluster's mean target.
    ranks = pd.Series(np.bincount(clusters, survey.target) / sizes).rank().to_numpy()
    return with_rate(-ndtri((ranks - 0.5) / len(sizes))[clusters], RATE)


def with_largest_certain(
    survey: Survey, n_clusters: int, random: np.random.Generator
) -> tuple[np.ndarray, Design]:
    clusters = survey.design.clusters
    assert clusters is not None
    largest = np.bincount(clusters).argmax()
    others = np.setdiff1d(clusters, largest)
    drawn = random.choice(others, n_clusters - 1, replace=False)
    rows = np.flatnonzero(np.isin(clusters, [largest, *drawn]))
    is_certain = clusters[rows] == largest
    shares = np.where(is_certain, 1, len(drawn) / len(others))
    return rows, Design(1 / shares, is_certain.astype(np.int64), clusters[rows], shares)


def trial(reference: Path, cell: str, seed: int) -> pd.DataFrame:
    (name, case), random = cell.split(", "), np.random.default_rng([seed, 1])
    survey, sampler, chances = population(name, reference)
    if name == "districts with one certain":
        rows, design = with_largest_certain(survey, POPULATIONS[name][1], random)
    else:
        rows, design = sampler.draw(POPULATIONS[name][1], random)
    responded = random.random(len(rows)) < chances_in(case, chances, survey, random)[rows]
    target, truth, found = survey.target[rows], survey.target.mean(), []
    sample = Sample(survey.predictors, rows, np.where(responded, target, np.nan), design, target)
    for label, method in METHODS.items():
        if seed >= FEWER_TRIALS and label not in ("FULL", "STACK"):
            continue
        x = Analysis(build_method(*method), sample, Context(seed)).estimate()
        found.append((label, x.estimate - truth, x.std_error, x.ci_low <= truth <= x.ci_high))
    return pd.DataFrame(found, columns=["method", "error", "std_error", "covers"])


def report(trials: pd.DataFrame) -> None:
    groups = trials.assign(square=trials.error**2).groupby(["cell", "method"], sort=False)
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
    cells = [f"{name}, {case}" for name in POPULATIONS for case in CASES]
    path = options.output / "clusters.csv"
    report(stored_trials(path, cells, TRIALS, partial(trial, options.reference)))
