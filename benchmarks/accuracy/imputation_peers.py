"""HYBRID beside R's mice and miceforest, on four complete populations. It resumes in --output.

miceforest 6.0.5 needs a LightGBM before 4.7.
"""

from argparse import Namespace

import pandas as pd

from benchmarks.support.common import show
from benchmarks.support.imputation_populations import JUDGED, Population
from benchmarks.support.imputation_scores import score
from benchmarks.support.imputation_trials import run_trials
from benchmarks.support.peer_imputers import PEERS

TRIALS = {1000: 64, 5000: 32}  # by the size of the sample
FEWER_TRIALS = {1000: 32, 5000: 8}  # for miceforest
MEASURES = ["bias", "rmse", "coverage", "squared_bias"]


def scores(options: Namespace, imputers: tuple[str, ...], counts: dict[int, int]) -> pd.DataFrame:
    folder, found = options.output / "imputation", []
    for name in JUDGED:
        population = Population.load(name, options.reference)
        for size, count in counts.items():
            for imputer in imputers:
                run_trials(folder, population, size, imputer, count)
                found.append(score(folder, population, size, imputer, range(count)))
    return pd.concat(found, ignore_index=True)


def summary(rows: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """Each population and size counts the same, however many estimands it has."""
    cells = rows.groupby(list(dict.fromkeys([*by, "imputer", "population", "size"])), sort=False)
    means = cells[[*MEASURES, "failed"]].mean().groupby([*by, "imputer"], sort=False)
    return means[MEASURES].mean().assign(failed=means.failed.sum()).reset_index()


def run(options: Namespace) -> None:
    shared = scores(options, ("HYBRID", "mice-cart", "mice-pmm"), TRIALS)
    show("All estimands, on the same samples", summary(shared, []))
    for key in "size", "population", "kind":
        show(f"By {key}", summary(shared, [key]))
    first = scores(options, ("HYBRID", *PEERS), FEWER_TRIALS)
    show("The first trials, which miceforest has too", summary(first, []))
