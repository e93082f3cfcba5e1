"""Find the values closest to given ones that meet linear constraints joined by "and" and "or".

This is branch and bound on disjunctions (Balas's disjunctive programming): solve the linear
program of the constraints that must hold, and branch on an "or" that its solution breaks. Unlike
a mixed-integer program with large constants, it stays exact for amounts of any size.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array, hstack

_MOST_PROGRAMS, _MOST_NODES = 1000, 2000
_TOLERANCE = 2e-7  # just above the solver's own
_UNUSUAL = 100.0  # how much more a step costs outside a variable's usual range
_OPTIMAL, _INFEASIBLE = 0, 2


@dataclass(frozen=True, eq=False)
class Linear:
    """constant + the sum of coefficient * variable. As a constraint, it must be 0 or less."""

    constant: float = 0.0
    terms: dict[int, float] = field(default_factory=dict)

    def __add__(self, other: "Linear") -> "Linear":
        terms = {x: self.terms.get(x, 0) + other.terms.get(x, 0) for x in self.terms | other.terms}
        return Linear(self.constant + other.constant, {x: y for x, y in terms.items() if y})

    def __mul__(self, factor: float) -> "Linear":
        terms = {x: y * factor for x, y in self.terms.items() if factor}
        return Linear(self.constant * factor, terms)

    def __sub__(self, other: "Linear") -> "Linear":
        return self + other * -1

    def at(self, values: np.ndarray) -> float:
        return self.constant + sum(y * values[x] for x, y in self.terms.items())


@dataclass(frozen=True, eq=False)
class Junction:
    """All of its parts, or with `is_or` one of them."""

    is_or: bool
    parts: tuple["Linear | Junction", ...]


Constraint = bool | Linear | Junction


def all_of(parts: Iterable[Constraint]) -> Constraint:
    return _joined(False, parts)


def any_of(parts: Iterable[Constraint]) -> Constraint:
    return _joined(True, parts)


def _joined(is_or: bool, parts: Iterable[Constraint]) -> Constraint:
    kept: list[Linear | Junction] = []
    for part in parts:
        if isinstance(part, bool):
            if part == is_or:
                return part
        else:
            kept += part.parts if isinstance(part, Junction) and part.is_or == is_or else [part]
    if not kept:
        return not is_or
    return kept[0] if len(kept) == 1 else Junction(is_or, tuple(kept))


class Unknown(NamedTuple):
    """A variable. It moves as little from its `start` as it can, in units of `scale`, and stays
    between `usual_low` and `usual_high` if it can."""

    start: float
    is_whole: bool
    scale: float = 1.0
    usual_low: float = -np.inf
    usual_high: float = np.inf


class _Subproblem(NamedTuple):
    distance: float
    values: np.ndarray
    linear: list[Linear]
    choices: list[Junction]


class Search:
    """`is_exhaustive` turns false when it gives up, so that finding nothing proves nothing."""

    def __init__(self, unknowns: list[Unknown]) -> None:
        self.start, whole, scale, low, high = np.array(unknowns, float).reshape(-1, 5).T
        self.whole, self.is_exhaustive, self.n_programs = whole > 0, True, 0
        # A value is its start, plus steps up, less steps down, within its range and beyond it.
        self.costs = np.outer([1, 1, _UNUSUAL, _UNUSUAL], scale.max(initial=1) / scale).ravel()
        step_limits = np.maximum([high - self.start, self.start - low], 0).ravel()
        self.step_limits = np.append(step_limits, np.full(len(step_limits), np.inf))

    def solve(self, constraint: Constraint) -> np.ndarray | None:
        if isinstance(constraint, bool):
            return self.start if constraint else None
        waiting = self._branches(_Subproblem(0, self.start, [], []), [constraint])
        failures = Counter[Junction]()
        while waiting and self.n_programs < _MOST_PROGRAMS:
            branch = waiting.pop()
            if not (broken := [x for x in branch.choices if not _holds(x, branch.values)]):
                return branch.values
            # Taking first what has failed before spares trying it under every unrelated choice.
            choice = max(broken, key=failures.__getitem__)
            rest = branch._replace(choices=[x for x in branch.choices if x is not choice])
            found = self._branches(rest, choice.parts)
            failures[choice] += len(choice.parts) - len(found) + 10 * (not found)
            waiting += found
        self.is_exhaustive &= not waiting
        return None

    def _branches(
        self, parent: _Subproblem, options: Iterable[Linear | Junction]
    ) -> list[_Subproblem]:
        """The feasible subproblems, one for each option, with the closest solution last."""
        found = []
        for option in options:
            parts = option.parts if isinstance(option, Junction) and not option.is_or else [option]
            linear = [*parent.linear, *(x for x in parts if isinstance(x, Linear))]
            choices = [*parent.choices, *(x for x in parts if isinstance(x, Junction))]
            if all(_holds(x, parent.values) for x in linear[len(parent.linear) :]):
                found.append(_Subproblem(parent.distance, parent.values, linear, choices))
            elif solution := self._closest(linear):
                found.append(_Subproblem(*solution, linear, choices))
        return sorted(found, key=lambda x: -x.distance)

    def _closest(self, linear: list[Linear]) -> tuple[float, np.ndarray] | None:
        self.n_programs += 1
        entries = [(y, row, x) for row, form in enumerate(linear) for x, y in form.terms.items()]
        data, rows, columns = zip(*entries, strict=True)
        matrix = csr_array((data, (rows, columns)), shape=(len(linear), len(self.start)))
        limits = -np.array([x.at(self.start) for x in linear])
        steps = LinearConstraint(hstack([matrix, -matrix] * 2, format="csc"), ub=limits)
        whole = np.tile(self.whole, 4)

        def solved(bounds: Bounds, integrality: np.ndarray | None = None) -> np.ndarray | None:
            result = milp(
                self.costs,
                constraints=steps,
                integrality=integrality,
                bounds=bounds,
                options={"node_limit": _MOST_NODES, "mip_rel_gap": 0.1, "presolve": False},
            )
            self.is_exhaustive &= result.status in (_OPTIMAL, _INFEASIBLE)
            return result.x

        moves = solved(Bounds(0, self.step_limits))
        if moves is not None and (np.abs(moves - np.rint(moves))[whole] > 1e-9).any():
            if (moves := solved(Bounds(0, self.step_limits), whole)) is None:
                return None
            # The solver's whole numbers are only nearly so, and the others must suit exact ones.
            low, high = (np.where(whole, np.rint(moves), x) for x in (0, self.step_limits))
            moves = solved(Bounds(low, high))
            self.is_exhaustive &= moves is not None
        if moves is None:
            return None
        values = self.start + np.array([1, -1, 1, -1]) @ moves.reshape(4, -1)
        return float(self.costs @ moves), np.where(self.whole, np.rint(values), values)


def _holds(constraint: Linear | Junction, values: np.ndarray) -> bool:
    if isinstance(constraint, Linear):
        return constraint.at(values) <= _TOLERANCE
    return (any if constraint.is_or else all)(_holds(x, values) for x in constraint.parts)
