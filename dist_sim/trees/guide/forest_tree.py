"""A forest's trees: unpruned, on main effects, from a draw of the predictors in each node."""

from typing import NamedTuple

import numpy as np

from dist_sim.support.jit import lean_glue, lean_inline, lean_kernel
from dist_sim.trees.core.coding import Coded, varying_columns
from dist_sim.trees.core.settings import ForestSettings
from dist_sim.trees.core.structure import NODES, Tree, empty_trees, plant, tree_at, trimmed
from dist_sim.trees.core.tally import Tally, Target, empty_tally, make_target
from dist_sim.trees.guide.growing import Limits, Scratch, divide, empty_scratch, is_worth_testing
from dist_sim.trees.guide.lane_cuts import BYTE
from dist_sim.trees.guide.leaves import Groups, empty_groups, grouped, trimmed_groups
from dist_sim.trees.guide.node_classes import node_in
from dist_sim.trees.guide.ring import Predictors, Ring, fill_ring, score_stretch, shuffle_ring
from dist_sim.trees.guide.selection import Scores, best_main_effect, empty_scores, score_candidates
from dist_sim.trees.simd.bits import draw_below, short_loops, trailing_zeros

TREES_PER_RING = 10  # to fill a ring with all rows can take as long as to grow a tree


class GrownTrees(NamedTuple):
    """Trees side by side, and the training rows that each drew, leaf by leaf."""

    trees: Tree
    bags: Groups


class _Rows(NamedTuple):
    """The training rows lie in the order of the target, which nodes keep: `order` has their
    original positions, and `ranks` leads back. `held` lists those in the ring, and `marks` has a
    bit for each of them.

    `clusters` has the ranks in each cluster, and is empty if rows are drawn one by one.
    """

    order: np.ndarray
    ranks: np.ndarray
    clusters: Groups
    target: Target
    draws: np.ndarray
    marks: np.ndarray
    held: np.ndarray
    drawn: np.ndarray
    n_draws: int


class Grower(NamedTuple):
    """The data and scratch memory for growing trees. `target` is that of the rows in the ring."""

    coded: Coded
    predictors: Predictors
    ring: Ring
    rows: _Rows
    target: Target
    limits: Limits
    scores: Scores
    tally: Tally
    scratch: Scratch


def make_grower(
    coded: Coded,
    order: np.ndarray,
    target: Target,
    settings: ForestSettings,
    clusters: np.ndarray | None = None,
) -> Grower:
    """`coded` and `target` have the training rows in the `order` of the target's values."""
    n_classes, is_weighted = target.n_classes, len(target.masses) > 0
    n_rows, n_draws = len(order), settings.n_draws(len(order))
    limits = Limits(*settings.limits(n_rows, len(varying_columns(coded))))
    predictors = Predictors.of(coded, limits.n_drawn)
    ranks, held, drawn = np.empty((3, n_rows), np.uint32)
    ranks[order] = np.arange(n_rows)
    members = empty_groups(0, 0) if clusters is None else grouped(ranks, clusters)
    draws = np.empty(n_rows, np.uint8)
    marks = np.packbits(np.arange(n_rows + -n_rows % 64) < n_rows, bitorder="little").view("<i8")
    return Grower(
        coded,
        predictors,
        Ring.empty(predictors, limits.n_drawn, n_draws),
        _Rows(order.astype(np.uint32), ranks, members, target, draws, marks, held, drawn, n_draws),
        make_target(np.zeros(n_draws), n_classes, np.ones(n_draws) if is_weighted else None),
        limits,
        empty_scores(coded, predictors.codes.dtype.type, n_classes, settings.exact_quartiles),
        empty_tally(coded.n_codes, n_classes, is_weighted),
        empty_scratch(coded, n_classes),
    )


def grow_batch(grower: Grower, seeds: np.ndarray) -> GrownTrees:
    """A tree depends on its seed, and on that of the first of its TREES_PER_RING."""
    (min_leaf, max_depth, _), n_draws = grower.limits, grower.rows.n_draws
    coded = grower.coded._replace(codes=grower.coded.codes[:, :n_draws])
    trees = empty_trees(coded, min_leaf, max_depth, (len(seeds),))
    bags = empty_groups(len(seeds) * n_draws, trees.nodes.size, with_repeats=True)
    n_leaves = _grow_batch(GrownTrees(trees, bags), grower, seeds.copy())
    return GrownTrees(trimmed(trees), trimmed_groups(bags, n_leaves))


