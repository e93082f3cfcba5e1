"""Chained imputation: GUIDE trees predict each incomplete column from all the others in turn.

Every imputed value is copied from a donor row, so bins made once stay valid along the chain.
"""

import numpy as np

from dist_sim.data.table import Table
from dist_sim.jit import lean_inline, lean_kernel
from dist_sim.trees.core.coding import code_table
from dist_sim.trees.core.routing import Routes, by_column, empty_routes, route
from dist_sim.trees.core.settings import default_tree_depth
from dist_sim.trees.core.structure import Tree, empty_trees
from dist_sim.trees.core.tally import Target, make_target
from dist_sim.trees.guide.growing import Limits, Workspace, all_slots, grow_tree, make_workspace
from dist_sim.trees.simd.bits import draw_below, shuffle_front
from dist_sim.trees.simd.lanes import WIDTH

MAX_CLASSES = 1000  # memory grows with classes times levels


def impute_chain(
    table: Table, n_iterations: int, min_leaf: int, seed: int, resample: bool = False
) -> np.ndarray:
    """One completed copy of `table.values`. A column without any observed value stays missing.

    The chain starts from random observed values, and visits the columns from left to right. A
    categorical of over MAX_CLASSES levels, which is a label and not a class, keeps that start.
    With `resample`, each column's trees and donors come from a bootstrap sample of its observed
    rows, so that chains differ by as much as the data leave open.
    """
    random, missing = np.random.default_rng(seed), np.isnan(table.values)
    values = by_column(table)
    incomplete = np.flatnonzero(missing.any(axis=0) & ~missing.all(axis=0))
    for column in incomplete:
        gaps = missing[:, column]
        values[column, gaps] = random.choice(values[column, ~gaps], gaps.sum())

    coded = code_table(Table(values.T, table.names, table.levels), binned=True)
    n_classes = np.where(coded.categorical, coded.n_codes, 0)
    modelled = [x for x in incomplete if coded.n_codes[x] > 1 and n_classes[x] <= MAX_CLASSES]
    work = make_workspace(coded, np.uint8, int(n_classes[modelled].max(initial=0)))
    slots, depth = all_slots(work.blocks), default_tree_depth(len(table))
    tree = empty_trees(coded, min_leaf, depth)
    routes = empty_routes(table, len(tree.nodes))

    steps = []
    for column in modelled:
        outcomes = coded.codes[column] if n_classes[column] else values[column]
        donors = np.flatnonzero(~missing[:, column])
        donors = donors[np.argsort(outcomes[donors], kind="stable")].astype(np.uint32)
        gaps = np.flatnonzero(missing[:, column]).astype(np.uint32)
        own = work.blocks.columns[slots] == column
        target = make_target(outcomes, int(n_classes[column]))
        if resample:
            target.repeats[:] = np.bincount(
                random.choice(donors, len(donors)), minlength=len(table)
            )
            donors = donors[target.repeats[donors] > 0]
        steps.append((int(slots[own][0]), target, donors, gaps, slots[~own]))

    limits = Limits(min_leaf, depth, len(slots) - 1)
    for _ in range(n_iterations):
        states = random.integers(2**64, size=len(steps), dtype=np.uint64)
        for (slot, target, donors, gaps, others), state in zip(steps, states, strict=True):
            rows = donors.copy()
            _impute(values, work, slot, target, rows, gaps, others, limits, state, tree, routes)
    return values.T


@lean_kernel
def _impute(
    values: np.ndarray,
    work: Workspace,
    slot: int,
    target: Target,
    donors: np.ndarray,
    gaps: np.ndarray,
    others: np.ndarray,
    limits: Limits,
    state: np.uint64,
    tree: Tree,
    routes: Routes,
) -> None:
    """Fit a tree to the donors, and fill each gap from a random donor in its leaf."""
    state = shuffle_front(state, others, len(others))
    state = grow_tree(tree, work, target, donors, others, limits, state)
    for position in range(len(gaps)):
        routes.rows[position] = gaps[position]
    route(tree, values, len(gaps), routes)

    column, (block, lane) = work.blocks.columns[slot], divmod(slot, WIDTH)
    most = 1
    for donor in donors:
        most = max(most, target.repeats[donor])
    for row in gaps:
        leaf = tree.nodes[routes.ends[row]]
        state, donor = _draw_donor(state, donors[leaf.start : leaf.start + leaf.size], target, most)
        values[column, row] = values[column, donor]
        work.coded.codes[column, row] = work.coded.codes[column, donor]
        if block < len(work.blocks.codes):
            work.blocks.codes[block, row, lane] = work.blocks.codes[block, donor, lane]


@lean_inline
def _draw_donor(
    state: np.uint64, donors: np.ndarray, target: Target, most: int
) -> tuple[np.uint64, np.uint32]:
    """In proportion to its repeats, of which none has over `most`, by rejection."""
    while True:
        state, offset = draw_below(state, len(donors) * most)
        donor = donors[offset // most]
        if offset % most < target.repeats[donor]:
            return state, donor
