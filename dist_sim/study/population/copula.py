"""A Gaussian copula for the random numbers that decide who responds in a cluster.

A row responds if its number is below its chance. The numbers are uniform, so every row keeps its
chance, and only their normal scores are correlated within clusters.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

_N_POINTS = 50  # for the mean over a cluster's shared part
_MOST = 0.999


def clustered_uniforms(
    shape: tuple[int, ...],
    clusters: np.ndarray | None,
    correlation: float,
    random: np.random.Generator,
) -> np.ndarray:
    """Uniform numbers, with a row for each of `clusters`. Columns are independent."""
    if clusters is None or not correlation:
        return random.random(shape)
    shared = random.standard_normal((clusters.max() + 1, *shape[1:]))[clusters]
    own = random.standard_normal(shape)
    return ndtr(np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own)


def fitted_correlation(responded: np.ndarray, chances: np.ndarray, clusters: np.ndarray) -> float:
    """The correlation under which two rows of a cluster agree as often as the survey's do."""
    thresholds, sizes = ndtri(chances), np.maximum(np.bincount(clusters), 1)
    points = ndtri((np.arange(_N_POINTS) + 0.5) / _N_POINTS)
    points /= points.std()

    def agreement(outcomes: np.ndarray) -> float:
        """The products of residuals over all pairs. A cluster counts in proportion to its size."""
        errors = outcomes - chances
        pairs = np.bincount(clusters, errors) ** 2 - np.bincount(clusters, errors**2)
        return float(np.sum(pairs / sizes))

    def excess(correlation: float) -> float:
        shifts, spread = np.sqrt(correlation) * points, np.sqrt(1 - correlation)
        return float(np.mean([agreement(ndtr((thresholds - x) / spread)) for x in shifts])) - seen

    if (seen := agreement(responded)) <= 1e-9:
        return 0.0
    return 1.0 if excess(_MOST) <= 0 else round(brentq(excess, 0, _MOST, xtol=1e-4), 3)
