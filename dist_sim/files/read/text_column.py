"""A column of text as its distinct values, so that each is cleaned and parsed only once."""

import datetime
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dist_sim.files.names import tidy
from dist_sim.files.read.numbers import matches, parse_numbers
from dist_sim.files.read.options import Code
from dist_sim.files.values import distinct_values

# "None" and "-" are absent on purpose: they may be an answer, or mean zero.
MISSING_MARKS = frozenset(
    ("", ".", "NA", "na", "N/A", "n/a", "N.A.", "n.a.", "#N/A", "#NA", "<NA>", "#NULL!", "\\N")
) | frozenset(("NaN", "nan", "NAN", "NaT", "NULL", "null", "Null"))
_MARKS, _BLANKS = pa.array(MISSING_MARKS), pa.array(["", "."])
EXTENDED_MISSING = r"^\.[A-Za-z_]$"  # as Stata and SAS export their special missing values
_FULL_WIDTH = {ord(mark) + 0xFEE0: mark for mark in "0123456789.,+-"}
_WRAPPED = re.compile(r"""="(.*)"|'(.*)'""")


@dataclass(frozen=True, eq=False)
class Cells:
    """`texts[codes[row]]` is the row's text. The code of a missing value is -1."""

    texts: pa.Array
    codes: np.ndarray

    @classmethod
    def from_column(
        cls, column: pd.Series | pa.ChunkedArray, missing_codes: Iterable[Code], marks: bool = True
    ) -> "Cells":
        """Without `marks`, only a blank or a point stands for a missing value unasked."""
        if isinstance(column, pd.Series):
            codes, found = _factorize(column)
            written = [cell_text(value) for value in found]
            texts = pa.array(written, pa.string())
            if not missing_codes and all(map(_is_plain, written)):
                return cls(texts, codes)
        else:
            encoded = column.combine_chunks().dictionary_encode()
            codes, texts = encoded.indices.to_numpy(), encoded.dictionary
        texts = _cleaned(texts)
        missing = np.array(pc.is_in(texts, _MARKS if marks else _BLANKS))
        missing |= marks & matches(texts, EXTENDED_MISSING)
        if words := [tidy(code).lower() for code in missing_codes]:
            missing |= np.array(pc.is_in(pc.utf8_lower(texts), pa.array(words)))
        return cls(texts, codes).without(missing)

    def without(self, missing: np.ndarray) -> "Cells":
        """These cells, with the texts under the mask taken as missing."""
        if not missing.any():
            return self
        renumbered = np.append(np.where(missing, -1, np.cumsum(~missing) - 1), -1)
        return Cells(self.texts.filter(~missing), renumbered.astype(np.int32)[self.codes])

    @cached_property
    def numbers(self) -> dict[str, np.ndarray]:
        return parse_numbers(self.texts)

    def count(self, mask: np.ndarray) -> int:
        """The number of rows whose text is under the mask."""
        return int(np.append(mask, False)[self.codes].sum())

    def first(self, mask: np.ndarray) -> tuple[int, str]:
        """The first row whose text is under the mask, and that text."""
        row = int(np.append(mask, False)[self.codes].argmax())
        return row, self.texts[self.codes[row]].as_py()

    def spread(self, values: np.ndarray) -> pd.Series:
        """A numeric column, from a value for each text."""
        return pd.Series(np.append(values, np.nan)[self.codes])

    def to_categories(self) -> pd.Series:
        labels = [_label(text) for text in self.texts.to_pylist()]
        levels = {label: code for code, label in enumerate(sorted(set(labels)))}
        codes = np.array([*map(levels.get, labels), -1])[self.codes]
        kind = (_remembered_kind if len(levels) < 20 else _kind)(tuple(levels))
        return pd.Series(pd.Categorical.from_codes(codes, dtype=kind, validate=False), copy=False)


def _kind(levels: tuple[str, ...]) -> pd.CategoricalDtype:
    return pd.CategoricalDtype(pd.Index(list(levels), dtype="str"))


# Many columns of a survey have the same few answers, and pandas is slow to check them.
_remembered_kind = lru_cache(_kind)


def cell_text(value: object) -> str:
    """A typed value as text. 1.234 becomes 1234e-3, which reads alike under both decimal marks."""
    if isinstance(value, str):
        return value
    if isinstance(value, float | np.floating | Decimal) and math.isfinite(value):
        if value == int(value):
            return str(int(value))
        sign, digits, exponent = Decimal(str(value)).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(abs(value).total_seconds(), 60)
        return f"{'-' * (value.days < 0)}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return "" if value is None else str(value)


def as_text(column: pd.Series | pa.ChunkedArray) -> pa.ChunkedArray:
    """Bare cells, for a column whose stored type is not to be trusted."""
    if not isinstance(column, pd.Series):
        return column
    codes, found = _factorize(column)
    texts = pa.array(["", *map(cell_text, found)], pa.string())
    return pa.chunked_array([texts.take(codes + 1)])


def numeric_codes(codes: Iterable[Code]) -> list[float]:
    """Those missing codes that are numbers, even if they were given as text."""
    texts = pa.array([cell_text(code).strip() for code in codes], pa.string())
    values = parse_numbers(texts)["."] if len(texts) else ()
    return [float(value) for value in values if not math.isnan(value)]


def _factorize(column: pd.Series) -> tuple[np.ndarray, list]:
    try:
        return distinct_values(column)
    except (TypeError, NotImplementedError):
        # Lists and other containers have no hash, but their text does.
        return distinct_values(column.astype(object).map(str, na_action="ignore"))


def _is_plain(text: str) -> bool:
    """Such a text is neither untidy nor missing, which spares Arrow's slow start on each column."""
    return text.isascii() and text.isalnum() and text not in MISSING_MARKS


def _cleaned(texts: pa.Array) -> pa.Array:
    texts = pc.utf8_trim_whitespace(texts)
    untidy = matches(texts, r"[^ -~]|  |^['=]")
    if not untidy.any():
        return texts
    tidied = [unwrap(tidy(x)).translate(_FULL_WIDTH) for x in texts.filter(untidy).to_pylist()]
    return pc.replace_with_mask(texts, pa.array(untidy), pa.array(tidied, texts.type))


def unwrap(text: str) -> str:
    """Text without single quotes, or the ="007" with which spreadsheets protect it."""
    wrapped = _WRAPPED.fullmatch(text)
    return (wrapped[1] or wrapped[2] or "").strip() if wrapped else text


def _label(text: str) -> str:
    if text.isalnum():
        return text
    if re.fullmatch(r"-?\d+e-\d+", text):
        return repr(float(text))
    whole = re.fullmatch(r"(-?\d+)[.,]00?", text)
    return whole[1] if whole else text
