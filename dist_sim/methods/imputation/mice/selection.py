"""The columns that one regression can use: not constant, not collinear, not the response again."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from dist_sim.support.jit import kernel, sum_kernel

# The limits of mice, on the correlation with the response and on the ratio of eigenvalues.
_RESTATES_RESPONSE = 0.99
_EIGENVALUE_RATIO = 1e-4
# No column has a variance above 1 in the whole sample, so one below this is rounding error.
_CONSTANT = 1e-10
_POWER_STEPS = 30
_POWER_TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False)
class Selection:
    """Columns, with their means and the lengths of their deviations over the observed rows.

    `whitener` is the inverse of the lower Cholesky factor of their correlation matrix.
    """

    columns: np.ndarray
    means: np.ndarray
    lengths: np.ndarray
    whitener: np.ndarray


def select_columns(products: np.ndarray, response: slice) -> Selection:
    """Choose from cross-products that begin with a column of ones and include the response."""
    n_rows = products[0, 0]
    means = products[0] / n_rows
    squares = products.diagonal() - n_rows * means**2
    lengths = np.sqrt(np.maximum(squares, 0))

    # Dummies times their level numbers add up to the number of the level.
    numbers = np.arange(1.0, response.stop - response.start + 1)
    with_response = numbers @ products[response] - n_rows * (numbers @ means[response]) * means
    response_length = np.sqrt(max(with_response[response] @ numbers, 0))
    usable = squares > _CONSTANT * n_rows
    usable &= with_response < _RESTATES_RESPONSE * response_length * lengths
    usable[response] = False

    columns, whitener = np.flatnonzero(usable), np.empty((0, 0))
    if len(columns):
        kept, whitener = _well_conditioned(_correlations(products, means, lengths, columns))
        columns = columns[kept]
    return Selection(columns, means[columns], lengths[columns], whitener)


def _well_conditioned(correlations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Columns whose smallest eigenvalue is large enough, and their whitener."""
    # The ratio of eigenvalues is at most half of any pivot, so this drops the plain cases at once.
    factor, order, rank, _ = lapack.dpstrf(correlations.T, tol=2 * _EIGENVALUE_RATIO, lower=True)
    kept = order[:rank].astype(np.int64) - 1
    whitener = lapack.dtrtri(factor[:rank, :rank], lower=True)[0]
    _keep_upper_triangle(whitener.T)
    correlations = _square_part(correlations, kept)
    # The trace of the inverse bounds its largest eigenvalue, which often settles the matter.
    trace = np.vdot(whitener.T, whitener.T)
    if _leading_eigenpair(correlations)[0] * trace * _EIGENVALUE_RATIO <= 1:
        return kept, whitener
    survivors = np.flatnonzero(_thinned(correlations, whitener.T @ whitener))
    if len(survivors) == rank:
        return kept, whitener
    factor = lapack.dpotrf(_square_part(correlations, survivors).T, lower=True)[0]
    return kept[survivors], lapack.dtrtri(factor, lower=True)[0]


@kernel
def _keep_upper_triangle(matrix: np.ndarray) -> None:
    for i in range(len(matrix)):
        matrix[i, :i] = 0.0


@kernel
def _square_part(matrix: np.ndarray, kept: np.ndarray) -> np.ndarray:
    result = np.empty((len(kept), len(kept)))
    for i in range(len(kept)):
        for j in range(len(kept)):
            result[i, j] = matrix[kept[i], kept[j]]
    return result


@kernel
def _correlations(
    products: np.ndarray, means: np.ndarray, lengths: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    size = len(columns)
    result, scales, sums = np.empty((size, size)), np.empty(size), np.empty(size)
    for i in range(size):
        scales[i], sums[i] = 1 / lengths[columns[i]], products[0, columns[i]]
    for i in range(size):
        row, mean = products[columns[i]], means[columns[i]]
        for j in range(size):
            result[i, j] = (row[columns[j]] - mean * sums[j]) * (scales[i] * scales[j])
        result[i, i] = 1.0
    return result


@kernel
def _thinned(correlations: np.ndarray, inverse: np.ndarray) -> np.ndarray:
    """Drop the column that weighs most in the weakest direction until no direction is too weak.

    Overwrites both matrices with those of the survivors, padded with zeros.
    """
    size = len(inverse)
    survives = np.ones(size, np.bool_)
    for _ in range(size - 1):
        value, vector = _leading_eigenpair(inverse)
        if value * _leading_eigenpair(correlations)[0] * _EIGENVALUE_RATIO <= 1:
            break
        worst = 0
        for i in range(size):
            if abs(vector[i]) > abs(vector[worst]):
                worst = i
        survives[worst] = False
        removed = inverse[worst].copy()
        for i in range(size):
            correlations[worst, i] = correlations[i, worst] = 0.0
            share = removed[i] / removed[worst]
            for j in range(size):
                inverse[i, j] -= share * removed[j]
    return survives


@sum_kernel
def _leading_eigenpair(matrix: np.ndarray) -> tuple[float, np.ndarray]:
    """Power iteration on a positive semidefinite matrix, from its longest row."""
    size = len(matrix)
    longest, longest_square = 0, 0.0
    for i in range(size):
        square = 0.0
        for j in range(size):
            square += matrix[i, j] * matrix[i, j]
        if square > longest_square:
            longest, longest_square = i, square
    image, vector = matrix[longest].copy(), np.empty(size)
    value = np.sqrt(longest_square)
    for _ in range(_POWER_STEPS):
        for i in range(size):
            vector[i] = image[i] / value
        square = 0.0
        for i in range(size):
            total = 0.0
            for j in range(size):
                total += matrix[i, j] * vector[j]
            image[i] = total
            square += total * total
        previous, value = value, np.sqrt(square)
        if value - previous <= _POWER_TOLERANCE * value:
            break
    return value, image
