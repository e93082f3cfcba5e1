"""CART's searches of one node: the best split over all predictors, and its surrogates.

In a survey most of a column is one value, such as 0 or missing. So a node lists, for each column,
only the rows with another value, and the common value's sums follow by subtraction.
"""

from typing import NamedTuple

import numpy as np

from dist_sim.support.jit import lean_inline, lean_kernel
from dist_sim.trees.core.coding import Coded
from dist_sim.trees.core.splitting import BETTER, NO_SPLIT, split_levels, split_ordinal
from dist_sim.trees.core.structure import LEFT, RIGHT, UNDECIDED
from dist_sim.trees.core.tally import Tally, Target, tally_rows
from dist_sim.trees.simd.bits import short_loops


class Listing(NamedTuple):
    """`rows[starts[column]:starts[column + 1]]` have a code other than `common[column]`."""

    rows: np.ndarray
    starts: np.ndarray
    common: np.ndarray

    @classmethod
    def of(cls, coded: Coded) -> "Listing":
        n_columns, n_rows = coded.codes.shape
        listing = cls(
            np.empty(n_columns * n_rows + 1, np.uint32),
            np.zeros(n_columns + 1, np.int64),
            np.empty(n_columns, np.uint32),
        )
        _list_columns(coded, np.empty(n_rows + 1, np.int64), listing)
        return listing

    def restricted(self, kept: np.ndarray) -> "Listing":
        """The listing of the rows under the mask `kept`."""
        rows = np.empty(self.starts[-1] + 1, np.uint32)
        part = Listing(rows, np.zeros_like(self.starts), self.common)
        _copy_kept(self, kept, part)
        return part


class NodeSums(NamedTuple):
    """A node's number of rows, their sum of `Target.repeats`, and their sum in each channel."""

    n_rows: int
    size: float
    sums: np.ndarray


@lean_kernel
def _list_columns(coded: Coded, counts: np.ndarray, listing: Listing) -> None:
    filled = np.uint64(0)
    for column in range(len(coded.codes)):
        codes, common = coded.codes[column], 0
        counts[: coded.n_codes[column] + 1] = 0
        # Which code is left out affects speed alone, so a look at some rows is enough.
        for code in codes[::8]:
            counts[code] += 1
            common = code if counts[code] > counts[common] else common
        for row in range(len(codes)):
            listing.rows[filled] = row
            filled += np.uint64(codes[row] != common)
        listing.common[column], listing.starts[column + 1] = common, filled


@lean_kernel
def _copy_kept(listing: Listing, kept: np.ndarray, part: Listing) -> None:
    short_loops()
    filled = np.uint64(0)
    for column in range(len(listing.common)):
        for row in listing.rows[listing.starts[column] : listing.starts[column + 1]]:
            part.rows[filled] = row
            filled += np.uint64(kept[row])
        part.starts[column + 1] = filled


@lean_inline
def _tally_observed(
    coded: Coded, column: int, listing: Listing, target: Target, totals: NodeSums, tally: Tally
) -> int:
    """Tally the column's observed values in the node. Return the number of entries."""
    short_loops()
    rows = listing.rows[listing.starts[column] : listing.starts[column + 1]]
    common, missing, n_channels = listing.common[column], coded.n_codes[column], len(totals.sums)
    if len(rows) == 0:
        return 0
    n_entries = tally_rows(coded.codes[column], missing, rows, target, n_channels, tally)
    if len(rows) < totals.n_rows and common != missing:
        place = n_entries
        while place > 0 and tally.codes[place - 1] > common:
            tally.codes[place] = tally.codes[place - 1]
            tally.counts[place] = tally.counts[place - 1]
            for channel in range(n_channels):
                tally.sums[place, channel] = tally.sums[place - 1, channel]
            place -= 1
        n_entries += 1
        tally.codes[place] = common
        _fill_remainder(tally.counts[:n_entries], place, totals.size)
        for channel in range(n_channels):
            _fill_remainder(tally.sums[:n_entries, channel], place, totals.sums[channel])
    return n_entries - (tally.codes[n_entries - 1] == missing)


