"""The nodes of an expression's tree. Each is a function of the columns.

A condition is 1, 0, or NaN where a missing value leaves it open. A comparison with a cell that was
not asked is false, and arithmetic with such a cell is itself not asked.

Floats cannot hold most decimals, so that 8.3 + 8.4 exceeds 16.7. Each number therefore carries a
bound on its rounding error, and two that lie within their bounds of each other are equal.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from dist_sim.survey.cells import SKIPPED, not_asked

# Columns by name, each for the same rows.
State = dict[str, np.ndarray]
# Relative errors of a number that was written with 15 digits, and of one in single precision.
_DOUBLE, _SINGLE = 1e-14, 2.0**-24


def rounding_error(values: np.ndarray) -> np.ndarray:
    """A bound on the error of stored numbers. Multiples of an eighth are exact."""
    with np.errstate(all="ignore"):
        relative = np.where(values.astype(np.float32) == values, _SINGLE, _DOUBLE)
        return np.where(np.rint(8 * values) == 8 * values, 0.0, relative * np.abs(values))


class SyntaxNode:
    def __call__(self, state: State) -> np.ndarray:
        raise NotImplementedError

    def with_error(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """Its values, and a bound on their rounding errors."""
        values = self(state)
        return values, rounding_error(values)


@dataclass(frozen=True)
class Constant(SyntaxNode):
    value: float

    def __call__(self, state: State) -> np.ndarray:
        return np.array([self.value], float)


@dataclass(frozen=True)
class ColumnReference(SyntaxNode):
    name: str

    def __call__(self, state: State) -> np.ndarray:
        return state[self.name]


@dataclass(frozen=True)
class Recoded(SyntaxNode):
    """A categorical column, with one of `values` for each level."""

    name: str
    values: tuple[float, ...]

    def __call__(self, state: State) -> np.ndarray:
        codes, values = state[self.name], np.append(self.values, 0)
        return np.where(np.isnan(codes), codes, values[np.nan_to_num(codes).astype(int)])


@dataclass(frozen=True)
class Arithmetic(SyntaxNode):
    operation: np.ufunc
    left: SyntaxNode
    right: SyntaxNode
    allows_rounding: bool = True

    def __call__(self, state: State) -> np.ndarray:
        if self.allows_rounding and self.operation in (np.floor_divide, np.mod):
            return self.with_error(state)[0]
        first, second = self.left(state), self.right(state)
        return _marked(self.operation(first, second), first, second)

    def with_error(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        (x, x_error), (y, y_error) = self.left.with_error(state), self.right.with_error(state)
        result = self.operation(x, y)
        if self.operation in (np.add, np.subtract):
            error = x_error + y_error
        elif self.operation is np.multiply:
            error = x_error * np.abs(y) + y_error * np.abs(x)
        elif self.operation is np.divide:
            error = (x_error + y_error * np.abs(result)) / np.abs(y)
        elif self.operation is np.power:
            error = np.abs(result) * (np.abs(y / x) * x_error + np.abs(np.log(np.abs(x))) * y_error)
        else:
            times = np.rint(x / y)
            error = x_error + np.abs(times) * y_error
            divides = np.abs(x - times * y) <= error
            result = np.where(divides, 0 if self.operation is np.mod else times, result)
            error = error * (self.operation is np.mod)
        own = _DOUBLE * np.abs(result) * (np.rint(result) != result)
        return _marked(result, x, y), np.where(np.isfinite(error), error, 0) + own


def _marked(result: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    result = np.where(np.isfinite(result + first + second), result, np.nan)
    return np.where(not_asked(first) | not_asked(second), SKIPPED, result)


@dataclass(frozen=True)
class Comparison(SyntaxNode):
    test: np.ufunc
    left: SyntaxNode
    right: SyntaxNode
    allows_rounding: bool = True

    def __call__(self, state: State) -> np.ndarray:
        if self.allows_rounding:
            (x, x_error), (y, y_error) = self.left.with_error(state), self.right.with_error(state)
            holds = self.test(np.where(np.abs(x - y) <= x_error + y_error, y, x), y)
        else:
            holds = self.test(x := self.left(state), y := self.right(state))
        result = np.where(np.isnan(x) | np.isnan(y), np.nan, holds)
        return np.where(not_asked(x) | not_asked(y), 0.0, result)


@dataclass(frozen=True)
class And(SyntaxNode):
    parts: tuple[SyntaxNode, ...]

    def __call__(self, state: State) -> np.ndarray:
        return reduce(_both, (part(state) for part in self.parts))


@dataclass(frozen=True)
class Or(SyntaxNode):
    parts: tuple[SyntaxNode, ...]

    def __call__(self, state: State) -> np.ndarray:
        return 1 - reduce(_both, (1 - part(state) for part in self.parts))


@dataclass(frozen=True)
class Not(SyntaxNode):
    part: SyntaxNode

    def __call__(self, state: State) -> np.ndarray:
        return 1 - self.part(state)


def _both(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.where((first == 0) | (second == 0), 0.0, first * second)
