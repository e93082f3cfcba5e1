"""One weight for five items: the bias that it removes under unit nonresponse, and its coverage."""

from argparse import Namespace
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from benchmarks.support.common import show
from benchmarks.support.populations import MECHANISMS, known, survey_file
from benchmarks.support.studies import analysis_study, folder_of, one_ray
from dist_sim import estimate_mean, reweight

SIZE, TRIALS, N_GROUPS = 2000, 100, 20
BOOTSTRAP_TRIALS, N_RESAMPLES = 20, 20
FIGURES = "full sample", "respondents", "calibration alone", "both steps", "jackknife"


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
def population(name: str, reference: str) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The columns that are known for every sampled unit, the items, and the totals."""
    case = CASES[name]
    frame = known(name, reference).frame.drop(columns=["y", *case.items], errors="ignore")
    counts = frame[list(case.margins)].astype(str).melt(value_name="level").value_counts()
    items = survey_file(case.file, reference)[list(case.items)].astype(float)
    return frame, items, counts.reset_index(name="total")


def sample_of(
    rows: np.ndarray, responded: np.ndarray, seed: int, name: str, reference: str
) -> tuple[pd.DataFrame, pd.DataFrame, dict[str, Any]]:
    """The sample without its items, the items, and the keywords of `reweight`."""
    frame, items, totals = population(name, reference)
    sample = frame.iloc[rows].reset_index(drop=True).assign(done=responded, w=len(frame) / SIZE)
    keywords = {"respondent": "done", "weight": "w", "totals": totals, "seed": seed, "n_jobs": 1}
    return sample, items.iloc[rows], keywords


def means(items: pd.DataFrame, weights: pd.Series | pd.DataFrame | None) -> np.ndarray:
    """`[column of weights, item]`."""
    matrix = np.atleast_2d(np.asarray(weights).T)
    return matrix @ items.to_numpy() / matrix.sum(axis=1, keepdims=True)


def terms_of(name: str, figures: Sequence[str]) -> list[str]:
    return [f"{figure}: {item}" for figure in figures for item in CASES[name].items]


def with_jackknife(
    rows: np.ndarray, responded: np.ndarray, seed: int, name: str, reference: str
) -> dict[str, float]:
    sample, items, common = sample_of(rows, responded, seed, name, reference)
    all_items = population(name, reference)[1]
    # A study gives the rows in the file's order, so the groups are drawn.
    kept = np.random.default_rng(seed).permutation(SIZE)[:, None] % N_GROUPS != np.arange(N_GROUPS)
    groups = pd.DataFrame(kept * len(all_items) / kept.sum(axis=0)).add_prefix("rep_")
    done = reweight(sample.join(groups), replicate_weights="rep_*", replicate_type="jk1", **common)
    estimates = means(items, done.weights)[0]
    squares = (means(items, done.replicate_weights) - estimates) ** 2
    figures = [
        items.mean(),
        items[responded].mean(),
        means(items, reweight(sample, "SIM", **common).weights)[0],
        estimates,
        np.sqrt((N_GROUPS - 1) * squares.mean(axis=0)),
    ]
    found = dict(zip(terms_of(name, FIGURES), np.concatenate(figures), strict=True))
    # task=estimate fits its weights to one item, so each trial draws one.
    item = items.columns[seed % items.shape[1]]
    alone = sample.assign(y=np.where(responded, items[item], np.nan), size=len(all_items))
    own = estimate_mean(alone, "y", "STACK", fpc="size", **common)
    return found | {"linearised": float(own.ci_low <= all_items[item].mean() <= own.ci_high)}


def with_bootstrap(
    rows: np.ndarray, responded: np.ndarray, seed: int, name: str, reference: str
) -> dict[str, float]:
    sample, items, common = sample_of(rows, responded, seed, name, reference)
    done = reweight(sample, bootstrap=N_RESAMPLES, **common)
    squares = (means(items, done.replicate_weights) - means(items, done.weights)) ** 2
    std_errors = np.sqrt(squares.sum(axis=0) / (N_RESAMPLES - 1))
    return dict(zip(terms_of(name, ["bootstrap"]), std_errors, strict=True))


def study(name: str, mechanism: str, options: Namespace) -> pd.DataFrame:
    """A row for each trial and item. The bootstrap's study has the other's first samples."""
    reference = str(options.reference.absolute())
    table, truths = known(name, reference), population(name, reference)[1].mean()
    parts = [
        (with_jackknife, [*terms_of(name, FIGURES), "linearised"], TRIALS),
        (with_bootstrap, terms_of(name, ["bootstrap"]), BOOTSTRAP_TRIALS),
    ]
    wide = pd.concat(
        [
            analysis_study(
                analyse,
                {"name": name, "reference": reference},
                terms,
                table.frame.y,
                table.chances(mechanism),
                folder_of(options.output, "one_weight", name, mechanism, analyse.__name__),
                sizes=SIZE,
                trials=count,
                seed=MECHANISMS.index(mechanism),
            )
            for analyse, terms, count in parts
        ],
        axis=1,
    )
    rows = (
        pd.DataFrame({x: wide[f"{x}: {item}"] for x in (*FIGURES, "bootstrap")}).assign(
            item=item, truth=truth, linearised=wide.linearised
        )
        for item, truth in truths.items()
    )
    return pd.concat(rows).assign(population=name, response=mechanism)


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
    with one_ray():
        trials = pd.concat(study(x, y, options) for x in CASES for y in MECHANISMS)
    keys = ["population", "response"]
    table = trials.reset_index().groupby([*keys, "item"], sort=False).apply(by_item)
    show("Each item", table.drop(columns="% covered, task=estimate").reset_index())
    overall = table.groupby(keys, sort=False).mean()
    overall.loc[("all", ""), :] = overall.mean()
    left = overall["bias in SEs, both steps"] / overall["bias in SEs, respondents"]
    overall["% removed"] = 100 - 100 * left
    show("Means over the five items", overall.reset_index())
