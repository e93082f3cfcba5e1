"""One typed, encoded table: numbers as they are, categories as codes, NaN for missing."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
import pandas as pd
from pandas.api import types

from dist_sim.errors import InputError


@dataclass(frozen=True, eq=False)
class Table:
    """`values[row, column]` is a number, or a position in `levels[column]`, or NaN.

    `levels[column]` is None for a numeric column. `values` is read-only in Ray's object store;
    `take` and `select` return writable C-ordered copies, the one array type that kernels accept.
    """

    values: np.ndarray
    names: tuple[str, ...]
    levels: tuple[tuple[str, ...] | None, ...]

    @classmethod
    def from_frame(cls, frame: pd.DataFrame) -> "Table":
        """Encode a frame: text and category columns are categorical, the others numeric.

        Levels are sorted, so that codes depend neither on the order of rows nor on the dtype.
        """
        columns = [column for _, column in frame.items()]
        levels = tuple(map(_levels_of, columns))
        return cls(_encoded(columns, levels, len(frame)), tuple(map(str, frame.columns)), levels)

    def encode(self, frame: pd.DataFrame) -> "Table":
        """Encode more rows of the same columns. A level that this table lacks gets the code -1."""
        columns = [column for _, column in frame.items()]
        return Table(_encoded(columns, self.levels, len(frame)), self.names, self.levels)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def n_levels(self) -> np.ndarray:
        """The number of levels of each column as int64: 0 if numeric, at least 1 if categorical."""
        return np.array([0 if x is None else max(len(x), 1) for x in self.levels], dtype=np.int64)

    def columns(self) -> Iterator[np.ndarray]:
        """A contiguous copy of each. A few at a time are read far faster than one by one."""
        for first in range(0, len(self.names), 16):
            yield from np.array(self.values[:, first : first + 16].T, order="C")

    def take(self, rows: np.ndarray) -> "Table":
        """The rows at these positions, or under this mask."""
        return Table(np.ascontiguousarray(self.values[rows]), self.names, self.levels)

    def select(self, names: Sequence[str]) -> "Table":
        """The named columns, in the order given."""
        position = {name: column for column, name in enumerate(self.names)}
        columns = [position[name] for name in names]
        values = np.ascontiguousarray(self.values[:, columns])
        return Table(values, tuple(names), tuple(self.levels[column] for column in columns))

    def to_frame(self) -> pd.DataFrame:
        """Float and category columns, under their original names and levels."""
        columns = {
            name: column
            if levels is None
            else pd.Categorical.from_codes(np.nan_to_num(column, nan=-1).astype(int), levels)
            for name, levels, column in zip(self.names, self.levels, self.values.T, strict=True)
        }
        return pd.DataFrame(columns, index=pd.RangeIndex(len(self)))


def level_label(value: object) -> str:
    """A level's text. The number 3.0 is "3": a gap in a column of codes must not rename them."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def kind_of(column: pd.Series) -> str | None:
    """Dates, durations, numbers, numerals (whole numbers as text) or text. None if it is empty."""
    values = (
        pd.Series(np.asarray(column.dropna().unique())) if column.dtype == "category" else column
    )
    if not len(values) or values.isna().all():
        return None
    if (levels := _levels_of(values)) is not None:
        return "numerals" if all(level.lstrip("-").isdecimal() for level in levels) else "text"
    return {"M": "dates", "m": "durations"}.get(values.infer_objects().dtype.kind, "numbers")


def distinct_values(column: pd.Series) -> tuple[np.ndarray, list]:
    """Each row's position among the column's values, or -1 if it is missing, and those values."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        codes, found = pd.factorize(column)
        return codes, found.tolist()
    # The same, in a tenth of pandas's time.
    codes, levels = column.array.codes.astype(np.intp) + 1, column.dtype.categories.tolist()
    is_used = np.bincount(codes, minlength=len(levels) + 1)[1:] > 0
    return np.append(-1, np.cumsum(is_used) - 1)[codes], list(compress(levels, is_used))


def _encoded(columns: list[pd.Series], levels: Sequence, n_rows: int) -> np.ndarray:
    values = np.empty((n_rows, len(columns)))
    for position, (column, own) in enumerate(zip(columns, levels, strict=True)):
        values[:, position] = _numbers(column) if own is None else _codes(column, own)
    return values


def _levels_of(column: pd.Series) -> tuple[str, ...] | None:
    dtype = column.dtype
    if types.is_object_dtype(dtype):
        if types.infer_dtype(column.dropna()) in _NUMERIC_OBJECTS:
            return None
        dtype = column.infer_objects().dtype
    if types.is_numeric_dtype(dtype) or dtype.kind in "mM":
        return None
    return tuple(sorted(set(map(level_label, distinct_values(column)[1])), key=_natural_order))


_NUMERIC_OBJECTS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty")


def _natural_order(label: str) -> tuple[bool, int, str]:
    return (False, int(label), label) if label.isdecimal() else (True, 0, label)


def _numbers(column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "mM":
        # In microseconds, because nanoseconds cannot hold a date such as 9999-12-31.
        if column.dtype.kind == "M":
            column = pd.to_datetime(column, utc=True).astype("datetime64[us, UTC]")
            column = column.dt.tz_localize(None) - np.datetime64(0, "us")
        column = column / np.timedelta64(86_400_000_000, "us")
    try:
        is_plain = column.dtype == np.float64
        numbers = column.to_numpy() if is_plain else column.to_numpy(np.float64, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"Column {column.name!r} must hold numbers: {error}.") from None
    if np.isinf(numbers).any():
        raise InputError(
            f"Column {column.name!r} holds infinity. Replace it with a number or a missing value."
        )
    return numbers


def _codes(column: pd.Series, levels: tuple[str, ...]) -> np.ndarray:
    position = {label: code for code, label in enumerate(levels)}
    codes, found = distinct_values(column)
    # A missing value has the code -1, which picks the NaN at the end.
    return np.array([*(position.get(level_label(value), -1) for value in found), np.nan])[codes]
