"""A fitted tree as flat arrays, for GUIDE and CART alike, and the kernels that add to one."""

from typing import NamedTuple

import numpy as np

from dist_sim.support.jit import lean_inline, lean_kernel
from dist_sim.trees.core.coding import Coded
from dist_sim.trees.core.tally import Tally

LEFT, UNDECIDED, RIGHT = -1, 0, 1
NODES, RULES, LEVELS = 0, 1, 2  # positions in Tree.used

# A node follows its parent. `left` is 0 in a leaf, and the right child is `left + 1`. The first
# rule that decides a row routes it: the split, then its surrogates, then `default_side`. A row
# that is still undecided ends in this node. `start` and `size` give the node's training rows.
_NODE_FIELDS = "left", "rule_start", "rule_stop", "default_side", "depth", "start", "size"
NODE = np.dtype([(name, np.int32) for name in _NODE_FIELDS])
# A numeric rule sends values up to `threshold` to `low_side`. A categorical rule has a slice of
# Tree.levels, and a NaN threshold.
_RULE_FIELDS = "column", "low_side", "missing_side", "level_start", "level_stop"
RULE = np.dtype([("threshold", np.float64), *((name, np.int32) for name in _RULE_FIELDS)])


class Tree(NamedTuple):
    """`levels` has rows (level, side), and `used` tells how much of each array is filled."""

    nodes: np.ndarray
    rules: np.ndarray
    levels: np.ndarray
    used: np.ndarray


def empty_trees(
    coded: Coded, min_leaf: int, max_depth: int, shape: tuple[int, ...] = (), n_rules: int = 1
) -> Tree:
    """Arrays for the largest possible tree, or for an array of them, with `n_rules` in each
    node."""
    n_rows = coded.codes.shape[1]
    n_splits = min(n_rows // min_leaf, 2 ** min(max_depth, 31))
    most_levels = int(coded.n_codes[coded.categorical].max(initial=0))
    n_levels = min(n_splits * most_levels, n_rows * max_depth)
    return Tree(
        np.empty((*shape, 2 * n_splits + 1), NODE),
        np.empty((*shape, n_splits * n_rules), RULE),
        np.empty((*shape, n_levels * n_rules, 2), np.int32),
        np.zeros((*shape, 3), np.int64),
    )


def trimmed(tree: Tree) -> Tree:
    """A copy of a tree, or of an array of trees, without the unused ends of its arrays."""
    n_nodes, n_rules, n_levels = tree.used.reshape(-1, 3).max(axis=0)
    return Tree(
        _copy_of_records(tree.nodes[..., :n_nodes]),
        _copy_of_records(tree.rules[..., :n_rules]),
        tree.levels[..., :n_levels, :].copy(),
        tree.used.copy(),
    )


def _copy_of_records(records: np.ndarray) -> np.ndarray:
    """Copy a structured array as bytes, since NumPy would copy field by field."""
    return records.view(np.uint8).copy().view(records.dtype)


def parents(tree: Tree) -> np.ndarray:
    """Each node's parent, and -1 for the root."""
    left = tree.nodes["left"]
    inner = np.flatnonzero(left)
    parent = np.full(len(left), -1)
    parent[left[inner]] = parent[left[inner] + 1] = inner
    return parent


@lean_inline
def tree_at(trees: Tree, index: int) -> Tree:
    return Tree(trees.nodes[index], trees.rules[index], trees.levels[index], trees.used[index])


@lean_kernel
def plant(tree: Tree, n_rows: int) -> None:
    """Empty a tree, and give it a root."""
    tree.used[NODES] = tree.used[RULES] = tree.used[LEVELS] = 0
    _add_leaf(tree, 0, 0, n_rows)


@lean_inline
def _add_leaf(tree: Tree, depth: int, start: int, size: int) -> None:
    node = tree.nodes[tree.used[NODES]]
    node.left = node.rule_start = node.rule_stop = node.default_side = 0
    node.depth, node.start, node.size = depth, start, size
    tree.used[NODES] += 1


@lean_kernel
def add_children(tree: Tree, parent: int, rule_start: int, n_left: int, n_right: int) -> None:
    """Split a leaf by the rules added since `rule_start`. The larger child is the default."""
    node = tree.nodes[parent]
    node.left, node.rule_start, node.rule_stop = tree.used[NODES], rule_start, tree.used[RULES]
    node.default_side = LEFT if n_left >= n_right else RIGHT
    _add_leaf(tree, node.depth + 1, node.start, n_left)
    _add_leaf(tree, node.depth + 1, node.start + node.size - n_right, n_right)


@lean_kernel
def add_rule(
    tree: Tree, coded: Coded, column: int | np.int64, tally: Tally, n_entries: int, strict: bool
) -> None:
    """Write the sides that a search gave to the tallied codes as a rule on the column's values.

    A new value midway between two goes with the lower, or with the higher if `strict`.
    """
    rule = tree.rules[tree.used[RULES]]
    tree.used[RULES] += 1
    rule.column, rule.low_side, rule.missing_side = column, tally.sides[0], UNDECIDED
    rule.level_start = rule.level_stop = tree.used[LEVELS]
    if tally.codes[n_entries - 1] == coded.n_codes[column]:
        n_entries -= 1
        rule.missing_side = tally.sides[n_entries]

    if coded.categorical[column]:
        rule.threshold = np.nan
        for entry in range(n_entries):
            tree.levels[rule.level_stop, 0] = coded.lowest[column, tally.codes[entry]]
            tree.levels[rule.level_stop, 1] = tally.sides[entry]
            rule.level_stop += 1
        tree.used[LEVELS] = rule.level_stop
        return

    rule.threshold = np.inf
    for entry in range(1, n_entries):
        if tally.sides[entry] != rule.low_side:
            below = coded.highest[column, tally.codes[entry - 1]]
            above = coded.lowest[column, tally.codes[entry]]
            middle = below / 2 + above / 2
            if strict:
                middle = np.nextafter(middle, -np.inf)
            # The middle of adjacent doubles can round up to the larger one.
            rule.threshold = middle if below <= middle < above else below
            return
