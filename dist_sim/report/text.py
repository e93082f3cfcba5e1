"""Numbers as text, and users' names and values kept as text in spreadsheets and LaTeX."""

import csv
import math
import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from pandas.api import types

from dist_sim.files.names import listing
from dist_sim.inference.estimands.protocol import OVERALL_MEAN, Key
from dist_sim.inference.statistics import is_statistic
from dist_sim.results.cells import CELL, keys_in
from dist_sim.results.summary import MEASURES
from dist_sim.support.atomic import replacing
from dist_sim.survey.survey import NO_TARGET

ABSENT = "\N{EN DASH}"

_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n]")
_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")
_LATEX = str.maketrans(
    {
        **{character: "\\" + character for character in "&%$#_{}"},
        # After a row's \\, a bare [ or * would be read as that command's option.
        **{character: "{" + character + "}" for character in "[]*"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "\N{EN DASH}": "--",
        "\N{MINUS SIGN}": "$-$",
        "\N{ALMOST EQUAL TO}": r"$\approx$",
        "\N{DAGGER}": r"\dag{}",
    }
)


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write numbers exactly, and text so that a spreadsheet shows it and does not evaluate it.

    The byte-order mark makes Excel read UTF-8. It is written only where the text needs it,
    because some readers take it for part of the first name.
    """
    safe = frame.copy(deep=False)
    for position, (_, column) in enumerate(frame.items()):
        if not types.is_numeric_dtype(column) and column.dtype.kind not in "mM":
            safe.isetitem(position, column.astype(object).map(spreadsheet_text))
    safe.columns = [spreadsheet_text(str(name)) for name in frame.columns]
    # With this terminator the csv module quotes a text that holds either kind of line break.
    text = safe.to_csv(index=False, lineterminator="\r\n", quoting=csv.QUOTE_MINIMAL)
    Path(path).write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig", "replace"))


def spreadsheet_text(value: object) -> object:
    """An apostrophe before text that would start a formula. A code such as -9 stays as it is."""
    if isinstance(value, str) and _FORMULA.match(value) and not _PLAIN_NUMBER.fullmatch(value):
        return "'" + value
    return value


def latex_text(text: str) -> str:
    return one_line(text).translate(_LATEX)


def one_line(text: object) -> str:
    """Without control characters, which XML forbids and which a terminal would obey."""
    return _CONTROL.sub(" ", str(text))


def shortened(text: object, width: int) -> str:
    """Cut in the middle, since long names of one survey often differ only at their ends."""
    line = one_line(text)
    if len(line) <= width:
        return line
    tail = width // 3
    return f"{line[: width - tail - 1]}\N{HORIZONTAL ELLIPSIS}{line[-tail:]}"


def decimals_for(scale: float, digits: int) -> int:
    """The decimal places that show `digits` significant digits of `scale`."""
    if not math.isfinite(scale) or scale == 0:
        return 0
    return max(0, digits - 1 - math.floor(math.log10(abs(float(f"{scale:.{digits - 1}e}")))))


def number(value: float, decimals: int | None = None) -> str:
    """With thousands separators, and three significant digits unless `decimals` is given."""
    if math.isnan(value):
        return ABSENT
    if decimals is None:
        decimals = decimals_for(value, 3)
    wild = abs(value) >= 1e13 or decimals > 9
    return format(value, ".3g" if wild else f"z,.{decimals}f").replace("-", "\N{MINUS SIGN}")


def with_error(value: float, error: float) -> str:
    """`value (error)`, both to the place of the error's second digit."""
    if math.isnan(value) or math.isnan(error):
        return number(value)
    # An error that is only rounding noise must not ask for sixteen digits.
    noise = error <= 1e-9 * abs(value)
    decimals = decimals_for(value, 3) if noise else decimals_for(error, 2)
    return f"{number(value, decimals)} ({number(error, decimals)})"


def percent(fraction: float) -> str:
    return f"{100 * fraction:g}%"


def share_or_size(fraction: float) -> str:
    """A study's "fraction" above 1 is the size of its samples."""
    return percent(fraction) if fraction <= 1 else f"n = {fraction:,.0f}"


def setting_name(variable_set: str, fraction: float) -> str:
    sample = f"{percent(fraction)} sample" if fraction <= 1 else f"sample of {fraction:,.0f}"
    return f"{variable_set}, {sample}"


def subject_of(target: str, key: Key) -> str:
    """Such as "the mean of pay", or "age in pay ~ age + sex"."""
    if not is_statistic(key.statistic):
        return key.label
    return f"the {key.statistic} of {target}{key.label.removeprefix(key.statistic)}"


def short_labels(keys: Sequence[Key]) -> dict[Key, str]:
    """Where there is one model or function, a term needs no more than its own name."""
    is_single = len({x.statistic for x in keys if x.term and not is_statistic(x.statistic)}) == 1
    return {
        x: x.term if is_single and x.term and not is_statistic(x.statistic) else x.label
        for x in keys
    }


def level_name(value: object) -> str:
    """A factor's level. Where a scenario leaves the key unset, the function's default holds."""
    if isinstance(value, float):
        return "default" if math.isnan(value) else f"{value:.12g}"
    return str(value) or "default"


def factor_names(keys: Sequence[str]) -> dict[str, str]:
    """Without the groups that the keys lie in, where the rest names no other column."""
    short = {key: re.sub(r"^(data\.arguments|method)\.", "", key) for key in keys}
    taken = [*short.values(), *CELL, *MEASURES, "size", "sampled", "variables", "folder", "label"]
    taken += ["position", "setting", "nominal", "text"]
    return {key: name if taken.count(name) == 1 else key for key, name in short.items()}


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def data_line(source: str, target: str, key: Key | None = OVERALL_MEAN) -> str:
    """Goes wherever results are shown, so that none from synthetic data can pass for real.

    `key` is None where many estimands are shown."""
    subject = f"Target: {target}" if key is None else subject_of(target, key)
    subject = subject[4:5].upper() + subject[5:] if subject.startswith("the ") else subject
    return f"{subject}. " * (NO_TARGET not in subject) + f"Data: {source.rstrip('.')}."


def duration(seconds: float) -> str:
    """In seconds, to two significant digits or to the whole second."""
    return "<0.001" if seconds < 0.001 else number(seconds, decimals_for(seconds, 2))


def column_decimals(values: pd.Series, errors: pd.Series) -> int:
    """One rounding for a column of estimates: to two digits of its typical standard error."""
    typical, size = errors[errors > 0].median(), values.abs().median()
    return min(decimals_for(typical, 2) if typical > 1e-9 * size else decimals_for(size, 4), 12)


def decimals_by_term(rows: pd.DataFrame) -> list[int]:
    """For each estimate of one statistic or model. Each term has a scale of its own."""
    found = {x: column_decimals(own.estimate, own.std_error) for x, own in rows.groupby("term")}
    return [found[term] for term in rows["term"]]


def distinct_messages(estimates: pd.DataFrame) -> list[tuple[str, str]]:
    """Each fit's messages with their places. What all its rows begin with is said once."""
    found = []
    for (name, method), rows in estimates.groupby(["variable_set", "method"], sort=False):
        place, texts = f"{method} on {name}", rows.loc[rows["status"] != "refused", "message"]
        shortest = min(texts, key=len, default="")
        shared = shortest if texts.str.startswith(shortest).all() else ""
        found += [(place, shared)] if shared else []
        own = rows["message"].str.removeprefix(shared).str.strip()
        for text, alike in rows[own != ""].groupby(own, sort=False):
            domains = listing(alike["term"].where(alike["term"] != "", alike["domain"]).unique(), 3)
            found.append((f"{place}, {listing(alike['statistic'].unique(), 3)} ({domains})", text))
    return found


def write_table(frame: pd.DataFrame, path: Path) -> None:
    """As CSV, which takes the place of `path` once it is whole."""
    with replacing(path) as draft:
        write_csv(frame, draft)


def study_title(summary: pd.DataFrame, target: str, source: str, population: str) -> str:
    keys = keys_in(summary)
    subject = subject_of(target, keys[0]) if len(keys) == 1 else counted(len(keys), "estimand")
    return f"Errors in {subject}, {source}, population {population}"
