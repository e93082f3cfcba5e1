"""The linear predictions that HYBRID's trees may split on."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import strsm
from scipy.linalg.lapack import dpotrf, dpotrs

from dist_sim.methods.clusters import intraclass_correlation
from dist_sim.methods.imputation.hybrid.coding import ColumnBasis
from dist_sim.methods.imputation.hybrid.products import NO_PRODUCTS, Products
from dist_sim.support.jit import lean_kernel

# Penalties are in rows. They are light, since shrinking a slope would bias the user's models.
_MAIN_PENALTY, _PRODUCT_PENALTY = 2.0, 40.0
_ROWS_PER_FEATURE, _MOST_FEATURES = 8, 120


class Fitted(NamedTuple):
    """`predictions[outcome, row]`, which are 0 for a row that was not asked for.

    `matrix[feature, place]` has the `rows` that were fitted, and then the others. Its first
    `n_main` features are no products. `factor` is Cholesky's, of the penalised X'X.
    """

    predictions: np.ndarray
    rows: np.ndarray
    matrix: np.ndarray
    n_main: int
    factor: np.ndarray

    def errors_of_last(self, count: int) -> np.ndarray:
        """`loadings[row, source]`: the error that the estimated slopes leave in each prediction, as
        a sum of independent sources. The unit is the residuals' standard deviation."""
        last = self.matrix[:, self.matrix.shape[1] - count :].T
        return strsm(1.0, self.factor, last, side=1, lower=1, trans_a=1)


