"""Scale the imputed parts of a sum so that they add up to its total."""

import numpy as np

from dist_sim.survey.cells import is_gap
from dist_sim.survey.rules.book import Rulebook
from dist_sim.survey.rules.kinds import Bounds, Derived, SameWithin, Sum
from dist_sim.survey.rules.nodes import State


def scale_parts(
    book: Rulebook,
    rule: Sum,
    state: State,
    free: dict[str, np.ndarray],
    random: np.random.Generator | None,
) -> None:
    """`free` marks each column's imputed cells. Those that this sum fixes are free no longer.

    With `random`, some of them are held still, in case another rule needs their values.
    """
    total, (known, n_gaps) = state[rule.column], rule.known(state)
    due = ~np.isnan(total) & (n_gaps == 0)
    if book.is_computed(rule.column):
        due &= ~free[rule.column]
    leaves = _leaves(book, rule, due, state, free)
    if not leaves:
        return
    names, movable = list(leaves), np.column_stack(list(leaves.values()))
    # A value that a household shares moves only if nothing else can.
    own = movable & [book.find(SameWithin, name) is None for name in names]
    if random is not None:
        own = movable & (random.random(movable.shape) < np.where(own, 0.6, 0.1))
    movable = np.where(own.any(axis=1, keepdims=True), own, movable)
    rows = np.flatnonzero(movable.any(axis=1))
    low, high = np.stack([_limits(book, name, state, rule.is_positive) for name in names], axis=2)
    drawn = np.nan_to_num(np.column_stack([state[name] for name in names]))
    low, high = (np.where(movable, end, drawn)[rows] for end in (low, high))
    wanted = (total - known + drawn.sum(axis=1))[rows]
    scaled = _scaled(drawn[rows], low, high, wanted, np.abs(drawn).mean(axis=0))
    whole = np.array([name in book.whole for name in names]) & movable[rows]
    scaled = _rounded(scaled, whole, low, high, wanted)
    for name, values, moved in zip(names, scaled.T, movable[rows].T, strict=True):
        state[name] = state[name].copy()
        state[name][rows[moved]] = values[moved]
        free[name] = free[name] & ~leaves[name]
    for name in book.ordered(sorted(book.below(rule.column))):
        if (subtotal := book.find(Sum, name)) and book.is_computed(name):
            redone = free[name] & due & ~np.isnan(state[name])
            state[name] = np.where(redone, subtotal.known(state)[0], state[name])


def _leaves(
    book: Rulebook, rule: Sum, rows: np.ndarray, state: State, free: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """The cells that can move: imputed parts, and the parts of imputed subtotals."""
    leaves: dict[str, np.ndarray] = {}
    for name in rule.parts:
        cells = rows & free[name] & ~np.isnan(state[name])
        if subtotal := book.find(Sum, name):
            leaves |= _leaves(book, subtotal, cells & ~is_gap(state[name]), state, free)
        elif cells.any() and book.find(Derived, name) is None:
            leaves[name] = cells
    return leaves


def _limits(book: Rulebook, name: str, state: State, is_positive: bool) -> np.ndarray:
    low = np.full(len(state[name]), 0 if is_positive else -np.inf)
    high = np.full(len(low), np.inf)
    if bounds := book.find(Bounds, name):
        least, high = bounds.limits(state)
        low = np.maximum(low, least)
    return np.array([np.ceil(low), np.floor(high)] if name in book.whole else [low, high])


def _scaled(
    values: np.ndarray, low: np.ndarray, high: np.ndarray, wanted: np.ndarray, usual: np.ndarray
) -> np.ndarray:
    """Scale in proportion to the draws, or to the `usual` sizes if those are 0 or at a bound."""
    for sizes in np.abs(values), usual, 1.0:
        for _ in range(values.shape[1]):
            lack = (wanted - values.sum(axis=1))[:, None]
            has_room = np.where(lack > 0, values < high, values > low)
            shares = sizes * has_room * (np.abs(lack) > 1e-11)
            if not shares.any():
                break
            shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
            values = np.clip(values + lack * shares, low, high)
    return values


def _rounded(
    values: np.ndarray, whole: np.ndarray, low: np.ndarray, high: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    """Round by the largest remainder method. Parts that may have fractions take up the rest."""
    floors = np.where(whole, np.floor(values + 1e-9), values)
    n_up = np.round(wanted - floors.sum(axis=1))[:, None]
    fractions = np.where(whole & (floors < high), values - floors, -1)
    ranks = np.argsort(np.argsort(-fractions, axis=1, kind="stable"), axis=1)
    values = floors + ((ranks < n_up) & (fractions > -1))
    least, most = (np.where(whole, values, end) for end in (low, high))
    values = _scaled(values, least, most, wanted, np.ones(values.shape[1]))
    # A total with a fraction cannot be met by whole numbers, and the sum comes first.
    return _scaled(values, low, high, wanted, np.ones(values.shape[1]))
