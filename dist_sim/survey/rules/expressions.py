"""The expressions in rules. Python's parser reads them, and only `nodes.py` evaluates them."""

import ast
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from dist_sim.files.names import Finder, folded, listing, shorten, tidy
from dist_sim.files.values import level_label
from dist_sim.support.errors import InputError
from dist_sim.survey.rules import nodes
from dist_sim.survey.rules.nodes import ColumnReference, Constant, Recoded, State, SyntaxNode
from dist_sim.survey.rules.notation import as_python, days_of

_ARITHMETIC = {
    **{ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide},
    **{ast.Pow: np.power, ast.FloorDiv: np.floor_divide, ast.Mod: np.mod},
}
_ORDER = {ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal}
_ALLOWED = "columns, labels in quotes, numbers, arithmetic, comparisons, in, and, or and not"
_MOST_NODES = 5000
_MOST_TERMS = 10_000  # with each `in` written out as comparisons
_LARGEST_EXPONENT = 10_000


class RuleColumn(NamedTuple):
    """`levels` is None for numbers. `labels` are the file's value labels, by their codes."""

    levels: tuple[str, ...] | None
    labels: Mapping[float | str, str] = {}
    is_date: bool = False


RuleColumns = Mapping[str, RuleColumn]


@dataclass(frozen=True, eq=False)
class RuleExpression:
    """`is_smooth` tells that it is plain arithmetic, which can be solved for one column."""

    text: str
    columns: tuple[str, ...]
    is_smooth: bool
    tree: SyntaxNode
    allows_rounding: bool = True

    def __call__(self, state: State) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.broadcast_to(self.tree(state), next(iter(state.values())).shape)

    def margin(self, state: State, values: np.ndarray) -> np.ndarray | float:
        """How far these values may differ from the expression's through rounding alone."""
        if not self.allows_rounding:
            return 0.0
        with np.errstate(all="ignore"):
            _, error = self.tree.with_error(state)
            return np.fmax(error, 0) + np.fmax(nodes.rounding_error(values), 0)


def parse(
    text: object,
    columns: RuleColumns,
    rule: str,
    kind: str,
    is_legacy: bool = False,
    finder: Finder | None = None,
) -> RuleExpression:
    """`kind` is what the expression must stand for: a "condition", a "number" or a "date". Errors
    name the `rule`. `is_legacy` is `data.legacy_rules`. Many expressions may share one `finder`
    of the columns."""
    reader = _Reader(columns, finder or Finder(list(columns)), rule, is_legacy)
    source = as_python(str(text), columns.keys(), reader.alias, quotes_dates=not is_legacy)
    try:
        tree = ast.parse(source, mode="eval").body
        if sum(1 for _ in ast.walk(tree)) > _MOST_NODES:
            raise RecursionError
        found = reader.condition(tree) if kind == "condition" else reader.number(tree)
        if kind == "date":
            reader.refuse_year(tree)
        elif reader.dates and not any(columns[name].is_date for name in reader.used):
            raise reader.refuse(reader.dates[0], "is a date, but no column here holds dates")
    except InputError:
        raise
    except (SyntaxError, ValueError, OverflowError):
        raise InputError(
            f"{rule}: cannot read {shorten(str(text))!r}. Write == for equality, labels in quotes, "
            "and a column name with spaces or signs in `backticks`."
        ) from None
    except (RecursionError, MemoryError):
        raise InputError(
            f"{rule}: the expression is too long. It may have {_MOST_NODES:,} names, numbers and "
            f"signs, and {_MOST_TERMS:,} terms with each `in` written out. Split it up."
        ) from None
    steps = ast.Compare, ast.BoolOp, ast.Not, ast.FloorDiv, ast.Mod
    is_smooth = not any(isinstance(node, steps) for node in ast.walk(tree))
    return RuleExpression(str(text), tuple(reader.used), is_smooth, found, not is_legacy)


