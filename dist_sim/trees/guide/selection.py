"""GUIDE's two steps in one node: choose the predictor by its test, then search it for a split."""

from typing import NamedTuple

import numpy as np

from dist_sim.jit import lean_glue, lean_inline, lean_kernel
from dist_sim.trees.core.coding import Coded
from dist_sim.trees.core.splitting import NO_SPLIT, split_levels, split_ordinal
from dist_sim.trees.core.tally import Tally, Target, tally_rows
from dist_sim.trees.guide.chi_square import (
    Crosstab,
    empty_crosstab,
    level_statistic,
    one_df_ceiling,
    to_one_df,
)
from dist_sim.trees.guide.lane_tests import N_GROUPS, Blocks, aligned_zeros, score_blocks
from dist_sim.trees.guide.node_classes import Node
from dist_sim.trees.simd.bits import short_loops
from dist_sim.trees.simd.lanes import WIDTH

# A key packs a score, in steps of 2**-20, above a candidate's place in the list. The largest key,
# which vector instructions find, is then the best candidate, and the earliest of equals.
_PLACE_BITS = 20
_LAST_PLACE = (1 << _PLACE_BITS) - 1
_SCORE_STEPS = float(1 << 20)
_LARGEST_SCORE = float(1 << 22)


class Scores(NamedTuple):
    """The tests of the current node: first by lane, then by each candidate's place in the list."""

    lane_statistics: np.ndarray
    lane_freedoms: np.ndarray
    table: np.ndarray
    crosstab: Crosstab
    statistics: np.ndarray
    freedoms: np.ndarray
    keys: np.ndarray


def empty_scores(coded: Coded, blocks: Blocks, n_classes: int) -> Scores:
    lanes, n_slots = (len(blocks.codes), WIDTH), len(blocks.columns)
    return Scores(
        lane_statistics=aligned_zeros(lanes, np.float32),
        lane_freedoms=aligned_zeros(lanes, np.int32),
        table=aligned_zeros((max(n_classes, 2) + 1, N_GROUPS, WIDTH), np.int32),
        crosstab=empty_crosstab(coded.n_codes[coded.categorical].max(initial=0) + 1, n_classes),
        statistics=np.empty(n_slots, np.float32),
        freedoms=np.empty(n_slots, np.int32),
        keys=np.empty(n_slots, np.int64),
    )


@lean_glue
def score_lanes(blocks: Blocks, target: Target, node: Node, min_leaf: int, scores: Scores) -> None:
    """Leave out some predictors that cannot fill two leaves of `min_leaf` rows. 0 tests all."""
    n_groups = n_quantile_groups(target, node)
    score_blocks(
        blocks, node, n_groups, min_leaf, scores.table, scores.lane_statistics, scores.lane_freedoms
    )


@lean_inline
def n_quantile_groups(target: Target, node: Node) -> int:
    return 3 if node.size < 30 * max(target.n_classes, 2) else 4


@lean_glue
def score_candidates(
    coded: Coded,
    slot_columns: np.ndarray,
    lanes: np.ndarray,
    node: Node,
    candidates: np.ndarray,
    scores: Scores,
) -> None:
    """Rank the candidates for `next_candidate`. `score_lanes` left a slot at `lanes[slot]`."""
    short_loops()
    statistics, freedoms = scores.lane_statistics, scores.lane_freedoms
    for place in range(len(candidates)):
        slot = candidates[place]
        if slot < statistics.size:
            cell = divmod(lanes[slot], np.uint32(WIDTH))
            scores.statistics[place], scores.freedoms[place] = statistics[cell], freedoms[cell]
        else:
            column = slot_columns[slot]
            scores.statistics[place], scores.freedoms[place] = level_statistic(
                coded.codes[column], coded.n_codes[column] + 1, node, scores.crosstab
            )
    _set_keys(scores.statistics, scores.freedoms, scores.keys[: len(candidates)])


@lean_kernel
def _set_keys(statistics: np.ndarray, freedoms: np.ndarray, keys: np.ndarray) -> None:
    for place in range(len(keys)):
        key = _key(one_df_ceiling(statistics[place], freedoms[place]), place)
        keys[place] = key if freedoms[place] > 0 else -1


@lean_inline
def _key(score: float, place: int) -> int:
    return int(min(score, _LARGEST_SCORE) * _SCORE_STEPS) << _PLACE_BITS | _LAST_PLACE - place


@lean_kernel
def next_candidate(statistics: np.ndarray, freedoms: np.ndarray, keys: np.ndarray) -> int:
    """Take the candidate with the largest 1-df statistic off the list. Return its place, or -1.

    Converting is slow, so a key holds only a ceiling until it comes out on top.
    """
    while True:
        top = -1
        for place in range(len(keys)):
            top = max(top, keys[place])
        if top < 0:
            return -1
        place = _LAST_PLACE - (top & _LAST_PLACE)
        if freedoms[place] == 1:
            keys[place] = -1
            return place
        statistics[place] = to_one_df(np.float64(statistics[place]), int(freedoms[place]))
        freedoms[place], keys[place] = 1, _key(statistics[place], place)


@lean_kernel
def convert_all(scores: Scores, converted: np.ndarray) -> None:
    for place in range(len(converted)):
        converted[place] = to_one_df(
            np.float64(scores.statistics[place]), int(scores.freedoms[place])
        )


@lean_glue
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


@lean_glue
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
        place = next_candidate(scores.statistics, scores.freedoms, scores.keys[: len(candidates)])
        if place < 0:
            break
        column = slot_columns[candidates[place]]
        gain, n_entries = search_column(coded, column, target, node, min_leaf, tally)
        if gain != NO_SPLIT:
            return column, n_entries
    return -1, 0
