"""CART trees that behave as R's rpart: greedy splits, surrogates, and growth stopped by `cp`."""

from typing import NamedTuple

import numpy as np

from dist_sim.survey.table import Table
from dist_sim.trees.cart.search import Listing, NodeSums, search_splits, search_surrogates
from dist_sim.trees.core.coding import code_table, varying_columns
from dist_sim.trees.core.fitted import FittedTree, value_and_risk, with_values
from dist_sim.trees.core.pruning import assign_folds, capped_by_ancestors, cross_validated
from dist_sim.trees.core.routing import by_column, decide, empty_routes, partition
from dist_sim.trees.core.settings import CartSettings
from dist_sim.trees.core.structure import (
    LEFT,
    RIGHT,
    RULES,
    UNDECIDED,
    add_children,
    add_rule,
    empty_trees,
    plant,
)
from dist_sim.trees.core.tally import empty_tally, make_target

_MAX_DEPTH = 30


def fit_cart(
    table: Table,
    rows: np.ndarray,
    target: np.ndarray,
    n_classes: int,
    settings: CartSettings,
    seed: int,
) -> FittedTree:
    """`target` has, for each of `rows`, a class counted from 0, or a number if `n_classes` is 0."""
    table, folds = table.take(rows), assign_folds(rows, settings.cv_folds, seed)
    grower = _CartGrower(table, target, n_classes, settings)
    return cross_validated(
        grower.grow, table, target, n_classes, folds, settings.se_rule, grower.floor
    )


class _Branch(NamedTuple):
    """A node's own risk, and the risk and number of splits of what is kept below it."""

    own_risk: float
    risk: float
    n_splits: int
    penalty: float