def code_of(value: object, name: str, column: RuleColumn, rule: str, is_legacy: bool) -> float:
    """How the encoded column holds a label or a number. It is -1 for a level that no row has."""
    text = tidy(value) if isinstance(value, str | bool) else level_label(value)
    labels = {level_label(code): tidy(label) for code, label in column.labels.items()}
    if column.levels is None:
        return _number_of(value, name, column, rule, is_legacy)
    for wanted in text, labels.get(text, text):
        exact = [x for x, level in enumerate(column.levels) if level == wanted]
        alike = [x for x, level in enumerate(column.levels) if folded(level) == folded(wanted)]
        if len(found := exact or alike) == 1:
            return float(found[0])
    if text in labels or folded(text) in map(folded, labels.values()):
        return -1.0
    raise InputError(
        f"{rule}: {name} has no level {shorten(text)!r}. Choose from: {listing(column.levels, 20)}."
    )


def _number_of(value: object, name: str, column: RuleColumn, rule: str, is_legacy: bool) -> float:
    if isinstance(value, int | float):
        return float(value)
    for code, label in column.labels.items():
        if not isinstance(code, str) and folded(tidy(label)) == folded(tidy(value)):
            return float(code)
    if column.is_date:
        if (days := days_of(str(value), rule, is_legacy)) is not None:
            return days
        raise InputError(f"{rule}: {shorten(str(value))} is no date. Write one as 2020-10-15.")
    raise InputError(f"{rule}: {name} holds numbers, and has no label {shorten(str(value))!r}.")


