"""What every writer needs: notes that name columns, and columns in a few plain types."""

import datetime
import re
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pandas as pd
from pandas.api import types

from dist_sim.files.missing import is_within
from dist_sim.files.names import listing
from dist_sim.files.read.clocks import Clock
from dist_sim.files.values import level_label
from dist_sim.files.write.original import OutputColumn

# The formats of Stata, SPSS and SAS for weeks, months, quarters and years.
_PERIODS = re.compile(r"%-?t[wmqhyb]|MOYR|QYR|WKYR|MONYY|YYQ|YYMM|MMYY|YYMON|YEAR")


class Notes:
    """What a format could not hold. Each text has a {} for the columns that it concerns."""

    def __init__(self) -> None:
        self._names: dict[str, dict[str, None]] = {}

    def add(self, text: str, name: str) -> None:
        self._names.setdefault(text, {})[name] = None

    def lines(self) -> list[str]:
        return [text.format(listing(names, 20)) for text, names in self._names.items()]


class Mismatch(Exception):
    """A file did not read back as it was meant."""

    def __init__(self, part: str, name: str | None = None) -> None:
        place = f" of column {name!r}" if name is not None else ""
        super().__init__(f"the {part}{place} did not read back as written")


def with_portable_dates(column: OutputColumn, notes: Notes) -> OutputColumn:
    """Convert a program's own date numbers to dates, and its durations to seconds.

    A number that is no date, such as a labelled 99, becomes a missing code.
    """
    if _PERIODS.match(column.display):
        reason = "Only their own program shows weeks, months or quarters"
        notes.add(f"{reason}, so these are its numbers: {{}}.", f"{column.name} ({column.display})")
    column, clock = replace(column, display=""), column.clock
    if clock is None:
        return column
    numbers = column.values.astype(float)
    if clock.origin is None:
        return in_unit(replace(column, values=numbers), Clock(1))
    is_code = clock.is_code(numbers, column.labels)
    missing = pd.concat([column.missing, numbers[is_code].astype(object)]).sort_index()
    codes = {*numbers[is_code], *(x for x in column.labels if not isinstance(x, str))}
    added = ((x, x) for x in sorted(codes) if not is_within(x, column.ranges))
    dates, ranges = clock.dates(numbers.mask(is_code)), (*column.ranges, *added)
    return replace(column, values=dates, missing=missing, ranges=ranges, clock=None)


def in_unit(column: OutputColumn, unit: Clock) -> OutputColumn:
    """A duration, and its labelled values, counted in another unit."""
    assert column.clock is not None
    old, new = 1000 * column.clock.seconds, 1000 * unit.seconds
    if old == new:
        return column
    codes = set(column.missing)
    labels = {
        x if isinstance(x, str) or x in codes else x * old / new: label
        for x, label in column.labels.items()
    }
    return replace(column, values=column.values * old / new, labels=labels, clock=unit)


def in_plain_type(column: OutputColumn) -> OutputColumn:
    """Numbers, true and false, dates or text. Durations become seconds on a clock."""
    values = column.values
    if isinstance(values.dtype, pd.CategoricalDtype | pd.ArrowDtype | pd.SparseDtype):
        values = values.astype(object)
    if values.dtype == object:
        values = _of_one_type(values)
    if values.dtype.kind == "m":
        return replace(column, values=values / pd.Timedelta(seconds=1), clock=Clock(1))
    if values.dtype.kind not in "biufM" and values.dtype != "str":
        values = as_text(values)
    return replace(column, values=values)


def _of_one_type(values: pd.Series) -> pd.Series:
    known = values.dropna()
    kind = types.infer_dtype(known)
    try:
        if kind == "integer":
            exact = pd.array([int(x) for x in known], "UInt64" if known.max() >= 2**63 else "Int64")
            return pd.Series(exact, known.index).reindex(values.index)
        if kind == "boolean":
            return values.astype("boolean")
        if kind in ("empty", "floating", "mixed-integer-float", "decimal"):
            if kind == "floating" or all(Decimal(str(x)) == Decimal(repr(float(x))) for x in known):
                return known.astype(float).reindex(values.index)
        elif kind in ("date", "datetime", "datetime64"):
            return pd.to_datetime(values)
        elif kind in ("timedelta", "timedelta64"):
            return pd.to_timedelta(values)
    except (ValueError, OverflowError, TypeError):  # such as times of several zones
        pass
    return values


def as_text(values: pd.Series) -> pd.Series:
    return values.astype(object).map(_text, na_action="ignore").astype("str")


def _text(value: object) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, np.ndarray):
        return str(value.tolist())
    return value.isoformat() if isinstance(value, datetime.date) else level_label(value)


def is_whole(numbers: np.ndarray, most: float) -> bool:
    """Whether all but the gaps are whole numbers of at most this size."""
    known = numbers[~np.isnan(numbers)]
    return bool((np.abs(known) <= most).all() and (known == np.rint(known)).all())
