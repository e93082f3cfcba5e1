"""Compute an expression on a table, with R's arithmetic and on a basis that is fixed once."""

import ast
import operator
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from dist_sim.files.names import listing, shorten
from dist_sim.inference.estimands.formula.expressions import Expression, column_of, columns_in
from dist_sim.inference.estimands.formula.functions import (
    WITH_STATE,
    Factor,
    as_level,
    look_up,
    numbers,
)
from dist_sim.inference.estimands.formula.limits import FormulaError
from dist_sim.support.errors import is_machine_fault
from dist_sim.support.notes import warning
from dist_sim.survey.answers import yes_no

Columns = Mapping[str, Any]  # an array or a Categorical for each name
_OPERATORS: dict[type, Callable] = {
    **{ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide},
    **{ast.Pow: np.power, ast.Mod: np.mod, ast.FloorDiv: np.floor_divide},
    **{ast.USub: np.negative, ast.UAdd: np.positive},
    **{ast.Not: np.logical_not, ast.And: np.logical_and, ast.Or: np.logical_or},
    **{ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.Lt: operator.lt, ast.LtE: operator.le},
    **{ast.Gt: operator.gt, ast.GtE: operator.ge},
}


def observed(columns: Columns, names: list[str], among: Any = True) -> Columns:
    """The named columns, in the rows that have all of them."""
    kept = reduce(np.logical_and, (~pd.isna(columns[name]) for name in names), among)
    return {name: columns[name][kept] for name in names}


