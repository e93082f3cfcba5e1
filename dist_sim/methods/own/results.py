"""Read the weights or the estimates that a user's function returned."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from dist_sim.methods.adjustment import InverseWeights, ReportedEstimate
from dist_sim.methods.protocol import Sample
from dist_sim.support.errors import MethodFailure

# Ours, and those of R's broom and mice.
_FIELDS = {name: name for name in ReportedEstimate._fields} | {
    **{"se": "std_error", "std.error": "std_error"},
    **{"conf.low": "ci_low", "conf.high": "ci_high", "2.5 %": "ci_low", "97.5 %": "ci_high"},
}


def is_weights(returned: Any, n_rows: int) -> bool:
    if isinstance(returned, Mapping):  # R keeps the rows' names on a vector of fitted values
        return len(returned) == n_rows > 3 and all(str(x).isdecimal() for x in returned)
    is_named = isinstance(returned, pd.Series) and returned.index.dtype.kind != "i"
    is_vector = isinstance(returned, np.ndarray | pd.Series | list) and not is_named
    return is_vector and (len(np.atleast_1d(returned)) > 3 or np.shape(returned) == (n_rows,))


def read_weights(returned: Any, sample: Sample) -> InverseWeights:
    """They are the final weights up to a constant, so any design weights are in them."""
    if isinstance(returned, pd.Series):
        returned = returned.sort_index()
    weights = np.asarray(list(returned.values()) if isinstance(returned, Mapping) else returned)
    weights, fault = weights.astype(np.float64), ""
    if weights.shape != sample.target.shape:
        fault = f"{weights.size:,} weights for {len(sample.target):,} rows"
    elif not np.isfinite(weights).all():
        fault = f"{np.sum(~np.isfinite(weights)):,} weights that are missing or infinite"
    elif count := np.count_nonzero(weights[~sample.responded]):
        fault = f"a weight for {count:,} rows that lack {sample.labels.target}"
    elif not weights.sum() > 0:
        fault = "weights that add up to 0 or less"
    if fault:
        raise MethodFailure(
            f"The method returned {fault}. Return a weight for each row, with 0 for those left "
            "out. To impute, return the whole frame."
        )
    with np.errstate(divide="ignore"):
        relative = weights * (sample.weights.sum() / weights.sum())
        return InverseWeights(np.where(sample.responded, sample.weights / relative, 1))


def read_estimates(returned: Any) -> dict[str, ReportedEstimate]:
    """A number without a name has the term ""."""
    try:
        is_plain = isinstance(returned, float | tuple)
        terms = {
            str(term): _term_estimate(value)
            for term, value in ([("", returned)] if is_plain else _named(returned))
        }
    except (TypeError, ValueError):
        terms = {}
    if not terms:
        raise MethodFailure(
            f"The method returned a {type(returned).__name__}. It must return an estimate, a pair "
            "(estimate, standard error), a dict of those, or a table with term and estimate. A "
            "function of `frame` may also return that completed, or a weight for each row."
        )
    for term, own in terms.items():
        if own.std_error < 0 or own.df <= 0 or own.ci_low > own.ci_high:
            raise MethodFailure(
                f"The method gave {term or 'its estimate'} a negative standard error, no degrees "
                "of freedom or a reversed interval. The order is (estimate, standard error, df)."
            )
    return terms


def _named(returned: Any) -> list[tuple[Any, Any]]:
    if hasattr(returned, "params") and hasattr(returned, "bse"):  # a fitted statsmodels model
        names = getattr(returned.params, "index", None)
        names = returned.model.exog_names if names is None else names
        df = getattr(returned, "df_resid_inference", None) or getattr(returned, "df_resid", 0)
        df = df if getattr(returned, "use_t", False) else math.inf
        pairs = zip(np.asarray(returned.params), np.asarray(returned.bse), strict=True)
        return [(name, (*pair, df)) for name, pair in zip(names, pairs, strict=False)]
    if isinstance(returned, Mapping) and {"term", "estimate"} <= returned.keys():
        returned = pd.DataFrame({x: np.atleast_1d(y) for x, y in returned.items()})
    if isinstance(returned, pd.DataFrame):
        unnamed = [""] * len(returned) if returned.index.dtype.kind == "i" else returned.index
        terms = list(returned.get("term", unnamed))
        if len(set(terms)) < len(terms):
            raise MethodFailure("The method's table must name each row by a term of its own.")
        rows = returned[[x for x in returned.columns if x in _FIELDS]].to_dict("records")
        return list(zip(terms, rows, strict=True))
    if isinstance(returned, Mapping | pd.Series) and not _has_fields(returned):
        return list(returned.items())
    return [("", returned)]


def _has_fields(value: Mapping | pd.Series) -> bool:
    return "estimate" in value and all(name in _FIELDS for name, _ in value.items())


def _term_estimate(value: Any) -> ReportedEstimate:
    if isinstance(value, Mapping | pd.Series):
        if _has_fields(value):
            return ReportedEstimate(**{_FIELDS[x]: _number(y) for x, y in value.items()})
        # R leaves names on what it takes out of a model. Only a third number could be misread.
        names = [name for name, _ in value.items()]
        value = [value[name] for name in names] if names[2:] in ([], ["df"]) else ()
    numbers = value if isinstance(value, tuple | list) else np.ravel(value)
    if value is None or not 1 <= len(numbers) <= 3:
        raise ValueError
    return ReportedEstimate(*map(_number, numbers))


def _number(value: Any) -> float:
    return math.nan if value is None else float(value)
