"""Choose a method from paired trials in several populations, and tell which others can stop.

The first method in the order of preference is the default. It stands unless a challenger clearly
beats it: picking the lowest RMSE of fifteen would mostly reward Monte Carlo error.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy.special import bdtrc, stdtrit

from dist_sim.results.comparison import MOST_FAILURES

TIE = 0.03
# A challenger wins with an RMSE this far below the default's. It stops once twice that is unlikely.
LEAST_GAIN = 0.05
LEAST_COVERAGE = 0.90
# In a small or skewed sample, not even the mean without nonresponse reaches LEAST_COVERAGE.
MOST_BELOW_FULL = 0.04
# One-sided. A win asks for more, as there are many challengers and each is judged several times.
_CONFIDENCE_TO_WIN, _CONFIDENCE_TO_STOP = 0.995, 0.90


class Performance:
    """What the rule asks about the `methods`, which are in the order of preference.

    `n_ok` and `n_failed` count trials, with a row for each method and a column for each population.
    """

    fewest_trials: ClassVar[int]  # before a challenger can win
    rmse_columns: list[str]  # of `table`, one for each population
    covers: pd.Series  # whether a method's intervals cover often enough in every population

    def __init__(self, methods: Sequence[str], n_ok: pd.DataFrame, n_failed: pd.DataFrame) -> None:
        self.methods, self.counts, self._n_failed = list(methods), n_ok + n_failed, n_failed
        self.failed_share = (n_failed.sum(axis=1) / self.counts.sum(axis=1)).fillna(1)
        self.sound = [x for x in methods if self.failed_share[x] <= MOST_FAILURES]
        self.is_approximate = pd.Series(False, n_ok.index)

    def table(self, default: str | None) -> pd.DataFrame:
        """By method, with `rmse_ratio` to the default, `rmse_ratio_mcse` and `n_pairs`."""
        raise NotImplementedError

    def clearly_undercovers(self, method: str) -> bool:
        raise NotImplementedError

    def clearly_fails(self, method: str) -> bool:
        """By a one-sided binomial test at 5%."""
        n_failed = int(self._n_failed.loc[method].sum())
        return bdtrc(n_failed - 1, int(self.counts.loc[method].sum()), MOST_FAILURES) < 0.05

    def may_cover(self, method: str) -> bool:
        """Whether more trials could make it the default, as the present one covers too seldom."""
        return (
            self.clearly_undercovers(self.default())
            and not (self.is_approximate[method] or self.clearly_undercovers(method))
            and method in self.sound
        )

    def default(self) -> str:
        """The first sound method. If its intervals clearly miss, the first whose own intervals
        cover. Approximate coverage can count against a method, but never for it."""
        if not self.clearly_undercovers(self.sound[0]):
            return self.sound[0]
        is_tested = self.counts.min(axis=1) >= min(self.fewest_trials, self.counts.max(axis=None))
        trusted = self.covers & is_tested & ~self.is_approximate
        return next((x for x in self.sound if trusted[x]), self.sound[0])


@dataclass(frozen=True, eq=False)
class Choice:
    """`table` has a row for each method, with its performance in each population.

    `method` is the choice, and `default` the method that it had to beat. Both are None if all
    methods fail too often. `dropped` has the reason for each method that needs no more trials.
    It `is_settled` if more trials would hardly change the choice.
    """

    table: pd.DataFrame
    method: str | None
    default: str | None
    dropped: Mapping[str, str]
    is_settled: bool


def judge(performance: Performance) -> Choice:
    """Each method is judged on the trials that it has."""
    methods = performance.methods
    failing = {x: "fails too often" for x in methods if performance.clearly_fails(x)}
    if not performance.sound:
        table = performance.table(None).drop(columns="n_pairs")
        return Choice(table, None, None, failing, len(failing) == len(methods))
    default = performance.default()
    table, dropped, winners = performance.table(default), {}, []
    for name in (x for x in methods if x != default):
        own = table.loc[name]
        least = _bound(own, 1 - _CONFIDENCE_TO_STOP)
        may_be_default = methods.index(name) < methods.index(default) or performance.may_cover(name)
        is_hopeless = own.rmse_ratio > 1 - LEAST_GAIN and least > 1 - 2 * LEAST_GAIN
        if name in failing:
            dropped[name] = failing[name]
        elif is_hopeless and not may_be_default:
            dropped[name] = f"{'behind' if least > 1 else 'no clear gain on'} {default}"
        elif performance.clearly_undercovers(name) and performance.covers[default]:
            dropped[name] = "covers too seldom"
        elif _clearly_beats(performance, table, name, default):
            winners.append(name)
    scores = table.rmse_ratio[winners or [default]]
    method = scores.index[scores <= scores.min() + TIE][0]
    is_settled = (
        len(dropped) + len(winners) == len(methods) - 1
        and table.n_pairs[method] >= performance.fewest_trials
        and (performance.covers[method] or performance.clearly_undercovers(method))
    )
    return Choice(table.drop(columns="n_pairs"), method, default, dropped, is_settled)


def _bound(own: pd.Series, probability: float) -> float:
    """A quantile of the true RMSE ratio: ratio * exp(t * MCSE / ratio), normal on the log scale."""
    spread = own.rmse_ratio_mcse / own.rmse_ratio if own.rmse_ratio else 0.0
    with np.errstate(over="ignore"):
        return own.rmse_ratio * np.exp(stdtrit(own.n_pairs - 1, probability) * spread)


def _clearly_beats(performance: Performance, table: pd.DataFrame, name: str, default: str) -> bool:
    own, rmse = table.loc[name], table[performance.rmse_columns]
    return bool(
        own.n_pairs >= performance.fewest_trials
        and name in performance.sound
        and own.rmse_ratio <= 1 - LEAST_GAIN
        and _bound(own, _CONFIDENCE_TO_WIN) < 1
        and (rmse.loc[name] <= (1 + TIE) * rmse.loc[default]).all()
        and (performance.covers[name] or not performance.covers[default])
    )
