"""Dates and times written as text. As such they are ordered; as text each would be a level."""

import itertools

import numpy as np
import pandas as pd
import pyarrow as pa

from dist_sim.files.read.numbers import matches
from dist_sim.files.read.text_column import Cells
from dist_sim.support.errors import InputError

_LOOKS_LIKE_DATE = (
    r"^(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d\d){1,2}"
    r"|\d\d?[- ]?[A-Za-z]{3,9}[- ]?(?:\d\d){1,2}|[A-Za-z]{3,9} \d\d?, \d{4})(?:[ T:]\d.*)?$"
)
_DAYS = (
    *(
        mark.join(order)
        for year in ("%Y", "%y")
        for mark in "/.-"
        for order in (("%d", "%m", year), ("%m", "%d", year))
        # Nobody writes the month first between points.
        if (mark, order[0]) != (".", "%m")
    ),
    *("%Y/%m/%d", "%Y.%m.%d", "%d-%b-%Y", "%d-%b-%y", "%d%b%Y", "%d%b%y"),
    *("%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y"),
)
_TIMES = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p", ":%H:%M:%S")
_TIME = r"(-?)(\d{1,5}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?(?: ?([ap])\.?m\.?)?"


def parse_dates(name: str, cells: Cells, date_format: str | None) -> pd.DatetimeIndex | None:
    """A date for each text, NaT for a stray one; None unless most of the rows hold dates."""
    alike = matches(cells.texts, r"\d" if date_format else _LOOKS_LIKE_DATE)
    if not _most(cells, alike):
        return None
    texts = pd.Index(cells.texts.to_pylist())
    if date_format and _most(cells, (dates := _parse(texts, date_format)).notna()):
        return dates
    if not _most(cells, matches(cells.texts, _LOOKS_LIKE_DATE)):
        return None
    if _most(cells, (dates := _parse(texts, "ISO8601")).notna() & matches(cells.texts, r"^\d{4}")):
        return dates
    sample = texts[alike][:20]
    patterns = ["".join(parts) for parts in itertools.product(_DAYS, _TIMES)]
    readings = {p: _parse(texts, p) for p in patterns if _parse(sample, p).notna().any()}
    most = max((dates.notna().sum() for dates in readings.values()), default=0)
    best = [(p, dates) for p, dates in readings.items() if dates.notna().sum() == most]
    if not best or not _most(cells, best[0][1].notna()):
        return None
    for pattern, dates in best[1:]:
        if not dates.equals(best[0][1]):
            raise InputError(
                f"Column {name!r} holds dates such as {cells.first(dates != best[0][1])[1]!r}, "
                f"with either the day or the month first. Set data.date_format to "
                f"{best[0][0]!r} or {pattern!r}, or list the column in data.exclude."
            )
    return best[0][1]


def parse_times(cells: Cells) -> np.ndarray | None:
    """Seconds for each text such as 8:15, 30:00:00 or 8:15 PM, and NaN for a stray one; None
    unless most of the rows hold such times."""
    if not _most(cells, matches(cells.texts, f"(?i)^{_TIME}$")):
        return None
    parts = pd.Series(cells.texts.to_pylist()).str.lower().str.extract(f"^{_TIME}$")
    hours, minutes, seconds = (parts[x].astype(float) for x in (1, 2, 3))
    hours = hours.where(parts[4].isna(), hours % 12 + 12 * (parts[4] == "p"))
    signs = np.where(parts[0] == "-", -1, 1)
    return (signs * (3600 * hours + 60 * minutes + seconds.fillna(0))).to_numpy()


def like_dates_or_times(texts: pa.Array) -> np.ndarray:
    """No other text is read as one, unless a format is given."""
    return matches(texts, _LOOKS_LIKE_DATE) | matches(texts, f"(?i)^{_TIME}$")


def _most(cells: Cells, mask: np.ndarray) -> bool:
    return bool(mask.any()) and cells.count(mask) > cells.count(~mask)


def _parse(texts: pd.Index, pattern: str) -> pd.DatetimeIndex:
    try:
        return pd.to_datetime(texts, format=pattern, errors="coerce", utc=True).tz_localize(None)
    except ValueError as error:
        raise InputError(f"data.date_format cannot be used: {error}.") from None
