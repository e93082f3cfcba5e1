"""Expand the right side of a formula into terms, by the rules of Wilkinson and Rogers (1973,
Applied Statistics 22, 392-399) and with R's precedence: ^, then :, %in%, * and /, + and -."""

import ast
from collections.abc import Iterable, Sequence
from itertools import chain

from dist_sim.inference.estimands.formula.expressions import Expression, Word
from dist_sim.inference.estimands.formula.limits import MOST_ORDER, FormulaError, check_width
from dist_sim.support.notes import warning

Term = tuple[int, ...]  # the variables that it multiplies; none for the intercept
_PRODUCTS = (("*", "/"), ("%in%",), (":",))  # from the loosest to the tightest
_OPENING, _CLOSING = ("(", "[", "{"), (")", "]", "}")


class RightSide:
    """`terms` hold positions in `variables`, lowest order first. A dot stands for `dot`."""

    def __init__(self, words: Sequence[Word], dot: Sequence[Expression]) -> None:
        self.variables: list[Expression] = []
        self.notes: list[str] = []
        self._words, self._dot, self._at = [*words, Word("")], dot, 0
        self._positions: dict[str, int] = {}
        self._intercepts: list[bool] = []  # what each 0 or 1 says; the last holds
        terms = self._sum(adds=True)
        self._expect("")
        intercept: list[Term] = [()] * [True, *self._intercepts][-1]
        self.terms = intercept + sorted(terms, key=len)

    def _take(self, *symbols: str) -> str | None:
        word = self._words[self._at]
        if word.kind != "other" or word.typed not in symbols:
            return None
        self._at += 1
        return word.typed

    def _expect(self, symbol: str) -> None:
        if self._take(symbol) is None:
            raise self._unexpected()

    def _unexpected(self) -> FormulaError:
        typed = self._words[self._at].typed
        if not typed:
            return FormulaError("It ends where a term or a closing bracket should follow.")
        if typed == "|":
            return FormulaError(
                "Random effects such as (1 | school) are not fitted. Name a cluster."
            )
        return FormulaError(
            f"{typed} cannot stand there. Join terms with +, * or :, put arithmetic and conditions "
            "in I(), as in I(age > 40), and put a name with spaces in backticks."
        )

    def _sum(self, adds: bool) -> list[Term]:
        """Without `adds`, the whole sum is being subtracted."""
        terms: list[Term] = []
        while True:
            is_plus = True
            while sign := self._take("+", "-"):
                is_plus ^= sign == "-"
            own = self._product(0, adds == is_plus)
            if is_plus:
                terms = _distinct(chain(terms, own))
            else:
                dropped = set(map(frozenset, own))
                terms = [term for term in terms if frozenset(term) not in dropped]
            if self._words[self._at].typed not in ("+", "-"):
                return terms

    def _product(self, level: int, adds: bool) -> list[Term]:
        if level == len(_PRODUCTS):
            return self._power(adds)
        n_intercepts = len(self._intercepts)
        left = self._product(level + 1, adds)
        while symbol := self._take(*_PRODUCTS[level]):
            right = self._product(level + 1, adds)
            if len(self._intercepts) > n_intercepts or not (left and right):
                raise FormulaError(f"Each side of {symbol} takes columns. For arithmetic, use I().")
            if symbol == ":":
                left = _crossed(left, right)
            elif symbol == "*":
                left = _distinct(chain(left, right, _crossed(left, right)))
            elif symbol == "/":
                left = _distinct(chain(left, _crossed([tuple(chain(*left))], right)))
            else:
                left = _crossed(left, [tuple(chain(*right))])
        return left

    def _power(self, adds: bool) -> list[Term]:
        terms = base = self._operand(adds)
        if not self._take("^", "**"):
            return base
        power = self._words[self._at].typed
        if power not in map(str, range(1, MOST_ORDER + 1)):
            raise FormulaError(
                f"Outside I(), a power is the order of interactions, with the limit {MOST_ORDER}. "
                "For the power of a number, write I(age^2)."
            )
        self._at += 1
        if len(base) == 1:
            name = ":".join(self.variables[x].name for x in base[0])
            fact = f"{name}^{power} is just {name} in a formula, as in R."
            self.notes.append(warning(f"{fact} For the power, write I({name}^{power})."))
        for _ in range(min(int(power), len(base)) - 1):
            terms = _crossed(terms, base)
        return terms

    def _operand(self, adds: bool) -> list[Term]:
        word = self._words[self._at]
        if self._take("("):
            terms = self._sum(adds)
            self._expect(")")
            return terms
        if self._take("."):
            return _distinct(map(self._term, self._dot))
        if word.typed in ("0", "1"):
            self._at += 1
            self._intercepts.append(adds == (word.typed == "1"))
            return []
        if word.typed == "{":
            return [self._term(Expression.of(self._variable()[1:-1]))]
        if word.meaning or word.typed[:1].isalpha():
            return [self._term(Expression.of(self._variable()))]
        raise self._unexpected()

    def _variable(self) -> list[Word]:
        """The words of a name, with any arguments and attributes that follow it."""
        start, depth = self._at, 0
        while typed := self._words[self._at].typed:
            word = self._words[self._at]
            is_attribute = word.kind == "other" and typed[0] == "." and len(typed) > 1
            if self._at > start and not (depth or is_attribute or typed in _OPENING):
                break
            depth += (typed in _OPENING) - (typed in _CLOSING)
            self._at += 1
        return self._words[start : self._at]

    def _term(self, variable: Expression) -> Term:
        position = self._positions.setdefault(ast.dump(variable.tree), len(self.variables))
        if position == len(self.variables):
            self.variables.append(variable)
        return (position,)


def _crossed(left: list[Term], right: list[Term]) -> list[Term]:
    return _distinct(tuple(dict.fromkeys(x + y)) for x in left for y in right)


def _distinct(terms: Iterable[Term]) -> list[Term]:
    """Drop repeated terms. a:b is b:a, under the name that came first."""
    found: dict[frozenset[int], Term] = {}
    for term in terms:
        found.setdefault(frozenset(term), term)
        check_width(len(found))
        if len(term) > MOST_ORDER:
            raise FormulaError(f"The limit for an interaction is {MOST_ORDER} variables.")
    return list(found.values())
