"""What the models need to know about clusters: which they are, and how alike their rows are."""

import numpy as np

from dist_sim.methods.penalised import N_FOLDS
from dist_sim.methods.protocol import Sample

FEWEST_CLUSTERS = 10  # with a respondent. With fewer, too little is left when some are held out.


def clusters_of(sample: Sample) -> np.ndarray | None:
    """Each row's cluster, numbered from 0. None if they are too few, or all single rows."""
    if sample.design.clusters is None:
        return None
    clusters = sample.design.units(len(sample.rows))[0]
    n_responding = len(np.unique(clusters[sample.responded]))
    return clusters if n_responding >= FEWEST_CLUSTERS and np.bincount(clusters).max() > 1 else None


def folds_of(clusters: np.ndarray, responded: np.ndarray, seed: int) -> np.ndarray:
    """Each row's fold. A cluster stays whole, and folds get like shares of respondents."""
    sizes, random = np.bincount(clusters), np.random.default_rng(seed)
    order = np.lexsort([random.random(len(sizes)), sizes, np.bincount(clusters, responded)])
    return np.argsort(order)[clusters] % N_FOLDS


def intraclass_correlation(values: np.ndarray, clusters: np.ndarray) -> float:
    """The one-way analysis of variance estimator, cut off at 0 and 1."""
    _, groups, sizes = np.unique(clusters, return_inverse=True, return_counts=True)
    n_rows, n_groups = len(values), len(sizes)
    if not 1 < n_groups < n_rows or not np.ptp(values):
        return 0.0
    means = np.bincount(groups, values) / sizes
    between = np.sum(sizes * (means - values.mean()) ** 2) / (n_groups - 1)
    within = np.sum((values - means[groups]) ** 2) / (n_rows - n_groups)
    typical = (n_rows - np.sum(sizes**2) / n_rows) / (n_groups - 1)
    return float(np.clip((between - within) / (between + (typical - 1) * within), 0, 1))
