"""Single GUIDE trees, grown on exact values, and the importance of their predictors."""

from collections.abc import Callable

import numpy as np

from dist_sim.survey.table import Table
from dist_sim.trees.core.coding import code_table
from dist_sim.trees.core.fitted import FittedTree, with_values
from dist_sim.trees.core.pruning import assign_folds, cross_validated, weakest_links
from dist_sim.trees.core.settings import GuideSettings, default_min_leaf, default_tree_depth
from dist_sim.trees.core.structure import NODES, empty_trees, plant
from dist_sim.trees.core.tally import make_target
from dist_sim.trees.guide import interactions
from dist_sim.trees.guide.growing import Limits, all_slots, divide, make_workspace, may_split
from dist_sim.trees.guide.lane_tests import score_blocks
from dist_sim.trees.guide.level_tests import empty_crosstab
from dist_sim.trees.guide.node_classes import Node, node_of
from dist_sim.trees.guide.selection import best_main_effect, convert_all, enlist, score_candidates

_IMPORTANCE_DEPTH = 4


def fit_guide(
    table: Table,
    rows: np.ndarray,
    target: np.ndarray,
    n_classes: int,
    settings: GuideSettings,
    seed: int,
    weights: np.ndarray | None = None,
) -> FittedTree:
    """`target` has, for each of `rows`, a class counted from 0, or a number if `n_classes` is 0.

    Their `weights`, if given, enter the tests, the splits and the pruning.
    """
    table = table.take(rows)
    grower = GuideGrower(table, target, n_classes, settings, weights)
    if settings.cv_folds == 0:
        return grower.grow(np.arange(len(table)))

    def grow(rows: np.ndarray) -> tuple[FittedTree, np.ndarray]:
        fitted = grower.grow(rows)
        return fitted, weakest_links(fitted)

    folds = assign_folds(rows, settings.cv_folds, seed)
    rule = settings.se_rule, 0.0, settings.avoid_root
    return cross_validated(grow, table, target, n_classes, folds, *rule, grower.weights)


def importance_scores(table: Table, target: np.ndarray, n_classes: int) -> np.ndarray:
    """Loh (2012): over the splits of four levels, the sum of sqrt(n) times the 1-df statistic."""
    settings = GuideSettings(max_depth=_IMPORTANCE_DEPTH, interactions=False)
    grower, scores = GuideGrower(table, target, n_classes, settings), np.zeros(len(table.names))

    def add(node: Node) -> None:
        scores[grower.columns] += np.sqrt(node.size) * grower.statistics()

    grower.grow(np.arange(len(table)), on_split=add)
    return scores


class GuideGrower:
    """Grows unpruned trees on subsets of one table, which it ranks once."""

    def __init__(
        self,
        table: Table,
        target: np.ndarray,
        n_classes: int,
        settings: GuideSettings,
        weights: np.ndarray | None = None,
    ) -> None:
        self.outcomes, self.target = target, make_target(target, n_classes, weights)
        self.weights = np.ones(len(table)) if weights is None else self.target.masses
        coded = code_table(table)
        self.work = work = make_workspace(coded, np.uint32, n_classes, True, weights is not None)
        self.slots = all_slots(work.blocks)
        self.candidates = enlist(self.slots, work.blocks, work.scores)
        self.columns = work.blocks.columns[self.slots]
        self.limits = Limits(
            int(settings.min_samples_leaf or default_min_leaf(len(table))),
            int(settings.max_depth or default_tree_depth(len(table))),
            len(self.slots),
        )
        tests_pairs = settings.interactions and len(self.slots) <= interactions.MAX_PREDICTORS
        self.crosstab = empty_crosstab(interactions.MAX_CELLS, n_classes) if tests_pairs else None

    def grow(self, rows: np.ndarray, on_split: Callable[[Node], None] | None = None) -> FittedTree:
        (coded, _, _, tally, scratch), limits = self.work, self.limits
        rows = self.ordered(rows)
        tree = empty_trees(coded, limits.min_leaf, limits.max_depth)
        plant(tree, len(rows))
        index = 0
        while index < tree.used[NODES]:
            *_, depth, start, size = tree.nodes[index].item()
            node = node_of(self.target, rows[start : start + size])
            if may_split(node, depth, limits):
                column, n_entries = self._choose(node)
                if column >= 0:
                    if on_split:
                        on_split(node)
                    codes = coded.codes[column]
                    divide(tree, index, node.rows, codes, column, n_entries, coded, tally, scratch)
            index += 1
        outcomes, weights = self.outcomes[rows], self.weights[rows]
        return with_values(tree, outcomes, self.target.n_classes, weights=weights)

    def ordered(self, rows: np.ndarray) -> np.ndarray:
        return rows[np.argsort(self.outcomes[rows], kind="stable")].astype(np.uint32)

    def score(self, node: Node) -> None:
        work = self.work
        score_blocks(work.blocks, node, 0, work.scores.lanes)
        score_candidates(work.coded, node, self.candidates, work.scores)

    def statistics(self) -> np.ndarray:
        """The 1-df statistic of each of `columns` in the node that was scored last."""
        converted = np.empty(len(self.slots))
        convert_all(self.work.scores, converted)
        return converted

    def _choose(self, node: Node) -> tuple[int, int]:
        work, min_leaf = self.work, self.limits.min_leaf
        self.score(node)
        if pair := self._interacting_pair(node):
            column, n_entries = interactions.split_pair(work, pair, self.target, node, min_leaf)
            if column >= 0:
                return column, n_entries
        coded, _, scores, tally, _ = work
        return best_main_effect(coded, self.target, node, self.candidates, min_leaf, scores, tally)

    def _interacting_pair(self, node: Node) -> tuple[int, int] | None:
        """Pairs are tested only where no main effect is significant."""
        if self.crosstab is None:
            return None
        varying = interactions.varying_in(self.work.coded, self.columns, node)
        if len(varying) < 2 or self.statistics().max() >= interactions.critical_value(len(varying)):
            return None
        n_classes = self.target.n_classes
        return interactions.best_pair(self.work.coded, varying, node, n_classes, self.crosstab)
