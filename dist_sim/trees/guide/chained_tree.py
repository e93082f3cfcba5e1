"""A chain's trees. Each splits as the whole tree would, but only where a gap is to be filled."""

from typing import NamedTuple

import numpy as np

from dist_sim.support.jit import lean_glue, lean_inline, lean_kernel
from dist_sim.trees.core.routing import Routes, route_node
from dist_sim.trees.core.structure import Tree, plant
from dist_sim.trees.core.tally import Target
from dist_sim.trees.guide.growing import Limits, Workspace, divide, is_worth_testing
from dist_sim.trees.guide.lane_tests import score_blocks
from dist_sim.trees.guide.node_classes import node_in
from dist_sim.trees.guide.selection import best_main_effect, enlist, score_candidates
from dist_sim.trees.simd.bits import draw_below, short_loops, shuffle_front
from dist_sim.trees.simd.lanes import WIDTH


class Steps(NamedTuple):
    """A row of each array for each imputed column.

    `rows` holds its donors in the order of their values, and from `n_observed` on its gaps.
    `others` are the slots of its predictors, in an order that breaks ties. `slots` has its own,
    or -1 if the caller fills its gaps.
    """

    slots: np.ndarray
    n_classes: np.ndarray
    outcomes: np.ndarray
    repeats: np.ndarray
    rows: np.ndarray
    n_donors: np.ndarray
    n_observed: np.ndarray
    others: np.ndarray


@lean_kernel
def impute_each(
    values: np.ndarray,
    work: Workspace,
    steps: Steps,
    states: np.ndarray,
    limits: Limits,
    tree: Tree,
    routes: Routes,
    scratch: np.ndarray,
) -> None:
    """One pass: for each column fit a tree to the donors, and fill the gaps from their leaves.

    The last tree's donors are left in `scratch[1]`, leaf by leaf.
    """
    for step in range(len(states)):
        outcomes, repeats = steps.outcomes[step], steps.repeats[step]
        target = Target(outcomes, steps.n_classes[step], scratch[0], repeats, outcomes[:0], repeats)
        donors = scratch[1, : steps.n_donors[step]]
        gaps = steps.rows[step, steps.n_observed[step] :]
        for position in range(len(donors)):
            donors[position] = steps.rows[step, position]
        for position in range(len(gaps)):
            routes.rows[position] = gaps[position]
        others, slot = steps.others[step], steps.slots[step]
        state = shuffle_front(states[step], others, len(others))
        _grow_for_gaps(tree, work, others, target, donors, values, len(gaps), limits, routes)
        if slot >= 0:
            _fill(values, work, slot, target, donors, gaps, state, tree, routes.ends)


@lean_glue
def _grow_for_gaps(
    tree: Tree,
    work: Workspace,
    slots: np.ndarray,
    target: Target,
    donors: np.ndarray,
    values: np.ndarray,
    n_gaps: int,
    limits: Limits,
    routes: Routes,
) -> None:
    """Grow on `donors`, and route the first `n_gaps` of `routes.rows` to their leaves."""
    coded, blocks, scores, tally, scratch = work
    short_loops()
    candidates = enlist(slots, blocks, scores)
    plant(tree, len(donors))
    routes.starts[0], routes.stops[0] = 0, n_gaps
    pending, n_pending = scratch.pending, 1
    pending[0] = 0
    while n_pending:
        n_pending -= 1
        index = pending[n_pending]
        if routes.starts[index] == routes.stops[index]:
            continue
        start, size = tree.nodes[index].start, tree.nodes[index].size
        node = node_in(scratch.classes, target, donors[start : start + size])
        if is_worth_testing(node, tree.nodes[index].depth, target, limits):
            score_blocks(blocks, node, limits.min_leaf, scores.lanes)
            score_candidates(coded, node, candidates, scores)
            column, n_entries = best_main_effect(
                coded, target, node, candidates, limits.min_leaf, scores, tally
            )
            if column >= 0:
                codes = coded.codes[column]
                divide(tree, index, node.rows, codes, column, n_entries, coded, tally, scratch)
                left = tree.nodes[index].left
                pending[n_pending], pending[n_pending + 1] = left + 1, left
                n_pending += 2
        route_node(tree, index, values, routes)


@lean_glue
def _fill(
    values: np.ndarray,
    work: Workspace,
    slot: int,
    target: Target,
    donors: np.ndarray,
    gaps: np.ndarray,
    state: np.uint64,
    tree: Tree,
    ends: np.ndarray,
) -> None:
    column, (block, lane) = work.blocks.columns[slot], divmod(slot, WIDTH)
    filled, codes, most = values[column], work.coded.codes[column], np.uint32(1)
    for donor in donors:
        most = max(most, np.uint32(target.repeats[donor]))
    for row in gaps:
        leaf = tree.nodes[ends[row]]
        state, donor = _draw_donor(state, donors[leaf.start : leaf.start + leaf.size], target, most)
        filled[row], codes[row] = filled[donor], codes[donor]
        if block < len(work.blocks.codes):
            work.blocks.codes[block, row, lane] = codes[donor]


@lean_inline
def _draw_donor(
    state: np.uint64, donors: np.ndarray, target: Target, most: np.uint32
) -> tuple[np.uint64, np.uint32]:
    """Rejection sampling in proportion to the bootstrap counts, which are at most `most`."""
    while True:
        state, offset = draw_below(state, len(donors) * int(most))
        position, copy = divmod(np.uint32(offset), most)
        if copy < target.repeats[donors[position]]:
            return state, donors[position]