@dataclass(frozen=True, eq=False)
class ModelVariable:
    """An expression with its data-dependent constants, keyed by call, like R's `predvars`.

    `states` are knots, scales and polynomial bases. `summaries` are values such as mean(age).
    """

    expression: Expression
    states: dict[ast.AST, dict] = field(default_factory=dict)
    summaries: dict[ast.AST, Any] = field(default_factory=dict)
    notes: dict[str, None] = field(default_factory=dict)

    @classmethod
    def fixed_on(cls, expression: Expression, columns: Columns) -> "ModelVariable":
        """Each call learns from all rows in which its own columns are observed, innermost first."""
        variable = cls(expression)
        for node in reversed(list(ast.walk(expression.tree))):
            if isinstance(node, ast.Call) and (names := columns_in(node)):
                own = observed(columns, names)
                if not (n_rows := len(own[names[0]])):
                    raise FormulaError(f"No row has a value of {expression.name}.")
                value = variable._guarded(node, own)
                if not isinstance(value, Factor | dict) and np.shape(value)[:1] != (n_rows,):
                    variable.summaries[node] = value
                elif isinstance(node.func, ast.Attribute) and n_rows > 1:
                    variable._note_use_of_other_rows(node, own, value)
        return variable

    def _note_use_of_other_rows(self, node: ast.expr, columns: Columns, value: Any) -> None:
        """Note an expression such as age.rank(), which reads other rows and has no fixed basis."""
        if isinstance(value, np.ndarray) and value.dtype.kind in "fiu":
            half = len(value) // 2
            alone = self._guarded(node, {name: x[half:] for name, x in columns.items()})
            among_all = value[half:]
            if alone.shape != among_all.shape or not np.allclose(alone, among_all, equal_nan=True):
                note = warning(
                    f"{self.expression.name} depends on other rows, and so differs between samples "
                    "and methods. Add it to the table as a column."
                )
                self.notes[note] = None

    def on(self, columns: Columns) -> Any:
        """Evaluate the expression on `columns`, which have no gaps."""
        return self._guarded(self.expression.tree, columns)

    def _guarded(self, node: ast.expr, columns: Columns) -> Any:
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
                return self._value(node, columns)
        except Exception as error:
            if is_machine_fault(error):
                raise
            reason = shorten(str(error).strip().partition("\n")[0], 300).rstrip(".")
            if not isinstance(error, FormulaError):
                reason = f"check the names and arguments ({reason.rpartition('() ')[2]})"
            raise FormulaError(f"In {shorten(self.expression.name)}, {reason}.") from None

    def _value(self, node: ast.expr, columns: Columns) -> Any:
        def of(part: Any) -> Any:
            return None if part is None else self._value(part, columns)

        if node in self.summaries:
            return self.summaries[node]
        match node:
            case ast.Constant(value):
                return value
            case ast.Name(name):
                return look_up(name) if (column := column_of(node)) is None else columns[column]
            case ast.List(items) | ast.Tuple(items):
                return list(map(of, items))
            case ast.Dict(keys, values):
                return dict(zip(map(of, keys), map(of, values), strict=True))
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return _plain(_OPERATORS[type(op)](numbers(of(left)), numbers(of(right))))
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return _plain(_OPERATORS[type(op)](numbers(of(operand))))
            case ast.BoolOp(op, operands):
                return reduce(_OPERATORS[type(op)], (numbers(of(x)) for x in operands))
            case ast.Compare(left, [ast.In() | ast.NotIn() as op], [right]):
                own, options = of(left), of(right)
                options = options if np.ndim(options) else [options]
                is_in = np.any([self._compared(own, operator.eq, x) for x in options], axis=0)
                return is_in == isinstance(op, ast.In)
            case ast.Compare(left, [op], [right]) if type(op) in _OPERATORS:
                return self._compared(of(left), _OPERATORS[type(op)], of(right))
            case ast.Compare(ops=[_, _, *_]):
                raise FormulaError("join comparisons with & or |, as in I(age > 20 & age < 40)")
            case ast.Attribute(owner, name) if not name.startswith("_"):
                own = of(owner)
                is_column = isinstance(own, np.ndarray | pd.Categorical) and own.ndim == 1
                return _plain(getattr(pd.Series(own) if is_column else own, name))
            case ast.Subscript(ast.Attribute() as owner, index):  # as in code.str[:2]
                return _plain(of(owner)[of(index)])
            case ast.Subscript(owner, ast.Tuple(indices)):  # as in poly(age, 2)[:, 0]
                return np.asarray(of(owner))[tuple(map(of, indices))]
            case ast.Slice(lower, upper, step):
                return slice(of(lower), of(upper), of(step))
            case ast.Call(function, arguments, keywords):
                options = {str(x.arg): of(x.value) for x in keywords}
                if isinstance(function, ast.Name) and function.id in WITH_STATE:
                    options["_state"] = self.states.setdefault(node, {})
                return _plain(of(function)(*map(of, arguments), **options))
        raise FormulaError("only arithmetic, comparisons and functions can be used")

    def _compared(self, left: Any, compare: Callable, right: Any) -> Any:
        left, right = (x.values if isinstance(x, Factor) else x for x in (left, right))
        if isinstance(left, list) or isinstance(right, list):
            raise FormulaError('to compare with several values, write region %in% c("a", "b")')
        categories = [x for x in (left, right) if isinstance(x, pd.Categorical)]
        if not categories:
            return compare(_like(left, right), _like(right, left))
        levels = list(categories[0].categories)
        left, right = (x if np.ndim(x) else as_level(x, levels) for x in (left, right))
        absent = [x for x in (left, right) if not np.ndim(x) and x not in levels]
        unknown = f"{listing(absent)} is none of the levels {listing(levels)}"
        if compare in (operator.eq, operator.ne):
            if absent:
                self.notes[warning(f"in {self.expression.name}, {unknown}.")] = None
            if len(categories) == 1 and np.ndim(left) and np.ndim(right):
                left, right = ([as_level(x, levels) for x in own] for own in (left, right))
            return compare(np.asarray(left, object), np.asarray(right, object))
        if not all(x.ordered for x in categories):
            raise FormulaError("the category has no order. Declare one in data.ordered")
        if absent:
            raise FormulaError(unknown)
        return compare(left, right)


def _like(value: Any, other: Any) -> Any:
    """A yes/no target comes as 1 and 0, and may still be compared with "yes"."""
    if not isinstance(value, str) or np.asarray(other).dtype.kind in "OU":
        return value
    if (answer := yes_no([value])) is not None and np.isin(other, (0, 1)).all():
        return answer[0]
    raise FormulaError(f"a number is compared with the text {value!r}")


def _plain(value: Any) -> Any:
    """An array for a Series, and an int for a whole number, which may be a degree or a df."""
    if isinstance(value, pd.Series):
        return value.array if value.dtype == "category" else value.to_numpy()
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    return value
