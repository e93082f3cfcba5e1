"""How a variable's values become columns of a model matrix, and which of those a term takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from dist_sim.files.names import listing
from dist_sim.inference.estimands.formula.algebra import Term
from dist_sim.inference.estimands.formula.functions import Factor, as_level, formulaic_names
from dist_sim.inference.estimands.formula.limits import MOST_LEVELS, FormulaError, check_width
from dist_sim.support.notes import warning
from dist_sim.survey.table import Table

# Variables whose columns are multiplied. Each is paired with True if it is coded by contrasts.
Block = tuple[tuple[int, bool], ...]
_MOST_MARGINS = 64  # that one interaction supplies because the formula lacks them


@dataclass(frozen=True, eq=False)
class Coding:
    """`names` are of a number's columns, or of a category's indicators, one for each of `levels`.

    Columns that add up to 1 have `contrasts[column, contrast]`, for use beside an intercept.
    """

    name: str
    names: tuple[str, ...]
    levels: pd.Index | None = None
    contrasts: np.ndarray | None = None
    contrast_names: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, name: str, value: Any) -> "Coding":
        """From the variable's values in all rows that have one."""
        if isinstance(value, Factor):
            return cls._of_factor(name, value)
        if isinstance(value, dict):  # a spline
            names = tuple(f"{name}[{key}]" for key in value)
            if not getattr(getattr(value, "__formulaic_metadata__", None), "spans_intercept", 0):
                return cls(name, names)
            return cls(name, names, None, np.eye(len(names))[:, 1:], names[1:])
        if not hasattr(value, "dtype") or not np.ndim(value):
            raise FormulaError(f"{name} does not give a value for each row.")
        if value.ndim > 1:
            keys = getattr(getattr(value, "__formulaic_metadata__", None), "column_names", None)
            return cls(name, tuple(f"{name}[{key}]" for key in keys or range(value.shape[1])))
        if value.dtype.kind == "b":  # in R a condition is a category
            names = f"{name}[False]", f"{name}[True]"
            return cls(name, names, pd.Index([False, True]), np.array([[0.0], [1.0]]), (name,))
        if value.dtype.kind in "OU":
            return cls._of_factor(name, Factor(value))
        return cls(name, (name,))

    @classmethod
    def _of_factor(cls, name: str, factor: Factor) -> "Coding":
        contr, values = formulaic_names()["contr"], pd.Categorical(factor.values)
        contrasts = contr.treatment if factor.contrasts is None else factor.contrasts
        levels = list(values.remove_unused_categories().categories)
        try:
            contrasts = contrasts() if isinstance(contrasts, type) else contrasts
            if not hasattr(contrasts, "get_coding_matrix"):
                contrasts = contr.custom(contrasts)
            if factor.levels is not None:
                levels = [as_level(x, levels) for x in factor.levels]
            elif values.ordered and isinstance(contrasts, contr.treatment | contr.sum):
                # Order means nothing to these, so the reference is that of any other category.
                levels = list(Table.from_frame(pd.DataFrame({name: levels})).levels[0] or ())
            if len(levels) > MOST_LEVELS:
                raise FormulaError(f"{name} has over {MOST_LEVELS} levels. Group them.")
            if isinstance(base := getattr(contrasts, "base", None), int | float | str):
                contrasts = type(contrasts)(as_level(base, levels))
            matrix = contrasts.get_coding_matrix(levels) if len(levels) > 1 else pd.DataFrame([[]])
        except (TypeError, ValueError, IndexError):
            raise FormulaError(
                f"The contrasts or the reference in {name} do not suit its levels, "
                f"{listing(levels)}."
            ) from None
        lacks_order = (
            isinstance(contrasts, contr.poly | contr.helmert | contr.diff)
            and not (values.ordered or factor.levels)
            and any(isinstance(x, str) and not x.isdecimal() for x in levels)
        )
        note = warning(f"{name} takes the order {listing(levels)}. data.ordered sets another.")
        form = contrasts.get_factor_format(levels)
        return cls(
            name,
            tuple(f"{name}[{level}]" for level in levels),
            pd.Index(list(dict.fromkeys(levels))),
            matrix.to_numpy(float),
            tuple(form.format(name=name, field=field) for field in matrix),
            (note,) * lacks_order,
        )

    def names_of(self, by_contrasts: bool) -> tuple[str, ...]:
        return self.contrast_names if by_contrasts else self.names

    def codes(self, value: Any) -> np.ndarray:
        """Each row's position in `levels`."""
        assert self.levels is not None
        if isinstance(value, Factor):
            value = value.values
        own = pd.Categorical(value)
        codes = np.append(self.levels.get_indexer(own.categories), -1)[own.codes]
        if (codes < 0).any():
            raise FormulaError(
                f"{self.name} has the value {own[np.argmin(codes)]}, which is none of its levels, "
                f"{listing(self.levels)}."
            )
        return codes

    def columns(self, value: Any, by_contrasts: bool) -> np.ndarray:
        """`columns[row, name]`."""
        contrasts = self.contrasts if by_contrasts else None
        if self.levels is not None:
            return (np.eye(len(self.levels)) if contrasts is None else contrasts)[self.codes(value)]
        parts = list(value.values()) if isinstance(value, dict) else [np.asarray(value, float)]
        return np.column_stack(parts) if contrasts is None else np.column_stack(parts) @ contrasts


def blocks_of(terms: Sequence[Term], codings: dict[int, Coding]) -> list[Block]:
    """Code each term so that it adds just what the earlier ones do not span.

    A term's margins leave out any of its categories. This is R's coding, except where R's has
    redundant columns, as for a:b alone. The fitted values are then still R's.
    """
    spanned: set[frozenset[int]] = set()
    blocks, width = [], 0
    for position, term in enumerate(terms):
        categories = [x for x in term if codings[x].contrasts is not None]
        for rest in (frozenset(term) - {x} for x in categories):
            # R takes x:z to contain x, and then drops a level's slope from a:x.
            if rest and rest not in spanned and any(map(rest.issubset, terms[:position])):
                lacking = ":".join(codings[x].name for x in term if x in rest)
                raise FormulaError(f"Its interactions are ambiguous without {lacking}. Add that.")
        choices = [((x, True), None) if x in categories else ((x, False),) for x in term]
        margins = [tuple(filter(None, choice)) for choice in product(*choices)]
        new = [x for x in margins if frozenset(dict(x)) not in spanned]
        spanned.update(frozenset(dict(x)) for x in new)
        width += sum(max(prod(len(codings[x].names_of(y)) for x, y in own), 1) for own in new)
        check_width(width)
        if len(new) > _MOST_MARGINS:
            raise FormulaError("An interaction of so many categories needs its margins. Use *.")
        blocks += _merged(new)
    return blocks


def _merged(blocks: list[Block]) -> list[Block]:
    """A block with a category's contrasts, and the same block without, make its indicators."""
    done: list[Block] = []
    for block in sorted(blocks, key=len):
        for other in done:
            extra = set(block) - set(other)
            if len(other) == len(block) - 1 and len(extra) == 1 and min(extra)[1]:
                whole = tuple((x, y and (x, y) not in extra) for x, y in block)
                done = _merged([*(x for x in done if x != other), whole])
                break
        else:
            done.append(block)
    return done