class Regressions:
    """`features[feature, row]` follows the chain. Its first feature is the constant 1."""

    def __init__(self, codings: list[ColumnBasis], places: list[np.ndarray]) -> None:
        widths = [coding.features.shape[1] for coding in codings]
        self._codings, self._starts = codings, 1 + np.cumsum([0, *widths])
        self._owners = np.repeat(np.arange(len(codings)), widths)
        self._features = np.ones((self._starts[-1], len(places[0])), np.float32)
        for column, own in enumerate(places):
            self.put(column, slice(None), own)
        self._is_nominal = np.array([coding.is_nominal for coding in codings])
        self._rankings: dict[Hashable, np.ndarray] = {}
        self._products: dict[Hashable, Products] = {}

    def put(self, column: int, rows: np.ndarray | slice, places: np.ndarray) -> None:
        span = slice(self._starts[column], self._starts[column + 1])
        self._features[span, rows] = self._codings[column].features.T.take(places, axis=1)

    def outcomes(self, column: int) -> np.ndarray:
        start = self._starts[column]
        return self._features[start : start + self._codings[column].n_outcomes]

    def fit(
        self,
        outcomes: np.ndarray,
        barred: np.ndarray,
        known: np.ndarray,
        others: np.ndarray,
        key: Hashable,
        has_products: bool = True,
    ) -> Fitted:
        """Ridge regressions of `outcomes[outcome, row]` in the `known` rows, which also predict the
        `others`. `key` names the regression, so that its features need be chosen only once.

        The known rows' predictions are in sample, as in predictive mean matching: held-out ones
        shrink every association.
        """
        rows, observed = np.concatenate([known, others]), outcomes.take(known, axis=1)
        chosen, products = self._chosen(observed, barred, known, key), NO_PRODUCTS
        if has_products:
            if (key := (key, chosen.tobytes())) not in self._products:
                self._products[key] = self._interactions(observed, chosen, known)
            products = self._products[key]
        matrix = np.empty((len(chosen) + products.size, len(rows)), np.float32)
        _gather(self._features, chosen, rows, matrix)
        products.fill(matrix)
        seen = matrix[:, : len(known)]
        factor = cholesky(seen @ seen.T, _penalties(len(chosen), len(matrix)))
        predictions = np.zeros(outcomes.shape, np.float32)
        predictions[:, rows] = solved(factor, seen @ observed.T).T @ matrix
        return Fitted(predictions, rows, matrix, len(chosen), factor)

    def _chosen(
        self, outcomes: np.ndarray, barred: np.ndarray, rows: np.ndarray, key: Hashable
    ) -> np.ndarray:
        """The features that may predict. Of too many, those that best go with the outcomes."""
        allowed = np.flatnonzero(~barred[self._owners])
        if len(allowed) > (most := min(len(rows) // _ROWS_PER_FEATURE, _MOST_FEATURES)):
            if key not in self._rankings:
                seen = self._features[1:].take(rows, axis=1)
                seen -= seen.mean(axis=1, keepdims=True)
                explained = np.sum((outcomes @ seen.T) ** 2, axis=0)
                explained /= np.maximum(np.einsum("ij,ij->i", seen, seen), _MAIN_PENALTY)
                self._rankings[key] = np.argsort(-explained, kind="stable")
            ranking = self._rankings[key]
            allowed = np.sort(ranking[~barred[self._owners[ranking]]][:most])
        return np.concatenate([[0], 1 + allowed])

    def _interactions(self, outcomes: np.ndarray, chosen: np.ndarray, rows: np.ndarray) -> Products:
        seen = np.empty((len(chosen), len(rows)), np.float32)
        _gather(self._features, chosen, rows, seen)
        squares, sums = seen @ seen.T, seen @ outcomes.T
        slopes = solved(cholesky(squares, _penalties(len(chosen), len(chosen))), sums)
        # Of several outcomes, the one that is best explained.
        best = np.argmax(np.sum(slopes * sums, axis=0) - sums[0] ** 2 / len(rows))
        owners = self._owners[chosen[1:] - 1]
        return Products.of(owners, ~self._is_nominal[owners], squares, slopes[:, best])


@lean_kernel
def _gather(features: np.ndarray, chosen: np.ndarray, rows: np.ndarray, into: np.ndarray) -> None:
    for index in range(len(chosen)):
        source, copy = features[chosen[index]], into[index]
        for place in range(len(rows)):
            copy[place] = source[np.uint64(rows[place])]


def _penalties(n_main: int, size: int) -> np.ndarray:
    penalties = np.full(size, _PRODUCT_PENALTY)
    penalties[:n_main], penalties[0] = _MAIN_PENALTY, 0
    return penalties


def cholesky(squares: np.ndarray, penalties: np.ndarray) -> np.ndarray:
    """The lower factor of X'X + diag(penalties), which is raised by single precision's error."""
    system = squares.astype(np.float64, order="C")
    diagonal = system.reshape(-1)[:: len(system) + 1]
    diagonal += penalties + 1e-5 * diagonal
    factor, failure = dpotrf(system.T, lower=1, overwrite_a=1, clean=0)
    return cholesky(squares, 10 * penalties + 1) if failure else factor


def solved(factor: np.ndarray, sums: np.ndarray) -> np.ndarray:
    return dpotrs(factor, sums, lower=1)[0].astype(np.float32)


def standardised(predictions: np.ndarray, count: int, rows: np.ndarray) -> np.ndarray:
    """Of `predictions[outcome, row]`, the `count` that vary most. In the `rows` they have mean 0
    and variance 1."""
    own = predictions.take(rows, axis=1)
    means = own.sum(axis=1, keepdims=True) / len(rows)
    own -= means
    centred, spreads = predictions - means, np.sqrt(np.einsum("ij,ij->i", own, own) / len(rows))
    best = np.argsort(-spreads, kind="stable")[:count]
    return centred[best] / np.maximum(spreads[best, None], 1e-5)


def cluster_effects(
    residuals: np.ndarray, observed: np.ndarray, clusters: np.ndarray
) -> np.ndarray:
    """Predict each row's residual from the other observed rows of its cluster.

    With k such rows whose residuals add up to S, the best linear predictor is
    S / (k + (1 - r) / r). Here r is the correlation within clusters (Battese, Harter and Fuller
    1988, JASA 83, 28-36).
    """
    own = np.where(observed, residuals - residuals[observed].mean(), 0)
    sums, counts = np.bincount(clusters, own), np.bincount(clusters, observed)
    correlation = np.clip(intraclass_correlation(own[observed], clusters[observed]), 1e-9, 0.99)
    return (sums[clusters] - own) / (counts[clusters] - observed + 1 / correlation - 1)
