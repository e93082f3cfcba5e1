"""Sum the target over each code of one predictor in a node: all that a split search needs.

Squared error and Gini impurity are one criterion on different channels. A numeric target has one
channel, its value. So have two classes, as 0 and 1. More classes have a channel of counts each.
"""

from typing import Any, NamedTuple

import numpy as np

from dist_sim.support.jit import lean_inline, lean_kernel
from dist_sim.trees.simd.bits import short_loops, trailing_zeros

MAX_EXHAUSTIVE = 11  # the paper tries all subsets of up to this many levels
# Four votes for the lightest row keep mild differences. A byte holds five draws of the heaviest.
_FEWEST_VOTES, _MOST_VOTES = 4, 50
_LEAST_MASS = 1e-6  # of the mean. A child's mass is a difference, and must outlast rounding.


class Target(NamedTuple):
    """`values` are numbers (`n_classes` is 0) or classes counted from 0.

    With over two classes, `channels[row]` numbers the classes that the current node has.
    `repeats[row]` is how often the row counts: 1, or the times that a bootstrap drew it.

    Where weights choose splits, `masses` are the repeats times the weights, and `votes` are those
    in whole numbers, for the tests. Otherwise there are no masses, and the votes are the repeats.
    """

    values: np.ndarray
    n_classes: int
    channels: np.ndarray
    repeats: np.ndarray
    masses: np.ndarray
    votes: np.ndarray


class Tally(NamedTuple):
    """An entry for each code in the node, in rising order, and scratch for the split searches.

    Without weights, `masses` and `counts` are one array.
    """

    codes: np.ndarray
    counts: np.ndarray
    masses: np.ndarray
    sums: np.ndarray
    sides: np.ndarray  # the result of a search
    order: np.ndarray
    keys: np.ndarray
    groups: np.ndarray
    group_sums: np.ndarray  # the last two columns are the mass and the count
    total: np.ndarray
    running: np.ndarray
    by_code: np.ndarray  # the last column is the count. All zero between calls.
    present: np.ndarray  # a bit for each code, and all zero between calls


