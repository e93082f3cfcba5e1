"""Predictors as a complete numeric matrix, for models that take neither gaps nor categories."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import ndtri

from dist_sim.survey.table import Table

MOST_LEVELS = 100  # of one predictor, in a penalised regression
_MOST_DEVIATIONS = 4


def numeric_features(table: Table, most_levels: int | None = None) -> np.ndarray:
    """A number is standardised, and a gap in it is its mean, with an indicator. A categorical has
    an indicator for each level but the commonest, and missing is a level. Constants are left out.

    Levels beyond the `most_levels` commonest get no indicator.
    """
    return np.hstack(list(_numeric_parts(table, most_levels)), dtype=np.float64)


def _numeric_parts(table: Table, most_levels: int | None) -> Iterator[np.ndarray]:
    yield np.empty((len(table), 0))
    for column, levels in zip(table.columns(), table.levels, strict=True):
        missing = np.isnan(column)
        if levels is not None:
            codes = np.where(missing, -1, column)
            found, counts = np.unique(codes, return_counts=True)
            kept = np.sort(np.argsort(-counts, kind="stable")[1:most_levels])
            yield codes[:, None] == found[kept]
        elif not missing.all():
            observed = column[~missing]
            if np.ptp(observed) > 0:
                yield np.nan_to_num((column - observed.mean()) / observed.std())[:, None]
            if missing.any():
                yield missing[:, None]


def winsorised_features(table: Table) -> np.ndarray:
    """`numeric_features`, cut off at four standard deviations, lest outliers be extrapolated."""
    return np.clip(numeric_features(table, MOST_LEVELS), -_MOST_DEVIATIONS, _MOST_DEVIATIONS)


def features_with_scores(table: Table) -> np.ndarray:
    """`winsorised_features` and then normal scores, in single precision to save memory."""
    parts = [
        x if x.dtype == bool else np.clip(x, -_MOST_DEVIATIONS, _MOST_DEVIATIONS).astype(np.float32)
        for x in _numeric_parts(table, MOST_LEVELS)
    ]
    parts += [x[:, None].astype(np.float32) for x in _normal_scores(table)]
    features = np.empty((len(table), sum(part.shape[1] for part in parts)), np.float32)
    for first in range(0, len(table), 2048):  # so many rows stay in the cache while they fill
        rows = slice(first, first + 2048)
        np.concatenate([part[rows] for part in parts], axis=1, out=features[rows])
    return features


def _normal_scores(table: Table) -> Iterator[np.ndarray]:
    """Normal scores of each number with over two values, and 0 for a gap, to undo skewness."""
    for column, levels in zip(table.columns(), table.levels, strict=True):
        if levels is None:
            known, scores = ~np.isnan(column), np.zeros(len(column))
            codes, found = pd.factorize(column[known], sort=True)
            if len(found) > 2:
                counts = np.bincount(codes)
                scores[known] = ndtri((np.cumsum(counts) - counts / 2) / len(codes))[codes]
                yield scores
