"""The true value of each estimand: what it gives on the whole population."""

from typing import NamedTuple

import numpy as np

from dist_sim.inference.estimands.catalogue import Catalogue
from dist_sim.inference.estimands.protocol import Key
from dist_sim.study.population.model import Targets
from dist_sim.support.blas import ONE_THREAD
from dist_sim.support.errors import InputError
from dist_sim.survey.cells import is_gap, not_asked
from dist_sim.survey.table import Table

LARGE_DRAW = 1_000_000  # rows
N_GROUPS = 20


class Truth(NamedTuple):
    """`std_error` is 0 for an exact value, and otherwise that of the large draw which gave it."""

    value: float
    std_error: float = 0.0


Truths = dict[Key, Truth]


def exact_truths(catalogue: Catalogue, table: Table, weights: np.ndarray) -> Truths:
    """`table` has the catalogue's columns for the whole population."""
    return _checked(catalogue, values_in(catalogue, table, weights), np.zeros(len(catalogue.keys)))


def drawn_truths(
    catalogue: Catalogue, table: Table, weights: np.ndarray, groups: np.ndarray
) -> Truths:
    """From a large draw, whose `groups` of rows are independent and alike.

    The error is that of the method of random groups: the spread of the groups' own values over the
    root of their number (Wolter 2007, Introduction to Variance Estimation, chapter 2).
    """
    order = np.argsort(groups.astype(np.uint8), kind="stable")
    parts = [x for x in np.split(order, np.cumsum(np.bincount(groups))) if len(x)]
    by_group = np.ma.masked_invalid(
        [values_in(catalogue, table.take(x), weights[x] / (len(x) / len(groups))) for x in parts]
    )
    errors = np.ma.filled(by_group.std(axis=0, ddof=1) / np.sqrt(by_group.count(axis=0)), 0.0)
    return _checked(catalogue, values_in(catalogue, table, weights), errors)


def superpopulation_truths(
    catalogue: Catalogue, table: Table, weights: np.ndarray, targets: Targets, seed: int
) -> Truths:
    """From many copies of the table, each with new targets."""
    random, rows = np.random.default_rng(seed), np.arange(len(table))
    n_copies = max(LARGE_DRAW // len(table), 4)
    copies = table.take(np.tile(rows, n_copies))
    copies.column(catalogue.target)[:] = targets.draw(np.tile(rows, n_copies), None, random)[0]
    groups = np.repeat(np.arange(n_copies) % N_GROUPS, len(table))
    return drawn_truths(catalogue, copies, np.tile(weights, n_copies) / n_copies, groups)


def require_known(catalogue: Catalogue, table: Table, weights: np.ndarray, advice: str) -> None:
    """A model or a function has no true value while its other columns have real gaps."""
    for estimand in catalogue.others:
        for name in estimand.columns:
            n_gaps = int(is_gap(table.column(name)[weights > 0]).sum())
            if n_gaps and name != catalogue.target:
                raise InputError(
                    f"{estimand.name} has no true value, since {name} is missing in {n_gaps:,} "
                    f"rows of the population. {advice}"
                )


def values_in(catalogue: Catalogue, table: Table, weights: np.ndarray) -> np.ndarray:
    counted = (weights > 0) & ~not_asked(table.column(catalogue.target))
    if not counted.all():
        table, weights = table.take(counted), weights[counted]
    with ONE_THREAD:
        return np.concatenate([x.true_values(table, weights) for x in catalogue.estimands])


def _checked(catalogue: Catalogue, values: np.ndarray, errors: np.ndarray) -> Truths:
    for key, value in zip(catalogue.keys, values, strict=True):
        if not np.isfinite(value):
            raise InputError(
                f"The population does not determine {key.label}: a level has no weight, columns "
                "repeat each other, or they separate the outcomes. Change or drop that estimand."
            )
    return dict(zip(catalogue.keys, map(Truth, values.tolist(), errors.tolist()), strict=True))
