"""Features in their principal axes, where a regression's penalty is cheap to change."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

_BLOCK = 1 << 18  # entries, which stay in the cache


@dataclass(frozen=True, eq=False)
class ComponentScores:
    """The matrix `features @ basis + offsets`, which is never stored whole.

    Its first column is 1. Under the weights that made it, its columns are orthogonal, and have the
    sums of squares `spreads`. They are never more than the rows that have weight.
    """

    features: np.ndarray
    basis: np.ndarray
    offsets: np.ndarray
    spreads: np.ndarray

    @classmethod
    def of(cls, features: np.ndarray, weights: np.ndarray) -> "ComponentScores":
        used, total = np.flatnonzero(weights), weights.sum()
        centre = sum(weights[rows] @ block for rows, block in _blocks(features, used)) / total
        rooted = (
            (block - centre) * np.sqrt(weights[rows, None])
            for rows, block in _blocks(features, used)
        )
        if features.shape[1] > len(used):
            matrix = np.vstack(list(rooted))
            spreads, vectors = _eigenvectors(matrix @ matrix.T)
            axes = matrix.T @ vectors / np.sqrt(spreads)
        else:
            nothing = np.zeros((len(centre), len(centre)))
            spreads, axes = _eigenvectors(sum((block.T @ block for block in rooted), nothing))
        basis, offsets = np.pad(axes, ((0, 0), (1, 0))), np.append(1, -centre @ axes)
        return cls(features, basis, offsets, np.append(total, spreads))

    def blocks(self, rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """These rows and their scores, a few at a time."""
        for part, block in _blocks(self.features, rows):
            yield part, block @ self.basis + self.offsets

    def times(self, slopes: np.ndarray, is_rough: bool = False) -> np.ndarray:
        """`scores @ slopes`. A rough product has the features' own precision, and is faster."""
        direct = self.basis @ slopes
        if is_rough:
            return self.features @ direct.astype(self.features.dtype) + self.offsets @ slopes
        parts = _blocks(self.features, np.arange(len(self.features)))
        return np.concatenate([block @ direct for _, block in parts]) + self.offsets @ slopes

    def sums(self, values: np.ndarray, is_rough: bool = False) -> np.ndarray:
        """`scores.T @ values`."""
        if is_rough:
            direct = (values.T.astype(self.features.dtype) @ self.features).T
        else:
            parts = _blocks(self.features, np.flatnonzero(values))
            direct = sum((values[rows] @ block for rows, block in parts), np.zeros(len(self.basis)))
        return self.basis.T @ direct + np.multiply.outer(self.offsets, values.sum(axis=0))


def _blocks(features: np.ndarray, rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    size = max(_BLOCK // max(features.shape[1], 1), 1024)
    for part in np.split(rows, range(size, len(rows), size)):
        yield part, features[part].astype(np.float64, copy=False)


def _eigenvectors(squares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    spreads, vectors = np.linalg.eigh(squares)
    kept = spreads > 1e-10 * spreads.max(initial=1)
    return spreads[kept], vectors[:, kept]
