"""The functions that a formula may call. Splines, polynomials and contrasts are formulaic's.

A value is a scalar, a list, an array with an entry for each row, or a pandas Categorical. The
categories of an ordered one are in its own order.
"""

import math
from collections.abc import Callable
from functools import cache, reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dist_sim.files.values import level_label
from dist_sim.inference.estimands.formula.limits import MOST_LEVELS, FormulaError


class Factor(NamedTuple):
    """Values that are to be coded as a category. Without `levels`, it has those that occur."""

    values: Any
    contrasts: Any = None
    levels: list | None = None


def numbers(value: Any) -> Any:
    """As floats: conditions add up, and 9^9^9 is infinite at once."""
    if isinstance(value, str | pd.Categorical | Factor) or np.asarray(value).dtype.kind in "OU":
        raise FormulaError(
            'a category is no number. Compare it with a level, as in I(region == "west"), or use '
            "as.numeric() for the ranks of an ordered one"
        )
    return np.asarray(value, float)


def as_level(value: Any, levels: Any) -> Any:
    """As in R, the number 2 names the level "2"."""
    return level_label(value) if any(isinstance(x, str) for x in levels) else value


def _category(
    data: Any, contrasts: Any = None, *, levels: Any = None, spans_intercept: bool = True
) -> Factor:
    if not spans_intercept:
        raise FormulaError("for a term for every level, start the right side with 0 +")
    factor = data if isinstance(data, Factor) else Factor(data)
    levels = factor.levels if levels is None else list(levels)
    return Factor(factor.values, factor.contrasts if contrasts is None else contrasts, levels)


def _as_numeric(data: Any) -> Any:
    is_ordered = isinstance(data, pd.Categorical) and data.ordered
    return data.codes + 1.0 if is_ordered else numbers(data)


def _cut(x: Any, breaks: Any, *, right: bool = True) -> pd.Categorical:
    if np.size(breaks) < 2:
        raise FormulaError("list the breaks, as in cut(age, c(0, 30, 60, Inf))")
    edges = np.sort(numbers(breaks))
    form = "({:.12g},{:.12g}]" if right else "[{:.12g},{:.12g})"
    labels = [form.format(*pair) for pair in pairwise(edges)]
    found = pd.cut(numbers(x), edges, right=right, labels=labels, ordered=False)
    if found.isna().any():
        raise FormulaError("some values lie outside the breaks. Start at -Inf and end at Inf")
    return found.set_categories(labels)


def _range(*arguments: int) -> list[int]:
    _check_size(len(range(*arguments)))
    return list(range(*arguments))


def _check_size(*sizes: Any) -> None:
    if any(size is not None and size > MOST_LEVELS for size in sizes):
        raise FormulaError(f"the limit for df, a degree or the number of knots is {MOST_LEVELS}")


def _spline(name: str) -> Callable:
    def spline(x: Any, df: Any = None, knots: Any = None, *rest: Any, **options: Any) -> Any:
        knots, state = None if knots is None else np.sort(np.ravel(knots)), options["_state"]
        _check_size(df, np.size(knots), options.get("degree"), *rest[:1] * (name == "bs"))
        if "intercept" in options:
            options["include_intercept"] = options.pop("intercept")
        if state and len(rest) < 5 and name == "bs":  # beyond the range it was fixed on, as in R
            options.setdefault("extrapolation", "extend")
        basis = formulaic_names()[name](numbers(x), df, knots, *rest, **options)
        if name == "bs":
            degree = options.get("degree", rest[0] if rest else 3)
            low, *inner, high = state["knots"][degree : len(state["knots"]) - degree]
            if not all(low < knot < high for knot in inner):
                raise FormulaError(
                    f"a knot is not strictly between the ends, {low:g} and {high:g}. Lower df, or "
                    "give other knots"
                )
        return basis

    return spline


def _poly(x: Any, degree: int = 1, raw: bool = False, *, _state: dict) -> Any:
    if not isinstance(degree, int) or degree < 1:
        raise FormulaError("it takes one column and a whole degree, as in poly(age, 2)")
    _check_size(degree)
    if not (raw or _state) and degree >= len(np.unique(numbers(x))):
        raise FormulaError("the degree must be less than the number of distinct values")
    return formulaic_names()["poly"](numbers(x), degree, raw, _state=_state)


