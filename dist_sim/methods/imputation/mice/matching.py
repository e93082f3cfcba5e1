"""Predictive mean matching: a gap takes the value of an observed row with a similar prediction."""

import numpy as np

from dist_sim.methods.imputation.mice.selection import Selection
from dist_sim.support.jit import kernel, sum_kernel


def regress(
    products: np.ndarray, response: int, selection: Selection, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Regress one column on the selected ones, from their cross-products over the observed rows.
    Return least-squares coefficients and a draw from their posterior, for all columns."""
    n_rows, total = products[0, 0], products[0, response]
    covariances = products[response, selection.columns] - total * selection.means
    effects = selection.whitener @ (covariances / selection.lengths)
    residual = max(products[response, response] - total**2 / n_rows - effects @ effects, 0.0)
    sigma = np.sqrt(residual / generator.chisquare(max(n_rows - len(effects) - 1, 1)))
    noise = sigma * generator.standard_normal(len(effects) + 1)

    def coefficients(mean: float, effects: np.ndarray) -> np.ndarray:
        result = np.zeros(len(products))
        result[selection.columns] = slopes = effects @ selection.whitener / selection.lengths
        result[0] = mean - slopes @ selection.means
        return result

    drawn = coefficients(total / n_rows + noise[0] / np.sqrt(n_rows), effects + noise[1:])
    return coefficients(total / n_rows, effects), drawn


def match(
    observed: np.ndarray, wanted: np.ndarray, n_donors: int, generator: np.random.Generator
) -> np.ndarray:
    """For each wanted prediction, the position of one of the nearest observed ones, at random."""
    shuffled = generator.permutation(len(observed))
    order = shuffled[np.argsort(observed[shuffled], kind="stable")]
    ascending = observed[order]
    ranks = generator.integers(min(n_donors, len(observed)), size=len(wanted))
    return order[_nearest(ascending, wanted, np.searchsorted(ascending, wanted), ranks)]


@sum_kernel
def predict(matrix: np.ndarray, rows: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Equal rows get equal predictions, which BLAS does not promise, so that ties stay ties."""
    result = np.empty(len(rows))
    for position, row in enumerate(rows):
        total = 0.0
        for column in range(len(coefficients)):
            total += matrix[row, column] * coefficients[column]
        result[position] = total
    return result


@kernel
def _nearest(
    ascending: np.ndarray, wanted: np.ndarray, places: np.ndarray, ranks: np.ndarray
) -> np.ndarray:
    """Walk outwards from each wanted value's place to its neighbour of the given rank."""
    result = np.empty(len(wanted), np.int64)
    for i, value in enumerate(wanted):
        below, above = places[i] - 1, places[i]
        for _ in range(ranks[i] + 1):
            if above == len(ascending) or (
                below >= 0 and value - ascending[below] < ascending[above] - value
            ):
                result[i], below = below, below - 1
            else:
                result[i], above = above, above + 1
    return result