class _CartGrower:
    def __init__(
        self, table: Table, target: np.ndarray, n_classes: int, settings: CartSettings
    ) -> None:
        self.values, self.coded = by_column(table), code_table(table)
        self.outcomes, self.n_classes, self.settings = target, n_classes, settings
        self.min_leaf, self.min_split = settings.sizes()
        self.max_depth = int(settings.max_depth or _MAX_DEPTH)
        self.floor = settings.cp * value_and_risk(target, n_classes)[1] / len(table)
        # rpart orders levels by the share of the first class, which settles equal splits.
        self.target = make_target(1 - target if n_classes == 2 else target, n_classes)
        if n_classes > 2:
            self.target.channels[:] = target
        self.sides = make_target(np.zeros(len(table)), 2)
        self.columns, self.listing = varying_columns(self.coded), Listing.of(self.coded)
        self.tally = empty_tally(self.coded.n_codes, n_classes)
        self.routes = empty_routes(table, 0)

    def grow(self, rows: np.ndarray) -> tuple[FittedTree, np.ndarray]:
        n_rules = 1 + self.settings.max_surrogates
        self.tree = empty_trees(self.coded, self.min_leaf, self.max_depth, n_rules=n_rules)
        self.rows, self.penalties = rows.astype(np.uint32), np.zeros(len(self.tree.nodes))
        plant(self.tree, len(rows))
        self._grow_branch(0, self.listing, np.inf)
        fitted = with_values(self.tree, self.outcomes[self.rows], self.n_classes, strict=True)
        penalties = self.penalties[: len(fitted.risks)] / len(rows)
        return fitted, capped_by_ancestors(fitted, penalties)

    def _grow_branch(self, index: int, listing: Listing, prospect: float) -> _Branch:
        """Grow below a node, unless `prospect`, a guess at its complexity parameter, is too low."""
        *_, depth, start, size = self.tree.nodes[index].item()
        rows, price = self.rows[start : start + size], self.floor * len(self.rows)
        risk = value_and_risk(self.outcomes[rows], self.n_classes)[1]
        leaf = _Branch(risk, risk, 0, price)
        if size < self.min_split or depth >= self.max_depth or min(prospect, risk) <= price:
            return leaf
        if size < len(self.outcomes):
            kept = np.zeros(len(self.outcomes), bool)
            kept[rows] = True
            listing = listing.restricted(kept)
        if not self._split(index, rows, listing, risk):
            return leaf

        child = int(self.tree.nodes["left"][index])
        left = self._grow_branch(child, listing, min(prospect, risk) - price)
        hope = max(risk - left.own_risk, (risk - left.risk) / (left.n_splits + 1))
        right = self._grow_branch(child + 1, listing, min(prospect, hope) - price)
        branch = _join(risk, left, right)
        self.penalties[index] = branch.penalty if branch.penalty > price else 0
        return branch if branch.penalty > price else leaf

    def _split(self, index: int, rows: np.ndarray, listing: Listing, risk: float) -> bool:
        tree, tally, first_rule = self.tree, self.tally, self.tree.used[RULES]
        if self.n_classes > 2:
            sums = np.bincount(self.target.channels[rows], minlength=self.n_classes) * 1.0
        else:
            sums = self.target.values[rows].sum(keepdims=True)
        search = listing, self.target, NodeSums(len(rows), float(len(rows)), sums), self.min_leaf
        gain, column, n_entries = search_splits(self.coded, self.columns, *search, tally)
        if gain <= 1e-10 * risk:
            return False
        search_splits(self.coded, np.array([column]), *search, tally)
        self._put_low_outcomes_left(n_entries)
        add_rule(tree, self.coded, column, tally, n_entries, True)

        sides = self.routes.sides[: len(rows)]
        decide(tree, first_rule, first_rule + 1, UNDECIDED, self.values, rows, self.routes)
        majority = int(np.sign(sides.sum(dtype=np.int64)))
        self._add_surrogates(column, rows, sides, listing)
        if not sides.all():
            decide(tree, first_rule, tree.used[RULES], majority, self.values, rows, self.routes)
        n_left, n_right = partition(rows, sides, self.routes.spare_rows)
        add_children(tree, index, first_rule, n_left, n_right)
        if n_left == n_right:
            tree.nodes["default_side"][index] = UNDECIDED
        return True

    def _put_low_outcomes_left(self, n_entries: int) -> None:
        """The left child is grown first, and what it yields limits the right one."""
        sides, sums = self.tally.sides[:n_entries], self.tally.sums[:n_entries]
        scores = np.arange(self.n_classes) if self.n_classes > 2 else [1 - self.n_classes]
        outcomes, counts = sums @ scores, self.tally.counts[:n_entries]
        left, right = (outcomes[sides == x].sum() / counts[sides == x].sum() for x in (LEFT, RIGHT))
        if left >= right:
            sides *= -1

    def _add_surrogates(
        self, primary: int, rows: np.ndarray, sides: np.ndarray, listing: Listing
    ) -> None:
        """Add the splits that agree with the primary one more often than the majority rule does."""
        if self.settings.max_surrogates == 0:
            return
        self.sides.values[rows], self.sides.repeats[rows] = sides, sides != UNDECIDED
        count, lean = float(np.count_nonzero(sides)), sides.sum(keepdims=True, dtype=np.float64)
        agreements = np.zeros(len(self.coded.codes))
        search = listing, self.sides, NodeSums(len(rows), count, lean), self.tally, agreements
        search_surrogates(self.coded, self.columns, *search)
        agreements[primary] = 0
        useful = np.flatnonzero(agreements > (count + abs(lean[0])) / 2)
        ranked = useful[np.argsort(-agreements[useful], kind="stable")]
        for column in ranked[: self.settings.max_surrogates]:
            n_entries = search_surrogates(self.coded, np.array([column]), *search)
            add_rule(self.tree, self.coded, column, self.tally, n_entries, True)


def _join(own_risk: float, *children: _Branch) -> _Branch:
    """A node's penalty, once the children that would be cut before it are counted as leaves.

    Like rpart, and unlike optimal pruning, this looks no deeper than the children.
    """
    risk = sum(child.risk for child in children)
    n_splits = 1 + sum(child.n_splits for child in children)
    for child in children if children[0].penalty < children[1].penalty else children[::-1]:
        if (own_risk - risk) / n_splits <= child.penalty:
            break
        risk, n_splits = risk + child.own_risk - child.risk, n_splits - child.n_splits
    return _Branch(own_risk, risk, n_splits, (own_risk - risk) / n_splits)
