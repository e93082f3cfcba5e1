"""A formula, read and fixed on one table, so that each term means the same on any other."""

import ast
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from dist_sim.files.names import listing, shorten
from dist_sim.inference.estimands.formula.algebra import RightSide
from dist_sim.inference.estimands.formula.coding import Block, Coding, blocks_of
from dist_sim.inference.estimands.formula.evaluation import Columns, ModelVariable, observed
from dist_sim.inference.estimands.formula.expressions import Expression, Word, columns_in, words_of
from dist_sim.inference.estimands.formula.limits import FormulaError
from dist_sim.support.errors import InputError
from dist_sim.survey.answers import yes_no
from dist_sim.survey.cells import not_asked
from dist_sim.survey.table import OrderedLevels, Table

_OUTCOME = -1  # its key among the variables


@dataclass(frozen=True, eq=False)
class Formula:
    """`kinds` has each column that it names, with a category's levels. `blocks` make the model
    matrix from the `variables` and their `codings`. `notes` are warnings for the user."""

    kinds: dict[str, pd.CategoricalDtype | None]
    variables: dict[int, ModelVariable]
    codings: dict[int, Coding]
    blocks: tuple[Block, ...]
    notes: tuple[str, ...] = ()
    has_binary_outcome: bool = False

    @classmethod
    def of(cls, text: str, table: Table, dot: Sequence[str], is_completed: bool) -> "Formula":
        """`table` has all columns that may be named, and a dot stands for those in `dot`.

        Levels come from every row that can count. Until the table `is_completed`, that includes
        the rows with gaps, but not those that were not asked.
        """
        words, shown = words_of(text, table.names), shorten(text, 200)
        if words.count(Word("~")) != 1 or words[0] == Word("~"):
            raise InputError(f"models: {shown!r} needs an outcome and one ~, as in y ~ age + sex.")
        try:
            return cls._of(words, table, dot, is_completed)
        except FormulaError as error:
            raise InputError(f"models: cannot use {shown!r}. {error}") from None
        except RecursionError:
            raise InputError(f"models: {shown!r} is nested too deeply. Add a column.") from None

    @classmethod
    def _of(
        cls, words: list[Word], table: Table, dot: Sequence[str], is_completed: bool
    ) -> "Formula":
        outcome, right, names = _sides(words, dot)
        table = table.select(names)
        kinds = dict(zip(names, map(_kind, table.levels), strict=True))
        columns, complete = _columns(table, kinds), ~np.isnan(table.values).any(axis=1)
        counts = complete if is_completed else ~not_asked(table.values).any(axis=1)
        if not counts.any():
            raise FormulaError("No row has all its columns. Use fewer.")
        used = {x: right.variables[x] for term in right.terms for x in term}
        variables, codings, values, notes = {}, {}, {}, list(right.notes)
        for key, expression in {**used, _OUTCOME: outcome}.items():
            variables[key] = ModelVariable.fixed_on(expression, columns)
            if not (own := columns_in(expression.tree)):
                raise FormulaError(f"{expression.name} names no column.")
            if not len((seen := observed(columns, own, counts))[own[0]]):
                raise FormulaError(f"No row has a value of {expression.name}.")
            values[key] = variables[key].on(seen)
            codings[key] = Coding.of(expression.name, values[key])
            notes += [*variables[key].notes, *codings[key].notes]
        formula = cls(kinds, variables, codings, tuple(blocks_of(right.terms, codings)))
        if not formula.terms:
            raise FormulaError("It has no term to estimate. For the mean, write y ~ 1.")
        if len(set(formula.terms)) < len(formula.terms):
            raise FormulaError("Two of its terms have the same name. Rename a column or a level.")
        is_binary = bool(np.isin(formula._outcome(values[_OUTCOME]), (0, 1)).all())
        if complete.any():
            formula.matrices(table.take(complete))  # to refuse log(0) at once
        return replace(formula, notes=tuple(notes), has_binary_outcome=is_binary)

    def fixed_on(self, table: Table) -> "Formula":
        """The same terms and levels, with the knots, scales and polynomial bases of this table."""
        columns = _columns(table, self.kinds)
        own = {x: ModelVariable.fixed_on(y.expression, columns) for x, y in self.variables.items()}
        return replace(self, variables=own)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.kinds)

    @cached_property
    def terms(self) -> tuple[str, ...]:
        """The names of the matrix's columns. In an interaction the first variable runs fastest."""
        return tuple(
            ":".join(reversed(names)) or "Intercept"
            for block in self.blocks
            for names in product(*(self.codings[x].names_of(y) for x, y in reversed(block)))
        )

    def matrices(self, table: Table) -> tuple[np.ndarray, np.ndarray]:
        """`outcome[row]`, with yes as 1, and `matrix[row, term]`, for a table without gaps."""
        columns = _columns(table, self.kinds)
        values = {key: variable.on(columns) for key, variable in self.variables.items()}
        coded = cache(lambda x, by_contrasts: self.codings[x].columns(values[x], by_contrasts))
        parts = []
        for block in self.blocks:
            part = np.ones((len(table), 1))
            for member in block:
                with np.errstate(all="ignore"):
                    part = (coded(*member)[:, :, None] * part[:, None, :]).reshape(len(table), -1)
            parts.append(part)
        outcome, matrix = self._outcome(values[_OUTCOME]), np.hstack(parts)
        is_finite = np.append(np.isfinite(outcome).all(), np.isfinite(matrix).all(axis=0))
        if not is_finite.all():
            name = (self.codings[_OUTCOME].name, *self.terms)[np.argmin(is_finite)]
            raise FormulaError(
                f"{name} is infinite or undefined in some rows, as the logarithm of 0 would be. "
                "The limit for a number is about 1e308."
            )
        return outcome, matrix

    def _outcome(self, value: Any) -> np.ndarray:
        coding = self.codings[_OUTCOME]
        if coding.levels is None and len(coding.names) == 1:
            return coding.columns(value, False)[:, 0]
        labels = () if coding.levels is None else coding.levels
        answers = yes_no([str(x).removesuffix(".0") for x in labels])
        if answers is None or not len(answers):
            raise FormulaError(
                'The outcome must be one number or yes/no. For a level, write I(column == "level").'
            )
        return answers[coding.codes(value)]


