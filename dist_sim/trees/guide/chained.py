"""Chained imputation: GUIDE trees predict each incomplete column from all the others in turn.

Every imputed value is copied from a donor row, so bins made once stay valid along the chain.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dist_sim.survey.table import Table
from dist_sim.trees.core.coding import code_table
from dist_sim.trees.core.routing import by_column, empty_routes
from dist_sim.trees.core.settings import default_tree_depth
from dist_sim.trees.core.structure import empty_trees
from dist_sim.trees.core.tally import make_target
from dist_sim.trees.guide.chained_tree import Steps, impute_each
from dist_sim.trees.guide.growing import Limits, Workspace, all_slots, make_workspace

MAX_CLASSES = 1000  # memory grows with classes times levels


class ChainTrees(NamedTuple):
    """With `resample`, a column's trees and donors come from a bootstrap sample of its observed
    rows, so that chains differ by as much as the data leave open. `max_samples` caps those rows in
    the early passes. `exact_quartiles` is as in a forest."""

    min_leaf: int
    resample: bool = False
    max_samples: int | None = None
    exact_quartiles: bool = False


def n_early(n_iterations: int) -> int:
    """The number of burn-in passes, whose draws are replaced, and which may take shortcuts."""
    return 3 * n_iterations // 4


def impute_chain(
    table: Table,
    n_iterations: int,
    trees: ChainTrees,
    seed: int,
    after_pass: Callable[[np.ndarray], None] | None = None,
) -> np.ndarray:
    """One completed copy of `table.values`. A column without any observed value stays missing.

    The chain starts from random observed values, and visits the columns from left to right. A
    categorical of over MAX_CLASSES levels, which is a label and not a class, keeps that start.
    `after_pass` is shown `values[column, row]`.
    """
    random, values = np.random.default_rng(seed), by_column(table)
    missing = np.isnan(values)
    incomplete = np.flatnonzero(missing.any(axis=1) & ~missing.all(axis=1)).tolist()
    for column in incomplete:
        own, gaps = values[column], missing[column]
        own[gaps] = _resampled(own[~gaps], int(np.count_nonzero(gaps)), random)

    coded = code_table(Table(values.T, table.names, table.levels), binned=True)
    n_classes = np.where(coded.categorical, coded.n_codes, 0)
    modelled = [x for x in incomplete if coded.n_codes[x] > 1 and n_classes[x] <= MAX_CLASSES]
    if not modelled:
        return values.T
    work = make_workspace(coded, np.uint8, int(n_classes[modelled].max()), trees.exact_quartiles)
    slots, depth = all_slots(work.blocks), default_tree_depth(len(table))
    steps = _plan(work, values, missing, modelled, n_classes, random if trees.resample else None)
    min_leaf = trees.min_leaf
    tree = empty_trees(coded, min_leaf, depth)
    limits, routes = Limits(min_leaf, depth, len(slots) - 1), empty_routes(table, len(tree.nodes))
    scratch = np.empty((2, len(table)), np.uint32)
    for number in range(n_iterations):
        due = _thinned(steps, trees.max_samples if number < n_early(n_iterations) else None, random)
        states = random.integers(2**64, size=len(modelled), dtype=np.uint64)
        impute_each(values, work, due, states, limits, tree, routes, scratch)
        if after_pass is not None:
            after_pass(values)
    return values.T


def _resampled(items: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    return items[random.integers(len(items), size=count)]


def _plan(
    work: Workspace,
    values: np.ndarray,
    missing: np.ndarray,
    modelled: list[int],
    n_classes: np.ndarray,
    resampling: np.random.Generator | None,
) -> Steps:
    slots, steps = all_slots(work.blocks), []
    columns = work.blocks.columns[slots]
    for column in modelled:
        outcomes = work.coded.codes[column] if n_classes[column] else values[column]
        (observed,), (gaps,) = (~missing[column]).nonzero(), missing[column].nonzero()
        observed = observed[np.argsort(outcomes[observed], kind="stable")]
        shifted, count, _, repeats, *_ = make_target(outcomes, int(n_classes[column]))
        if resampling is not None:
            drawn = _resampled(observed, len(observed), resampling)
            repeats[:] = np.bincount(drawn, minlength=len(repeats))
        is_donor, own = repeats[observed] > 0, columns == column
        rows = np.concatenate([observed[is_donor], observed[~is_donor], gaps]).astype(np.uint32)
        sizes = is_donor.sum(), len(observed)
        steps.append((int(slots[own][0]), count, shifted, repeats, rows, *sizes, slots[~own]))
    return Steps(*map(np.array, zip(*steps, strict=True)))


def subsample_mask(rows: np.ndarray, most: int | None, random: np.random.Generator) -> np.ndarray:
    """A mask that keeps about `most` of these rows at random, or all of them."""
    if most is None or len(rows) <= most:
        return np.ones(len(rows), bool)
    return random.random(len(rows)) < most / len(rows)


def _thinned(steps: Steps, most: int | None, random: np.random.Generator) -> Steps:
    """The steps with each column's donors cut to a subsample of about `most` observed rows."""
    if most is None or steps.n_observed.max() <= most:
        return steps
    rows, n_donors = steps.rows.copy(), steps.n_donors.copy()
    for step, own in enumerate(rows):
        is_kept = subsample_mask(own[: steps.n_observed[step]], most, random)[: n_donors[step]]
        if len(kept := own[: n_donors[step]][is_kept]):
            own[: len(kept)], n_donors[step] = kept, len(kept)
    return steps._replace(rows=rows, n_donors=n_donors)
