"""Observed values that were hidden, beside the draws that a method made for them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dist_sim.inference.imputation_checks.shift import CRITICAL_Z, Shift, Weighted, find_shift

FEWEST_HIDDEN = 20
_NOTABLE = 0.10  # in the share of values within the range of their draws
_SHARED_DONORS = 1.3  # hidden values share their donors, which adds to the variance of their mean


class Calibration(NamedTuple):
    """`ranks[k]` is the share of hidden values with k draws below them. If a value is like one more
    draw, all ranks are equally likely. A tie is shared out over the ranks that it spans."""

    n_hidden: int
    ranks: np.ndarray
    shift: Shift
    has_wrong_spread: bool

    @classmethod
    def of(
        cls, truth: np.ndarray, draws: np.ndarray, weights: np.ndarray, levels: tuple | None
    ) -> "Calibration":
        """From `draws[imputation, value]`."""
        below, up_to = (draws < truth).sum(axis=0), (draws <= truth).sum(axis=0)
        ranks = np.arange(len(draws) + 1)[:, None]
        masses = ((below <= ranks) & (ranks <= up_to)) / (up_to - below + 1)
        excess = masses[1:-1].sum(axis=0) - (len(draws) - 1) / (len(draws) + 1)
        by_chance = CRITICAL_Z * np.sqrt(_SHARED_DONORS * np.mean(excess**2) / len(truth))
        expected = Weighted.of(truth, weights)

        def noise(function: Callable[[np.ndarray], np.ndarray]) -> float:
            errors = function(draws).mean(axis=0) - function(truth)
            return _SHARED_DONORS * float(np.sum((expected.shares * errors) ** 2))

        shift = find_shift(Weighted.of(draws, weights), expected, levels, noise)
        is_wrong = bool(abs(excess.mean()) > max(_NOTABLE, by_chance))
        return cls(len(truth), masses.mean(axis=1), shift, is_wrong)

    @property
    def within_draws(self) -> float:
        """The share of hidden values between their least and their greatest draw."""
        return float(self.ranks[1:-1].sum())

    def warning(self, name: str) -> str:
        start = f"The draws for {self.n_hidden:,} hidden values of {name}"
        if self.shift.fails:
            what, imputed, expected = self.shift.in_words()
            return f"{start} are off: their {what} is {imputed}, and the true one {expected}."
        due = 1 - 2 / len(self.ranks)
        text = (
            f"{start} vary too {'little' if self.within_draws < due else 'much'}: "
            f"{self.within_draws:.0%} of the values lie within their range, and {due:.0%} should."
        )
        return text * self.has_wrong_spread
