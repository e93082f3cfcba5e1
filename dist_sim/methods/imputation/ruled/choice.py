"""Choose for each gap a donor whose value the rules allow."""

from collections.abc import Callable

import numpy as np

from dist_sim.methods.imputation.ruled.equations import Pools

# Whether each value, or each donor, may serve the gap at that position.
Accept = Callable[[np.ndarray, np.ndarray], np.ndarray]

_TRIES = 12  # for each gap, at each width of its pool
_MOST_PAIRS = 1_000_000


def draw_donors(
    pools: Pools, accept: Accept, random: np.random.Generator, widening: int
) -> np.ndarray:
    """A donor for each gap, or -1. A pool with no suitable donor takes in its neighbours.

    Drawing until one is accepted gives the pool's own distribution, cut to what is allowed.
    """
    donors, starts, stops = pools[:3]
    chosen, waiting, n_tries = np.full(len(starts), -1), np.arange(len(starts)), 1
    while len(waiting) and widening < 16 * len(donors):
        gaps = np.repeat(waiting, n_tries)
        low = np.maximum(starts[gaps] - widening, 0)
        high = np.minimum(stops[gaps] + widening, len(donors))
        is_first = n_tries == 1 and not widening and pools.picks is not None
        drawn = pools.picks if is_first else donors[random.integers(low, high)]
        assert drawn is not None
        accepted = accept(gaps, drawn)
        chosen[gaps[accepted]] = drawn[accepted]
        waiting = waiting[chosen[waiting] < 0]
        widening, n_tries = widening if n_tries == 1 else max(3 * widening, 4), _TRIES
    return chosen


def nearest_allowed(observed: np.ndarray, wanted: np.ndarray, accept: Accept) -> np.ndarray:
    """For each wanted value the closest observed one that is allowed, or NaN."""
    values = np.unique(observed)
    if len(values) > (most := max(_MOST_PAIRS // len(wanted), 20)):
        values = values[np.linspace(0, len(values) - 1, most).astype(np.int64)]
    gaps = np.repeat(np.arange(len(wanted)), len(values))
    allowed = accept(gaps, np.tile(values, len(wanted))).reshape(len(wanted), -1)
    distances = np.where(allowed, np.abs(values - wanted[:, None]), np.inf)
    return np.where(allowed.any(axis=1), values[distances.argmin(axis=1)], np.nan)


def follow_up_rate(pools: Pools, answered_later: np.ndarray, rows: np.ndarray) -> float:
    """Of the `rows` that lack a filter, the share that was still asked its follow-up questions.

    `answered_later` marks the rows with any answer to those. If nobody went on, as when an
    interview skips them, a blank says nothing. If everyone did, a blank suggests that they did not
    apply. The share is the number of informed rows over the number expected from their donors.
    """
    sums = np.append(0, np.cumsum(answered_later[pools.donors]))
    chances = (sums[pools.stops] - sums[pools.starts]) / (pools.stops - pools.starts)
    expected, found = float(chances.sum()), int(answered_later[rows].sum())
    # Chance alone would often put the ratio below 1, and never counts above it.
    deviation = np.sqrt(expected * (1 - expected / max(len(rows), 1)))
    return 1.0 if found >= expected - min(2.5 * deviation, expected / 2) else found / expected
