"""Compare methods in pairs, on the samples that both saw.

Methods err together on a sample, so a difference has a much smaller Monte Carlo error than
their separate standard errors suggest.
"""

from collections.abc import Iterator
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from dist_sim.results.summary import SCENARIO, has_status, number_groups

FLOOR = "FULL"
# A method that fails on the hard samples is measured on the easy ones alone.
MOST_FAILURES = 0.05
# Differences of squared errors are skewed, and a t interval from fewer trials means little.
FEWEST_PAIRS = 10

_DIFFERENCES = [
    f"{measure}_difference{suffix}"
    for measure in ("bias", "absolute_bias", "mse", "rmse")
    for suffix in ("", "_mcse")
]
_RANKING = [
    *SCENARIO,
    *("method", "value", "n_ok", "failed_share", "best", "n_pairs"),
    *("difference", "difference_mcse", "low", "high", "verdict"),
]


def compare_pair(trials: pd.DataFrame, method: str, other: str) -> pd.DataFrame:
    """`method` minus `other` for each variable set and fraction, where both trials are ok."""
    rows = [
        {**scenario, "method": method, "other": other}
        | _paired(errors[method].to_numpy(), errors[other].to_numpy())
        for scenario, errors, _ in _scenarios(trials[trials["method"].isin([method, other])])
        if method in errors and other in errors
    ]
    return pd.DataFrame(rows, columns=[*SCENARIO, "method", "other", "n_pairs", *_DIFFERENCES])


def rank_methods(
    trials: pd.DataFrame, measure: Literal["rmse", "absolute_bias"] = "rmse"
) -> pd.DataFrame:
    """Each method with an estimate against the best of its variable set and fraction, best first.

    `low` and `high` bound the paired `difference` from the best. They hold at 95% for all pairs
    at once (Bonferroni), and so also for the pairs that were picked by looking at the results.
    `verdict` is best, behind, tied, too few, or ahead: a method that was passed over for its
    failures can beat the best on the samples that they share.
    """
    rows = []
    for scenario, errors, failed_share in _scenarios(trials[trials["method"] != FLOOR]):
        errors = errors.dropna(axis="columns", how="all")
        if errors.empty:
            continue
        with np.errstate(over="ignore"):
            values = np.sqrt((errors**2).mean()) if measure == "rmse" else errors.mean().abs()
        n_ok = errors.count()
        order = list(values.sort_values(kind="stable").index)
        enough = min(FEWEST_PAIRS, n_ok.max() / 2)
        best = min(order, key=lambda x: (n_ok[x] < enough, failed_share[x] > MOST_FAILURES))
        tail = 0.05 / max(len(order) * (len(order) - 1), 2)
        for method in sorted(order, key=lambda name: name != best):
            paired = _paired(errors[method].to_numpy(), errors[best].to_numpy())
            n_pairs = paired["n_pairs"]
            difference = paired[f"{measure}_difference"]
            mcse = paired[f"{measure}_difference_mcse"]
            margin = float(stdtrit(n_pairs - 1, 1 - tail)) * mcse
            low, high = difference - margin, difference + margin
            verdict = "best" if method == best else _verdict(n_pairs, low, high)
            own = (method, values[method], n_ok[method], failed_share[method])
            against = (best, n_pairs, difference, mcse, low, high, verdict)
            rows.append((*scenario.values(), *own, *against))
    return pd.DataFrame(rows, columns=_RANKING)


def _verdict(n_pairs: float, low: float, high: float) -> str:
    if n_pairs < FEWEST_PAIRS:
        return "too few"
    return "behind" if low > 0 else "ahead" if high < 0 else "tied"


def _scenarios(trials: pd.DataFrame) -> Iterator[tuple[dict, pd.DataFrame, dict[str, float]]]:
    """For each scenario: its keys, errors by trial and method, and each method's failed share."""
    scenario, keys = number_groups(trials, SCENARIO)
    method, names = pd.factorize(trials["method"])
    trial = trials["trial"].to_numpy()
    ok = has_status(trials, "ok")
    # A lost machine says nothing about the method or the sample.
    failed = has_status(trials, "failed") & (trials["cause"] != "infrastructure").to_numpy()
    error = (trials["estimate"] - trials["truth"]).to_numpy(dtype=float, na_value=np.nan)
    for index, key in enumerate(keys.to_dict("records")):
        rows = np.flatnonzero(scenario == index)
        row, found = pd.factorize(trial[rows])
        column, present = pd.factorize(method[rows])
        errors = np.full((len(found), len(present)), np.nan)
        errors[row, column] = np.where(ok[rows], error[rows], np.nan)
        n_failed, n_ok = np.bincount(column, failed[rows]), np.bincount(column, ok[rows])
        columns = [str(names[position]) for position in present]
        shares = dict(zip(columns, n_failed / np.maximum(n_failed + n_ok, 1), strict=True))
        yield key, pd.DataFrame(errors, columns=columns), shares


def _paired(first: np.ndarray, second: np.ndarray) -> dict[str, float]:
    both = ~np.isnan(first) & ~np.isnan(second)
    first, second = first[both], second[both]
    if not both.any():
        return {"n_pairs": 0, **dict.fromkeys(_DIFFERENCES, np.nan)}
    with np.errstate(all="ignore"):
        squares = first**2 - second**2
        roots = np.sqrt([np.mean(first**2), np.mean(second**2)])
        slopes = np.where(roots > 0, 0.5 / roots, 0.0)
        measures = (
            (first.mean() - second.mean(), _mcse(first - second)),
            (abs(first.mean()) - abs(second.mean()), _absolute_bias_mcse(first, second)),
            (squares.mean(), _mcse(squares)),
            (roots[0] - roots[1], _mcse(slopes[0] * first**2 - slopes[1] * second**2)),
        )
    values = np.ravel(measures).tolist()
    return {"n_pairs": len(first), **dict(zip(_DIFFERENCES, values, strict=True))}


def _absolute_bias_mcse(first: np.ndarray, second: np.ndarray) -> float:
    """Absolute biases differ by the biases' difference if their signs agree, else by their sum.

    Where a sign is in doubt, the larger of the two standard errors is the safe one.
    """
    alike, opposed = _mcse(first - second), _mcse(first + second)
    if all(abs(errors.mean()) > 2 * _mcse(errors) for errors in (first, second)):
        return alike if first.mean() * second.mean() > 0 else opposed
    return max(alike, opposed)


def _mcse(values: np.ndarray) -> float:
    return float(values.std(ddof=1) / np.sqrt(len(values))) if len(values) > 1 else np.nan
