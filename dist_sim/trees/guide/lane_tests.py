"""GUIDE's chi-squared test of a node, for many predictors at once.

A row of a block holds a code for each of WIDTH predictors, and each step works on a whole row.
"""

from typing import Any

import numpy as np

from dist_sim.support.jit import lean_glue, lean_inline, lean_kernel
from dist_sim.trees.guide.blocks import MAX_KEPT, Blocks
from dist_sim.trees.guide.lane_cuts import BYTE, count_up_to, find_cuts
from dist_sim.trees.guide.lane_tables import LaneTests, score_table
from dist_sim.trees.guide.node_classes import Node
from dist_sim.trees.simd.bits import short_loops
from dist_sim.trees.simd.lanes import WIDTH, full
from dist_sim.trees.simd.memory import store


@lean_kernel
def score_blocks(blocks: Blocks, node: Node, min_leaf: int, tests: LaneTests) -> None:
    """Leave out some predictors that cannot fill two leaves of `min_leaf` rows. 0 tests all."""
    short_loops()
    for block in range(len(blocks.codes)):
        codes, n_lanes = blocks.codes[block], min(blocks.n_lanes - block * WIDTH, WIDTH)
        score_block(codes, blocks.n_bits[block], n_lanes, node, min_leaf, tests, block)


@lean_glue
def score_block(
    codes: np.ndarray,
    n_bits: int,
    n_lanes: int,
    node: Node,
    min_leaf: int,
    tests: LaneTests,
    block: int,
) -> None:
    """Write the statistic and degrees of freedom of the first `n_lanes` to `block` of the tests."""
    short_loops()
    zero = full(0, codes.dtype)
    cuts, few = (zero, zero + 1, zero + 2), zero == 0
    if 1 << n_bits > MAX_KEPT:
        n_groups = 3 if node.n_rows < 30 * node.n_possible else 4
        cuts, few = find_cuts(tests.sample, codes, n_bits, node, n_groups)
    if node.size <= BYTE:
        _tabulate(codes, node, cuts, tests.small_table)
        score_table(tests.small_table, node, few, min_leaf, n_lanes, tests, block)
    else:
        _tabulate(codes, node, cuts, tests.table)
        score_table(tests.table, node, few, min_leaf, n_lanes, tests, block)


@lean_inline
def _tabulate(codes: np.ndarray, node: Node, cuts: Any, table: np.ndarray) -> None:
    """Count by class and group."""
    short_loops()
    for label in range(node.n_classes):
        members = node.rows[node.starts[label] : node.starts[label + 1]]
        none = full(0, table.dtype)
        first, second, third, observed = count_up_to(codes, members, node, cuts, none)
        counts = table[label]
        store(counts, 0, first)
        store(counts, 1, second - first)
        store(counts, 2, third - second)
        store(counts, 3, observed - third)
        store(counts, 4, node.sizes[label] - observed)
