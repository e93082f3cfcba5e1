"""The interactions in HYBRID's regressions, which a first fit without any chooses."""

import math
from typing import NamedTuple

import numpy as np

_ROWS_PER_PAIR, _MOST_PAIRED = 20, 12
_ROWS_PER_SLOPE, _MOST_SLOPES = 15, 40
_LARGEST_PRODUCT = 6


class Products(NamedTuple):
    """`effects @ features` are those of the strongest predictors, and last that of all together.

    The first kind of product pairs the strongest effects. The second multiplies the last by each
    `single` feature, a level or a number, so that it may count for more in some groups.
    """

    effects: np.ndarray
    single: np.ndarray

    @classmethod
    def of(
        cls, owners: np.ndarray, is_number: np.ndarray, squares: np.ndarray, slopes: np.ndarray
    ) -> "Products":
        """`squares` and `slopes` begin with the constant. `owners` has the column of each other
        feature, and `is_number` tells if that column is one."""
        n_rows, size = round(float(squares[0, 0])), len(slopes)
        if size == 1:
            return NO_PRODUCTS
        is_first = np.append(True, owners[1:] > owners[:-1])
        predictors, features = np.cumsum(is_first) - 1, np.arange(1, size)
        effects = np.zeros((predictors[-1] + 2, size), np.float32)
        effects[predictors, features] = effects[-1, 1:] = slopes[1:]
        strengths = _centre(effects, squares)[:-1]
        # A number interacts as its normal score. A fitted curve would bend the product too.
        effects[predictors[is_number], features[is_number]] = is_first[is_number]
        variances = _centre(effects, squares)
        effects /= np.sqrt(np.maximum(variances, 1e-10))[:, None]
        count = min(int(0.5 + np.sqrt(2 * n_rows / _ROWS_PER_PAIR)), _MOST_PAIRED)
        paired = np.argsort(-strengths, kind="stable")[:count]
        paired = paired[variances[paired] > 1e-10]
        single = features[is_first | ~is_number]
        single = single[np.argsort(-strengths[predictors[single - 1]], kind="stable")]
        single = single[: min(n_rows // _ROWS_PER_SLOPE, _MOST_SLOPES) * (variances[-1] > 1e-10)]
        return cls(effects[np.append(paired, -1)], single)

    @property
    def size(self) -> int:
        return math.comb(len(self.effects) - 1, 2) + len(self.single)

    def fill(self, matrix: np.ndarray) -> None:
        """Write them below the features in `matrix[feature, row]`."""
        if not self.size:
            return
        start = size = self.effects.shape[1]
        effects = self.effects @ matrix[:size]
        for index in range(1, len(effects) - 1):
            np.multiply(effects[:index], effects[index], out=matrix[start : start + index])
            start += index
        np.multiply(matrix[self.single], effects[-1], out=matrix[start:])
        matrix[size:].clip(-_LARGEST_PRODUCT, _LARGEST_PRODUCT, out=matrix[size:])


NO_PRODUCTS = Products(np.zeros((1, 1), np.float32), np.empty(0, np.int64))


def _centre(loadings: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """Give each of these sums of features the mean 0, and return their variances."""
    loadings[:, 0] -= loadings @ squares[0] / squares[0, 0]
    return np.sum((loadings @ squares) * loadings, axis=1) / squares[0, 0]
