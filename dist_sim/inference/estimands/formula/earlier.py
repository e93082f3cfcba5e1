"""Formulas as release 1.2 read them, for its stored studies and `r_formulas=false`.

formulaic reads and evaluates the whole formula, with levels and bases from the complete cases.
"""

import keyword
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dist_sim.files.names import Finder, listing, shorten
from dist_sim.support.errors import InputError, MethodFailure
from dist_sim.survey.answers import yes_no
from dist_sim.survey.table import Table

_MOST_TERMS = 500
_WORDS = re.compile(
    r"""`(?P<quoted>[^`]*)` | Q\(\s*(?P<mark>['"])(?P<named>.*?)(?P=mark) | '[^']*' | "[^"]*"
    | \d[\w.]* | \.\d+ | (?P<bare>[^\W\d][\w.]*) \s* (?P<call>\(|=(?!=))?
    | (?<![)`\]]) (?P<all>\.) (?!\w) | \.\w+""",
    re.VERBOSE,
)


@dataclass(frozen=True, eq=False)
class EarlierFormula:
    """`spelling` maps each column to the names that the formula gives it. `spec` fixes the levels
    of categories and the knots of splines, so that a term means the same in every sample."""

    spelling: dict[str, str]
    spec: Any
    has_binary_outcome: bool
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, formula: str, reference: Table, predictors: tuple[str, ...]) -> "EarlierFormula":
        """`reference` has all columns that may be named. A dot stands for the `predictors`."""
        from formulaic import model_matrix

        if formula.count("~") != 1 or not formula.partition("~")[0].strip():
            raise InputError(
                f"models: {formula!r} needs an outcome and one ~, as in y ~ age + sex."
            )
        spelling = _spelling(formula, reference.names, predictors)
        frame = _frame(reference, spelling).dropna()
        if frame.empty:
            raise InputError(f"models: no row has all the columns of {formula!r}. Use fewer.")
        for name in frame.select_dtypes("category"):
            frame[name] = frame[name].cat.remove_unused_categories()
        if wide := [x for x in frame.select_dtypes("category") if frame[x].nunique() > _MOST_TERMS]:
            raise InputError(f"models: {listing(wide)} has over {_MOST_TERMS} levels. Group them.")
        try:
            with np.errstate(all="ignore"):
                found = model_matrix(formula, frame, context={}, output="numpy", na_action="ignore")
            outcome, _ = _matrices(found.model_spec, frame)
        except Exception as error:
            reason = shorten(str(error).strip().partition("\n")[0], 300)
            raise InputError(f"models: cannot use {formula!r}. {reason}") from None
        return cls(spelling, found.model_spec, bool(np.isin(outcome, (0, 1)).all()))

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.spelling.values()))

    @property
    def terms(self) -> tuple[str, ...]:
        return tuple(self.spec.rhs.column_names)

    def fixed_on(self, table: Table) -> "EarlierFormula":
        return self

    def matrices(self, table: Table) -> tuple[np.ndarray, np.ndarray]:
        return _matrices(self.spec, _frame(table, self.spelling))


def _names(formula: str, columns: Sequence[str]) -> list[str]:
    """The words that stand for columns. formulaic's own list misses those inside a spline."""
    names = []
    for word in _WORDS.finditer(formula):
        bare, owner = word["bare"], (word["bare"] or "").partition(".")[0]
        if bare is None:
            names.append(word["quoted"] or word["named"] or word["all"])
        elif word["call"]:
            names.append(owner if owner != bare and owner in columns else None)  # as in age.clip(
        elif bare in columns or not (keyword.iskeyword(bare) or owner in ("np", "contr")):
            names.append(owner if owner in columns and bare not in columns else bare)
    return [name for name in names if name]


def _spelling(formula: str, columns: Sequence[str], predictors: Sequence[str]) -> dict[str, str]:
    finder, names = Finder(columns), _names(formula, columns)
    spelling = {name: finder.one(name, "models") for name in names if name != "."}
    rest = [name for name in predictors if name not in spelling.values()] * ("." in names)
    return spelling | {name: name for name in rest}


def _frame(table: Table, spelling: dict[str, str]) -> pd.DataFrame:
    return table.select(list(spelling.values())).renamed(tuple(spelling)).to_frame()


def _matrices(spec: Any, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The outcome, with yes as 1, and the matrix of terms."""
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        found = spec.get_model_matrix(frame, context={})
    left, matrix = np.asarray(found.lhs, float), np.asarray(found.rhs, float)
    names = [*spec.lhs.column_names, *spec.rhs.column_names]
    is_finite = np.isfinite(np.column_stack([left, matrix])).all(axis=0)
    if not is_finite.all():
        raise MethodFailure(
            f"{names[np.argmin(is_finite)]} is infinite or undefined in some rows, as the "
            "logarithm of 0 would be."
        )
    levels = [re.search(r"\[(.*)\]$", name) for name in spec.lhs.column_names]
    if len(levels) == 1:
        return left[:, 0], matrix
    answers = yes_no([x[1] if x else "" for x in levels])
    if answers is None:
        raise MethodFailure(
            'The outcome must be one number or yes/no. For a level, write I(column == "level").'
        )
    return left @ answers, matrix
