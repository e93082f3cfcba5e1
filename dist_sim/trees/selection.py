"""GUIDE's two steps in one node: choose the predictor by its test, then search it for a split."""

from typing import NamedTuple

import numpy as np

from dist_sim.jit import lean_inline, lean_kernel
from dist_sim.trees.bits import short_loops
from dist_sim.trees.chi_square import (
    Crosstab,
    empty_crosstab,
    level_statistic,
    one_df_ceiling,
    to_one_df,
)
from dist_sim.trees.classes import Node
from dist_sim.trees.coding import Coded
from dist_sim.trees.grouping import N_GROUPS, Blocks, aligned_zeros, score_blocks
from dist_sim.trees.lanes import WIDTH
from dist_sim.trees.splitting import NO_SPLIT, split_levels, split_ordinal
from dist_sim.trees.tally import Tally, Target, tally_rows

# A key packs a score, in steps of 2**-20, above a candidate's place in the list. The largest key,
# which vector instructions find, is then the best candidate, and the earliest of equals.
_PLACE_BITS = 20
_LAST_PLACE = (1 << _PLACE_BITS) - 1
_SCORE_STEPS = float(1 << 20)
_LARGEST_SCORE = float(1 << 22)


class Scores(NamedTuple):
    """Each slot's test in the current node, and room to compute and rank them."""

    statistics: np.ndarray
    freedoms: np.ndarray
    table: np.ndarray
    crosstab: Crosstab
    keys: np.ndarray


def empty_scores(coded: Coded, blocks: Blocks, n_classes: int) -> Scores:
    shape = (-(-len(blocks.columns) // WIDTH), WIDTH)
    return Scores(
        statistics=aligned_zeros(shape, np.float32),
        freedoms=aligned_zeros(shape, np.int32),
        table=aligned_zeros((max(n_classes, 2) + 1, N_GROUPS, WIDTH), np.int32),
        crosstab=empty_crosstab(coded.n_codes[coded.categorical].max(initial=0) + 1, n_classes),
        keys=np.empty(len(blocks.columns), np.int64),
    )


@lean_kernel
def score_candidates(
    coded: Coded,
    blocks: Blocks,
    target: Target,
    node: Node,
    candidates: np.ndarray,
    scores: Scores,
) -> None:
    """Test the candidate slots, and rank them for `next_candidate`."""
    short_loops()
    n_groups = 3 if node.size < 30 * max(target.n_classes, 2) else 4
    statistics, freedoms = scores.statistics, scores.freedoms
    score_blocks(blocks, node, n_groups, scores.table, statistics, freedoms)
    for place in range(len(candidates)):
        slot = candidates[place]
        cell = divmod(slot, np.uint32(WIDTH))
        if cell[0] >= len(blocks.codes):
            codes = coded.codes[blocks.columns[slot]]
            statistics[cell], freedoms[cell] = level_statistic(codes, node, scores.crosstab)
        key = _key(one_df_ceiling(statistics[cell], freedoms[cell]), place)
        scores.keys[place] = key if freedoms[cell] > 0 else -1


@lean_inline
def _key(score: float, place: int) -> int:
    return int(min(score, _LARGEST_SCORE) * _SCORE_STEPS) << _PLACE_BITS | _LAST_PLACE - place


@lean_inline
def _converted(scores: Scores, cell: tuple[int, int]) -> float:
    return to_one_df(np.float64(scores.statistics[cell]), np.int64(scores.freedoms[cell]))


@lean_kernel
def next_candidate(candidates: np.ndarray, scores: Scores) -> int:
    """Take the slot with the largest 1-df statistic off the list, or return -1.

    Converting is slow, so a key holds only a ceiling until it comes out on top.
    """
    short_loops()
    keys = scores.keys[: len(candidates)]
    while True:
        top = -1
        for place in range(len(keys)):
            top = max(top, keys[place])
        if top < 0:
            return -1
        place = _LAST_PLACE - (top & _LAST_PLACE)
        cell = divmod(candidates[place], np.uint32(WIDTH))
        if scores.freedoms[cell] == 1:
            keys[place] = -1
            return np.int64(candidates[place])
        scores.statistics[cell] = _converted(scores, cell)
        scores.freedoms[cell] = 1
        keys[place] = _key(scores.statistics[cell], place)


@lean_kernel
def convert_all(candidates: np.ndarray, scores: Scores, converted: np.ndarray) -> None:
    for place in range(len(candidates)):
        cell = divmod(candidates[place], np.uint32(WIDTH))
        converted[place] = _converted(scores, cell)


@lean_kernel
def search_column(
    coded: Coded,
    column: int,
    target: Target,
    node: Node,
    min_leaf: int,
    tally: Tally,
) -> tuple[float, int]:
    """The gain of the column's best split, which is left in the tally, and its entries."""
    n_channels, n_codes = node.n_channels, coded.n_codes[column]
    n_entries = tally_rows(coded.codes[column], n_codes, node.rows, target, n_channels, tally)
    if coded.categorical[column]:
        return split_levels(tally, n_entries, n_channels, min_leaf), n_entries
    has_missing = tally.codes[n_entries - 1] == n_codes
    return split_ordinal(tally, n_entries, has_missing, n_channels, min_leaf), n_entries


@lean_kernel
def best_main_effect(
    coded: Coded,
    slot_columns: np.ndarray,
    target: Target,
    node: Node,
    candidates: np.ndarray,
    min_leaf: int,
    scores: Scores,
    tally: Tally,
) -> tuple[int, int]:
    """The best scored column that has an admissible split, or -1, and its entries in the tally."""
    for _ in range(len(candidates)):
        slot = next_candidate(candidates, scores)
        if slot < 0:
            break
        column = slot_columns[slot]
        gain, n_entries = search_column(coded, column, target, node, min_leaf, tally)
        if gain != NO_SPLIT:
            return column, n_entries
    return -1, 0