def make_target(values: np.ndarray, n_classes: int, weights: np.ndarray | None = None) -> Target:
    """Numbers are shifted by their median, which keeps sums precise and whole numbers exact."""
    values = np.array(values, np.float64)
    if n_classes == 0 and len(values):
        values -= np.partition(values, len(values) // 2)[len(values) // 2]
    channels, repeats = np.zeros(len(values), np.uint32), np.ones(len(values), np.uint8)
    if weights is None:
        return Target(values, n_classes, channels, repeats, np.empty(0), repeats)
    masses = np.maximum(weights / weights.mean(), _LEAST_MASS)
    unit = max(masses.min() / _FEWEST_VOTES, masses.max() / _MOST_VOTES)
    votes = np.maximum(np.rint(masses / unit), 1).astype(np.uint8)
    return Target(values, n_classes, channels, repeats, masses, votes)


def empty_tally(n_codes: np.ndarray, n_classes: int, is_weighted: bool = False) -> Tally:
    size = int(n_codes.max(initial=0)) + 1
    n_channels = n_classes if n_classes > 2 else 1
    counts = np.empty(size)
    return Tally(
        codes=np.empty(size, np.uint32),
        counts=counts,
        masses=np.empty(size) if is_weighted else counts,
        sums=np.empty((size, n_channels)),
        sides=np.empty(size, np.int8),
        order=np.empty(size, np.uint32),
        keys=np.empty(size),
        groups=np.empty(size, np.uint32),
        group_sums=np.empty((MAX_EXHAUSTIVE, n_channels + 2)),
        total=np.empty(n_channels),
        running=np.empty(n_channels),
        by_code=np.zeros((size, n_channels + 1)),
        present=np.zeros(size // 64 + 1, np.int64),
    )


@lean_kernel
def tally_rows(
    codes: np.ndarray, n_codes: int, rows: np.ndarray, target: Target, n_channels: int, tally: Tally
) -> Any:
    """Tally one column's `codes` over `rows`. Return the number of entries.

    Any code from `n_codes` up is missing.
    """
    short_loops()
    by_code, present = tally.by_code, tally.present
    count = np.uint64(by_code.shape[1] - 1)
    # Each row's mark waits for that of the row before. A large node marks its codes afterwards.
    is_large = len(rows) > 2 * n_codes
    is_plain = is_large and by_code.shape[1] == 2
    n_done = _add_by_fours(codes, np.uint32(n_codes), rows, target, by_code) if is_plain else 0
    for row in rows[n_done:]:
        code, repeats = min(np.uint32(codes[row]), np.uint32(n_codes)), target.repeats[row]
        if not is_large:
            present[code >> np.uint32(6)] |= 1 << (code & 63)
        by_code[code, count] += repeats
        if n_channels == 1:
            by_code[code, 0] += repeats * target.values[row]
        else:
            by_code[code, target.channels[row]] += repeats
    for index in range(is_large * (n_codes + 1)):
        present[index >> 6] |= (by_code[index, count] > 0) << (index & 63)

    entry = np.uint64(0)
    for word in range(n_codes // 64 + 1):
        bits, present[word] = present[word], 0
        while bits:
            code = np.uint32(64 * word + trailing_zeros(bits))
            bits &= bits - 1
            tally.codes[entry] = code
            tally.counts[entry], by_code[code, count] = by_code[code, count], 0
            _move_sums(by_code, code, tally.sums, entry, n_channels)
            entry += np.uint64(1)
    if len(target.masses):
        _weigh(codes, n_codes, rows, target, n_channels, tally, np.int64(entry))
    return np.int64(entry)


@lean_inline
def _add_by_fours(
    codes: np.ndarray, missing: Any, rows: np.ndarray, target: Target, by_code: np.ndarray
) -> int:
    """Add all but the last few rows in one channel, and return how many that were.

    Four are read before any is added, as a load may have to wait for the address of a store.
    """
    short_loops()
    for four in range(len(rows) // 4):
        a = _term(codes, missing, rows[4 * four], target)
        b = _term(codes, missing, rows[4 * four + 1], target)
        c = _term(codes, missing, rows[4 * four + 2], target)
        d = _term(codes, missing, rows[4 * four + 3], target)
        _add(by_code, a)
        _add(by_code, b)
        _add(by_code, c)
        _add(by_code, d)
    return len(rows) // 4 * 4


@lean_inline
def _term(codes: np.ndarray, missing: Any, row: Any, target: Target) -> Any:
    repeats = np.float64(target.repeats[row])
    return min(np.uint32(codes[row]), missing), repeats * target.values[row], repeats


@lean_inline
def _add(by_code: np.ndarray, term: Any) -> None:
    code, value, repeats = term
    by_code[code, 0], by_code[code, 1] = by_code[code, 0] + value, by_code[code, 1] + repeats


@lean_inline
def _weigh(
    codes: np.ndarray,
    n_codes: int,
    rows: np.ndarray,
    target: Target,
    n_channels: int,
    tally: Tally,
    n_entries: Any,
) -> None:
    """Set the entries' masses, and replace their sums by weighted ones."""
    short_loops()
    by_code = tally.by_code
    for row in rows:
        code, mass = min(np.uint32(codes[row]), np.uint32(n_codes)), target.masses[row]
        by_code[code, -1] += mass
        if n_channels == 1:
            by_code[code, 0] += mass * target.values[row]
        else:
            by_code[code, target.channels[row]] += mass
    for entry in range(n_entries):
        code = tally.codes[entry]
        tally.masses[entry], by_code[code, -1] = by_code[code, -1], 0
        _move_sums(by_code, code, tally.sums, np.uint64(entry), n_channels)


@lean_inline
def _move_sums(
    source: np.ndarray, code: np.uint32, sums: np.ndarray, entry: np.uint64, count: int
) -> None:
    sums[entry, 0], source[code, 0] = source[code, 0], 0
    for channel in range(1, count):
        sums[entry, channel], source[code, channel] = source[code, channel], 0