@lean_inline
def _fill_remainder(parts: np.ndarray, place: int, total: float) -> None:
    short_loops()
    parts[place] = 0
    for part in parts:
        total -= part
    parts[place] = total


@lean_kernel
def search_splits(
    coded: Coded,
    columns: np.ndarray,
    listing: Listing,
    target: Target,
    totals: NodeSums,
    min_leaf: int,
    tally: Tally,
) -> tuple[float, int, int]:
    """The largest gain among `columns`, each on its observed rows, that column, and its entries.

    The tally is left with the split of the last column.
    """
    best, winner, n_channels = 0.0, (-1, 0), len(totals.sums)
    for column in columns:
        n_entries = _tally_observed(coded, column, listing, target, totals, tally)
        if n_entries < 2:
            gain = NO_SPLIT
        elif coded.categorical[column]:
            gain = split_levels(tally, n_entries, n_channels, min_leaf)
        else:
            gain = split_ordinal(tally, n_entries, False, n_channels, min_leaf)
        if gain > best * BETTER:
            best, winner = gain, (column, n_entries)
    return best, winner[0], winner[1]


@lean_kernel
def search_surrogates(
    coded: Coded,
    columns: np.ndarray,
    listing: Listing,
    sides: Target,
    totals: NodeSums,
    tally: Tally,
    agreements: np.ndarray,
) -> int:
    """For each of `columns`, the most rows that a split of it sends the way of the primary split.

    `sides.values` holds that way, and `sides.repeats` is 0 where the primary split has none. The
    tally is left with the last column's split, and its number of entries is returned.
    """
    n_entries = 0
    for column in columns:
        n_entries = _tally_observed(coded, column, listing, sides, totals, tally)
        if n_entries < 2:
            agreements[column] = 0
        elif coded.categorical[column]:
            majority = RIGHT if totals.sums[0] > 0 else LEFT
            agreements[column] = _mimic_by_level(tally, n_entries, majority)
        else:
            agreements[column] = _mimic_by_cut(tally, n_entries)
    return n_entries


@lean_inline
def _mimic_by_level(tally: Tally, n_entries: int, majority: int) -> float:
    """Each level follows most of its rows. An entry's sum is its rows right less its rows left."""
    short_loops()
    agreement = errors = 0.0
    for entry in range(n_entries):
        count, lean = tally.counts[entry], tally.sums[entry, 0]
        side = UNDECIDED if count == 0 else majority if lean == 0 else RIGHT if lean > 0 else LEFT
        tally.sides[entry] = side
        agreement += (count + abs(lean)) / 2
        errors += (count - abs(lean)) / 2
    # rpart refuses a categorical surrogate that errs on fewer than two rows.
    return agreement if errors >= 2 else 0.0


@lean_inline
def _mimic_by_cut(tally: Tally, n_entries: int) -> float:
    """The best cut, in either direction, that sends at least two rows each way."""
    short_loops()
    size = total = 0.0
    for entry in range(n_entries):
        size, total = size + tally.counts[entry], total + tally.sums[entry, 0]
    n_low = low_sum = best = 0.0
    cut = 0
    for entry in range(n_entries - 1):
        n_low, low_sum = n_low + tally.counts[entry], low_sum + tally.sums[entry, 0]
        lean = total - 2 * low_sum  # agreeing rows less the others, if low values go left
        wins = (n_low >= 2) & (size - n_low >= 2) & (abs(lean) > abs(best))
        best, cut = (lean, entry + 1) if wins else (best, cut)
    low_side = LEFT if best > 0 else RIGHT
    for entry in range(n_entries):
        tally.sides[entry] = low_side if entry < cut else -low_side
    return (size + abs(best)) / 2 if cut else 0.0
