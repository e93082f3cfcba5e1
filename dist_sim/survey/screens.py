"""Rule out most predictors at once, before `describe.py` looks at the others one by one.

A screen may let any column through, but must pass every one that would draw the warning.
"""

import numpy as np

from dist_sim.survey.table import Table

_LEAST_CORRELATION = 0.99  # well below that of a restatement, whatever the rounding


def may_restate(table: Table, rows: np.ndarray, target: np.ndarray, fewest_rows: int) -> np.ndarray:
    """Whether each column is monotone in the target, or nearly linear, where it is observed.

    `target` is that of `rows`, and rises. A level counts as the mean of its rows' target.
    """
    found, n_levels = np.zeros(len(table.names), bool), table.n_levels
    if len(rows) < fewest_rows:
        return found
    for part, block in table.blocks():
        x, is_categorical = block.take(rows, axis=1), n_levels[part] > 0
        if is_categorical.any():
            x[is_categorical] = _level_means(x[is_categorical], target)
        known = ~np.isnan(x)
        low, high, sizes = np.fmin.reduce(x, axis=1), np.fmax.reduce(x, axis=1), known.sum(axis=1)
        varies = (low < high) & (sizes >= fewest_rows)
        x, known = x[varies], known[varies]
        found[part][varies] = _is_monotone(x) | ~_is_weak(x, known, target)
    return found


def _level_means(codes: np.ndarray, target: np.ndarray) -> np.ndarray:
    """For each cell, the mean target in the rows of its level. A gap stays one."""
    cells = np.fmax(codes + 1, 0).astype(np.intp)
    widths = cells.max(axis=1) + 1
    gaps = np.cumsum(widths) - widths
    cells += gaps[:, None]
    flat = cells.ravel()
    means = np.bincount(flat, np.tile(target, len(cells))) / np.maximum(np.bincount(flat), 1)
    means[gaps] = np.nan
    return means[cells]


def _is_monotone(x: np.ndarray) -> np.ndarray:
    """Gaps are passed over. Neighbours alone rule out nearly all columns, and much faster."""
    falls, rises = x[:, 1:] < x[:, :-1], x[:, 1:] > x[:, :-1]
    found = np.asarray(~(falls.any(axis=1) & rises.any(axis=1)))
    x = x[found]
    falls, rises = x < np.fmax.accumulate(x, axis=1), x > np.fmin.accumulate(x, axis=1)
    found[found] = ~(falls.any(axis=1) & rises.any(axis=1))
    return found


def _is_weak(x: np.ndarray, known: np.ndarray, target: np.ndarray) -> np.ndarray:
    """False unless the correlation is surely low, and so wherever a square overflows."""
    shares = known / known.sum(axis=1, keepdims=True)
    x = np.where(known, x, 0)
    with np.errstate(all="ignore"):
        x -= np.vecdot(shares, x)[:, None]
        y = target - (shares @ target)[:, None]
        x *= known
        y *= known
        spreads = np.sqrt(np.vecdot(x, x)), np.sqrt(np.vecdot(y, y))
        is_sound = np.logical_and.reduce([(z > 1e-100) & (z < 1e100) for z in spreads])
        return is_sound & (np.abs(np.vecdot(x, y)) < _LEAST_CORRELATION * np.multiply(*spreads))


def may_be_distinct(table: Table) -> np.ndarray:
    """False for a column in which two neighbouring rows have the same value."""
    return ~(table.values[1:] == table.values[:-1]).any(axis=0)
