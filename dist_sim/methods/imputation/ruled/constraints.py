"""The rules of a few rows, as linear constraints on their gaps."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from dist_sim.methods.imputation.ruled.search import Constraint, Linear, Unknown, all_of, any_of
from dist_sim.survey.cells import is_gap, not_asked
from dist_sim.survey.rules import nodes
from dist_sim.survey.rules.book import Rulebook
from dist_sim.survey.rules.kinds import AskedIf, Bounds, Derived, Rule, SameWithin, Sum
from dist_sim.survey.rules.nodes import Constant, State, SyntaxNode

_AUXILIARY = 1e4  # the scale of a variable that is no cell, so that moving it costs little
_MIRRORED: dict[np.ufunc, np.ufunc] = {np.less: np.greater, np.less_equal: np.greater_equal}
_MIRRORED |= {y: x for x, y in _MIRRORED.items()}


class Relaxation(NamedTuple):
    """`step` is the least difference between unequal numbers. The flags allow for results that were
    rounded in the file, and for fractions in a column of whole numbers."""

    step: float
    rounding: bool
    fractions: bool


class Condition(NamedTuple):
    true: Constraint
    false: Constraint

    def negated(self) -> "Condition":
        return Condition(self.false, self.true)

    def implies(self, *constraints: Constraint) -> Constraint:
        return any_of([self.false, all_of(constraints)])

    def equals(self, other: "Condition") -> Constraint:
        return any_of([all_of([self.true, other.true]), all_of([self.false, other.false])])


_TRUE, _FALSE = Condition(True, False), Condition(False, True)


def _every(parts: list[Condition]) -> Condition:
    return Condition(all_of(x.true for x in parts), any_of(x.false for x in parts))


def _some(parts: list[Condition]) -> Condition:
    return _every([x.negated() for x in parts]).negated()


class Number(NamedTuple):
    """A cell that was not asked has the value 0, as in a sum."""

    value: Linear
    asked: Condition = _TRUE


def _at_most_zero(form: Linear) -> Constraint:
    return form if form.terms else bool(form.constant <= 1e-9)


def _equal(first: Linear, second: Linear, tolerance: float = 0.0) -> Constraint:
    return all_of(_at_most_zero(x - Linear(tolerance)) for x in (first - second, second - first))


class Constraints:
    """`given` has the rows with their gaps, and `drawn` the values to stay close to. `observed` are
    each column's distinct values. Where a rule is `exempt`, observed values break it already.

    A term that is not linear, such as a product of two gaps, becomes a variable of its own, which
    asks too little. With `holding`, one of its sides keeps its drawn value, which asks too much.
    """

    def __init__(
        self,
        book: Rulebook,
        given: State,
        drawn: State,
        observed: State,
        exempt: Mapping[Rule, np.ndarray],
        relaxation: Relaxation,
        holding: np.random.Generator | None = None,
    ) -> None:
        self.book, self.given, self.drawn, self.observed = book, given, drawn, observed
        self.exempt, self.relaxation, self.holding = exempt, relaxation, holding
        self.unknowns: list[Unknown] = []
        self.required: list[Constraint] = []
        self.cells: dict[tuple[str, int], Number] = {}
        self.is_linear = True
        rows = range(len(given[book.columns[0]]))
        for name in book.ordered(book.columns, strictly=True):
            self.cells |= {(name, row): self._cell(name, row) for row in rows}
        for rule in book.rules:
            if isinstance(rule, SameWithin):
                self.required += self._same_within(rule)
                continue
            gaps = np.any([is_gap(given[x]) for x in (rule.column, *rule.sources)], axis=0)
            for row in np.flatnonzero(gaps & ~exempt[rule]):
                self.required += self._rule(rule, int(row))

    def _variable(self, unknown: Unknown) -> Linear:
        self.unknowns.append(unknown)
        return Linear(0, {len(self.unknowns) - 1: 1.0})

    def _flag(self, condition: Condition, start: bool) -> Linear:
        """1 where the condition is true, and otherwise 0."""
        if isinstance(condition.true, bool):
            return Linear(float(condition.true))
        flag = self._variable(Unknown(start, True))
        is_set = Condition(_equal(flag, Linear(1)), _equal(flag, Linear(0)))
        self.required.append(condition.equals(is_set))
        return flag

    def _cell(self, name: str, row: int) -> Number:
        book, known, observed = self.book, self.given[name][row], self.observed[name]
        if not is_gap(known):
            return Number(Linear(), _FALSE) if np.isnan(known) else Number(Linear(known))
        asked, start = _TRUE, self.drawn[name][row]
        if rule := book.find(AskedIf, name):
            asked = self._condition(rule.condition.tree, row)
        elif derived := book.find(Derived, name):
            asked = self._computed(derived, row).asked
        if asked.true is False:
            return Number(Linear(), _FALSE)
        is_category = name in book.categorical
        is_whole = name in book.whole and not (self.relaxation.fractions or book.is_computed(name))
        low, high = observed[[0, -1]] if len(observed) else (-np.inf, np.inf)
        scale = float(np.std(observed)) if len(observed) > 1 else 1.0
        first = np.nan_to_num(np.rint(start) if is_whole else start)
        value = self._variable(Unknown(first, is_whole or is_category, scale, low, high))
        if asked.true is not True:
            flag = self._flag(asked, not not_asked(start))
            asked = Condition(Linear(1) - flag, flag)
            self.required.append(any_of([asked.true, _equal(value, Linear())]))
        if is_category and not book.is_computed(name):
            runs = np.split(observed, np.flatnonzero(np.diff(observed) > 1) + 1)
            ranges = [[Linear(x[0]) - value, value - Linear(x[-1])] for x in runs if len(x)]
            self.required.append(asked.implies(any_of(map(all_of, ranges))))
        return Number(value, asked)

    def _rule(self, rule: Rule, row: int) -> Iterator[Constraint]:
        own, is_open = self.cells[rule.column, row], is_gap(self.given[rule.column][row])
        if isinstance(rule, AskedIf) and not is_open:
            yield own.asked.equals(self._condition(rule.condition.tree, row))
        if isinstance(rule, Bounds):
            for test, end in (np.less, rule.low), (np.greater, rule.high):
                if end:
                    yield self._compared(test, own, self._number(end.tree, row)).false
        if not isinstance(rule, Sum | Derived) or own.asked.true is False:
            return
        # The search's own errors must leave the result within the rule's tolerance.
        tolerance = 0.999 * rule.tolerance * (self.relaxation.rounding and not is_open)
        if isinstance(rule, Sum):
            parts = [self.cells[name, row].value for name in rule.parts]
            yield own.asked.implies(_equal(own.value, sum(parts, Linear()), tolerance))
            yield from (x * -1 for x in parts if x.terms and rule.is_positive)
        elif rule.formula and not is_open:
            for side, offset in (np.greater_equal, -tolerance), (np.less_equal, tolerance):
                limit = Constant(own.value.constant + offset)
                yield self._condition(nodes.Comparison(side, rule.formula.tree, limit), row).true
        else:
            computed = self._computed(rule, row)
            yield own.asked.implies(computed.asked.true, _equal(own.value, computed.value))

    def _same_within(self, rule: SameWithin) -> Iterator[Constraint]:
        groups, shared = self.given[rule.group], rule.shared(self.given)
        values: dict[float, Linear] = {}
        for row in np.flatnonzero(is_gap(self.given[rule.column]) & ~np.isnan(groups)):
            if (group := groups[row]) not in values:
                is_free = np.isnan(shared[row])
                free = Unknown(np.nan_to_num(self.drawn[rule.column][row]), False, _AUXILIARY)
                values[group] = self._variable(free) if is_free else Linear(shared[row])
            cell = self.cells[rule.column, int(row)]
            yield cell.asked.implies(_equal(cell.value, values[group]))

    def _computed(self, rule: Derived, row: int) -> Number:
        if rule.formula:
            return self._number(rule.formula.tree, row)
        cases, earlier = [], list[Condition]()
        for value, expression in rule.cases:
            holds = self._condition(expression.tree, row)
            cases.append((value, _every([*earlier, holds])))
            earlier.append(holds.negated())
        number = self._cases(cases)
        if not not_asked(self.given[rule.column][row]) and not self.exempt[rule][row]:
            # Where all its sources were asked, a recode must have a value.
            inputs = [self.cells[x, row].asked for x in rule.inputs]
            if own := self.book.find(AskedIf, rule.column):
                inputs.append(self._condition(own.condition.tree, row))
            self.required.append(_every(inputs).implies(number.asked.true))
        return number

    def _cases(self, cases: list[tuple[float, Condition]]) -> Number:
        """The value whose condition is true, of conditions that exclude each other."""
        if sure := [value for value, holds in cases if holds.true is True]:
            return Number(Linear(sure[0]))
        result = self._variable(Unknown(0, False, _AUXILIARY))
        self.required += [holds.implies(_equal(result, Linear(value))) for value, holds in cases]
        return Number(result, _some([holds for _, holds in cases]))

    def _number(self, node: SyntaxNode, row: int) -> Number:
        if isinstance(node, Constant):
            return Number(Linear(node.value))
        if isinstance(node, nodes.ColumnReference):
            return self.cells[node.name, row]
        if isinstance(node, nodes.Recoded):
            cell, codes = self.cells[node.name, row], map(Linear, range(len(node.values)))
            levels = [self._compared(np.equal, cell, Number(code)) for code in codes]
            return self._cases(list(zip(node.values, levels, strict=True)))
        if not isinstance(node, nodes.Arithmetic):
            return Number(self._flag(self._condition(node, row), False))
        left, right = self._number(node.left, row), self._number(node.right, row)
        if (asked := _every([left.asked, right.asked])).true is False:
            return Number(Linear(), _FALSE)
        sides = [left.value, right.value]
        while (value := _combined(node.operation, *sides)) is None:
            self.is_linear = False
            if self.holding is None or not (open_ := [x for x in (0, 1) if sides[x].terms]):
                return Number(self._variable(Unknown(0, False, _AUXILIARY)), asked)
            side = open_[-1] if node.operation is np.divide else self.holding.choice(open_)
            held = Linear(sides[side].at(np.array([x.start for x in self.unknowns])))
            self.required.append(asked.implies(_equal(sides[side], held)))
            sides[side] = held
        return Number(value, asked)

    def _condition(self, node: SyntaxNode, row: int) -> Condition:
        if isinstance(node, nodes.Not):
            return self._condition(node.part, row).negated()
        if isinstance(node, nodes.And | nodes.Or):
            join = _every if isinstance(node, nodes.And) else _some
            return join([self._condition(part, row) for part in node.parts])
        assert isinstance(node, nodes.Comparison)
        left, right = node.left, self._number(node.right, row)
        is_ratio = isinstance(left, nodes.Arithmetic) and left.operation is np.divide
        if is_ratio and not right.value.terms:
            # a / b < c is a < c b for positive b, and a > c b for negative b.
            assert isinstance(left, nodes.Arithmetic)
            top, bottom = self._number(left.left, row), self._number(left.right, row)
            scaled = Number(bottom.value * right.value.constant, right.asked)
            tests = (np.greater, node.test), (np.less, _MIRRORED.get(node.test, node.test))
            signs = [self._compared(x, bottom, Number(Linear())) for x, _ in tests]
            results = [self._compared(x, top, scaled) for _, x in tests]
            return _some([_every(list(x)) for x in zip(signs, results, strict=True)])
        return self._compared(node.test, self._number(left, row), right)

    def _compared(self, test: np.ufunc, left: Number, right: Number) -> Condition:
        difference, step = left.value - right.value, Linear(self.relaxation.step)
        if not difference.terms:
            sizes = np.array([left.value.constant, right.value.constant])
            is_tied = abs(difference.constant) <= 1e-12 + nodes.rounding_error(sizes).sum()
            holds = _TRUE if test(0 if is_tied else difference.constant, 0) else _FALSE
        else:
            below = Condition(difference + step, difference * -1)
            above = Condition(step - difference, difference)
            differs = _some([below, above])
            by_test: dict[np.ufunc, Condition] = {
                **{np.less: below, np.greater_equal: below.negated(), np.not_equal: differs},
                **{np.greater: above, np.less_equal: above.negated(), np.equal: differs.negated()},
            }
            holds = by_test[test]
        return _every([left.asked, right.asked, holds])


def _combined(operation: np.ufunc, left: Linear, right: Linear) -> Linear | None:
    """None if the result is not linear, or is undefined."""
    if operation in (np.add, np.subtract):
        return left + right if operation is np.add else left - right
    if not (left.terms or right.terms):
        node = nodes.Arithmetic(operation, Constant(left.constant), Constant(right.constant))
        with np.errstate(all="ignore"):
            value = node({})
        return None if np.isnan(value[0]) else Linear(value[0])
    if operation is np.multiply and not (left.terms and right.terms):
        return left * right.constant if left.terms else right * left.constant
    if operation is np.divide and not right.terms and right.constant:
        return left * (1 / right.constant)
    return None