def _sides(words: list[Word], dot: Sequence[str]) -> tuple[Expression, RightSide, list[str]]:
    """The outcome, which is plain arithmetic, the terms, and the columns that both name."""
    left, right = words[: (tilde := words.index(Word("~")))], words[tilde + 1 :]
    is_braced = (left[0].typed, left[-1].typed) == ("{", "}")
    outcome = Expression.of(left[1:-1] if is_braced else left)
    spelling = {x.meaning: x.typed.strip("`") for x in words if x.kind == "column"}
    if Word(".") in right:
        spelling |= {name: name for name in dot if name not in spelling}
    explained = columns_in(outcome.tree)
    others = [Expression.of_column(y, x) for x, y in spelling.items() if x not in explained]
    side = RightSide(right, others)
    alone = [side.variables[term[0]] for term in side.terms if len(term) == 1]
    if ast.dump(outcome.tree) in (ast.dump(x.tree) for x in alone):
        raise FormulaError(f"{outcome.name} is on both sides of the ~.")
    return outcome, side, list(spelling)


def _kind(levels: tuple[str, ...] | None) -> pd.CategoricalDtype | None:
    if isinstance(levels, OrderedLevels):
        return pd.CategoricalDtype([levels[x] for x in np.argsort(levels.ranks)], ordered=True)
    return None if levels is None else pd.CategoricalDtype(list(levels))


def _columns(table: Table, kinds: dict[str, pd.CategoricalDtype | None]) -> Columns:
    """Levels are matched by label, since a generator's table has only those that it drew."""
    columns: dict[str, Any] = {}
    for name, kind in kinds.items():
        position = table.names.index(name)
        values, levels = table.values[:, position], table.levels[position]
        if (kind is None) != (levels is None):
            raise FormulaError(f"{name} is a number in one table and a category in another.")
        if kind is None or levels is None:
            columns[name] = values.copy()
            continue
        own = np.nan_to_num(values, nan=-1).astype(np.int64)
        codes = np.append(kind.categories.get_indexer(list(levels)), -1)[own]
        if len(new := np.unique(own[(codes < 0) & (own >= 0)])):
            labels = listing(levels[x] for x in new)
            raise FormulaError(f"{name} has the level {labels}, for which the model has no term.")
        columns[name] = pd.Categorical.from_codes(codes, dtype=kind, validate=False)
    return columns
