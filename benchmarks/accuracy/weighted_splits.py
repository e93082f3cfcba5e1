"""Trees whose splits are chosen by the weights, beside the usual ones, under informative designs.

A unit's chance of selection rises with its target plus noise of the same size, in normal scores.
The weight and the stratum are predictors, as they are by default.
"""

from argparse import Namespace

import numpy as np
import pandas as pd
from scipy.special import ndtr

from benchmarks.support.common import show
from benchmarks.support.populations import known, normal_scores
from benchmarks.support.studies import folder_of, generator_study, one_ray, require_ok

TRIALS, N_ROWS = 34, 600
POPULATIONS = ("MEPS", "schools")
DESIGNS = [f"{kind}, {spread}" for kind in ("PPS", "stratified") for spread in (3, 100)]
METHODS = {
    **{name: {} for name in ("GCT", "GRT")},
    **{name: {"n_estimators": 100} for name in ("GCF", "GRF", "DRF", "STACK")},
}


def make(
    random: np.random.Generator, size: int, name: str, design: str, reference: str
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A sample with replacement."""
    population = known(name, reference)
    frame, (kind, spread) = population.frame, design.split(", ")
    scores = normal_scores(frame.y)
    places = ndtr((scores + np.random.default_rng(0).normal(size=len(frame))) / np.sqrt(2))
    strata = np.zeros(len(frame), int) if kind == "PPS" else (4 * places).astype(int)
    sizes = float(spread) ** (places if kind == "PPS" else strata / 3)
    parts = []
    for stratum in np.unique(strata):
        own = sizes * (strata == stratum)
        count = round(size * own.sum() / sizes.sum())
        rows = random.choice(len(frame), count, p=own / own.sum())
        parts.append(frame.iloc[rows].assign(w=own.sum() / (count * own[rows]), s=stratum))
    sample = pd.concat(parts)
    responded = random.random(len(sample)) < population.chances("linear")[sample.index]
    return sample, sample.assign(y=sample.y.where(responded))


def errors(name: str, design: str, is_on: bool, options: Namespace) -> pd.Series:
    """Each variant is a study of its own, so that both have the same samples and seeds."""
    reference = str(options.reference.absolute())
    trials = generator_study(
        make,
        {"name": name, "design": design, "reference": reference},
        {"weight": "w", "strata": "s", "truth_size": 20_000},  # the exact mean is used below
        folder_of(options.output, "splits", name, design, is_on),
        methods=list(METHODS),
        method={x: {**settings, "weighted_splits": is_on} for x, settings in METHODS.items()},
        sizes=N_ROWS,
        trials=TRIALS,
    )
    estimates = require_ok(trials).set_index(["trial", "method"]).estimate
    return estimates - known(name, reference).frame.y.mean()


def both_errors(name: str, design: str, options: Namespace) -> pd.DataFrame:
    found = {x: errors(name, design, x == "weighted", options) for x in ("usual", "weighted")}
    return pd.DataFrame(found).reset_index().assign(cell=f"{name}: {design}")


def ratio(trials: pd.DataFrame) -> str:
    """Of the RMSEs, as a geometric mean over the cells, with its SE by the delta method."""
    squares = trials[["usual", "weighted"]] ** 2
    means = squares.groupby(trials.cell).transform("mean")
    value = np.exp(np.log(means.weighted / means.usual).mean() / 2)
    terms = (squares.weighted / means.weighted - squares.usual / means.usual) / 2
    return f"{value:.2f} ({value * terms.groupby(trials.trial).mean().sem():.2f})"


def report(trials: pd.DataFrame) -> None:
    designs = trials.cell.str.split(": ").str[1]
    both = pd.concat(
        [trials.assign(design=designs), trials.assign(design="all")], ignore_index=True
    )
    table = both.groupby(["design", "method"], sort=False).apply(ratio).unstack(sort=False)
    title = f"RMSE with weighted splits over that without, in {trials.trial.nunique()} samples"
    show(title, table.reset_index())


def run(options: Namespace) -> None:
    with one_ray():
        report(pd.concat(both_errors(x, y, options) for x in POPULATIONS for y in DESIGNS))
