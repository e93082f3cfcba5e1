"""estimates.csv, diagnostics.csv and balance.csv: what the methods gave on the whole data."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from dist_sim.inference.diagnostics import FIGURES
from dist_sim.inference.fit import Fit
from dist_sim.report.text import ABSENT, number

_ESTIMATE_COLUMNS = [
    *("variable_set", "method", "estimate", "std_error", "seconds", "status", "message"),
    *("ci_low", "ci_high", "statistic", "domain", "term"),
]


def estimates_table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    numbers = ("estimate", "std_error", "seconds", "ci_low", "ci_high")
    return pd.DataFrame(rows, columns=_ESTIMATE_COLUMNS).astype(dict.fromkeys(numbers, float))


def estimate_cells(row: Mapping, decimals: int | None) -> tuple[str, str, str]:
    """An estimate, its standard error and its interval, as text."""
    names = "estimate", "std_error", "ci_low", "ci_high"
    value, error, low, high = (number(row[name], decimals) for name in names)
    return value, error, ABSENT if low == ABSENT else f"{low} to {high}"


def diagnostics_table(fits: Mapping[tuple[str, str], Fit]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The figures of each variable set and method, and those of each of its predictors."""
    keys, figures, balance = ["variable_set", "method"], [], []
    for key, fit in fits.items():
        figures.append((*key, *(getattr(fit.diagnostics, name) for name in FIGURES)))
        balance += [(*key, *row) for row in fit.diagnostics.balance.itertuples()]
    return (
        pd.DataFrame(figures, columns=[*keys, *FIGURES]),
        pd.DataFrame(balance, columns=[*keys, "predictor", "before", "after"]),
    )
