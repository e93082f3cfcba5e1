"""Variables that repeat another one, found once before the chains start."""

from collections.abc import Container
from itertools import compress

import numpy as np

from dist_sim.methods.imputation.variables import Variable

_COLLINEAR = 0.999


def without_collinear(
    variables: list[Variable], wanted: Container[Variable]
) -> tuple[list[Variable], list[str]]:
    """The variables to keep, which include all that are `wanted`, and the names of the others.

    Of two variables that are almost perfectly correlated where both are observed, the one with
    more gaps goes, or else the later one. As in mice, a category counts as its level's number.
    """
    order = np.argsort([len(variable.missing) for variable in variables], kind="stable")
    values = np.column_stack([variables[position].values for position in order])
    repeats = np.empty(len(variables), bool)
    repeats[order] = np.triu(_pairwise_collinear(values), 1).any(axis=0)
    dropped = [x for x in compress(variables, repeats) if x not in wanted]
    return [x for x in variables if x not in dropped], [x.name for x in dropped]


def _pairwise_collinear(values: np.ndarray) -> np.ndarray:
    observed = (~np.isnan(values)).astype(np.float64)
    values = np.nan_to_num(values)
    counts = np.maximum(observed.T @ observed, 1)
    sums, squares = values.T @ observed, (values**2).T @ observed
    spread = squares - sums**2 / counts
    varies = spread > 1e-10 * squares
    covariance = values.T @ values - sums * sums.T / counts
    return varies & varies.T & (covariance**2 >= _COLLINEAR**2 * spread * spread.T)
