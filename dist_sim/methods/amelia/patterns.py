"""The distribution of each row's missing values given its observed ones, under a normal model.

With precision matrix K and missing columns m, the conditional covariance is the inverse of
K[m, m]. It equals U'U, where the lower triangular U is the inverse of the Cholesky factor of
K[m, m]. Row i of U depends only on the first i + 1 missing columns. So once rows are sorted by
pattern, each takes over the rows of U that it shares with the row before, and a wide block of
dummies is factorised once for all the patterns that begin with it.
"""

from typing import NamedTuple

import numpy as np

from dist_sim.jit import kernel, sum_kernel

# The rows of U are kept for one matrix product, in batches of at most 16 MB.
_BATCH_CELLS = 2**21


class Patterns(NamedTuple):
    """Row r lacks `columns[starts[r]:starts[r + 1]]`; the row before lacks the first `shared[r]`.

    `weights` runs parallel to `columns`: the total weight of the rows that will use the row of U
    which is computed there.
    """

    columns: np.ndarray
    starts: np.ndarray
    shared: np.ndarray
    weights: np.ndarray

    @property
    def n_factors(self) -> int:
        """The number of distinct rows of U."""
        return len(self.columns) - int(self.shared.sum())


def pattern_order(missing: np.ndarray) -> np.ndarray:
    """The order of rows in which patterns that begin alike are neighbours."""
    return np.lexsort(np.packbits(missing, axis=1).T[::-1])


class Gaps:
    """The missing cells of weighted rows, which are best in `pattern_order`."""

    def __init__(self, missing: np.ndarray, row_weights: np.ndarray) -> None:
        self._batches: list[tuple[slice, Patterns]] = []
        pending = [slice(0, len(missing))]
        while pending:
            rows = pending.pop()
            patterns = _find_patterns(missing[rows], row_weights[rows])
            middle = (rows.start + rows.stop) // 2
            if patterns.n_factors * missing.shape[1] > _BATCH_CELLS and middle > rows.start:
                pending += [slice(middle, rows.stop), slice(rows.start, middle)]
            else:
                self._batches.append((rows, patterns))

    def fill(
        self, precision: np.ndarray, known: np.ndarray, completed: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Write the conditional mean of each missing cell into `completed`.

        `known` holds centred rows with zeros in their gaps: first the columns that have no gap,
        then those of `completed`. `precision` holds the rows of K for the columns of `completed`.
        Returns the weighted sums of the conditional covariances and of log det K[m, m].
        """
        covariance, log_determinant = np.zeros((len(precision), len(precision))), 0.0
        for rows, patterns in self._batches:
            factors = np.zeros((patterns.n_factors, len(precision)))
            log_determinant += _condition(
                patterns, precision, known[rows], completed[rows], factors
            )
            covariance += factors.T @ factors
        return covariance, log_determinant


def _find_patterns(missing: np.ndarray, row_weights: np.ndarray) -> Patterns:
    n_rows = len(missing)
    agrees = np.zeros_like(missing)
    agrees[1:] = np.logical_and.accumulate(missing[1:] == missing[:-1], axis=1)
    # The users of a cell's row of U run up to the next row that disagrees at or before the cell.
    breaks = np.where(agrees, n_rows, np.arange(n_rows)[:, None])
    ends = np.full(missing.shape, n_rows)
    ends[:-1] = np.minimum.accumulate(breaks[:0:-1], axis=0)[::-1]
    before = np.concatenate([[0.0], np.cumsum(row_weights)])
    rows, columns = np.nonzero(missing)
    return Patterns(
        columns.astype(np.uint32),
        np.concatenate([[0], np.cumsum(missing.sum(axis=1))]),
        (agrees & missing).sum(axis=1),
        before[ends[rows, columns]] - before[rows],
    )


@kernel
def _condition(
    patterns: Patterns,
    precision: np.ndarray,
    known: np.ndarray,
    completed: np.ndarray,
    factors: np.ndarray,
) -> float:
    """`factors` receives each distinct row of U times the square root of its weight."""
    size = len(precision)
    offset = precision.shape[1] - size
    root = np.empty((size, size))
    gathered, solved = np.empty(size), np.empty(size)
    log_determinant = 0.0
    n_factors = 0
    for row in range(len(known)):
        start = patterns.starts[row]
        columns = patterns.columns[start : patterns.starts[row + 1]]
        for depth in range(patterns.shared[row], len(columns)):
            for i in range(depth + 1):
                gathered[i] = precision[columns[depth], offset + columns[i]]
            pivot = gathered[depth] - _apply_inverse(root, depth, gathered, solved)
            solved[depth] = -1.0
            weight = patterns.weights[start + depth]
            scale, root_weight = -1 / np.sqrt(pivot), np.sqrt(weight)
            for i in range(depth + 1):
                root[depth, i] = scale * solved[i]
                factors[n_factors, columns[i]] = root_weight * root[depth, i]
            n_factors += 1
            log_determinant += weight * np.log(pivot)
        for i in range(len(columns)):
            gathered[i] = _row_product(precision, columns[i], known, row)
        _apply_inverse(root, len(columns), gathered, solved)
        for i in range(len(columns)):
            completed[row, columns[i]] = -solved[i]
    return log_determinant


@sum_kernel
def _apply_inverse(root: np.ndarray, size: int, vector: np.ndarray, result: np.ndarray) -> float:
    """Set `result` to U'U vector for the first `size` rows of U, and return |U vector|^2."""
    for i in range(size):
        result[i] = 0.0
    square = 0.0
    for row in range(size):
        product = 0.0
        for i in range(row + 1):
            product += root[row, i] * vector[i]
        for i in range(row + 1):
            result[i] += product * root[row, i]
        square += product * product
    return square


@sum_kernel
def _row_product(left: np.ndarray, left_row: int, right: np.ndarray, right_row: int) -> float:
    total = 0.0
    for i in range(left.shape[1]):
        total += left[left_row, i] * right[right_row, i]
    return total
