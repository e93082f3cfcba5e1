"""Trees whose splits are chosen by the weights, beside the usual ones, under informative designs.

A unit's chance of selection rises with its target plus noise of the same size, in normal scores.
The weight and the stratum are predictors, as they are by default.
"""

from argparse import Namespace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from benchmarks.support.common import estimate, show
from benchmarks.support.populations import known
from benchmarks.support.resuming import stored_trials

TRIALS, N_ROWS = 34, 600
POPULATIONS = ("MEPS", "schools")
DESIGNS = [f"{kind}, {spread}" for kind in ("PPS", "stratified") for spread in (3, 100)]
METHODS = {
    **{name: {} for name in ("GCT", "GRT")},
    **{name: {"n_estimators": 100} for name in ("GCF", "GRF", "DRF", "STACK")},
}


def draw(name: str, design: str, reference: Path, seed: int) -> tuple[pd.DataFrame, float]:
    """A sample with replacement, and the true mean."""
    population, random = known(name, reference), np.random.default_rng(seed)
    frame, (kind, spread) = population.frame, design.split(", ")
    scores = ndtri((frame.y.rank().to_numpy() - 0.5) / len(frame))
    places = ndtr((scores + np.random.default_rng(0).normal(size=len(frame))) / np.sqrt(2))
    strata = np.zeros(len(frame), int) if kind == "PPS" else (4 * places).astype(int)
    sizes = float(spread) ** (places if kind == "PPS" else strata / 3)
    parts = []
    for stratum in np.unique(strata):
        own = sizes * (strata == stratum)
        count = round(N_ROWS * own.sum() / sizes.sum())
        rows = random.choice(len(frame), count, p=own / own.sum())
        responded = random.random(count) < population.chances("linear")[rows]
        part = frame.iloc[rows].assign(w=own.sum() / (count * own[rows]), s=stratum)
        parts.append(part.assign(y=part.y.where(responded)))
    return pd.concat(parts, ignore_index=True), frame.y.mean()


def trial(reference: Path, cell: str, seed: int) -> pd.DataFrame:
    name, design = cell.split(": ")
    frame, truth = draw(name, design, reference, seed)

    def error(method: str, is_on: bool) -> float:
        settings = {"weight": "w", "strata": "s", "weighted_splits": is_on, **METHODS[method]}
        return estimate(frame, method, **settings) - truth

    rows = [(method, error(method, False), error(method, True)) for method in METHODS]
    return pd.DataFrame(rows, columns=["method", "usual", "weighted"])


def ratio(trials: pd.DataFrame) -> str:
    """Of the RMSEs, as a geometric mean over the cells, with its SE by the delta method."""
    squares = trials[["usual", "weighted"]] ** 2
    means = squares.groupby(trials.cell).transform("mean")
    value = np.exp(np.log(means.weighted / means.usual).mean() / 2)
    terms = (squares.weighted / means.weighted - squares.usual / means.usual) / 2
    return f"{value:.2f} ({value * terms.groupby(trials.seed).mean().sem():.2f})"


def report(trials: pd.DataFrame) -> None:
    designs = trials.cell.str.split(": ").str[1]
    both = pd.concat(
        [trials.assign(design=designs), trials.assign(design="all")], ignore_index=True
    )
    table = both.groupby(["design", "method"], sort=False).apply(ratio).unstack(sort=False)
    title = f"RMSE with weighted splits over that without, in {trials.seed.nunique()} samples"
    show(title, table.reset_index())


def run(options: Namespace) -> None:
    cells = [f"{name}: {design}" for name in POPULATIONS for design in DESIGNS]
    path = options.output / "weighted_splits.csv"
    report(stored_trials(path, cells, TRIALS, partial(trial, options.reference)))
