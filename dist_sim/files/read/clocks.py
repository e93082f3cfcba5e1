"""Dates and durations that a statistical program stores as numbers, with a format to show them."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from dist_sim.files.codes import likely_missing_codes
from dist_sim.files.names import listing
from dist_sim.files.values import level_label
from dist_sim.support.notes import warning

_DAY = 86_400.0
# SPSS counts from 1582, so a small code there is a date of that year.
_CALENDAR = np.array(["1583-01-01", "10000-01-01"], "datetime64[s]")


class Clock(NamedTuple):
    """Each unit is so many `seconds` since `origin`. A duration has none.

    With a time `zone`, the origin is in UTC.
    """

    seconds: float
    origin: str | None = None
    zone: str | None = None

    def read(self, name: str, numbers: pd.Series, labels: Mapping, notes: list[str]) -> pd.Series:
        """Dates, or seconds. A labelled number, or one beyond the calendar, is no date."""
        values = numbers.to_numpy(float, na_value=np.nan)
        if self.origin is None:
            notes.append(f"Read {name} as seconds.")
            return pd.Series(values * self.seconds)
        origin, seconds = np.datetime64(self.origin, "us"), values * self.seconds
        is_code = self.is_code(numbers, labels)
        if is_code.any():
            codes = listing(map(level_label, np.unique(values[is_code])))
            notes.append(f"{name}: took {codes} as missing, since that is no date.")
        known = ~is_code & ~np.isnan(values)
        if codes := listing(likely_missing_codes(values[known])):
            doubt = f"the dates of {name} include the stored number {codes}."
            notes.append(warning(f"{doubt} If that means missing, list it in data.missing_codes."))
        steps = np.round(np.where(known, seconds, 0) * 1e6).astype("timedelta64[us]")
        return pd.Series(origin + steps).where(known)

    def is_code(self, numbers: pd.Series, labels: Mapping) -> np.ndarray:
        seconds = numbers.to_numpy(float, na_value=np.nan) * self.seconds
        first, last = (_CALENDAR - np.datetime64(self.origin, "s")).astype(float)
        return (seconds < first) | (seconds >= last) | numbers.isin(list(labels)).to_numpy()

    def dates(self, numbers: pd.Series) -> pd.Series:
        """For an export. Unlike `read`, on whose arithmetic stored studies rest, it gives whole
        milliseconds wherever a float cannot tell them from the stored number."""
        seconds = numbers.fillna(0).to_numpy() * self.seconds
        whole = np.floor(seconds)
        fine, coarse = seconds - whole, np.round(seconds - whole, 3)
        part = np.where(np.abs(fine - coarse) <= np.spacing(np.abs(seconds)), coarse, fine)
        steps = whole.astype("timedelta64[s]") + np.round(part * 1e6).astype("timedelta64[us]")
        dates = pd.Series(np.datetime64(self.origin, "us") + steps).where(numbers.notna())
        if self.zone not in (None, "UTC", "GMT"):
            with suppress(KeyError, ValueError):  # a zone that only the user's system knows
                return dates.dt.tz_localize("UTC").dt.tz_convert(self.zone)
        return dates

    def numbers(self, dates: pd.Series) -> pd.Series:
        """The reverse of `dates`."""
        elapsed = dates.to_numpy().astype("datetime64[us]") - np.datetime64(self.origin, "us")
        unit = round(self.seconds * 1e6)
        whole, part = np.divmod(elapsed.astype(np.int64), unit)
        return pd.Series(whole + part / unit).where(dates.notna())


DAYS_SINCE_1970, SECONDS_SINCE_1970 = Clock(_DAY, "1970-01-01"), Clock(1, "1970-01-01")

# The first pattern that fits the start of a format decides. Weeks and months stay numbers.
_SPSS = {
    r"DATETIME|YMDHMS|[AEJS]?DATE": Clock(1, "1582-10-14"),
    r"[DM]?TIME": Clock(1),
}
_SAS = {
    r"DATETIME|DATEAMPM|MDYAMPM|[EB]8601D[TNZ]|IS8601DT": Clock(1, "1960-01-01"),
    r"TIME|HHMM|MMSS|TOD|([EB]|IS)8601TM": Clock(1),
    r"DATE|WEEKDAT|WORDDAT|MMDDYY|DDMMYY|YYMMDD|([EB]|IS)8601DA": Clock(_DAY, "1960-01-01"),
}
_STATA = {
    r"%-?t[cC]_?(HH|Hh|hh|hH)": Clock(1e-3),
    r"%-?t[cC]": Clock(1e-3, "1960-01-01"),
    r"%-?t?d": Clock(_DAY, "1960-01-01"),
}


def clock_of(form: str, display_format: str | None) -> Clock | None:
    """`form` is dta, sav, por, sas7bdat or xport."""
    patterns = {"dta": _STATA, "sav": _SPSS, "por": _SPSS}.get(form, _SAS)
    return next((x for key, x in patterns.items() if re.match(key, display_format or "")), None)
