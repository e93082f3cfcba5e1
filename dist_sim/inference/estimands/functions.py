"""A user's function of a frame and its weights as an estimand."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dist_sim.files.names import listing
from dist_sim.inference.estimands.sampling_error import Evaluator, TermEstimates
from dist_sim.inference.estimands.terms import TermsEstimand
from dist_sim.support.errors import InputError, MethodFailure
from dist_sim.support.user_code import UserCode
from dist_sim.survey.table import Table

_TRIAL_ROWS = 2000


@dataclass(frozen=True)
class Function(TermsEstimand):
    code: UserCode
    columns: tuple[str, ...]
    terms: tuple[str, ...]
    notes: tuple[str, ...] = ()
    stacks_copies: bool = False

    @classmethod
    def of(cls, code: UserCode, reference: Table) -> "Function":
        """Try the function on the table, and find out which columns it cannot do without."""
        frame = _without_gaps(reference).to_frame(code.is_r)
        function, weights = _loaded(code), np.ones(len(frame))
        try:
            expected = _call(function, frame.copy(), weights)
        except (Exception, SystemExit) as error:
            raise InputError(
                f"estimands: {code.name}(frame, weights) fails with {type(error).__name__}: "
                f"{error} The frame has {listing(reference.names, 30)}."
            ) from None

        def suffice(names: list[str]) -> bool:
            try:
                return pd.Series(_call(function, frame[names], weights)).equals(pd.Series(expected))
            except Exception:
                return False

        return cls(code, tuple(_needed(list(reference.names), suffice)), tuple(expected))

    @property
    def name(self) -> str:
        return self.code.name

    def on(self, table: Table) -> Evaluator:
        frame = table.select(self.columns).to_frame(self.code.is_r)
        return partial(self._evaluate, _loaded(self.code), frame)

    def _evaluate(
        self, function: Callable, frame: pd.DataFrame, rows: np.ndarray, weights: np.ndarray
    ) -> TermEstimates:
        found = _call(function, frame.take(rows).reset_index(drop=True), weights)
        return TermEstimates(np.array([found.get(term, np.nan) for term in self.terms]))


def _loaded(code: UserCode) -> Callable:
    with code.running(0):
        function = code.resolve()

    def seeded(*arguments: Any) -> Any:
        with code.running(0):
            return function(*arguments)

    return seeded


def _call(function: Callable, frame: pd.DataFrame, weights: np.ndarray) -> dict[str, float]:
    returned = function(frame, weights.copy())
    named = returned.items() if isinstance(returned, Mapping | pd.Series) else [("", returned)]
    try:
        found = {str(term): float(value) for term, value in named}
    except (TypeError, ValueError):
        found = {}
    if not found:
        raise MethodFailure(
            f"It returned a {type(returned).__name__}, not a number or a dict of numbers."
        )
    return found


def _without_gaps(table: Table) -> Table:
    """Some rows with every level in them, and with each gap filled at random from its column."""
    random = np.random.default_rng(0)
    rows = [random.permutation(len(table))[:_TRIAL_ROWS]]
    for column, levels in zip(table.values.T, table.levels, strict=True):
        if levels is not None and len(levels) < _TRIAL_ROWS:
            rows.append(np.unique(column, return_index=True)[1])
    part = table.take(np.unique(np.concatenate(rows)))
    for column, whole in zip(part.values.T, table.values.T, strict=True):
        if len(observed := whole[~np.isnan(whole)]):
            column[np.isnan(column)] = random.choice(observed, np.isnan(column).sum())
    return part


def _needed(names: list[str], suffice: Callable[[list[str]], bool]) -> list[str]:
    """Drop runs of names that are not needed, and halve the runs that are."""
    kept, runs = names, [names]
    while runs:
        run = runs.pop()
        if (rest := [name for name in kept if name not in set(run)]) and suffice(rest):
            kept = rest
        elif len(run) > 1:
            runs += [run[: len(run) // 2], run[len(run) // 2 :]]
    return kept
