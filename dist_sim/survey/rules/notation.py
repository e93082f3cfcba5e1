"""Rewrite a rule in Python's notation, from that of R, Stata, SPSS or a word processor."""

import re
import warnings
from collections.abc import Callable, Collection

import pandas as pd

from dist_sim.files.names import shorten
from dist_sim.support.errors import InputError

_SIGNS = {
    **{"&&": " and ", "&": " and ", "||": " or ", "|": " or ", "%in%": " in ", "^": "**"},
    **{"!=": "!=", "~=": "!=", "<>": "!=", "≠": "!=", "!": " not ", "~": " not "},
    **{"≤": "<=", "≥": ">=", "\N{MINUS SIGN}": "-", "\N{EN DASH}": "-"},
}
_DASH = "-\u2010\u2011\u2013\u2212"
_TOKENS = re.compile(
    rf"""(?P<label>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    |`(?P<name>(?:[^`]|``)+)`
    |(?P<curly>[“”„«][^“”»"]*[“”»"]|[\u2018\u2019\u201a].*?[\u2018\u2019'](?!\w))
    |(?<![\w.])(?P<date>
        (?:\d{{4}}(?P<a>[{_DASH}/.])\d\d?(?P=a)\d\d?|\d\d?(?P<b>[{_DASH}/.])\d\d?(?P=b)\d{{4}})
        (?:[T\s]\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:\d\d)?)?
    )(?![\w.])
    |(?P<word>\b(?i:and|or|not|in)\b)
    |(?P<sign>{"|".join(map(re.escape, _SIGNS))})
    |[\s\u200b\u2060\ufeff]""",
    re.VERBOSE,
)


def as_python(
    text: str, names: Collection[str], alias: Callable[[str], str], quotes_dates: bool
) -> str:
    """`alias` gives what stands for a name in backticks. A word among the `names` stays."""

    def rewritten(found: re.Match[str]) -> str:
        token = found[0]
        match found.lastgroup:
            case "label":
                return token
            case "name":
                return alias(found["name"].replace("``", "`"))
            case "curly":
                return repr(token[1:-1])
            case "date":
                return repr(re.sub(f"[{_DASH}]", "-", token)) if quotes_dates else token
            case "word":
                return token if token.lower() in map(str.lower, names) else token.lower()
            case "sign":
                return _SIGNS[token]
        return " "

    return _TOKENS.sub(rewritten, text).strip()


def days_of(text: str, rule: str, may_guess: bool = False) -> float | None:
    """The days from 1970 to a date, as a table holds it. None if the text is no date."""
    with warnings.catch_warnings(action="ignore"):  # of a day that comes first
        date = pd.to_datetime(text, errors="coerce", utc=True)
        other = pd.to_datetime(text, errors="coerce", utc=True, dayfirst=True)
    if pd.isna(date):
        return None
    is_clear = re.match(r"\s*\d{4}", text) or (date == other and re.search(r"\d{4}", text))
    if not (is_clear or may_guess):
        raise InputError(
            f"{rule}: the date {shorten(text)} can be read in several ways. Write the year, "
            "the month and the day, as in 2020-10-15."
        )
    return date.timestamp() / 86_400
