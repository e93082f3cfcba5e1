"""Decide whether a file writes one and a half as 1.5 or as 1,5. One mark holds for all columns."""

from collections.abc import Mapping

import numpy as np

from dist_sim.files.read.numbers import matches
from dist_sim.files.read.raw import RawTable
from dist_sim.files.read.text_column import Cells
from dist_sim.support.errors import InputError
from dist_sim.support.notes import warning

_FIX = "Set data.decimal=point or data.decimal=comma"


def find_decimal_mark(columns: Mapping[str, Cells], raw: RawTable, notes: list[str]) -> str:
    """The mark that some number reveals: 0,5 and 1,234.5 can be read in one way only."""
    evidence: dict[str, str] = {}
    doubt = None
    for name, cells in columns.items():
        point, comma = cells.numbers["."], cells.numbers[","]
        if point is comma:
            continue
        by_point, by_comma = ~np.isnan(point), ~np.isnan(comma)
        if cells.count(by_point | by_comma) < cells.count(~by_point & ~by_comma):
            continue
        for mark, only in ((".", by_point & ~by_comma), (",", by_comma & ~by_point)):
            if mark not in evidence and only.any():
                evidence[mark] = _example(name, cells, only, raw)
        either, tells = by_point & by_comma & (point != comma), (by_point != by_comma).any()
        if doubt is None and either.any() and not tells:
            doubt = _example(name, cells, either, raw), "," in cells.first(either)[1]
    if len(evidence) == 2:
        raise InputError(
            f"Numbers are written both with a decimal point, as {evidence['.']}, and with a "
            f"decimal comma, as {evidence[',']}. {_FIX}, or list a column of codes in "
            "data.categorical."
        )
    if doubt is None:
        return next(iter(evidence), ".")
    example, has_comma = doubt
    if evidence:
        ((mark, witness),) = evidence.items()
        _announce(mark, witness, example, has_comma, raw.delimiter, notes)
        return mark
    # Commas between fields go with a decimal point, and semicolons go with either mark.
    if raw.delimiter == ";" or (has_comma and raw.delimiter != ","):
        raise InputError(
            f"The mark in {example} could separate either decimals or thousands. {_FIX}, "
            "whichever marks decimals in this file."
        )
    if has_comma or raw.delimiter not in (",", None):
        meaning = "thousands" if has_comma else "decimals"
        notes.append(warning(f"took the mark in {example} to separate {meaning} (data.decimal)."))
    return "."


def _announce(
    mark: str, witness: str, example: str, has_comma: bool, delimiter: str | None, notes: list[str]
) -> None:
    """Tell the user where one column's decimal mark decides how another is read."""
    if mark == "," == delimiter:
        raise InputError(
            f"{witness} has a decimal comma, but between commas that of {example} more likely "
            f"separates thousands. {_FIX}, or list a column of codes in data.categorical."
        )
    if has_comma or mark == "," or delimiter == ";":
        meaning = "decimals" if has_comma == (mark == ",") else "thousands"
        text = f"the mark in {example} to separate {meaning}, going by {witness} (data.decimal)."
        is_doubtful = mark == "," and delimiter != ";"
        notes.append(warning(f"took {text}") if is_doubtful else f"Took {text}")


def is_tick_list(cells: Cells) -> bool:
    """Whether "1,2" names two of the options that the column's answers tick, and is no number."""
    if not matches(cells.texts, ",").any():
        return False
    if not matches(cells.texts, r"^\d\d?(, ?[1-9]\d?)*$").all():
        return False
    answers = [list(map(int, text.split(","))) for text in cells.texts.to_pylist()]
    if any(len(ticks) > 2 for ticks in answers):
        return True
    pairs = [ticks for ticks in answers if len(ticks) == 2]
    seconds = {second for _, second in pairs}
    # Decimals would repeat a digit, be halves, or run beyond the options that are named first.
    is_option = max(seconds) <= max(ticks[0] for ticks in answers) + 1
    return is_option and seconds != {5} and all(first not in (0, second) for first, second in pairs)


def _example(name: str, cells: Cells, mask: np.ndarray, raw: RawTable) -> str:
    row, text = cells.first(mask)
    return f"{text!r} (column {name!r}, {raw.place(row)})"
