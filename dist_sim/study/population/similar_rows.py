"""Group rows by one regression tree for several outcomes.

scikit-learn's tree gives the same groups, but to import it takes a tenth of task=impute's time.
"""

import numpy as np


def leaves_of(features: np.ndarray, outcomes: np.ndarray, least: int) -> np.ndarray:
    """Each row's leaf, counted from 0. A leaf has at least `least` rows."""
    columns, leaves = np.array(features.T, np.float32, order="C"), np.empty(len(features), np.int64)
    pending, n_leaves = [np.arange(len(features))], 0
    while pending:
        rows = pending.pop()
        if (goes_left := _best_split(columns, rows, outcomes[rows], least)) is None:
            leaves[rows], n_leaves = n_leaves, n_leaves + 1
        else:
            pending += [rows[~goes_left], rows[goes_left]]
    return leaves


def _best_split(
    columns: np.ndarray, rows: np.ndarray, outcomes: np.ndarray, least: int
) -> np.ndarray | None:
    """A mask of the rows on one side of the cut that most lowers the sum of squares, if any."""
    if len(rows) < 2 * least:
        return None
    centred, best, most = outcomes - outcomes.mean(axis=0), None, 1e-9
    for column in columns:
        order = (values := column[rows]).argsort(kind="stable")
        sizes = np.flatnonzero(np.diff(values[order])) + 1
        sizes = sizes[(sizes >= least) & (sizes <= len(rows) - least)]
        if len(sizes):
            sums = centred.take(order, axis=0).cumsum(axis=0)[sizes - 1]
            gains = np.sum(sums**2, axis=1) * len(rows) / (sizes * (len(rows) - sizes))
            if gains.max() > most:
                best, most = values < values[order[sizes[gains.argmax()]]], gains.max()
    return best
