"""Settle each column's kind: numbers, dates or categories, with NaN for every missing value."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api import types

from dist_sim.files.names import folded, listing, shorten, tidy
from dist_sim.files.read.numbers import matches
from dist_sim.files.read.raw import RawTable
from dist_sim.files.read.text_column import Cells, numeric_codes
from dist_sim.files.values import distinct_values, level_label
from dist_sim.support.errors import InputError
from dist_sim.support.notes import warning
from dist_sim.survey.kinds.dates import parse_dates, parse_times
from dist_sim.survey.kinds.decimal_mark import find_decimal_mark, is_tick_list
from dist_sim.survey.kinds.labels import apply_labels
from dist_sim.survey.kinds.not_applicable import codes_that_say_so, texts_that_say_so
from dist_sim.survey.kinds.plain import MOST_NUMERALS, TRUTH_VALUE, Plain, plain_columns
from dist_sim.survey.roles import design_columns, missing_codes_of
from dist_sim.survey.settings import DataSettings

_NUMBER_OBJECTS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty")
# Fewer distinct numbers than this, beside words, may well be the codes of an answer list.
_MANY_NUMBERS = 10
_TICKS = "Read answers such as 1,2 as ticked options in {}. List decimals in data.numeric."


class Settled(NamedTuple):
    """The typed frame, notes for the user, the decimal mark of the numbers that were text, and the
    columns in which a label or a text says "not applicable". The frame is made of `series`."""

    frame: pd.DataFrame
    notes: list[str]
    decimal: str
    worded: tuple[str, ...]
    series: dict[str, pd.Series]


def settle_kinds(raw: RawTable, settings: DataSettings) -> Settled:
    """Give each column its kind. The settings must spell columns as `raw` does."""
    return _Settler(raw, settings).run()


class _Settler:
    def __init__(self, raw: RawTable, settings: DataSettings) -> None:
        self.raw = raw
        self.settings = settings
        self.notes = list(raw.notes)
        self.numeric = {*settings.numeric, settings.weight, settings.fpc}
        self.numeric |= {*(settings.replicate_weights or ())}
        # Long identifiers of clusters would lose digits as floats.
        self.categorical = {*settings.categorical, settings.strata, settings.cluster} - self.numeric
        self.strays: dict[str, str] = {}
        self.remarks: dict[str, list[str]] = {}
        self.worded: dict[str, None] = {}

    def plain(self) -> dict[str, Plain]:
        declared = {*self.numeric, *self.categorical, *self.raw.labels, *self.raw.clocks}
        typed = {
            name: column
            for name, column in self.raw.columns.items()
            if isinstance(column, pd.Series)
            and not (name in declared or missing_codes_of(name, self.settings))
        }
        return plain_columns(typed, bool(self.settings.date_format))

    def prepared(self, plain: dict[str, Plain]) -> dict[str, pd.Series | Cells]:
        columns = {
            name: plain[name].series if name in plain else self._prepare(name, column)
            for name, column in self.raw.columns.items()
        }
        for name, cells in columns.items():
            if not isinstance(cells, Cells):
                continue
            columns[name] = cells = self._if_applicable(name, cells)
            is_open = name not in (*self.numeric, *self.categorical, self.settings.target)
            if is_open and is_tick_list(cells):
                self.categorical.add(name)
                if not self._typed(name):
                    self._remark(name, _TICKS)
        return columns

    def decimal_mark(self, columns: dict[str, pd.Series | Cells]) -> str:
        texts = {name: cells for name, cells in columns.items() if isinstance(cells, Cells)}
        witnesses = {
            name: cells
            for name, cells in texts.items()
            if name in self.numeric
            or not (name in self.categorical or name in self.settings.exclude or self._typed(name))
        }
        return self.settings.decimal_mark or find_decimal_mark(witnesses, self.raw, self.notes)

    def run(self) -> Settled:
        plain = self.plain()
        columns: dict[str, Any] = self.prepared(plain)
        decimal = self.decimal_mark(columns)
        for name, column in columns.items():
            if isinstance(column, Cells):
                columns[name] = self._from_text(name, column, decimal)
        for name, labels in self.raw.labels.items():
            if (codes := codes_that_say_so(labels)) and self._takes_words(name):
                columns[name] = columns[name].mask(columns[name].isin(codes))
            if columns[name].dtype.kind != "M":
                columns[name] = apply_labels(name, columns[name], labels, self.settings, self.notes)
        self._refuse_strays()
        for name, column in columns.items():
            columns[name] = _with_order(name, column, self.raw, self.settings)
            is_known = name in plain and name not in self.settings.ordered
            levels = plain[name].levels if is_known else _levels_of(columns[name])
            for difference in _slight_differences(levels) if levels else ():
                remark = f"levels that differ only in {difference} stay apart in {{}}."
                self._remark(name, warning(remark))
        self.notes += [remark.format(listing(names)) for remark, names in self.remarks.items()]
        index = next((x.index for x in columns.values()), None)  # pandas would compare them all
        frame = pd.DataFrame(columns, index, copy=False)
        return Settled(frame, self.notes, decimal, tuple(self.worded), columns)

    def _takes_words(self, name: str) -> bool:
        """Record a column in which words say "not applicable", and tell whether they count."""
        if name in design_columns(self.settings):
            return False
        self.worded[name] = None
        return self.settings.not_applicable is not False

    def _if_applicable(self, name: str, cells: Cells) -> Cells:
        found = texts_that_say_so(cells.texts)
        return cells.without(found) if found.any() and self._takes_words(name) else cells

    def _typed(self, name: str) -> bool:
        """Whether the file itself says that this column is text."""
        column = self.raw.columns[name]
        return isinstance(column, pd.Series) and (
            column.dtype != object or types.infer_dtype(column) in ("string", "bytes")
        )

    def _remark(self, name: str, remark: str) -> None:
        if name not in self.settings.exclude:
            self.remarks.setdefault(remark, []).append(name)

    def _prepare(self, name: str, column: pd.Series | pa.ChunkedArray) -> pd.Series | Cells:
        codes = missing_codes_of(name, self.settings)
        if not isinstance(column, pd.Series):
            return Cells.from_column(column, codes)
        if name in self.raw.clocks and name not in (*self.numeric, *self.categorical):
            column = column.mask(column.isin(numeric_codes(codes)))
            notes = [] if name in self.settings.exclude else self.notes
            column = self.raw.clocks[name].read(name, column, self.raw.labels.get(name, {}), notes)
        if column.dtype.kind == "c":
            raise InputError(f"Column {name!r} holds complex numbers. Drop it from the table.")
        if name in self.categorical and name not in self.raw.labels:
            return Cells.from_column(column, codes)
        if column.dtype.kind in "mM":
            return column if column.dtype.kind == "m" else self._in_calendar(name, column)
        if types.is_numeric_dtype(column.dtype) or (
            column.dtype == object and types.infer_dtype(column.dropna()) in _NUMBER_OBJECTS
        ):
            if column.dtype != np.float64:
                column = column.dropna().astype(np.float64).reindex(column.index)
            return column.mask(column.isin(numeric_codes(codes))) if codes else column
        return Cells.from_column(column, codes)

    def _in_calendar(self, name: str, column: pd.Series) -> pd.Series:
        """Without the dates that are declared missing, or that no calendar shows."""
        if isinstance(column.dtype, pd.ArrowDtype) or not types.is_datetime64_any_dtype(column):
            return column
        days = column.dt.tz_localize(None).to_numpy().astype("datetime64[D]")
        beyond = (days < np.datetime64("0001-01-01")) | (days > np.datetime64("9999-12-31"))
        if beyond.any():
            self._remark(name, "Took dates beyond the calendar as missing in {}.")
        declared = [x for x in missing_codes_of(name, self.settings) if isinstance(x, str)]
        return column.mask(beyond | np.isin(days.astype(str), declared) if declared else beyond)

    def _levels(self, name: str, cells: Cells) -> pd.Series:
        """A categorical column. If the table has real nulls, a text such as NA is a level."""
        column = self.raw.columns[name]
        n_gaps = (cells.codes < 0).sum()
        has_marks = isinstance(column, pd.Series) and n_gaps > pd.isna(column.array).sum()
        if has_marks and name != self.settings.target and self._has_nulls:
            whole = Cells.from_column(column, missing_codes_of(name, self.settings), marks=False)
            cells = self._if_applicable(name, self._without_codes(name, whole, "."))
        return cells.to_categories()

    @cached_property
    def _has_nulls(self) -> bool:
        return any(x.hasnans for x in self.raw.columns.values() if isinstance(x, pd.Series))

    def _without_codes(self, name: str, cells: Cells, decimal: str) -> Cells:
        codes = numeric_codes(missing_codes_of(name, self.settings))
        return cells.without(np.isin(cells.numbers[decimal], codes)) if codes else cells

    def _from_text(self, name: str, cells: Cells, decimal: str) -> pd.Series:
        cells, column = self._without_codes(name, cells, decimal), self.raw.columns[name]
        is_category = isinstance(column, pd.Series) and column.dtype == "category"
        if name in self.categorical or (is_category and name not in self.numeric):
            return self._levels(name, cells)
        if (truth := _truth_values(cells)) is not None:
            return cells.spread(truth)
        if name in self.numeric:
            return self._declared_numbers(name, cells, cells.numbers[decimal])
        is_open = name not in self.settings.exclude and name not in self.raw.labels
        if is_open and (dates := parse_dates(name, cells, self.settings.date_format)) is not None:
            if dates.hasnans:
                self._record_stray(name, cells, dates.isna(), "dates")
            return pd.Series(dates.take(cells.codes, allow_fill=True, fill_value=pd.NaT))
        if (seconds := parse_times(cells)) is not None:
            if np.isnan(seconds).any():
                self._record_stray(name, cells, np.isnan(seconds), "times")
            self._remark(name, "Read times and durations as seconds in {}.")
            return cells.spread(seconds)
        values = cells.numbers[decimal]
        words = np.isnan(values)
        if not words.any() and not self._typed(name):
            self._remark_on_numbers(name, cells)
            return cells.spread(values)
        if not words.all():
            self._check_mixture(name, cells, words)
        return self._levels(name, cells).astype("str")

    def _declared_numbers(self, name: str, cells: Cells, values: np.ndarray) -> pd.Series:
        words = np.isnan(values)
        if words.any():
            row, text = cells.first(words)
            example = f"{shorten(text)!r} in {self.raw.place(row)}"
            if words.all():
                raise InputError(f"Column {name!r} must be numeric, but holds text: {example}.")
            rows = f"{cells.count(words):,} of its rows, such as {example}"
            note = f"{name} is declared numeric, so text counts as missing in {rows}."
            self.notes.append(warning(note))
        return cells.spread(values)

    def _remark_on_numbers(self, name: str, cells: Cells) -> None:
        if matches(cells.texts, "%").any():
            self._remark(name, "Read percentages as fractions (5% is 0.05) in {}.")
        if matches(cells.texts, r"^0\d+$").any():
            advice = "List columns of codes in data.categorical."
            self._remark(name, warning(f"read {{}} as numeric, despite leading zeros. {advice}"))

    def _check_mixture(self, name: str, cells: Cells, words: np.ndarray) -> None:
        """Text that holds numbers becomes categorical only with a warning, or not at all."""
        n_numbers, n_words = int((~words).sum()), int(words.sum())
        many = n_numbers >= _MANY_NUMBERS
        if not n_words:
            if n_numbers > MOST_NUMERALS:
                remark = "numbers are stored as text in {}, and so are categories."
                self._remark(name, warning(f"{remark} List amounts in data.numeric."))
            return
        mostly_numbers = cells.count(~words) >= cells.count(words)
        if name != self.settings.target and _are_codes(cells, words):
            self._remark(name, "Read {} as categorical, as codes with letters stand among numbers.")
        elif (many and n_words <= 5) or (mostly_numbers and (many or not self._typed(name))):
            self._record_stray(name, cells, words, "numbers")
        else:
            self._remark(name, warning("read {} as categorical, as words and numbers are mixed."))

    def _record_stray(self, name: str, cells: Cells, words: np.ndarray, holds: str) -> None:
        if name not in self.settings.exclude:
            row, text = cells.first(words)
            more = cells.count(words) - 1
            self.strays[name] = (
                f"Column {name!r} holds {holds}, but {self.raw.place(row)} has {shorten(text)!r}"
                + (f" (text in {more:,} more of its rows)." if more else ".")
            )

    def _refuse_strays(self) -> None:
        if self.strays:
            first, *others = self.strays
            raise InputError(
                f"{self.strays[first]} Correct it, or list it in data.missing_codes if it means "
                "missing. Otherwise list the column in data.categorical, data.exclude, or "
                "data.numeric (which takes all text as missing)."
                + (f" The same holds for {listing(others)}." if others else "")
            )


def _with_order(name: str, column: pd.Series, raw: RawTable, settings: DataSettings) -> pd.Series:
    """The settled `column` as an ordered category, if the file or `data.ordered` declares so."""
    if name in settings.ordered:
        return _as_declared(name, column, [tidy(level_label(x)) for x in settings.ordered[name]])
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return column
    given = raw.columns[name]
    is_ordered = isinstance(given, pd.Series) and given.dtype == "category" and given.dtype.ordered
    if not (is_ordered or raw.measures.get(name) == "ordinal"):
        return column
    # A level's place is that of its code, or of its category, in the column as it came.
    places = given.array.codes if is_ordered else pd.factorize(pd.Series(given), sort=True)[0]
    codes, lowest = column.array.codes, np.full(len(column.dtype.categories), np.inf)
    np.minimum.at(lowest, codes[codes >= 0], places[codes >= 0].astype(float))
    order = np.argsort(lowest, kind="stable")
    kind = pd.CategoricalDtype(column.dtype.categories[order], ordered=True)
    codes = np.append(np.argsort(order), -1)[codes]
    return pd.Series(pd.Categorical.from_codes(codes, dtype=kind, validate=False), column.index)


def _as_declared(name: str, column: pd.Series, rising: list[str]) -> pd.Series:
    labels = column.astype(object).map(level_label, na_action="ignore")
    if unlisted := sorted(set(labels.dropna()) - set(rising)):
        raise InputError(
            f"data.ordered.{name} lacks {listing(unlisted)}. List every level from the lowest to "
            "the highest, and put those that mean missing into data.missing_codes."
        )
    kind = pd.CategoricalDtype(list(dict.fromkeys(rising)), ordered=True)
    return labels.astype("str").astype(kind)


def _levels_of(column: pd.Series) -> list:
    return distinct_values(column)[1] if column.dtype.name in ("category", "str") else []


def _slight_differences(levels: list) -> Iterator[str]:
    """The ways in which one answer seems to be written as two levels."""
    alike = {folded(str(level)) for level in levels}
    if len(alike) < len(levels):
        yield "letter case or width"
    if len({level.strip(". \N{IDEOGRAPHIC FULL STOP}") for level in alike}) < len(alike):
        yield "a full stop"


def _are_codes(cells: Cells, words: np.ndarray) -> bool:
    """Whether the words are codes such as S49A, beside 1102, and no slips such as 12k or 1O0.

    Such codes all have one width, or else start with a capital and are too many for slips.
    """
    texts = cells.texts.filter(words)
    if len(texts) < 2 or not (matches(texts, r"^[A-Z\d][A-Z\d.-]*$") & matches(texts, r"\d")).all():
        return False
    if not matches(texts, "[A-Z]").all() or not matches(cells.texts, r"^[\w.-]+$").all():
        return False
    share = cells.count(words) / cells.count(np.ones_like(words))
    if len(set(map(len, cells.texts.to_pylist()))) == 1:
        return share >= 0.01
    return share >= 0.05 and bool(matches(texts, "^[A-Z]").all())


def _truth_values(cells: Cells) -> np.ndarray | None:
    """True and false as 1 and 0, as they would be in a format that has booleans."""
    if not 0 < len(cells.texts) <= 12 or not matches(cells.texts, TRUTH_VALUE).all():
        return None
    return matches(cells.texts, "(?i)^true$").astype(np.float64)
