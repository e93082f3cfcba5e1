"""A single tree with what its nodes predict, whichever way it was grown."""

from dataclasses import dataclass

import numpy as np

from dist_sim.survey.table import Table
from dist_sim.trees.core.routing import route_table
from dist_sim.trees.core.structure import Tree, trimmed


@dataclass(frozen=True)
class FittedTree:
    """For each node: `values` (the mean, or the classes' shares) and `risks` (squared error, or
    misclassified rows). `strict` tells that rules read `x < cut`, as in CART, not `x <= cut`."""

    tree: Tree
    values: np.ndarray
    risks: np.ndarray
    strict: bool = False

    def apply(self, table: Table) -> np.ndarray:
        """The node in which each row ends."""
        return route_table(self.tree, table).ends.astype(np.int64)

    def predict(self, table: Table) -> np.ndarray:
        return self.values[self.apply(table)]

    @property
    def n_leaves(self) -> int:
        return int(np.sum(self.tree.nodes["left"] == 0))


def value_and_risk(
    target: np.ndarray, n_classes: int, weights: np.ndarray | None = None
) -> tuple[np.ndarray, float]:
    weights = np.ones(len(target)) if weights is None else weights
    if n_classes:
        counts = np.bincount(target.astype(np.int64), weights, n_classes)
        return counts / counts.sum(), float(counts.sum() - counts.max())
    mean = (weights * target).sum(keepdims=True) / weights.sum()
    return mean, float((weights * np.square(target - mean)).sum())


def with_values(
    tree: Tree,
    target: np.ndarray,
    n_classes: int,
    strict: bool = False,
    weights: np.ndarray | None = None,
) -> FittedTree:
    """Summarise `target`, given in the order in which growing left the rows, in each node."""
    tree = trimmed(tree)
    weights = np.ones(len(target)) if weights is None else weights
    spans = [slice(start, start + size) for start, size in tree.nodes[["start", "size"]].tolist()]
    summaries = [value_and_risk(target[x], n_classes, weights[x]) for x in spans]
    values, risks = zip(*summaries, strict=True)
    return FittedTree(tree, np.array(values), np.array(risks), strict)
