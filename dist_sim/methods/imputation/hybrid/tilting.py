"""Restore the associations of a category that its pools of donors have blurred.

A pool holds donors that differ from the gap in most predictors, so its shares of the levels follow
those predictors too weakly. Each donor has a pool too, and there the true level is known. A
multinomial logistic regression, with the pools' shares as offsets, finds what they lack.
"""

import numpy as np

from dist_sim.methods.imputation.hybrid.linear import cholesky, solved
from dist_sim.methods.imputation.ruled.equations import Pools

_N_STEPS, _LARGEST_LOG = 2, 5
_PENALTY = 3.0  # in rows
_ENOUGH_ROWS = 3000  # to tell the curvature, which only steers the search


def tilts(
    pools: Pools, classes: np.ndarray, features: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    """`odds[gap, class]`, the factors for the gaps that have the features `wanted[feature, gap]`.

    `pools`, `classes` and `features[feature, donor]` are those of the donors, in their order.
    """
    outcomes = classes == np.arange(classes.max() + 1)[:, None]
    counts = np.zeros((len(outcomes), len(classes) + 1), np.float32)
    np.cumsum(outcomes, axis=1, out=counts[:, 1:])
    offsets = counts.take(pools.stops, axis=1) - counts.take(pools.starts, axis=1)
    chances, sizes = offsets / offsets.sum(axis=0), counts[:, -1:]
    # With fewer rows than slopes, a rare class would be tilted by noise, and become too common.
    slopes_per_row = len(features) / np.minimum(sizes, len(classes) - sizes).clip(1)
    penalties = _PENALTY * np.maximum(slopes_per_row, 1) ** 2
    stride, slopes = 1 + len(classes) // _ENOUGH_ROWS, np.zeros((len(outcomes), len(features)), "f")
    roots = np.sqrt(stride * chances * (1 - chances))[:, ::stride]
    weighted = (features[:, ::stride] * x for x in roots)
    factors = [cholesky(x @ x.T, y) for x, y in zip(weighted, penalties, strict=True)]
    for _ in range(_N_STEPS):
        # Newton's step for each class alone, scaled to the curvature of all classes together.
        gradient = (outcomes - chances) @ features.T - penalties * slopes
        step = np.array([solved(*own) for own in zip(factors, gradient, strict=True)])
        moves = step @ features
        moves -= np.sum(chances * moves, axis=0)
        curvature = np.sum(chances * moves**2) + np.sum(penalties * step**2)
        slopes += step * (np.sum(gradient * step) / max(curvature, 1e-12))
        chances = offsets * _odds(slopes, features)
        chances /= chances.sum(axis=0)
    return _odds(slopes, wanted).T


def _odds(slopes: np.ndarray, features: np.ndarray) -> np.ndarray:
    return np.exp((slopes @ features).clip(-_LARGEST_LOG, _LARGEST_LOG))
