"""Cost-complexity pruning, with the penalty chosen by cross-validation (Breiman et al. 1984).

A node's penalty is the least complexity parameter, per training row, at which it is pruned.
"""

import heapq
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dist_sim.survey.table import Table
from dist_sim.trees.core.fitted import FittedTree
from dist_sim.trees.core.routing import route_table
from dist_sim.trees.core.structure import NODES, parents

Grower = Callable[[np.ndarray], tuple[FittedTree, np.ndarray]]  # rows -> tree, penalties


def weakest_links(fitted: FittedTree) -> np.ndarray:
    """The penalties of optimal pruning, in one pass from the leaves up."""
    lefts, risks = fitted.tree.nodes["left"].tolist(), fitted.risks.tolist()
    penalties = np.zeros(len(lefts))
    # For each node, a heap of the branches below it that are cut as one: (-penalty, gain, splits).
    branches: list[list[tuple[float, float, int]]] = [[] for _ in lefts]
    for node in reversed(range(len(lefts))):
        if left := lefts[node]:
            gain, n_splits = risks[node] - risks[left] - risks[left + 1], 1
            below = branches[node] = branches[left] + branches[left + 1]
            heapq.heapify(below)
            while below and -below[0][0] >= gain / n_splits:
                _, more_gain, more_splits = heapq.heappop(below)
                gain, n_splits = gain + more_gain, n_splits + more_splits
            heapq.heappush(below, (-gain / n_splits, gain, n_splits))
            penalties[node] = max(gain / n_splits, 0)
    return capped_by_ancestors(fitted, penalties / fitted.tree.nodes["size"][0])


def capped_by_ancestors(fitted: FittedTree, penalties: np.ndarray) -> np.ndarray:
    capped = penalties.copy()
    for node, parent in enumerate(parents(fitted.tree)[1:], start=1):
        capped[node] = min(capped[node], capped[parent])
    return capped


def prune(fitted: FittedTree, penalties: np.ndarray, penalty: float) -> FittedTree:
    nodes = fitted.tree.nodes.copy()
    splits = (nodes["left"] > 0) & (penalties > penalty)
    kept = np.append(True, splits[parents(fitted.tree)[1:]])
    nodes["left"] = np.where(splits, np.cumsum(kept)[nodes["left"]] - 1, 0)
    used = fitted.tree.used.copy()
    used[NODES] = kept.sum()
    tree = fitted.tree._replace(nodes=nodes[kept], used=used)
    return replace(fitted, tree=tree, values=fitted.values[kept], risks=fitted.risks[kept])


def assign_folds(identities: np.ndarray, n_folds: int, seed: int) -> np.ndarray:
    """A fold for each row. Copies of a row, as in a bootstrap sample, stay together."""
    distinct, positions = np.unique(identities, return_inverse=True)
    return np.random.default_rng(seed).permutation(len(distinct))[positions] % max(n_folds, 1)


def cross_validated(
    grow: Grower,
    table: Table,
    target: np.ndarray,
    n_classes: int,
    folds: np.ndarray,
    se_rule: float,
    floor: float = 0.0,
    avoid_root: bool = False,
    weights: np.ndarray | None = None,
) -> FittedTree:
    """The smallest subtree whose held-out loss is within `se_rule` standard errors of the least.

    With `avoid_root`, the bare root gives way to the smallest subtree that loses no more than it.
    `weights` multiply the rows' losses.
    """
    n_rows = len(table)
    weights = np.ones(n_rows) if weights is None else weights
    fitted, penalties = grow(np.arange(n_rows))
    steps = np.unique(np.maximum(np.append(penalties, 0), floor))
    if len(steps) == 1 or not folds.any():
        return prune(fitted, penalties, floor)
    typical = np.append(np.sqrt(steps[:-1]) * np.sqrt(steps[1:]), np.inf)
    moments = np.zeros((2, len(steps)))
    for fold in range(folds.max() + 1):
        held_out = folds == fold
        trained, links = grow(np.flatnonzero(~held_out))
        tested = table.take(held_out), target[held_out], weights[held_out]
        moments += _losses(trained, links, *tested, n_classes, typical)
    mean, mean_square = moments / n_rows
    best = np.argmin(mean)
    limit = mean[best] + se_rule * np.sqrt(max(mean_square[best] - mean[best] ** 2, 0) / n_rows)
    chosen = np.flatnonzero(mean <= limit)[-1]
    if avoid_root and chosen == len(steps) - 1:
        chosen = max(np.flatnonzero(mean[:-1] <= mean[-1] * (1 + 1e-12)), default=chosen)
    return prune(fitted, penalties, steps[chosen])


def _losses(
    fitted: FittedTree,
    penalties: np.ndarray,
    table: Table,
    target: np.ndarray,
    weights: np.ndarray,
    n_classes: int,
    candidates: np.ndarray,
) -> np.ndarray:
    """The sums of the rows' losses and of their squares, under each candidate penalty."""
    ends, parent = route_table(fitted.tree, table).ends.astype(np.int64), parents(fitted.tree)
    predictions = fitted.values.argmax(axis=1) if n_classes else fitted.values[:, 0]
    # As the penalty grows, a row's node moves up its path. Record each change of its loss.
    changes = np.zeros((2, len(candidates) + 1))
    first_cut = np.searchsorted(candidates, penalties)
    nodes, since, previous = ends, np.zeros(len(ends), np.int64), np.zeros((2, len(ends)))
    while len(nodes):
        errors = target - predictions[nodes]
        loss = weights * (errors != 0 if n_classes else errors**2)
        current = np.array([loss, loss**2])
        np.add.at(changes.T, since, (current - previous).T)
        climbing = nodes > 0
        nodes, target, previous = parent[nodes[climbing]], target[climbing], current[:, climbing]
        since, weights = first_cut[nodes], weights[climbing]
    return changes.cumsum(axis=1)[:, :-1]
