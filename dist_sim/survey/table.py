"""One typed, encoded table: numbers as they are, categories as codes, NaN for missing."""

import functools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from dist_sim.files.values import distinct_values, level_label
from dist_sim.support.errors import InputError

_AT_ONCE = 16  # columns: a few at a time are transposed far faster than one by one
_BLOCK_CELLS, _FEWEST_IN_BLOCK = 1 << 16, 4


class OrderedLevels(tuple[str, ...]):
    """The levels of an ordered category, sorted like any others. `ranks` are their places in its
    own order. A method that does not ask for those treats it as unordered."""

    ranks: tuple[int, ...]

    @classmethod
    def of(cls, levels: tuple[str, ...], rising: list[str]) -> "OrderedLevels":
        found, places = cls(levels), {label: place for place, label in enumerate(rising)}
        found.ranks = tuple(places[label] for label in levels)
        return found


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
        return cls.from_columns(list(frame), (x for _, x in frame.items()), len(frame))

    @classmethod
    def from_columns(cls, names: Sequence, series: Iterable[pd.Series], n_rows: int) -> "Table":
        columns = list(map(_read, series))
        levels = tuple(x.levels() if isinstance(x, _Labels) else None for x in columns)
        return cls(_encoded(columns, names, levels, n_rows), tuple(map(str, names)), levels)

    def encode(self, frame: pd.DataFrame) -> "Table":
        """Encode more rows of the same columns. A level that this table lacks gets the code -1."""
        columns = [
            column if levels is None else _Labels.of(column)
            for (_, column), levels in zip(frame.items(), self.levels, strict=True)
        ]
        values = _encoded(columns, list(frame), self.levels, len(frame))
        return Table(values, self.names, self.levels)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def n_levels(self) -> np.ndarray:
        """The number of levels of each column as int64: 0 if numeric, at least 1 if categorical."""
        return np.array([0 if x is None else max(len(x), 1) for x in self.levels], dtype=np.int64)

    def columns(self) -> Iterator[np.ndarray]:
        """A contiguous copy of each column."""
        for first in range(0, len(self.names), _AT_ONCE):
            yield from np.array(self.values[:, first : first + _AT_ONCE].T, order="C")

    def blocks(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Copies as `block[column, row]`, of as many columns at a time as stay in the cache."""
        width = max(_BLOCK_CELLS // max(len(self), 1), _FEWEST_IN_BLOCK)
        for first in range(0, len(self.names), width):
            part = slice(first, first + width)
            yield part, np.array(self.values[:, part].T, order="C")

    def take(self, rows: np.ndarray) -> "Table":
        """The rows at these positions, or under this mask."""
        return Table(np.ascontiguousarray(self.values[rows]), self.names, self.levels)

    def select(self, names: Sequence[str]) -> "Table":
        """The named columns, in the order given."""
        position = {name: column for column, name in enumerate(self.names)}
        columns = [position[name] for name in names]
        values = np.ascontiguousarray(self.values[:, columns])
        return Table(values, tuple(names), tuple(self.levels[column] for column in columns))

    def renamed(self, names: tuple[str, ...]) -> "Table":
        return Table(self.values, names, self.levels)

    def with_values(self, values: np.ndarray) -> "Table":
        """The same columns, with other rows or other values."""
        return Table(values, self.names, self.levels)

    def joined(self, other: "Table") -> "Table":
        """This table's columns, followed by the other's."""
        values = np.hstack([self.values, other.values])
        return Table(values, self.names + other.names, self.levels + other.levels)

    def column(self, name: str) -> np.ndarray:
        """A view of the named column's values."""
        return self.values[:, self.names.index(name)]

    def to_frame(self, keeps_order: bool = False) -> pd.DataFrame:
        """Float and category columns, under their original names and levels. Those are sorted,
        unless an ordered category `keeps_order`."""
        if all(x is None for x in self.levels):
            return pd.DataFrame(
                np.array(self.values.T, order="C").T, columns=_index(self.names), copy=False
            )
        columns = {
            name: column if levels is None else _categorical(column, levels, keeps_order)
            for name, levels, column in zip(self.names, self.levels, self.values.T, strict=True)
        }
        return pd.DataFrame(columns, index=pd.RangeIndex(len(self)))


def _index(names: tuple[str, ...]) -> pd.Index:
    """Building one takes longer than a small frame's other parts together."""
    return _cached_index(names).view()


_cached_index = functools.lru_cache(64)(lambda names: pd.Index(list(names)))


def _categorical(codes: np.ndarray, levels: tuple[str, ...], keeps_order: bool) -> pd.Categorical:
    found = pd.Categorical.from_codes(np.nan_to_num(codes, nan=-1).astype(int), levels)
    if keeps_order and isinstance(levels, OrderedLevels):
        return found.reorder_categories([levels[x] for x in np.argsort(levels.ranks)], ordered=True)
    return found


def kind_of(column: pd.Series) -> str | None:
    """Dates, durations, numbers, numerals (whole numbers as text) or text. None if it is empty."""
    dtype = column.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "fiub":
        return None if np.isnan(column.to_numpy()).all() else "numbers"
    is_category = isinstance(dtype, pd.CategoricalDtype)
    if isinstance(dtype.categories.dtype if is_category else dtype, pd.StringDtype):
        return _kind_of_text(labels) if (labels := distinct_values(column)[1]) else None
    values = pd.Series(np.asarray(column.dropna().unique())) if is_category else column
    if not len(values) or values.isna().all():
        return None
    if isinstance(found := _read(values), _Labels):
        return _kind_of_text(found.labels)
    return {"M": "dates", "m": "durations"}.get(values.infer_objects().dtype.kind, "numbers")


def _kind_of_text(labels: list[str]) -> str:
    return "numerals" if all(x.lstrip("-").isdecimal() for x in labels) else "text"


class _Labels(NamedTuple):
    """A categorical column. `labels[codes[row]]` is a row's level, unless the code is -1."""

    codes: np.ndarray
    labels: list[str]
    is_ordered: bool

    @classmethod
    def of(cls, column: pd.Series) -> "_Labels":
        codes, found = distinct_values(column)
        is_ordered = isinstance(column.dtype, pd.CategoricalDtype) and bool(column.dtype.ordered)
        return cls(codes, [level_label(value) for value in found], is_ordered)

    def levels(self) -> tuple[str, ...]:
        levels = tuple(sorted(set(self.labels), key=_natural_order))
        return OrderedLevels.of(levels, self.labels) if self.is_ordered else levels

    def positions(self, levels: tuple[str, ...]) -> np.ndarray:
        position = {label: code for code, label in enumerate(levels)}
        # A missing value has the code -1, which picks the NaN at the end.
        return np.array([*(position.get(label, -1) for label in self.labels), np.nan])[self.codes]


def _read(column: pd.Series) -> pd.Series | _Labels:
    """The labels of a categorical column, and any other as it is."""
    dtype = column.dtype
    if dtype.kind == "f":
        return column
    if isinstance(dtype, pd.CategoricalDtype | pd.StringDtype):
        return _Labels.of(column)
    if types.is_object_dtype(dtype):
        if types.infer_dtype(column.dropna()) in _NUMERIC_OBJECTS:
            return column
        dtype = column.infer_objects().dtype
    return column if types.is_numeric_dtype(dtype) or dtype.kind in "mM" else _Labels.of(column)


def _encoded(
    columns: list[pd.Series | _Labels], names: Sequence, levels: Sequence, n_rows: int
) -> np.ndarray:
    values = np.empty((n_rows, len(columns)))
    for first in range(0, len(columns), _AT_ONCE):
        part = slice(first, first + _AT_ONCE)
        values[:, part].T[:] = np.array(
            [
                column.positions(own) if isinstance(column, _Labels) else _numbers(column, name)
                for column, name, own in zip(columns[part], names[part], levels[part], strict=True)
            ]
        )
    return values


_NUMERIC_OBJECTS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty")


def _natural_order(label: str) -> tuple[bool, int, str]:
    return (False, int(label), label) if label.isdecimal() else (True, 0, label)


def _numbers(column: pd.Series, name: object) -> np.ndarray:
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
        raise InputError(f"Column {name!r} must hold numbers: {error}.") from None
    if np.isinf(numbers).any():
        raise InputError(
            f"Column {name!r} holds infinity. Replace it with a number or a missing value."
        )
    return numbers
