"""What single trees, forests and chained imputation share in growing: memory, limits, division."""

from typing import Any, NamedTuple

import numpy as np

from dist_sim.support.jit import lean_glue, lean_kernel
from dist_sim.trees.core.coding import Coded
from dist_sim.trees.core.structure import LEFT, RULES, Tree, add_children, add_rule
from dist_sim.trees.core.tally import Tally, Target, empty_tally
from dist_sim.trees.guide.blocks import Blocks, make_blocks
from dist_sim.trees.guide.node_classes import Node, empty_classes
from dist_sim.trees.guide.selection import Scores, empty_scores
from dist_sim.trees.simd.bits import short_loops
from dist_sim.trees.simd.partition import RUN, move_run, put_back


class Scratch(NamedTuple):
    """Memory to classify and divide a node's rows, and for the nodes still to be visited."""

    goes_left: np.ndarray
    spare_rows: np.ndarray
    classes: np.ndarray
    pending: np.ndarray


class Workspace(NamedTuple):
    """The predictors, and all the memory that testing them and splitting a node needs."""

    coded: Coded
    blocks: Blocks
    scores: Scores
    tally: Tally
    scratch: Scratch


class Limits(NamedTuple):
    min_leaf: int
    max_depth: int
    n_drawn: int  # the number of candidates that a node chooses from


def make_workspace(
    coded: Coded,
    dtype: type,
    n_classes: int,
    exact_quartiles: bool = True,
    is_weighted: bool = False,
) -> Workspace:
    return Workspace(
        coded,
        make_blocks(coded, dtype),
        empty_scores(coded, dtype, n_classes, exact_quartiles),
        empty_tally(coded.n_codes, n_classes, is_weighted),
        empty_scratch(coded, n_classes),
    )


def empty_scratch(coded: Coded, n_classes: int) -> Scratch:
    n_rows = coded.codes.shape[1]
    return Scratch(
        np.empty(coded.n_codes.max(initial=0) + 1, np.uint8),
        np.empty(n_rows + 1, np.uint32),
        empty_classes(n_classes),
        np.empty(n_rows + 1, np.int64),
    )


def all_slots(blocks: Blocks) -> np.ndarray:
    """The slots of the predictors that vary, in the order of their columns."""
    slots = np.argsort(blocks.columns)
    return slots[blocks.columns[slots] >= 0].astype(np.uint32)


@lean_glue
def may_split(node: Node, depth: int, limits: Limits) -> bool:
    """GUIDE's logs leave a node of exactly twice the minimum size whole."""
    return node.n_classes > 1 and node.n_rows > 2 * limits.min_leaf and depth < limits.max_depth


@lean_glue
def is_worth_testing(node: Node, depth: int, target: Target, limits: Limits) -> bool:
    """For unpruned trees. Stopping at one stray row brings leaves and fits closest to GUIDE's."""
    if not may_split(node, depth, limits):
        return False
    return not (target.n_classes == 2 and min(node.sizes[0], node.sizes[1]) == 1 < limits.min_leaf)


@lean_glue
def divide(
    tree: Tree,
    index: int,
    rows: np.ndarray,
    codes: np.ndarray,
    column: int | np.int64,
    n_entries: int,
    coded: Coded,
    tally: Tally,
    scratch: Scratch,
) -> None:
    """Split a node, and its rows, as the search of the column's `codes` left it in the tally."""
    short_loops()
    goes_left, spare = scratch.goes_left, scratch.spare_rows
    for entry in range(n_entries):
        goes_left[tally.codes[entry]] = tally.sides[entry] == LEFT
    n_left = _partition(rows, codes, np.uint32(coded.n_codes[column]), goes_left, spare)
    add_rule(tree, coded, column, tally, n_entries, False)
    add_children(tree, index, tree.used[RULES] - 1, n_left, len(rows) - n_left)


@lean_kernel
def _partition(
    rows: np.ndarray, codes: np.ndarray, missing: Any, goes_left: np.ndarray, spare: np.ndarray
) -> Any:
    """Bring the rows that go left to the front, and count them. Both sides keep their order."""
    short_loops()
    n_left = 0
    for first in range(0, len(rows), RUN):
        sides = 0
        for row in rows[first : first + RUN]:
            sides = sides << 1 | goes_left[min(np.uint32(codes[row]), missing)]
        n_left = move_run(rows, first, sides, n_left, spare)
    put_back(rows, n_left, spare)
    return n_left
