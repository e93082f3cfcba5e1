"""Write a table for Stata or SPSS. Values are kept, and what describes them is made to fit."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dist_sim.files.missing import Value, is_tag
from dist_sim.files.read.clocks import clock_of
from dist_sim.files.read.options import ReadOptions
from dist_sim.files.read.statistical import read_statistical
from dist_sim.files.read.unpack import Content
from dist_sim.files.write.dta import LARGEST_DOUBLE, LARGEST_LONG, write_dta
from dist_sim.files.write.missing_codes import as_tags, as_user_missing
from dist_sim.files.write.names import cut, cut_labels, valid_names
from dist_sim.files.write.original import Original, OutputColumn
from dist_sim.files.write.plain import (
    Mismatch,
    Notes,
    as_text,
    in_plain_type,
    in_unit,
    is_whole,
    with_portable_dates,
)


class _Program(NamedTuple):
    """Its limits in bytes, and its formats for days, for seconds and finer, and for durations."""

    form: str
    longest_text: int
    longest_label: int
    day: str
    moments: tuple[str, str]
    durations: tuple[str, str]


_STATA = _Program(
    "dta",
    2_000_000_000,
    32_000,
    "%td",
    ("%tc", "%tcDDmonCCYY_HH:MM:SS.sss"),
    ("%tcHH:MM:SS", "%tcHH:MM:SS.sss"),
)
_SPSS = _Program(
    "sav", 32_767, 120, "DATE11", ("DATETIME20", "DATETIME24.3"), ("TIME11", "TIME15.3")
)


def write_statistical(table: Original, path: Path, form: str, notes: Notes) -> None:
    program, names = _STATA if form == "dta" else _SPSS, valid_names(list(table.frame), form)
    columns = {}
    for column in table.columns():
        if (name := names[column.name]) != column.name:
            text = f"Renamed, as {form} does not allow these names: {{}}."
            notes.add(text, f"{column.name} to {name}")
            column = replace(column, title=column.title or column.name)
        if table.form != form:
            column = with_portable_dates(column, notes)
        column = _as_numbers_or_text(column, program, notes)
        column = (as_tags if form == "dta" else as_user_missing)(column, notes)
        columns[name] = _with_labels_that_fit(column, program, notes)
    (write_dta if form == "dta" else _write_sav)(columns, path)
    _compare(path, form, columns)


def _as_numbers_or_text(column: OutputColumn, program: _Program, notes: Notes) -> OutputColumn:
    """Floats, or text with a blank for each gap. Categories become labelled codes."""
    values, name = column.values, column.name
    if values.dtype == "category" and values.cat.categories.inferred_type == "string":
        levels = list(values.cat.categories)
        if all(level and cut(level, program.longest_label) == level for level in levels):
            codes = (values.cat.codes + 1.0).where(values.notna()).astype(float)
            return replace(column, values=codes, labels=dict(enumerate(levels, start=1)))
        notes.add("Categories that do not fit into value labels are text in {}.", name)
    column = in_plain_type(column)
    if column.values.dtype.kind == "M":
        return _dates_as_numbers(column, program, notes)
    if not column.is_text:
        numbers = column.values.to_numpy(float, na_value=np.nan)
        known = column.values.dropna()
        is_exact = known.dtype.kind not in "iu" or known.between(-(2**53), 2**53).all()
        if is_exact and not (np.abs(numbers) > LARGEST_DOUBLE).any():
            column = replace(column, values=pd.Series(numbers))
            is_new_duration = column.clock is not None and not column.display
            return _as_duration(column, program, notes) if is_new_duration else column
        notes.add("Numbers that are infinite or have too many digits are text in {}.", name)
        column = replace(column, values=as_text(column.values), display="")
    texts = column.values.fillna("")
    changed = {x: y for x in texts.unique() if (y := cut(x, program.longest_text)) != x}
    if program is _STATA:  # which keeps spaces at the end
        changed = {x: x.replace("\0", "") for x in changed if "\0" in x}
    if changed:
        text = f"Text loses null characters, closing spaces or all past {program.longest_text:,}"
        notes.add(f"{text} bytes in {{}}.", name)
        texts = texts.map(lambda text: changed.get(text, text)).astype("str")
    return replace(column, values=texts)


def _dates_as_numbers(column: OutputColumn, program: _Program, notes: Notes) -> OutputColumn:
    dates = column.values
    if isinstance(dates.dtype, pd.DatetimeTZDtype):
        notes.add("Times are local, without their zone, in {}.", f"{column.name} ({dates.dt.tz})")
        dates = dates.dt.tz_localize(None)
    known = dates.dropna()
    display = program.moments[bool((known != known.dt.floor("s")).any())]
    display = program.day if (known == known.dt.normalize()).all() else display
    clock = clock_of(program.form, display)
    assert clock is not None
    numbers = clock.numbers(dates)
    if (clock.dates(numbers).dropna().to_numpy() != known.to_numpy()).any():
        notes.add("Times are rounded to a few microseconds in {}.", column.name)
    return replace(column, values=numbers, display=display)


def _as_duration(column: OutputColumn, program: _Program, notes: Notes) -> OutputColumn:
    seconds = column.values.dropna()
    if program is _STATA and not seconds.between(0, 86_400, inclusive="left").all():
        notes.add("Stata shows no time beyond 24 hours, so these are seconds: {}.", column.name)
        return column
    display = program.durations[not is_whole(seconds.to_numpy(), np.inf)]
    clock = clock_of(program.form, display)
    assert clock is not None
    return replace(in_unit(column, clock), display=display)


def _with_labels_that_fit(column: OutputColumn, program: _Program, notes: Notes) -> OutputColumn:
    labels = {x: y for x, y in column.labels.items() if _can_label(x, column, program)}
    if len(labels) < len(column.labels):
        limit = "whole numbers of up to nine digits" if program is _STATA else "values of its type"
        reason = f"a {program.form} column labels only {limit}"
        notes.add(f"Value labels are dropped from {{}}, as {reason}.", column.name)
    short = cut_labels(labels, program.longest_label)
    if any(short.get(code, "") != label.rstrip(" ") for code, label in labels.items()):
        notes.add(f"Value labels are cut to {program.longest_label} bytes in {{}}.", column.name)
    title = cut(column.title[:80], 320) if program is _STATA else cut(column.title, 255)
    if title != column.title.rstrip(" "):
        limit = "80 characters" if program is _STATA else "255 bytes"
        notes.add(f"Variable labels are cut to {limit} in {{}}.", column.name)
    return replace(column, labels=short, title=title)


def _can_label(code: Value, column: OutputColumn, program: _Program) -> bool:
    if program is _SPSS:
        return column.is_text == isinstance(code, str)
    if column.is_text or isinstance(code, str):
        return not column.is_text and is_tag(code)
    return float(code).is_integer() and -(2**31) < code <= LARGEST_LONG


def _write_sav(columns: dict[str, OutputColumn], path: Path) -> None:
    import pyreadstat

    values, displays = {}, {}
    labels: dict[str, Any] = {}
    ranges: dict[str, Any] = {}
    for name, column in columns.items():
        codes = column.missing.astype(column.values.dtype)
        values[name] = column.values.mask(column.values.index.isin(codes.index), codes)
        labels[name] = {x if column.is_text else float(x): y for x, y in column.labels.items()}
        ranges[name] = [{"lo": low, "hi": high} for low, high in column.ranges]
        if column.display:
            displays[name] = column.display
        elif not column.is_text and is_whole(numbers := values[name].to_numpy(), 1e15):
            displays[name] = f"F{max(len(f'{np.nanmax(np.abs(numbers), initial=0):.0f}') + 1, 8)}.0"
    pyreadstat.write_sav(
        pd.DataFrame(values, copy=False),
        str(path),
        column_labels=[column.title or None for column in columns.values()],
        variable_value_labels=labels,
        missing_ranges=ranges,
        variable_format=displays,
        variable_measure={name: x.measure for name, x in columns.items() if x.measure},
    )


def _compare(path: Path, form: str, columns: dict[str, OutputColumn]) -> None:
    found = read_statistical(Content(path.name, path.read_bytes()), form, ReadOptions())
    if len(found.columns) != len(columns):
        raise Mismatch("names")
    for meant, (name, values) in zip(columns.values(), found.columns.items(), strict=True):
        codes, labels = {}, dict(found.labels.get(name, {}))
        if missing := found.missing.get(name):
            codes, labels = missing.codes.to_dict(), labels | dict(missing.labels)
        if meant.is_text:  # the reader drops spaces at the end
            texts = values.fillna("").astype("str")
            is_same = texts.str.rstrip(" ").equals(meant.values.str.rstrip(" "))
        else:
            is_same = np.array_equal(values.astype(float), meant.values, equal_nan=True)
        for part, agrees in (
            ("values", is_same),
            ("missing codes", codes == meant.missing.to_dict()),
            ("value labels", labels == meant.labels),
            ("variable label", found.titles.get(name, "") == meant.title),
        ):
            if not agrees:
                raise Mismatch(part, meant.name)
