"""Compare methods in pairs, on the samples that both saw.

Methods err together on a sample, so a difference has a much smaller Monte Carlo error than
their separate standard errors suggest.
"""

from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from dist_sim.results.cells import (
    ESTIMAND,
    SCENARIO,
    controls_of,
    errors_of,
    has_status,
    number_groups,
    with_estimands,
)
from dist_sim.study.measures import Accuracy, Measure, accuracy, plain_accuracy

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


class _Record(NamedTuple):
    """One method's rows in one scenario, by rising trial. An error is NaN if its trial failed."""

    numbers: np.ndarray
    errors: np.ndarray
    controls: np.ndarray
    failed_share: float
    truth_error: float

    @property
    def n_ok(self) -> int:
        return int(np.sum(~np.isnan(self.errors)))


def compare_pair(trials: pd.DataFrame, method: str, other: str) -> pd.DataFrame:
    """Compare two methods of a study, in pairs on the samples that both saw.

    A sample on which either failed is left out. One that only one of them saw counts for that one.

    Parameters
    ----------
    trials : pandas.DataFrame
        A study's ``trials``, or the rows of its trials.arrow.
    method, other : str
        The two methods. Each difference is `method` minus `other`.

    Returns
    -------
    pandas.DataFrame
        A row for each scenario, variable set, fraction and estimand. It has ``n_pairs``, and the
        differences in bias, absolute bias, MSE and RMSE, each with its Monte Carlo standard error,
        as in ``rmse_difference`` and ``rmse_difference_mcse``. They use control variates, unless
        ``cv_fallback`` says why not.

    Examples
    --------
    >>> import pandas as pd, dist_sim
    >>> cell = {"variable_set": "all", "fraction": 1, "truth": 0, "status": "ok", "cause": ""}
    >>> trials = pd.DataFrame(  # made up: A errs by 1 and B by 3
    ...     {**cell, "method": list("AABB"), "trial": [0, 1, 0, 1], "estimate": [1, -1, 3, -3]}
    ... )
    >>> dist_sim.compare_pair(trials, "A", "B").rmse_difference.tolist()
    [-2.0]
    """
    trials = with_estimands(trials[trials["method"].isin([method, other])])
    has_factors = trials.duplicated([*SCENARIO, "method", "trial", *ESTIMAND]).any()
    factors = list(trials.columns[: trials.columns.get_loc("variable_set")]) if has_factors else []
    rows = [
        {**scenario, "method": method, "other": other} | _paired(records[method], records[other])
        for scenario, records in _scenarios(trials, factors)
        if method in records and other in records
    ]
    columns = [*SCENARIO, "method", "other", "n_pairs", *_DIFFERENCES, "cv_fallback", *ESTIMAND]
    return pd.DataFrame(rows, columns=[*factors, *columns])


def rmse_ratios(trials: pd.DataFrame, other: str) -> dict[str, Measure]:
    """In the one scenario of `trials`, each method's RMSE over `other`'s, where both are ok."""
    ((_, records),), ratios = _scenarios(trials), {}
    for method, record in records.items():
        with np.errstate(all="ignore"):
            own, theirs = (x.mse.root() for x in _on_shared_trials(record, records[other]))
            ratio = 1.0 if own.value == theirs.value else np.divide(own.value, theirs.value)
            ratios[method] = Measure(
                ratio, (own.terms - ratio * theirs.terms) / (theirs.value or 1)
            )
    return ratios


def rank_methods(
    trials: pd.DataFrame, measure: Literal["rmse", "absolute_bias"] = "rmse"
) -> pd.DataFrame:
    """Each method with an estimate against the best of its variable set and fraction, best first.

    `trials` are of one estimand.

    `low` and `high` bound the paired `difference` from the best. They hold at 95% for all pairs
    at once (Bonferroni), and so also for the pairs that were picked by looking at the results.
    `verdict` is best, behind, tied, too few, or ahead: a method that was passed over for its
    failures can beat the best on the samples that they share.
    """
    rows = []
    for scenario, everyone in _scenarios(trials[trials["method"] != FLOOR]):
        records = {name: record for name, record in everyone.items() if record.n_ok}
        if not records:
            continue
        values = pd.Series({name: _value(record, measure) for name, record in records.items()})
        n_ok = pd.Series({name: record.n_ok for name, record in records.items()})
        failed_share = {name: record.failed_share for name, record in records.items()}
        order = list(values.sort_values(kind="stable").index)
        enough = min(FEWEST_PAIRS, n_ok.max() / 2)
        best = min(order, key=lambda x: (n_ok[x] < enough, failed_share[x] > MOST_FAILURES))
        tail = 0.05 / max(len(order) * (len(order) - 1), 2)
        for method in sorted(order, key=lambda name: name != best):
            paired = _paired(records[method], records[best])
            n_pairs = paired["n_pairs"]
            difference = paired[f"{measure}_difference"]
            mcse = paired[f"{measure}_difference_mcse"]
            margin = float(stdtrit(n_pairs - 1, 1 - tail)) * mcse
            low, high = difference - margin, difference + margin
            verdict = "best" if method == best else _verdict(n_pairs, low, high)
            own = (method, values[method], n_ok[method], failed_share[method])
            against = (best, n_pairs, difference, mcse, low, high, verdict)
            rows.append((*(scenario[name] for name in SCENARIO), *own, *against))
    return pd.DataFrame(rows, columns=_RANKING)


