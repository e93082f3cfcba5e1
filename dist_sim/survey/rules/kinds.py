"""The five kinds of rule. Each tells which rows break it, and fills the gaps that it decides.

A row breaks a rule only if that is certain: a gap breaks none.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from dist_sim.survey.cells import SKIPPED, is_gap, not_asked
from dist_sim.survey.rules.expressions import RuleExpression
from dist_sim.survey.rules.nodes import State

_ROUNDING = 1e-9  # relative


@dataclass(frozen=True, eq=False)
class Rule:
    section: ClassVar[str]
    column: str

    @property
    def name(self) -> str:
        return f"{self.section}.{self.column}"

    @property
    def sources(self) -> tuple[str, ...]:
        """The other columns that it reads."""
        raise NotImplementedError

    def breaks(self, state: State) -> np.ndarray:
        raise NotImplementedError

    def fill(self, state: State) -> None:
        """Fill those gaps of its column that follow from its sources."""

    def edges(self, state: State) -> list[np.ndarray]:
        """The constraint functions, each of which is 0 on a boundary of the rule."""
        return []


@dataclass(frozen=True, eq=False)
class AskedIf(Rule):
    section = "asked_if"
    condition: RuleExpression

    @property
    def sources(self) -> tuple[str, ...]:
        return self.condition.columns

    def breaks(self, state: State) -> np.ndarray:
        asked, values = self.condition(state), state[self.column]
        return (asked == 0) & ~np.isnan(values) | (asked == 1) & not_asked(values)

    def fill(self, state: State) -> None:
        asked, values = self.condition(state), state[self.column]
        state[self.column] = np.where(is_gap(values) & (asked == 0), SKIPPED, values)


@dataclass(frozen=True, eq=False)
class Conditional(Rule):
    """A rule for the value of a column, which holds where `asked` is true or absent."""

    asked: RuleExpression | None

    def due(self, state: State) -> np.ndarray:
        """The gaps that are known to have been asked, and so must get a value."""
        gaps = is_gap(state[self.column])
        return gaps if self.asked is None else gaps & (self.asked(state) == 1)

    def _with_filter(self, *names: str) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*names, *(self.asked.columns if self.asked else ())]))


@dataclass(frozen=True, eq=False)
class Bounds(Conditional):
    section = "bounds"
    low: RuleExpression | None
    high: RuleExpression | None

    @property
    def sources(self) -> tuple[str, ...]:
        return self._with_filter(*(x for end in (self.low, self.high) if end for x in end.columns))

    def limits(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """Each row's lower and upper limit, infinite where absent, missing or not asked."""
        nowhere = np.full(len(state[self.column]), np.nan)
        low, high = (nowhere if end is None else end(state) for end in (self.low, self.high))
        return np.fmax(low, -np.inf), np.fmin(high, np.inf)

    def _widened(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """The limits, widened by their rounding error."""
        values, (low, high) = state[self.column], self.limits(state)
        if self.low and ((values < low) | (high < low)).any():
            low = low - self.low.margin(state, values)
        if self.high and ((values > high) | (high < low)).any():
            high = high + self.high.margin(state, values)
        return low, high

    def impossible(self, state: State) -> np.ndarray:
        low, high = self._widened(state)
        return self.due(state) & (low > high)

    def breaks(self, state: State) -> np.ndarray:
        values, (low, high) = state[self.column], self._widened(state)
        return (values < low) | (values > high) | self.due(state) & (low > high)

    def edges(self, state: State) -> list[np.ndarray]:
        return [state[self.column] - end(state) for end in (self.low, self.high) if end]


@dataclass(frozen=True, eq=False)
class Derived(Conditional):
    """A `formula`, or for a recode the first of `cases` (a value and its condition) that is true.

    `tolerance` allows for a column that was rounded when it was stored.
    """

    section = "derived"
    formula: RuleExpression | None
    cases: tuple[tuple[float, RuleExpression], ...] = ()
    tolerance: float = 0.0

    @property
    def inputs(self) -> tuple[str, ...]:
        parts = [self.formula] if self.formula else [condition for _, condition in self.cases]
        return tuple(dict.fromkeys(name for part in parts for name in part.columns))

    @property
    def sources(self) -> tuple[str, ...]:
        return self._with_filter(*self.inputs)

    def value(self, state: State) -> np.ndarray:
        if self.formula is not None:
            return self.formula(state)
        skipped = np.any([not_asked(state[x]) for x in self.inputs], axis=0)
        result = np.where(skipped, SKIPPED, np.nan)
        for value, condition in reversed(self.cases):
            holds = condition(state)
            result = np.where(holds == 1, value, np.where(holds == 0, result, np.nan))
        return result

    def breaks(self, state: State) -> np.ndarray:
        values, computed = state[self.column], self.value(state)
        tolerance = self.tolerance + _ROUNDING * np.abs(values)
        if (differs := np.abs(values - computed) > tolerance).any() and self.formula:
            differs = np.abs(values - computed) > tolerance + self.formula.margin(state, values)
        is_settled = ~np.any([is_gap(state[name]) for name in self.inputs], axis=0)
        undefined = is_settled & is_gap(computed) & (self.due(state) | ~np.isnan(values))
        return differs | undefined | not_asked(computed) & ~np.isnan(values)

    def fill(self, state: State) -> None:
        state[self.column] = np.where(self.due(state), self.value(state), state[self.column])

    def edges(self, state: State) -> list[np.ndarray]:
        is_smooth = self.formula is not None and self.formula.is_smooth
        return [state[self.column] - self.value(state)] if is_smooth else []


@dataclass(frozen=True, eq=False)
class Sum(Conditional):
    """A part that was not asked counts as 0. `is_positive` tells that no part is seen below 0.

    `tolerance` allows for amounts with decimals that were rounded one by one.
    """

    section = "sums"
    parts: tuple[str, ...]
    is_positive: bool
    tolerance: float = 0.0

    @property
    def sources(self) -> tuple[str, ...]:
        return self._with_filter(*self.parts)

    def known(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """The sum of the parts that have a value, and the number of gaps among the others."""
        parts = np.array([state[name] for name in self.parts])
        return np.nansum(parts, axis=0), is_gap(parts).sum(axis=0)

    def breaks(self, state: State) -> np.ndarray:
        total, (known, n_gaps) = state[self.column], self.known(state)
        tolerance = self.tolerance + _ROUNDING * (1 + np.abs(total))
        too_large = (known > total + tolerance) & ((n_gaps == 0) | self.is_positive)
        return too_large | (known < total - tolerance) & (n_gaps == 0)

    def fill(self, state: State) -> None:
        known, n_gaps = self.known(state)
        state[self.column] = np.where(self.due(state) & (n_gaps == 0), known, state[self.column])

    def edges(self, state: State) -> list[np.ndarray]:
        return [state[self.column] - self.known(state)[0]]

    def remainders(self, state: State) -> np.ndarray:
        """The value of each missing part where the total decides it, and otherwise NaN."""
        total, (known, n_gaps) = state[self.column], self.known(state)
        rest = np.where(np.abs(total - known) <= _ROUNDING * np.abs(total), 0, total - known)
        rest = np.maximum(rest, 0) if self.is_positive else rest
        return np.where((n_gaps == 1) | self.is_positive & (rest == 0), np.round(rest, 10), np.nan)


@dataclass(frozen=True, eq=False)
class SameWithin(Conditional):
    """Rows with one value of `group` share the column's value. A row without one stands alone."""

    section = "same_within"
    group: str

    @property
    def name(self) -> str:
        return f"{self.section}.{self.group} ({self.column})"

    @property
    def sources(self) -> tuple[str, ...]:
        return self._with_filter(self.group)

    def shared(self, state: State) -> np.ndarray:
        """For each row, the commonest value in its group, or NaN if the group has none."""
        groups, values = state[self.group], state[self.column]
        rows = np.flatnonzero(~np.isnan(groups + values))
        if not len(rows):
            return np.full(len(groups), np.nan)
        # Complex numbers sort by the group, and then by the value. Of ties the largest is taken.
        pairs, counts = np.unique(groups[rows] + 1j * values[rows], return_counts=True)
        pairs = pairs[np.lexsort((counts, pairs.real))]
        commonest = pairs[np.searchsorted(pairs.real, groups, side="right") - 1]
        return np.where(commonest.real == groups, commonest.imag, np.nan)

    def breaks(self, state: State) -> np.ndarray:
        return np.abs(state[self.column] - self.shared(state)) > 0

    def fill(self, state: State) -> None:
        if (due := self.due(state)).any():
            state[self.column] = np.where(due, self.shared(state), state[self.column])