@lean_kernel
def _grow_batch(batch: GrownTrees, grower: Grower, seeds: np.ndarray) -> int:
    """Grow each tree of the batch, and return the number of leaves."""
    short_loops()
    (trees, bags), rows, target = batch, grower.rows, grower.target
    # A capped tree has a ring to itself, with its own rows alone. They then fit in the cache.
    is_capped, n_leaves = rows.n_draws < len(rows.draws), 0
    for index in range(len(seeds)):
        if is_capped:
            rows.marks[:] = 0
        state = _bootstrap(seeds[index], rows)
        n_held, n_drawn = _list_drawn(rows, target)
        if is_capped or index % TREES_PER_RING == 0:
            state = shuffle_ring(grower.ring, grower.predictors, grower.coded, state)
            fill_ring(grower.ring, grower.predictors, rows.held[:n_held])
        first, drawn = bags.starts[n_leaves], rows.drawn[:n_drawn]
        n_leaves += _grow_tree(tree_at(trees, index), grower, drawn, state, bags.starts[n_leaves:])
        for position in range(n_drawn):
            bags.rows[first + position] = rows.order[rows.held[drawn[position]]]
            bags.repeats[first + position] = target.repeats[drawn[position]]
    return n_leaves


@lean_inline
def _bootstrap(state: np.uint64, rows: _Rows) -> np.uint64:
    """Count how often each row is drawn. Which rows those are does not depend on the target.

    Clusters are drawn whole until there are enough rows, so that the last may be cut short.
    """
    draws, n_left = rows.draws, rows.n_draws
    members, starts = rows.clusters.rows, rows.clusters.starts
    draws[:] = 0
    while n_left and len(starts) > 1:
        state, cluster = draw_below(state, len(starts) - 1)
        for rank in members[starts[cluster] : starts[cluster + 1]][:n_left]:
            _count(rows, rank)
            n_left -= 1
    for _ in range(n_left):
        state, row = draw_below(state, len(draws))
        _count(rows, rows.ranks[np.uint64(row)])
    return state


@lean_inline
def _count(rows: _Rows, rank: np.uint32) -> None:
    rows.draws[rank] += 1
    if rows.n_draws < len(rows.draws):
        rows.marks[np.uint32(rank >> 6)] |= 1 << np.int64(rank & 63)


@lean_inline
def _list_drawn(rows: _Rows, target: Target) -> tuple[int, int]:
    """Set the rows that the ring holds, their target, and which of them are drawn. Count both."""
    whole, n_held, n_drawn = rows.target, 0, 0
    for index, word in enumerate(rows.marks):
        while word:
            rows.held[np.uint32(n_held)] = 64 * index + trailing_zeros(word)
            n_held, word = n_held + 1, word & (word - 1)
    for position in range(n_held):
        row = rows.held[position]
        target.values[position], target.repeats[position] = whole.values[row], rows.draws[row]
        if len(target.masses):
            target.masses[position] = rows.draws[row] * whole.masses[row]
            target.votes[position] = min(rows.draws[row] * whole.votes[row], BYTE)
        rows.drawn[np.uint32(n_drawn)] = position
        n_drawn += rows.draws[row] > 0
    return n_held, n_drawn


@lean_glue
def _grow_tree(
    tree: Tree, grower: Grower, rows: np.ndarray, state: np.uint64, starts: np.ndarray
) -> int:
    """Grow on `rows`, which come in the order of the target and leave in that of the leaves.

    Carry on `starts` with the leaves' sizes, from left to right, and return how many there are.
    """
    coded, predictors, ring, _, target, limits, scores, tally, scratch = grower
    short_loops()
    by_slot = Coded(ring.codes.T, ring.n_codes, ring.categorical, coded.lowest, coded.highest)
    plant(tree, len(rows))
    # Depth first, a child finds its rows still in the cache.
    pending, n_pending, n_leaves = scratch.pending, 1, 0
    pending[0] = 0
    while n_pending:
        n_pending -= 1
        index = pending[n_pending]
        start, size = tree.nodes[index].start, tree.nodes[index].size
        node, slot, n_entries = node_in(scratch.classes, target, rows[start : start + size]), -1, 0
        if is_worth_testing(node, tree.nodes[index].depth, target, limits):
            state, first = draw_below(state, len(predictors.varying))
            stop, min_leaf = first + limits.n_drawn, limits.min_leaf
            candidates = score_stretch(ring, first, stop, node, min_leaf, scores)
            score_candidates(by_slot, node, candidates, scores)
            slot, n_entries = best_main_effect(
                by_slot, target, node, candidates, min_leaf, scores, tally
            )
        if slot < 0:
            starts[n_leaves + 1] = starts[n_leaves] + size
            n_leaves += 1
            continue
        codes, column = by_slot.codes[slot], np.int64(ring.columns[slot])
        divide(tree, index, node.rows, codes, column, n_entries, coded, tally, scratch)
        pending[n_pending], pending[n_pending + 1] = tree.used[NODES] - 1, tree.used[NODES] - 2
        n_pending += 2
    return n_leaves
