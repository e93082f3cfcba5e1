"""The distribution of each row's missing values given its observed ones, under a normal model.

With precision matrix K and missing columns m, the conditional covariance is the inverse of
K[m, m]. It equals U'U, where the lower triangular U is the inverse of the Cholesky factor of
K[m, m]. Row i of U depends only on the first i + 1 missing columns. So once rows are sorted by
pattern, each takes over the rows of U that it shares with the row before, and a wide block of
dummies is factorised once for all the patterns that begin with it.
"""

from typing import NamedTuple

import numpy as np

from dist_sim.support.jit import lean_sum_kernel
from dist_sim.trees.simd.bits import short_loops
from dist_sim.trees.simd.lanes import PART, full_part
from dist_sim.trees.simd.memory import aligned_zeros, load_part, n_parts, store_part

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
        width = n_parts(missing.shape[1]) * PART
        self._roots = aligned_zeros((2, width, width), np.float64)
        self._vectors = aligned_zeros((3, width), np.float64)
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
                patterns,
                precision,
                known[rows],
                completed[rows],
                factors,
                self._roots,
                self._vectors,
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


@lean_sum_kernel
def _condition(
    patterns: Patterns,
    precision: np.ndarray,
    known: np.ndarray,
    completed: np.ndarray,
    factors: np.ndarray,
    roots: np.ndarray,
    vectors: np.ndarray,
) -> float:
    """`factors` receives each distinct row of U times the square root of its weight.

    `roots` is scratch for U and its transpose.
    """
    offset = precision.shape[1] - len(precision)
    gathered, halfway, solved = vectors[0], vectors[1], vectors[2]
    log_determinant = 0.0
    n_factors = 0
    for row in range(len(known)):
        start = patterns.starts[row]
        columns = patterns.columns[start : patterns.starts[row + 1]]
        for depth in range(patterns.shared[row], len(columns)):
            for i in range(depth + 1):
                gathered[i] = precision[columns[depth], offset + columns[i]]
            _apply_inverse(roots, depth, vectors)
            pivot = gathered[depth]
            for i in range(depth):  # ** would round as in the first kernel of all that used it
                pivot -= halfway[i] * halfway[i]
            solved[depth] = -1.0
            weight = patterns.weights[start + depth]
            scale, root_weight = -1 / np.sqrt(pivot), np.sqrt(weight)
            for i in range(depth + 1):
                roots[0, depth, i] = roots[1, i, depth] = scale * solved[i]
                factors[n_factors, columns[i]] = root_weight * roots[0, depth, i]
            n_factors += 1
            log_determinant += weight * np.log(pivot)
        _row_products(precision, columns, known[row], gathered)
        _apply_inverse(roots, len(columns), vectors)
        for i in range(len(columns)):
            completed[row, columns[i]] = -solved[i]
    return log_determinant


@lean_sum_kernel
def _apply_inverse(roots: np.ndarray, size: int, vectors: np.ndarray) -> None:
    """With the first `size` rows of U, turn the first vector v into U v, and that into U'U v."""
    short_loops()
    parts = (size + PART - 1) // PART
    for part in range(parts):
        total = full_part(0, np.float64)
        for i in range(min(size, (part + 1) * PART)):
            total += vectors[0, i] * load_part(roots[1], i, part)
        store_part(vectors, 1, part, total)
    for part in range(parts):
        total = full_part(0, np.float64)
        for i in range(part * PART, size):
            total += vectors[1, np.uint64(i)] * load_part(roots[0], i, part)
        store_part(vectors, 2, part, total)


@lean_sum_kernel
def _row_products(
    matrix: np.ndarray, rows: np.ndarray, vector: np.ndarray, result: np.ndarray
) -> None:
    """`matrix[rows] @ vector`. Four rows share each load, and the last four may overlap."""
    last = len(rows) - 1
    for first in range(0, len(rows), 4):
        second, third, fourth = min(first + 1, last), min(first + 2, last), min(first + 3, last)
        a = b = c = d = 0.0
        for i in range(len(vector)):
            a += matrix[rows[first], i] * vector[i]
            b += matrix[rows[second], i] * vector[i]
            c += matrix[rows[third], i] * vector[i]
            d += matrix[rows[fourth], i] * vector[i]
        result[first], result[second], result[third], result[fourth] = a, b, c, d
