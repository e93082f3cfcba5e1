"""One weight for five items: the bias that it removes under unit nonresponse, and its coverage."""

import warnings
from argparse import Namespace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from benchmarks.support.common import show
from benchmarks.support.populations import MECHANISMS, known, survey_file
from dist_sim import estimate_mean, reweight

SIZE, TRIALS, N_GROUPS = 2000, 100, 20
BOOTSTRAP_TRIALS, N_RESAMPLES = 20, 20


class Case(NamedTuple):
    """Only respondents have the `items`. The levels of `margins` have known totals."""

    file: str
    items: tuple[str, ...]
    margins: tuple[str, ...]


CASES = {
    "MEPS": Case(
        "meps2004",
        ("exp_tot", "exp_self", "use_rx", "use_disch", "anylim"),
        ("female", "eth_hisp", "ins_mcare"),
    ),
    "CE 2015": Case(
        "ce2015",
        ("FINCBTAX", "TOTEXPCQ", "FOODCQ", "EHOUSNGC", "VEHQ"),
        ("SEX", "MARITAL", "BLS_URBN"),
    ),
}


@cache
def population(name: str, reference: Path) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The columns that are known for every sampled unit, the items, and the totals."""
    case = CASES[name]
    frame = known(name, reference).frame.drop(columns=["y", *case.items], errors="ignore")
    counts = frame[list(case.margins)].astype(str).melt(value_name="level").value_counts()
    items = survey_file(case.file, reference)[list(case.items)].astype(float)
    return frame, items, counts.reset_index(name="total")


def trial(name: str, mechanism: str, seed: int, reference: Path) -> pd.DataFrame:
    frame, items, totals = population(name, reference)
    random = np.random.default_rng([seed, MECHANISMS.index(mechanism)])
    rows = random.choice(len(frame), SIZE, replace=False)
    responded = random.random(SIZE) < known(name, reference).chances(mechanism)[rows]
    sample = frame.iloc[rows].reset_index(drop=True).assign(done=responded, w=len(frame) / SIZE)
    values = items.iloc[rows].to_numpy()
    common = {"respondent": "done", "weight": "w", "totals": totals, "seed": seed, "n_jobs": 1}

    def means(weights: pd.Series | pd.DataFrame | None) -> np.ndarray:
        matrix = np.atleast_2d(np.asarray(weights).T)
        return matrix @ values / matrix.sum(axis=1, keepdims=True)

    kept = np.arange(SIZE)[:, None] % N_GROUPS != np.arange(N_GROUPS)
    groups = pd.DataFrame(kept * len(frame) / kept.sum(axis=0)).add_prefix("rep_")
    done = reweight(sample.join(groups), replicate_weights="rep_*", replicate_type="jk1", **common)
    estimates = means(done.weights)[0]
    squares = (means(done.replicate_weights) - estimates) ** 2
    found = {
        "item": items.columns,
        "truth": items.mean().to_numpy(),
        "full sample": values.mean(axis=0),
        "respondents": values[responded].mean(axis=0),
        "calibration alone": means(reweight(sample, "SIM", **common).weights)[0],
        "both steps": estimates,
        "jackknife": np.sqrt((N_GROUPS - 1) * squares.mean(axis=0)),
        "bootstrap": np.nan,
    }
    if seed < BOOTSTRAP_TRIALS:
        resampled = means(reweight(sample, bootstrap=N_RESAMPLES, **common).replicate_weights)
        found["bootstrap"] = np.sqrt(((resampled - estimates) ** 2).sum(axis=0) / (N_RESAMPLES - 1))
    # task=estimate fits its weights to one item, so each trial takes another.
    turn = seed % len(items.columns)
    alone = sample.assign(y=np.where(responded, values[:, turn], np.nan), size=len(frame))
    own = estimate_mean(alone, "y", "STACK", fpc="size", **common)
    found["linearised"] = np.full(len(items.columns), np.nan)
    found["linearised"][turn] = own.ci_low <= found["truth"][turn] <= own.ci_high
    return pd.DataFrame(found).assign(population=name, response=mechanism, seed=seed)


def by_item(trials: pd.DataFrame) -> pd.Series:
    """A bias is measured from the full sample's mean, which is unbiased and takes out noise."""
    errors = trials["both steps"] - trials.truth
    found = {
        f"bias in SEs, {name}": abs((trials[name] - trials["full sample"]).mean()) / errors.std()
        for name in ("respondents", "calibration alone", "both steps")
    }
    for name, count in ("jackknife", N_GROUPS), ("bootstrap", N_RESAMPLES):
        std_errors = trials[name].dropna()
        covered = errors[std_errors.index].abs() <= stdtrit(count - 1, 0.975) * std_errors
        found[f"% covered, {name}"] = 100 * covered.mean()
        found[f"SE over true, {name}"] = np.sqrt(np.mean(std_errors**2)) / errors.std()
    return pd.Series(found | {"% covered, task=estimate": 100 * trials.linearised.mean()})


def run(options: Namespace) -> None:
    path = options.output / "one_weight.csv"
    path.parent.mkdir(parents=True, exist_ok=True)
    keys = ["population", "response", "seed"]
    stored = set(pd.read_csv(path)[keys].itertuples(False, None)) if path.exists() else set()
    for key in ((x, y, z) for z in range(TRIALS) for x in CASES for y in MECHANISMS):
        if key not in stored:
            with warnings.catch_warnings(action="ignore"):
                rows = trial(*key, options.reference)
            rows.to_csv(path, mode="a", header=not path.exists(), index=False)
    table = pd.read_csv(path).groupby([*keys[:2], "item"], sort=False).apply(by_item)
    show("Each item", table.reset_index())
    means = table.groupby(keys[:2], sort=False).mean()
    means.loc[("all", ""), :] = means.mean()
    left = means["bias in SEs, both steps"] / means["bias in SEs, respondents"]
    show("Means over the five items", means.assign(**{"% removed": 100 - 100 * left}).reset_index())
