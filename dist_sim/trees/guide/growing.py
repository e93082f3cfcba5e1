"""Grow an unpruned GUIDE tree on main effects. Forests and chained imputation are made of these."""

from typing import NamedTuple

import numpy as np

from dist_sim.jit import lean_glue
from dist_sim.trees.core.coding import Coded
from dist_sim.trees.core.routing import partition
from dist_sim.trees.core.structure import NODES, RULES, Tree, add_children, add_rule, plant
from dist_sim.trees.core.tally import Tally, Target, empty_tally
from dist_sim.trees.guide.lane_tests import Blocks, make_blocks
from dist_sim.trees.guide.node_classes import Node, empty_classes, node_in
from dist_sim.trees.guide.packing import Packing, make_packing, pack
from dist_sim.trees.guide.selection import (
    Scores,
    best_main_effect,
    empty_scores,
    score_candidates,
    score_lanes,
)
from dist_sim.trees.simd.bits import short_loops, shuffle_front


class Room(NamedTuple):
    """Memory to classify and divide a node's rows, and for the nodes still to be visited."""

    code_sides: np.ndarray
    row_sides: np.ndarray
    spare_rows: np.ndarray
    classes: np.ndarray
    pending: np.ndarray


class Workspace(NamedTuple):
    """The predictors, and all the memory that growing a tree on them needs."""

    coded: Coded
    blocks: Blocks
    packing: Packing
    scores: Scores
    tally: Tally
    room: Room


class Limits(NamedTuple):
    min_leaf: int
    max_depth: int
    n_drawn: int  # the number of candidates that a node chooses from


def make_workspace(coded: Coded, dtype: type, n_classes: int) -> Workspace:
    blocks, n_rows = make_blocks(coded, dtype), coded.codes.shape[1]
    tally = empty_tally(coded.n_codes, n_classes)
    room = Room(
        np.empty_like(tally.sides),
        np.empty(n_rows, np.int8),
        np.empty(n_rows + 1, np.uint32),
        empty_classes(n_classes),
        np.empty(n_rows + 1, np.int64),
    )
    return Workspace(
        coded,
        blocks,
        make_packing(blocks, len(blocks.columns)),
        empty_scores(coded, blocks, n_classes),
        tally,
        room,
    )


def all_slots(blocks: Blocks) -> np.ndarray:
    """The slots of the predictors that vary, in the order of their columns."""
    slots = np.argsort(blocks.columns)
    return slots[blocks.columns[slots] >= 0].astype(np.uint32)


@lean_glue
def may_split(node: Node, depth: int, limits: Limits) -> bool:
    """GUIDE's logs leave a node of exactly twice the minimum size whole."""
    return node.n_classes > 1 and node.size > 2 * limits.min_leaf and depth < limits.max_depth


@lean_glue
def grow_tree(
    tree: Tree,
    work: Workspace,
    target: Target,
    rows: np.ndarray,
    slots: np.ndarray,
    limits: Limits,
    state: np.uint64,
) -> np.uint64:
    """Grow on `rows`, which come in the order of the target and leave in that of the leaves."""
    coded, blocks, packing, scores, tally, room = work
    short_loops()
    candidates = slots[: limits.n_drawn]
    plant(tree, len(rows))
    # Depth first, a child finds its rows still in the cache.
    pending, n_pending = room.pending, 1
    pending[0] = 0
    while n_pending:
        n_pending -= 1
        index = pending[n_pending]
        start, size = tree.nodes[index].start, tree.nodes[index].size
        node = node_in(work.room.classes, target, rows[start : start + size])
        if not may_split(node, tree.nodes[index].depth, limits):
            continue
        # Stopping at one stray row brings leaf counts and fitted values closest to GUIDE's.
        if target.n_classes == 2 and min(node.sizes[0], node.sizes[1]) == 1 < limits.min_leaf:
            continue
        if len(candidates) < len(slots):
            state = shuffle_front(state, slots, len(candidates))
        tested = (
            pack(blocks, candidates, node, packing) if len(packing.blocks.codes) else (blocks, node)
        )
        score_lanes(tested[0], target, tested[1], limits.min_leaf, scores)
        score_candidates(coded, blocks.columns, packing.places, node, candidates, scores)
        column, n_entries = best_main_effect(
            coded, blocks.columns, target, node, candidates, limits.min_leaf, scores, tally
        )
        if column >= 0:
            divide(tree, index, node.rows, column, n_entries, coded, tally, room)
            pending[n_pending], pending[n_pending + 1] = tree.used[NODES] - 1, tree.used[NODES] - 2
            n_pending += 2
    return state


@lean_glue
def divide(
    tree: Tree,
    index: int,
    rows: np.ndarray,
    column: int,
    n_entries: int,
    coded: Coded,
    tally: Tally,
    room: Room,
) -> None:
    """Split a node, and its rows, as the search of `column` left it in the tally."""
    short_loops()
    code_sides, row_sides, spare_rows = room.code_sides, room.row_sides, room.spare_rows
    for entry in range(n_entries):
        code_sides[tally.codes[entry]] = tally.sides[entry]
    codes = coded.codes[column]
    for position in range(len(rows)):
        row_sides[position] = code_sides[codes[rows[position]]]
    n_left, n_right = partition(rows, row_sides, spare_rows)
    add_rule(tree, coded, column, tally, n_entries, False)
    add_children(tree, index, tree.used[RULES] - 1, n_left, n_right)
