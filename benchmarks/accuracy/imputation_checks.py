"""How often the checks of `impute` and task=impute warn: on real samples, and on hard files."""

import warnings
from argparse import Namespace
from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks.support.common import show
from benchmarks.support.imputation_populations import JUDGED, Population
from dist_sim.inference.imputation import ImputationProblem
from dist_sim.inference.imputation_checks.review import review
from dist_sim.methods.protocol import Context
from dist_sim.methods.registry import IMPUTERS, build_method
from dist_sim.study.hiding import calibrate_by_hiding
from dist_sim.survey.load import frame_settings, typed_frame
from dist_sim.survey.table import Table
from tests.hard_files import businesses, rare_answer

N_HARD, N_REAL = 40, 3


def checked(complete: pd.DataFrame, gappy: pd.DataFrame, name: str, seed: int) -> Iterator[dict]:
    """For each filled column, the error of its mean in per cent, and which checks warn."""
    method, context = build_method(name, {}), Context(seed)
    settings = frame_settings(weight="weight" if "weight" in gappy else None)
    problem = ImputationProblem.of(typed_frame(gappy, settings), [method], None)
    weights = problem.design.weights_for(len(gappy))
    imputed, truth = problem.complete(method, context), Table.from_frame(complete)
    hidden = calibrate_by_hiding(problem, method, imputed.copies[0], context)
    for column, own in review(problem, imputed).items():
        checks = own._replace(calibration=hidden.get(column))._asdict()
        warns = {x: 100.0 * bool(check and check.warning(column)) for x, check in checks.items()}
        total = np.mean([weights @ copy.column(column) for copy in imputed.copies])
        error = 100 * (total / (weights @ truth.column(column)) - 1)
        yield {"method": name, "error": error, **warns, "any": max(warns.values())}


def hard_files() -> pd.DataFrame:
    rows = pd.DataFrame(
        {"file": make.__name__, **row}
        for make in (businesses, rare_answer)
        for name in IMPUTERS
        for seed in range(N_HARD)
        for row in checked(*make(seed), name, seed)
    )
    is_far = rows.error.abs() > 30
    rows = rows.assign(far_off=100.0 * is_far, far_off_in_silence=is_far * (100 - rows["any"]))
    return rows.groupby(["file", "method"], sort=False).mean().reset_index()


def real_samples(populations: list[Population]) -> pd.DataFrame:
    rows = pd.DataFrame(
        row
        for population in populations
        for number in range(N_REAL)
        for name in IMPUTERS
        for row in checked(
            *map(population.typed, population.sample(1000, number)), name, 4 * number
        )
    ).drop(columns="error")
    groups = rows.groupby("method", sort=False)
    return groups.mean().assign(columns=groups.size()).reset_index()


def run(options: Namespace) -> None:
    with warnings.catch_warnings(action="ignore"):
        show("Per cent of hard files. Far off is by over 30% in the mean.", hard_files())
        populations = [Population.load(name, options.reference) for name in JUDGED]
        show("Per cent of real columns that draw a warning", real_samples(populations))
