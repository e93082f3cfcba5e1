"""HYBRID beside R's mice and miceforest, on four complete populations. It resumes in --output.

miceforest 6.0.5 needs a LightGBM before 4.7.
"""

import itertools
from argparse import Namespace

import pandas as pd

from benchmarks.support.common import show
from benchmarks.support.imputation_populations import JUDGED
from benchmarks.support.imputation_scores import imputer_study, score
from benchmarks.support.studies import folder_of, one_ray

SAMPLES = {1000: 16, 5000: 8}  # by their size; each is imputed with four sets of gaps
FEWER_SAMPLES = {1000: 8, 5000: 2}  # for miceforest
MEASURES = ["bias", "rmse", "coverage", "squared_bias"]

Studies = dict[tuple[str, int, str], pd.DataFrame]


def studies(options: Namespace, imputers: tuple[str, ...], counts: dict[int, int]) -> Studies:
    found = {}
    with one_ray():
        for name, size, imputer in itertools.product(JUDGED, counts, imputers):
            folder = folder_of(options.output, "imputers", name, size, imputer)
            found[name, size, imputer] = imputer_study(
                name, imputer, options.reference, size, counts[size], folder
            )
    return found


def scores(found: Studies, counts: dict[int, int], options: Namespace) -> pd.DataFrame:
    tables = {
        (name, size, imputer): score(samples.head(counts[size]), name, options.reference)
        for (name, size, imputer), samples in found.items()
    }
    return pd.concat(tables, names=["population", "size", "imputer", "estimand"]).reset_index()


def summary(rows: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """Each population and size counts the same, however many estimands it has."""
    cells = rows.groupby(list(dict.fromkeys([*by, "imputer", "population", "size"])), sort=False)
    means = cells[[*MEASURES, "failed"]].mean().groupby([*by, "imputer"], sort=False)
    return means[MEASURES].mean().assign(failed=means.failed.sum()).reset_index()


def run(options: Namespace) -> None:
    found = studies(options, ("HYBRID", "mice-cart", "mice-pmm"), SAMPLES)
    shared = scores(found, SAMPLES, options)
    show("All estimands, on the same samples", summary(shared, []))
    for key in "size", "population", "kind":
        show(f"By {key}", summary(shared, [key]))
    first = scores(found | studies(options, ("miceforest",), FEWER_SAMPLES), FEWER_SAMPLES, options)
    show("The first samples, which miceforest has too", summary(first, []))
