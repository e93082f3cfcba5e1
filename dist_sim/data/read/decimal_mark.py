"""Decide whether a file writes one and a half as 1.5 or as 1,5. One mark holds for all columns."""

from collections.abc import Mapping

import numpy as np

from dist_sim.data.read.raw import RawTable
from dist_sim.data.read.text_column import Cells
from dist_sim.errors import InputError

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
        if doubt is None and (either := by_point & by_comma & (point != comma)).any():
            doubt = _example(name, cells, either, raw), "," in cells.first(either)[1]
    if len(evidence) == 2:
        raise InputError(
            f"Numbers are written both with a decimal point, as {evidence['.']}, and with a "
            f"decimal comma, as {evidence[',']}. {_FIX}, or list a column of codes in "
            "data.categorical."
        )
    if evidence or doubt is None:
        return next(iter(evidence), ".")
    example, has_comma = doubt
    # Commas between fields go with a decimal point, and semicolons go with either mark.
    if raw.delimiter == ";" or (has_comma and raw.delimiter != ","):
        raise InputError(
            f"The mark in {example} could separate either decimals or thousands. {_FIX}, "
            "whichever marks decimals in this file."
        )
    if has_comma or raw.delimiter not in (",", None):
        meaning = "thousands" if has_comma else "decimals"
        notes.append(f"Warning: took the mark in {example} to separate {meaning} (data.decimal).")
    return "."


def _example(name: str, cells: Cells, mask: np.ndarray, raw: RawTable) -> str:
    row, text = cells.first(mask)
    return f"{text!r} (column {name!r}, {raw.place(row)})"