class _Reader:
    """Turns a syntax tree into a tree of nodes, and refuses any other syntax."""

    def __init__(self, columns: RuleColumns, finder: Finder, rule: str, is_legacy: bool) -> None:
        self.columns, self.rule, self.finder = columns, rule, finder
        self.used: dict[str, None] = {}
        self.aliases: dict[str, str] = {}
        self.dates: list[ast.expr] = []
        self.is_legacy, self.n_terms = is_legacy, 0

    def alias(self, name: str) -> str:
        self.aliases[alias := f"__column_{len(self.aliases)}"] = name
        return f" {alias} "

    def name(self, node: ast.Name) -> str:
        name = self.finder.one(self.aliases.get(node.id, node.id), self.rule)
        self.used[name] = None
        return name

    def refuse(self, node: ast.AST, reason: str = "") -> InputError:
        text = re.sub(r"__column_\d+", lambda x: self.aliases.get(x[0], x[0]), ast.unparse(node))
        reason = reason or f"is not allowed. A rule may hold {_ALLOWED}"
        return InputError(f"{self.rule}: {shorten(text)} {reason}.")

    def refuse_year(self, node: ast.expr) -> None:
        """Refuse 2020, 2020-10 or 20201015 beside a date: it would count as days since 1970."""
        if not self.is_legacy and re.fullmatch(r"(19|20)\d\d( - \d+|\d{4})?", ast.unparse(node)):
            raise self.refuse(node, "stands for a date. Write it in full, as in 2020-10-15")

    def count_term(self) -> None:
        self.n_terms += 1
        if self.n_terms > _MOST_TERMS:
            raise RecursionError

    def condition(self, node: ast.expr) -> SyntaxNode:
        if isinstance(node, ast.BoolOp):
            join = nodes.And if isinstance(node.op, ast.And) else nodes.Or
            return join(tuple(map(self.condition, node.values)))
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
            return nodes.Not(self.condition(node.operand))
        if isinstance(node, ast.Compare):
            pairs = zip([node.left, *node.comparators], node.ops, node.comparators, strict=False)
            return nodes.And(tuple(self.comparison(*pair) for pair in pairs))
        if isinstance(node, ast.Name) and self.columns[self.name(node)].levels is None:
            return nodes.Comparison(np.not_equal, self.number(node), Constant(0))
        self.number(node)
        raise self.refuse(node, 'is no condition. Write a comparison, such as works == "Yes"')

    def number(self, node: ast.expr) -> SyntaxNode:
        self.count_term()
        if isinstance(node, ast.Constant) and isinstance(node.value, int | float):
            return Constant(float(node.value))
        if isinstance(text := _literal(node), str) and re.search(r"\d{4}\D|\D\d{4}", text):
            self.dates.append(node)
            return Constant(_number_of(text, "", RuleColumn(None, is_date=True), self.rule, False))
        if isinstance(node, ast.Name):
            levels = self.columns[name := self.name(node)].levels
            if levels is None:
                return ColumnReference(name)
            numbers = pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce")
            if numbers.hasnans:
                raise self.refuse(node, "holds categories. Compare it with ==, != or in")
            return Recoded(name, tuple(numbers.astype(float)))
        if isinstance(node, ast.BinOp) and type(node.op) in _ARITHMETIC:
            return self.arithmetic(node)
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub | ast.UAdd):
            sign = Constant(-1 if isinstance(node.op, ast.USub) else 1)
            return nodes.Arithmetic(np.multiply, sign, self.number(node.operand))
        is_negation = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not)
        if is_negation or isinstance(node, ast.BoolOp | ast.Compare):
            return self.condition(node)
        raise self.refuse(node)

    def arithmetic(self, node: ast.BinOp) -> SyntaxNode:
        left, right = self.number(node.left), self.number(node.right)
        found = nodes.Arithmetic(_ARITHMETIC[type(node.op)], left, right, not self.is_legacy)
        with np.errstate(all="ignore"):
            is_fixed_power = isinstance(node.op, ast.Pow) and _is_constant(node.right)
            if is_fixed_power and abs(right({})[0]) > _LARGEST_EXPONENT:
                raise self.refuse(node, f"has an exponent above the limit of {_LARGEST_EXPONENT:,}")
            if _is_constant(node) and np.isnan(found({})[0]):
                raise self.refuse(node, "is undefined, or above the limit of 1e308")
        return found

    def comparison(self, left: ast.expr, operator: ast.cmpop, right: ast.expr) -> SyntaxNode:
        self.count_term()
        if isinstance(operator, ast.In | ast.NotIn):
            if not isinstance(right, ast.List | ast.Tuple | ast.Set) or not right.elts:
                raise self.refuse(right, 'is no list. Write region in ["North", "South"]')
            if isinstance(operator, ast.In):
                return nodes.Or(tuple(self.comparison(left, ast.Eq(), x) for x in right.elts))
            return nodes.And(tuple(self.comparison(left, ast.NotEq(), x) for x in right.elts))
        if isinstance(operator, ast.Is | ast.IsNot):
            raise self.refuse(ast.Compare(left, [operator], [right]))
        first, second = self.sides(left, right, type(operator) in _ORDER)
        test = np.equal if isinstance(operator, ast.Eq) else np.not_equal
        are_codes = any(
            isinstance(x, ColumnReference) and self.columns[x.name].levels for x in (first, second)
        )
        allows_rounding = not (self.is_legacy or are_codes)
        return nodes.Comparison(_ORDER.get(type(operator), test), first, second, allows_rounding)

    def sides(self, left: ast.expr, right: ast.expr, is_order: bool) -> list[SyntaxNode]:
        """A constant beside a column is read as one of that column's values."""
        for step in 1, -1:
            one, other = (left, right)[::step]
            if not isinstance(one, ast.Name):
                continue
            column, value = self.columns[name := self.name(one)], _literal(other)
            if is_order and column.levels is not None:
                continue
            if column.is_date:
                self.refuse_year(other)
            own: SyntaxNode = ColumnReference(name)
            if value is not None:
                code = code_of(value, name, column, self.rule, self.is_legacy)
                return [own, Constant(code)][::step]
            if column.levels is not None and isinstance(other, ast.Name):
                return [own, self.in_levels(other, column.levels)][::step]
        return [self.number(left), self.number(right)]

    def in_levels(self, node: ast.Name, levels: tuple[str, ...]) -> SyntaxNode:
        if self.aliases.get(node.id, node.id) in levels and node.id not in self.columns:
            raise self.refuse(node, "is a label. Put it in quotes")
        if (own := self.columns[name := self.name(node)].levels) is None:
            raise self.refuse(node, "holds numbers, and is compared with categories")
        return Recoded(name, tuple(levels.index(x) if x in levels else -1.0 for x in own))


def _literal(node: ast.expr) -> object:
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        value = _literal(node.operand)
        return -value if isinstance(value, int | float) else None
    is_plain = isinstance(node, ast.Constant) and isinstance(node.value, str | int | float)
    return getattr(node, "value") if is_plain else None  # noqa: B009


def _is_constant(node: ast.expr) -> bool:
    return not any(isinstance(x, ast.Name) for x in ast.walk(node))