def _scaling(name: str) -> Callable:
    return lambda x, *rest, **options: formulaic_names()[name](numbers(x), *rest, **options)


def _of_numbers(function: Callable) -> Callable:
    return lambda x: function(numbers(x))


def _summary(function: Callable) -> Callable:
    """It is computed on a column's observed values, whatever `na.rm` says."""
    return lambda x, *, na_rm=True: function(numbers(x))


@cache
def formulaic_names() -> dict[str, Any]:
    """Imported on first use, since most runs have no formula."""
    from formulaic.transforms import TRANSFORMS

    return TRANSFORMS


# These learn a basis from the data when their `_state` is empty, and otherwise apply it.
WITH_STATE: dict[str, Callable] = {
    "poly": _poly,
    **{name: _spline(name) for name in ("bs", "cr", "cs", "cc")},
    **{name: _scaling(name) for name in ("scale", "center", "standardize")},
}
_ELEMENTWISE = "sqrt abs exp exp2 expm1 log2 log10 log1p sin cos tan floor trunc sign"
FUNCTIONS: dict[str, Callable] = {
    **WITH_STATE,
    **{name: _of_numbers(getattr(np, name)) for name in _ELEMENTWISE.split()},
    **{name: _summary(getattr(np, name)) for name in ("mean", "median", "min", "max", "sum")},
    **dict.fromkeys(("factor", "as.factor"), lambda x, levels=None: _category(x, levels=levels)),
    "I": lambda x: x,
    "C": _category,
    "relevel": lambda data, ref: _category(data, formulaic_names()["Treatment"](ref)),
    "cut": _cut,
    "as.numeric": _as_numeric,
    "as.integer": lambda x: np.trunc(_as_numeric(x)),
    "log": lambda x, base=math.e: np.log(numbers(x)) / np.log(base),
    "exp10": lambda x: 10 ** numbers(x),
    "pow": lambda x, power: numbers(x) ** numbers(power),
    "ceiling": _of_numbers(np.ceil),
    "round": lambda x, digits=0: np.round(numbers(x), digits),
    "pmin": lambda *values: reduce(np.minimum, map(numbers, values)),
    "pmax": lambda *values: reduce(np.maximum, map(numbers, values)),
    "ifelse": lambda test, yes, no: np.where(numbers(test), yes, no),
    "sd": _summary(lambda x: np.std(x, ddof=1)),
    "quantile": lambda x, probs, *, na_rm=True: np.quantile(numbers(x), probs),
    "c": lambda *values: [x for value in values for x in (value if np.ndim(value) else [value])],
    "range": _range,
    **{x.__name__: x for x in (len, list, int, float, str, bool)},
}
MODULES = ("np", "contr")
CONTRASTS = ("Treatment", "Poly", "Sum", "Helmert", "Diff")
NUMBERS = {"pi": math.pi, "Inf": math.inf, "T": True, "F": False}
CONSTANTS = (*NUMBERS, *CONTRASTS, "int", "float", "str", "bool")
_ADVICE = {
    "ns": 'For a natural spline, write cr(age, df=4, constraints="center")',
    "s": "For a spline, write bs(age, df=4)",
    "offset": "In a linear model, subtract the offset left of the ~",
    "cbind": "Write one formula for each outcome",
    "ordered": "Declare the order in data.ordered, and write C(column, contr.poly)",
    "interaction": "Write a:b",
    "is.na": "A model sees no gaps, so add that indicator to the table as a column",
}


def look_up(name: str) -> Any:
    if name in (*MODULES, *CONTRASTS):
        return formulaic_names()[name]
    if name in (known := FUNCTIONS | NUMBERS):
        return known[name]
    usual = "Use I, log, sqrt, factor, scale, poly, bs or NumPy's np.name, or add a column"
    raise FormulaError(f"there is no function {name}. {_ADVICE.get(name, usual)}")
