"""The equations X'WX λ = r of calibration, in time that is linear in one margin's levels.

A row has at most one level of a margin. With that margin's columns as A and the others as B,
D = A'WA is therefore diagonal, and block elimination leaves a system of B's size alone:

    (B'WB - C' D⁻¹ C) λ_B = r_B - C' D⁻¹ r_A,    λ_A = D⁻¹ (r_A - C λ_B),    where C = A'WB.

Its matrix is the Schur complement of D. This is how a regression absorbs fixed effects.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

_NEGLIGIBLE = 1e-12  # an eigenvalue, over the largest
_LEAST_PIVOT = 0.01  # a level's sum of weights, over that of their absolute values


class Solver(NamedTuple):
    """From r to a λ. Where columns depend on each other, many λ will do, and all give one Xλ.

    `absorbed` and `others` are the positions of A and B, `diagonal` is D and `means` D⁻¹C.
    `inverse` is the Schur complement's, in the coordinates of the `axes`.
    """

    absorbed: np.ndarray
    others: np.ndarray
    diagonal: np.ndarray
    means: np.ndarray
    axes: np.ndarray
    inverse: np.ndarray

    def __call__(self, right: np.ndarray) -> np.ndarray:
        own, found = right[self.absorbed], np.zeros(len(right))
        rest = self.axes @ (self.inverse @ (self.axes.T @ (right[self.others] - own @ self.means)))
        found[self.others], found[self.absorbed] = rest, own / self.diagonal - self.means @ rest
        return found


class NormalEquations:
    """For the sparse `matrix` X under `weights`, with the columns of one `margin` as a mask.

    `is_empty` masks the columns that are 0 in every weighted row. `relations[column, k]` are the
    combinations of the others that are so. There are such whenever two margins each add up to the
    population.
    """

    def __init__(self, matrix: Any, weights: np.ndarray, margin: np.ndarray) -> None:
        self.matrix, self.weights, self.across = matrix, weights, matrix.T.tocsr()
        self.absolute_sums = abs(self.across) @ np.abs(weights)
        self.is_empty = self.absolute_sums == 0
        # Negative weights may cancel within a level, which then cannot be divided by.
        is_pivot = margin & (np.abs(self.across @ weights) > _LEAST_PIVOT * self.absolute_sums)
        self._absorbed = np.flatnonzero(is_pivot)
        self._others = np.flatnonzero(~is_pivot & ~self.is_empty)
        self._of_others = matrix[:, self._others]
        self._axes, self.relations = self._independent_axes()

    def solver(self, weights: np.ndarray) -> Solver:
        """Under `weights` that are, row by row, positive multiples of the first ones."""
        diagonal, means, _, complement = self._eliminated(weights)
        inverse = np.linalg.pinv(self._axes.T @ complement @ self._axes)
        return Solver(self._absorbed, self._others, diagonal, means, self._axes, inverse)

    def _eliminated(self, weights: np.ndarray) -> tuple[np.ndarray, ...]:
        """D, the other columns' means in each level D⁻¹C, B'WB, and the Schur complement."""
        products = (self.across @ (sparse.diags_array(weights) @ self._of_others)).toarray()
        crossed, squares = products[self._absorbed], products[self._others]
        diagonal = (self.across @ weights)[self._absorbed]
        diagonal[diagonal == 0] = np.inf
        means = crossed / diagonal[:, None]
        return diagonal, means, squares, squares - crossed.T @ means

    def _independent_axes(self) -> tuple[np.ndarray, np.ndarray]:
        """Combinations of B whose residuals on A are orthonormal, and the relations."""
        diagonal, means, squares, complement = self._eliminated(np.abs(self.weights))
        norms = np.sqrt(np.where(np.diag(squares) > 0, np.diag(squares), 1))
        scales = np.outer(norms, norms)
        sizes, vectors = np.linalg.eigh(complement / scales)
        vectors = vectors / norms[:, None]
        whole = np.zeros((len(self.is_empty), len(sizes)))
        whole[self._others], whole[self._absorbed] = vectors, -means @ vectors
        # Rounding errors are relative to the whole X'WX, scaled to a unit diagonal.
        lengths = 1 + diagonal @ whole[self._absorbed] ** 2
        largest = 1 + np.linalg.eigvalsh(squares / scales).max(initial=0)
        kept = sizes > _NEGLIGIBLE * largest * lengths
        return vectors[:, kept] / np.sqrt(sizes[kept]), whole[:, ~kept]
