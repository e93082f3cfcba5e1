"""The files of Stata, SPSS and SAS, with their labels, missing codes and display formats."""

import io
import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from dist_sim.files.limits import check_shape
from dist_sim.files.missing import Missing, Value, without_declared
from dist_sim.files.read.clocks import clock_of
from dist_sim.files.read.options import ReadOptions
from dist_sim.files.read.raw import RawTable
from dist_sim.files.read.typed import damaged
from dist_sim.files.read.unpack import Content
from dist_sim.support.errors import InputError


def read_statistical(content: Content, form: str, options: ReadOptions) -> RawTable:
    """`form` is dta, sav, por, sas7bdat or xport. Declared missing values become NaN."""
    frame, about = _parse(content, form, options)
    raw = RawTable.from_frame(frame)
    names = dict(zip(frame.columns, raw.columns, strict=True))
    for stored, name in names.items():
        column, own = raw.columns[name], about.variable_value_labels.get(stored)
        is_text = about.readstat_variable_types[stored] == "string"
        if own is not None:
            raw.labels[name] = {x: y for x, y in own.items() if is_text or not isinstance(x, str)}
        if ranges := tuple((x["lo"], x["hi"]) for x in about.missing_ranges.get(stored, ())):
            raw.columns[name], codes = without_declared(column, ranges)
            raw.missing[name] = Missing(codes, ranges=ranges)
        elif not is_text and (stored in about.missing_user_values or own != raw.labels.get(name)):
            raw.columns[name], raw.missing[name] = _without_tags(column, own or {})
        if not is_text and (shown := about.original_variable_types.get(stored)):
            raw.displays[name] = shown
            if clock := clock_of(form, shown):
                raw.clocks[name] = clock
    raw.titles = {names[name]: x for name, x in about.column_names_to_labels.items() if x}
    raw.measures = {names[name]: x for name, x in about.variable_measure.items() if x != "unknown"}
    raw.form = "sav" if form == "por" else form
    return raw


def _without_tags(column: pd.Series, labels: Mapping[Any, str]) -> tuple[pd.Series, Missing]:
    """pyreadstat gives Stata's .a as the letter a among the numbers, and SAS's as A."""
    is_tagged = column.isin([x for x in column.unique() if isinstance(x, str)])
    codes = ("." + column[is_tagged].astype("str").str.lower()).astype(object)
    tags: dict[Value, str] = {f".{x.lower()}": y for x, y in labels.items() if isinstance(x, str)}
    return column.mask(is_tagged).astype(float) if len(codes) else column, Missing(codes, tags)


def _parse(content: Content, form: str, options: ReadOptions) -> tuple[pd.DataFrame, Any]:
    import pyreadstat

    read = getattr(pyreadstat, f"read_{form}")
    keywords: dict[str, Any] = {}
    if options.encoding and form != "por":
        keywords["encoding"] = _for_iconv(options.encoding)
    if form in ("dta", "sav", "sas7bdat"):
        keywords["user_missing"] = True
    try:
        _, about = read(io.BytesIO(content.data), metadataonly=True, **keywords)
        check_shape(about.number_rows or 0, about.number_columns)
        keywords["disable_datetime_conversion"] = True
        frame, about = read(io.BytesIO(content.data), **keywords)
        # After a tag in a column of integers, pyreadstat 1.3 leaves stray memory in plain gaps.
        kinds = about.readstat_variable_types
        if tagged := [x for x in about.missing_user_values if kinds[x].startswith("int")]:
            keywords |= {"user_missing": False, "usecols": tagged}
            for name, plain in read(io.BytesIO(content.data), **keywords)[0].items():
                is_tag = frame[name].isin(about.missing_user_values[name])
                frame[name] = frame[name].where(is_tag | plain.notna())
        return frame, about
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        if isinstance(error, UnicodeError) or "encoding" in str(error):
            raise InputError(
                f"The text in {content.name} is not in the encoding that was expected. "
                "Set data.encoding, for example to cp1252."
            ) from None
        program = {"dta": "Stata", "sav": "SPSS", "por": "SPSS"}.get(form, "SAS")
        raise damaged(content, program, error) from None


def _for_iconv(encoding: str) -> str:
    """The name that ReadStat's converter has for one of Python's."""
    name = re.sub(r"^iso(?=\d)", "iso-", encoding).replace("_", "-").removesuffix("-sig")
    return {"mac-roman": "macintosh", "shift-jis": "shift_jis"}.get(name, name).upper()
