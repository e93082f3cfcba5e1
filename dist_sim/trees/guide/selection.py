"""GUIDE's two steps in one node: choose the predictor by its test, then search it for a split."""

from typing import Any, NamedTuple

import numpy as np

from dist_sim.support.jit import lean_glue, lean_inline, lean_kernel
from dist_sim.trees.core.coding import Coded
from dist_sim.trees.core.splitting import NO_SPLIT, split_levels, split_ordinal
from dist_sim.trees.core.tally import Tally, Target, tally_rows
from dist_sim.trees.guide.blocks import Blocks
from dist_sim.trees.guide.chi_square import to_one_df
from dist_sim.trees.guide.lane_tables import LaneTests, empty_lane_tests
from dist_sim.trees.guide.level_tests import Crosstab, empty_crosstab, level_statistic
from dist_sim.trees.guide.node_classes import Node
from dist_sim.trees.simd.bits import short_loops
from dist_sim.trees.simd.lanes import PART, convert, full_part, largest_of, maximum, minimum, where
from dist_sim.trees.simd.memory import aligned_zeros, load_part, store_part

# Scores count in whole steps, so that those which differ by rounding alone are equal.
_SCORE_STEPS = float(1 << 20)
_WHOLE_STEPS = float(1 << 24)  # from here on, a float32 has no fraction
_NO_PLACE = 1 << 30


class Scores(NamedTuple):
    """The tests of the current node: those in lanes, then the categoricals of more levels.

    `statistics` and `dfs` are flat views of those in `lanes`. `places[test]` is a test's
    place in the list of candidates, or -1, and `tests[place]` leads back.
    """

    lanes: LaneTests
    crosstab: Crosstab
    statistics: np.ndarray
    dfs: np.ndarray
    keys: np.ndarray
    places: np.ndarray
    tests: np.ndarray
    columns: np.ndarray  # room for those of the candidates


class Candidates(NamedTuple):
    """Their columns by place, the number of lanes that are tested, and the number of all tests."""

    columns: np.ndarray
    n_lanes: int
    n_tests: int


def empty_scores(coded: Coded, dtype: type, n_classes: int, exact_quartiles: bool) -> Scores:
    lanes = empty_lane_tests(len(coded.n_codes), dtype, n_classes, exact_quartiles)
    size = lanes.statistics.size
    return Scores(
        lanes,
        empty_crosstab(coded.n_codes[coded.categorical].max(initial=0) + 1, n_classes),
        lanes.statistics.ravel(),
        lanes.dfs.ravel(),
        keys=aligned_zeros((size,), np.float32),
        places=aligned_zeros((size,), np.int32),
        tests=np.empty(size, np.uint32),
        columns=np.empty(size, np.uint32),
    )


@lean_kernel
def enlist(slots: np.ndarray, blocks: Blocks, scores: Scores) -> Candidates:
    """Make candidates of these slots of the blocks. In a tie, the earliest will win."""
    short_loops()
    for index in range(len(scores.places)):
        scores.places[index] = -1
    n_tests = blocks.n_lanes
    for place in range(len(slots)):
        is_apart = slots[place] >= blocks.n_lanes
        test = n_tests if is_apart else np.int64(slots[place])
        scores.places[test], scores.tests[place] = place, test
        scores.columns[place] = blocks.columns[slots[place]]
        n_tests += is_apart
    return Candidates(scores.columns, blocks.n_lanes, n_tests)


@lean_glue
def score_candidates(coded: Coded, node: Node, candidates: Candidates, scores: Scores) -> None:
    """Once the lanes are scored, test the other candidates, and rank all for `next_candidate`."""
    short_loops()
    for test in range(candidates.n_lanes, candidates.n_tests):
        column = candidates.columns[scores.places[test]]
        scores.statistics[test], scores.dfs[test] = level_statistic(
            coded.codes[column], coded.n_codes[column] + 1, node, scores.crosstab
        )
    if node.scale != 1:
        for test in range(candidates.n_tests):
            scores.statistics[test] *= node.scale
    for part in range((candidates.n_tests + PART - 1) // PART):
        _set_keys(scores, part)


@lean_inline
def _set_keys(scores: Scores, part: int) -> None:
    """A key is `one_df_ceiling` in steps, or -1 for a test that is out of the running."""
    statistics = load_part(scores.statistics, 0, part)
    dfs = load_part(scores.dfs, 0, part)
    lowered = statistics - 0.9 * (convert(dfs, np.float32) - 1)
    steps = maximum(lowered, minimum(statistics, 0.46)) * _SCORE_STEPS
    whole = convert(convert(minimum(steps, _WHOLE_STEPS), np.int32), np.float32)
    is_running = (dfs > 0) & (load_part(scores.places, 0, part) >= 0)
    keys = where(is_running, where(steps < _WHOLE_STEPS, whole, steps), -1)
    store_part(scores.keys, 0, part, keys)


@lean_kernel
def next_candidate(scores: Scores, n_tests: int) -> int:
    """Take the candidate with the largest 1-df statistic off the list. Return its place, or -1.

    Converting is slow, so a key holds only a ceiling until it comes out on top.
    """
    short_loops()
    statistics, dfs, keys = scores.statistics, scores.dfs, scores.keys
    parts = (n_tests + PART - 1) // PART
    while True:
        tops = full_part(-1, np.float32)
        for part in range(parts):
            tops = maximum(tops, load_part(keys, 0, part))
        top = largest_of(tops)
        if top < 0:
            return -1
        earliest = full_part(_NO_PLACE, np.int32)
        for part in range(parts):
            is_top, places = load_part(keys, 0, part) == top, load_part(scores.places, 0, part)
            earliest = minimum(earliest, where(is_top, places, _NO_PLACE))
        place = -largest_of(0 - earliest)
        test = scores.tests[place]
        if dfs[test] == 1:
            keys[test] = -1
            return place
        statistics[test] = to_one_df(np.float64(statistics[test]), int(dfs[test]))
        dfs[test], keys[test] = 1, int(statistics[test] * _SCORE_STEPS)


@lean_kernel
def convert_all(scores: Scores, converted: np.ndarray) -> None:
    for place in range(len(converted)):
        test = scores.tests[place]
        converted[place] = to_one_df(np.float64(scores.statistics[test]), int(scores.dfs[test]))


@lean_glue
def search_column(
    coded: Coded, column: int, target: Target, node: Node, min_leaf: int, tally: Tally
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
    target: Target,
    node: Node,
    candidates: Candidates,
    min_leaf: int,
    scores: Scores,
    tally: Tally,
) -> tuple[int, int]:
    """The best scored column that has an admissible split, or -1, and its entries in the tally."""
    for _ in range(candidates.n_tests):
        place = next_candidate(scores, candidates.n_tests)
        if place < 0:
            break
        column: Any = np.int64(candidates.columns[place])
        gain, n_entries = search_column(coded, column, target, node, min_leaf, tally)
        if gain != NO_SPLIT:
            return column, n_entries
    return -1, 0
