"""Predictors as small integers in the order of their values: exact ranks, or quantile bins."""

from typing import NamedTuple

import numpy as np

from dist_sim.data.table import Table
from dist_sim.jit import lean_inline, lean_kernel

MAX_BINS = 128  # seven steps of bisection; GUIDE's own grid has 100 points


class Coded(NamedTuple):
    """`codes[column, row]` counts from 0, and is `n_codes[column]` for a missing value.

    `lowest[column, code]` and `highest[column, code]` bound the values that share a code.
    """

    codes: np.ndarray
    n_codes: np.ndarray
    categorical: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray


def code_table(table: Table, binned: bool = False) -> Coded:
    """Rank each column. With `binned`, a numeric column gets at most MAX_BINS codes."""
    n_rows, n_columns = table.values.shape
    n_levels = table.n_levels
    width = min(n_rows, max(MAX_BINS, n_levels.max(initial=0))) if binned else n_rows
    lowest = np.empty((n_columns, width))
    coded = Coded(
        codes=np.empty((n_columns, n_rows), np.uint16 if binned and width < 2**16 else np.uint32),
        n_codes=np.empty(n_columns, np.int64),
        categorical=n_levels > 0,
        lowest=lowest,
        highest=np.empty_like(lowest) if binned else lowest,
    )
    limits = np.where(coded.categorical | (not binned), n_rows, MAX_BINS)
    # A few columns at a time stay in the cache. NaN becomes infinity, which NumPy sorts faster.
    for first in range(0, n_columns, 32):
        values = np.fmin(table.values[:, first : first + 32].T, np.inf, order="C")
        _code_columns(values, np.argsort(values), limits, first, coded)
    return coded


def varying_columns(coded: Coded) -> np.ndarray:
    """The columns that can split: those with two codes or more, that for missing included."""
    return np.flatnonzero(coded.codes.max(axis=1, initial=0) > 0)


@lean_kernel
def _code_columns(
    values: np.ndarray, orders: np.ndarray, limits: np.ndarray, first: int, coded: Coded
) -> None:
    for offset in range(len(values)):
        column = first + offset
        coded.n_codes[column] = _code_column(
            values[offset],
            orders[offset],
            limits[column],
            coded.codes[column],
            coded.lowest[column],
            coded.highest[column],
        )


@lean_inline
def _code_column(
    values: np.ndarray,
    order: np.ndarray,
    limit: int,
    codes: np.ndarray,
    lowest: np.ndarray,
    highest: np.ndarray,
) -> int:
    """A bin takes its share of the rows that are left, so a frequent value stands alone."""
    n_observed = len(order)
    while n_observed > 0 and values[order[n_observed - 1]] == np.inf:
        n_observed -= 1
    n_distinct = 1
    if limit < n_observed:
        for position in range(1, n_observed):
            n_distinct += values[order[position]] != values[order[position - 1]]

    n_codes = start = bin_stop = 0
    while start < n_observed:
        value, stop = values[order[start]], start + 1
        while stop < n_observed and values[order[stop]] == value:
            stop += 1
        if stop > bin_stop:
            if n_distinct > limit:
                bin_stop = start + (n_observed - start) // (limit - n_codes)
            lowest[n_codes] = value
            n_codes += 1
        highest[n_codes - 1] = value
        for row in order[start:stop]:
            codes[row] = n_codes - 1
        start = stop
    for row in order[n_observed:]:
        codes[row] = n_codes
    return n_codes
