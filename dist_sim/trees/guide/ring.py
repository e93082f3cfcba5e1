"""A forest's predictors in a shuffled ring, of which each node tests one stretch.

A stretch that starts at random is a random draw of the predictors. Unlike scattered predictors, it
lies side by side in a row, so that vectors read the drawn ones and no others.
"""

from typing import NamedTuple

import numpy as np

from dist_sim.support.jit import lean_glue, lean_inline
from dist_sim.trees.core.coding import MAX_BINS, Coded, varying_columns
from dist_sim.trees.guide.blocks import MAX_KEPT
from dist_sim.trees.guide.lane_tests import score_block
from dist_sim.trees.guide.node_classes import Node
from dist_sim.trees.guide.selection import Candidates, Scores
from dist_sim.trees.simd.bits import short_loops, shuffle_front
from dist_sim.trees.simd.lanes import PART, WIDTH, full_part
from dist_sim.trees.simd.memory import store_part

# The kinds of predictor: those that need cuts, those of at most four values, other categoricals.
_CUT, _KEPT, _LEVELS, _N_KINDS = range(4)
_N_BITS = (MAX_BINS - 1).bit_length(), (MAX_KEPT - 1).bit_length()
_NARROW = 32  # so few drawn predictors fill one vector, and gain nothing from a kind of their own


class Predictors(NamedTuple):
    """`codes[row, column]`, the columns that vary, and each column's kind.

    A missing value has all bits set, except in a categorical of more than four levels.
    """

    codes: np.ndarray
    varying: np.ndarray
    kinds: np.ndarray

    @classmethod
    def of(cls, coded: Coded, n_drawn: int) -> "Predictors":
        kinds = np.where(coded.categorical, _LEVELS, _CUT)
        kinds[coded.n_codes <= MAX_KEPT] = _KEPT if n_drawn > _NARROW else _CUT
        dtype = np.uint8 if coded.n_codes.max(initial=0) < 2**8 else np.uint32
        codes = coded.codes.astype(dtype)
        is_missing = coded.codes == np.where(kinds == _LEVELS, -1, coded.n_codes)[:, None]
        codes[is_missing] = np.iinfo(dtype).max
        return cls(np.ascontiguousarray(codes.T), varying_columns(coded), kinds)


class Ring(NamedTuple):
    """`order[place]` is a column. The first few come again at the end, to close the ring.

    `codes[row, slot]` has them kind by kind. `slots[place]` and `places[slot]` lead to and fro, and
    `firsts[place, kind]` is the slot of the next predictor of that kind. The rest is by slot.
    """

    codes: np.ndarray
    order: np.ndarray
    slots: np.ndarray
    places: np.ndarray
    firsts: np.ndarray
    columns: np.ndarray
    n_codes: np.ndarray
    categorical: np.ndarray

    @classmethod
    def empty(cls, predictors: Predictors, n_drawn: int, n_rows: int) -> "Ring":
        size = len(predictors.varying) + max(n_drawn - 1, 0)
        spare_rows = WIDTH // max(size, 1) + 1  # a vector is read beyond the end of its row
        codes = np.zeros((n_rows + spare_rows, size), predictors.codes.dtype)
        order, slots, places, columns = np.empty((4, size), np.uint32)
        firsts, n_codes = np.empty((size + 1, _N_KINDS), np.int64), np.empty(size, np.int64)
        return cls(codes, order, slots, places, firsts, columns, n_codes, np.empty(size, bool))


@lean_inline
def shuffle_ring(ring: Ring, predictors: Predictors, coded: Coded, state: np.uint64) -> np.uint64:
    short_loops()
    order, count = ring.order, len(predictors.varying)
    for place in range(count):
        order[place] = predictors.varying[place]
    state = shuffle_front(state, order[:count], count)
    for place in range(count, len(order)):
        order[place] = order[place - count]
    slot = 0
    for kind in range(_N_KINDS):
        for place in range(len(order)):
            ring.firsts[place, kind], column = slot, order[place]
            if predictors.kinds[column] == kind:
                ring.slots[place], ring.places[slot], ring.columns[slot] = slot, place, column
                ring.n_codes[slot] = coded.n_codes[column]
                ring.categorical[slot] = coded.categorical[column]
                slot += 1
        ring.firsts[len(order), kind] = slot
    return state


@lean_inline
def fill_ring(ring: Ring, predictors: Predictors, rows: np.ndarray) -> None:
    """Four rows at a time share the look-up of a column. The last may be copied more than once."""
    columns, source, last = ring.columns, predictors.codes, len(rows) - 1
    for first in range(0, len(rows), 4):
        second, third, fourth = min(first + 1, last), min(first + 2, last), min(first + 3, last)
        a, b, c = source[rows[first]], source[rows[second]], source[rows[third]]
        d, to_a, to_b = source[rows[fourth]], ring.codes[first], ring.codes[second]
        to_c, to_d = ring.codes[third], ring.codes[fourth]
        for slot in range(len(columns)):
            x = columns[slot]
            to_a[slot], to_b[slot], to_c[slot], to_d[slot] = a[x], b[x], c[x], d[x]


@lean_glue
def score_stretch(
    ring: Ring, start: int, stop: int, node: Node, min_leaf: int, scores: Scores
) -> Candidates:
    """Enlist the predictors at these places, and test those in lanes. Columns are slots here."""
    short_loops()
    block = n_lanes = 0
    for kind in range(_LEVELS):
        first, last = ring.firsts[start, kind], ring.firsts[stop, kind]
        while first < last:
            count = min(last - first, WIDTH)
            codes = ring.codes[:, first:]
            score_block(codes, _N_BITS[kind], count, node, min_leaf, scores.lanes, block)
            for part in range(WIDTH // PART):
                store_part(
                    scores.places, 0, block * (WIDTH // PART) + part, full_part(-1, np.int32)
                )
            n_lanes = _enlist(ring.places[first : first + count], start, block * WIDTH, scores)
            first, block = first + count, block + 1
    for part in range(block * (WIDTH // PART), (n_lanes + stop - start) // PART + 1):
        store_part(scores.places, 0, part, full_part(-1, np.int32))
    of_levels = ring.places[ring.firsts[start, _LEVELS] : ring.firsts[stop, _LEVELS]]
    return Candidates(ring.slots[start:stop], n_lanes, _enlist(of_levels, start, n_lanes, scores))


@lean_inline
def _enlist(places: np.ndarray, start: int, first_test: int, scores: Scores) -> int:
    """Give these places the next tests, and return the test after them."""
    short_loops()
    for offset in range(len(places)):
        place, test = np.uint32(places[offset] - start), np.uint32(first_test + offset)
        scores.places[test], scores.tests[place] = place, test
    return first_test + len(places)