def _value(record: _Record, measure: str) -> float:
    bias, mse, _ = accuracy(record.errors, record.controls, record.truth_error)
    return float(np.sqrt(mse.value)) if measure == "rmse" else abs(bias.value)


def _verdict(n_pairs: float, low: float, high: float) -> str:
    if n_pairs < FEWEST_PAIRS:
        return "too few"
    return "behind" if low > 0 else "ahead" if high < 0 else "tied"


def _scenarios(
    trials: pd.DataFrame, factors: Sequence[str] = ()
) -> Iterator[tuple[dict, dict[str, _Record]]]:
    """For each scenario and estimand: its keys, and the record of each method."""
    trials = with_estimands(trials)
    scenario, keys = number_groups(trials, [*factors, *SCENARIO, *ESTIMAND])
    method, names = pd.factorize(trials["method"])
    numbers, errors, controls = trials["trial"].to_numpy(), errors_of(trials), controls_of(trials)
    truth_errors = trials["truth_std_error"].to_numpy()
    # A lost machine says nothing about the method or the sample.
    failed = has_status(trials, "failed") & (trials["cause"] != "infrastructure").to_numpy()
    counted = failed | has_status(trials, "ok")
    order = np.argsort(scenario, kind="stable")
    ends = np.searchsorted(scenario[order], np.arange(len(keys) + 1))
    for index, key in enumerate(keys.to_dict("records")):
        rows, records = order[ends[index] : ends[index + 1]], {}
        for position in pd.unique(method[rows]):
            own = rows[(method[rows] == position) & counted[rows]]
            own = own[np.argsort(numbers[own], kind="stable")]
            share = failed[own].sum() / max(len(own), 1)
            records[str(names[position])] = _Record(
                numbers[own], errors[own], controls[own], share, truth_errors[rows].max()
            )
        yield key, records


def _paired(first: _Record, second: _Record) -> dict[str, Any]:
    (one, other), n_pairs = _on_all_trials(first, second)
    if not n_pairs:
        return {"n_pairs": 0, **dict.fromkeys(_DIFFERENCES, np.nan), "cv_fallback": one.fallback}
    with np.errstate(all="ignore"):
        differences = (
            one.bias.minus(other.bias),
            _absolute_difference(one.bias, other.bias),
            one.mse.minus(other.mse),
            one.mse.root().minus(other.mse.root()),
        )
        values = [number for x in differences for number in (x.value, x.mcse)]
    named = dict(zip(_DIFFERENCES, values, strict=True))
    return {"n_pairs": n_pairs, **named, "cv_fallback": one.fallback or other.fallback}


def _on_all_trials(first: _Record, second: _Record) -> tuple[list[Accuracy], int]:
    """Also with the trials that only one of them ran, as when they stopped at a precision. Those in
    which either failed are left out. With the number of pairs."""
    shared = _on_shared_trials(first, second)
    if np.array_equal(first.numbers, second.numbers) or not len(shared[0].bias.terms):
        return shared, len(shared[0].bias.terms)
    failed = np.concatenate([x.numbers[np.isnan(x.errors)] for x in (first, second)])
    numbers = np.setdiff1d(np.union1d(first.numbers, second.numbers), failed)
    found = []
    for record in first, second:
        errors = np.where(np.isin(record.numbers, failed), np.nan, record.errors)
        bias, mse, fallback = accuracy(errors, record.controls, record.truth_error)
        ran = np.isin(numbers, record.numbers)
        found.append(Accuracy(bias.among(ran), mse.among(ran), fallback))
    return found, len(shared[0].bias.terms)


def _on_shared_trials(first: _Record, second: _Record) -> list[Accuracy]:
    """Both with control variates, or both without."""
    _, here, there = np.intersect1d(first.numbers, second.numbers, return_indices=True)
    errors = np.array([first.errors[here], second.errors[there]])
    both = ~np.isnan(errors).any(axis=0)
    controls = np.where(np.isnan(second.controls[there]), np.nan, first.controls[here])
    found = [accuracy(np.where(both, x, np.nan), controls, first.truth_error) for x in errors]
    fallback = found[0].fallback or found[1].fallback
    return (
        [plain_accuracy(x[both], fallback, first.truth_error) for x in errors]
        if fallback
        else found
    )


def _absolute_difference(first: Measure, second: Measure) -> Measure:
    """Absolute biases differ by the biases' difference if their signs agree, else by their sum.

    Where a sign is in doubt, the larger of the two standard errors is the safe one.
    """
    alike, opposed = first.minus(second), first.minus(second.times(-1))
    if all(abs(bias.value) > 2 * bias.mcse for bias in (first, second)):
        chosen = alike if first.value * second.value > 0 else opposed
    else:
        chosen = max(alike, opposed, key=lambda difference: difference.mcse)
    return chosen._replace(value=abs(first.value) - abs(second.value))
