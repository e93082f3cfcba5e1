"""GCT, GRT, RCT and RRT: the leaves of one tree as adjustment cells."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from dist_sim.methods.adjustment import Adjustment, InverseWeights
from dist_sim.methods.protocol import Adjuster, Context, Sample, TreeMethod
from dist_sim.support.checks import check_choice
from dist_sim.trees.cart.single import fit_cart
from dist_sim.trees.core.fitted import FittedTree
from dist_sim.trees.core.settings import CartSettings, GuideSettings, default_min_leaf
from dist_sim.trees.core.structure import parents
from dist_sim.trees.guide.single import fit_guide


@dataclass(frozen=True)
class WeightingCells:
    """A tree laid over a sample. `cell` and `adjustment` are by row, and the rest by node.

    `adjustment` multiplies a respondent's weight, and is 0 for a nonrespondent. Weighting by it
    gives the same estimate as imputing `mean`.
    """

    fitted: FittedTree
    cell: np.ndarray
    adjustment: np.ndarray
    size: np.ndarray
    missing_rate: np.ndarray
    mean: np.ndarray
    borrowed: np.ndarray


def form_cells(fitted: FittedTree, sample: Sample) -> WeightingCells:
    """A node without a respondent borrows those of its nearest ancestor that has some."""
    cell, parent = fitted.apply(sample.predictors), parents(fitted.tree)
    weights, responded, n_nodes = sample.weights, sample.responded, len(parent)
    parts = 1, weights * responded, weights * ~responded, weights * np.nan_to_num(sample.target)
    own = np.array([np.bincount(cell, np.broadcast_to(x, len(cell)), n_nodes) for x in parts])
    below = own.copy()
    for node in range(n_nodes - 1, 0, -1):
        below[:, parent[node]] += below[:, node]
    size, responding, missing, total = below

    donor = np.arange(n_nodes)
    for node in np.flatnonzero(responding == 0).tolist():
        donor[node] = donor[parent[node]]
    # A donor node's respondents, those in its descendants too, carry the weight that it takes in.
    load = np.bincount(donor, own[2] / responding[donor], n_nodes)
    for node in range(1, n_nodes):
        load[node] += load[parent[node]]
    return WeightingCells(
        fitted,
        cell,
        adjustment=responded * (1 + load[cell]),
        size=size.astype(np.int64),
        missing_rate=missing / np.maximum(responding + missing, np.finfo(float).tiny),
        mean=total[donor] / responding[donor],
        borrowed=responding == 0,
    )


@dataclass(frozen=True)
class CellMethod(TreeMethod):
    """Its subclasses add a tree's settings, and say whether it predicts response or the target.

    `prune_by` concerns a tree of response. One of the target is always pruned by squared error.
    """

    models_response: ClassVar[bool]
    prune_by: str = "misclassification"

    def __post_init__(self: Any) -> None:
        check_choice("prune_by", self.prune_by, ("misclassification", "squared_error"))
        super().__post_init__()  # type: ignore[misc]

    def cells(self, sample: Sample, context: Context) -> WeightingCells:
        return form_cells(self._tree(sample, context), sample)

    def _tree(self: Any, sample: Sample, context: Context) -> FittedTree:
        min_leaf = self.min_samples_leaf or default_min_leaf(len(sample.rows))
        settings, responded = replace(self, min_samples_leaf=min_leaf), sample.responded
        fit: Any = fit_guide if isinstance(self, GuideSettings) else fit_cart
        if getattr(self, "weighted_splits", False):
            fit = partial(fit, weights=sample.unequal_weights(responded | self.models_response))
        if not self.models_response:
            training = sample.rows[responded], sample.target[responded], 0
        else:
            # On 0 and 1, squared error grows the same tree as Gini impurity, and prunes it by it.
            training = sample.rows, responded * 1.0, 0 if self.prune_by == "squared_error" else 2
        fitted = fit(sample.table, *training, settings, context.seed)
        if self.models_response and fitted.values.shape[1] == 1:
            fitted = replace(fitted, values=np.hstack([1 - fitted.values, fitted.values]))
        return fitted

    def grow(self, sample: Sample, context: Context) -> Adjuster:
        return partial(self._adjust, self._tree(sample, context))

    def _adjust(self, fitted: FittedTree, sample: Sample) -> Adjustment:
        cells = form_cells(fitted, sample)
        n_empty = np.sum(cells.borrowed[np.unique(cells.cell)])
        message = f"Cells that borrowed for lack of respondents: {n_empty}." if n_empty else ""
        if len(cells.size) == 1:
            message = "The tree has one cell, so it adjusts nothing, and equals SIM."
            if self.models_response and self.prune_by == "misclassification":
                message += " Where most rows respond, try prune_by=squared_error."
        propensity = 1 / np.where(sample.responded, cells.adjustment, 1)
        return InverseWeights(propensity, cells.mean[cells.cell], message=message)


@dataclass(frozen=True)
class GuideResponseCells(CellMethod, GuideSettings):
    models_response = True


@dataclass(frozen=True)
class GuideTargetCells(CellMethod, GuideSettings):
    models_response = False


@dataclass(frozen=True)
class CartResponseCells(CellMethod, CartSettings):
    models_response = True


@dataclass(frozen=True)
class CartTargetCells(CellMethod, CartSettings):
    models_response = False
