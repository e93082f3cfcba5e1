"""Read a table of `variable, level, total`, and bring its margins to one size of population."""

import os
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from dist_sim.files.names import listing, tidy
from dist_sim.files.read.formats import read_raw
from dist_sim.files.read.options import ReadOptions
from dist_sim.files.read.raw import RawTable
from dist_sim.files.read.text_column import Cells, as_text
from dist_sim.support.errors import InputError
from dist_sim.support.notes import as_note, warning
from dist_sim.survey.kinds.settle import settle_kinds
from dist_sim.survey.settings import DataSettings

_COLUMNS = ("variable", "level", "total")
_ROUNDING = 1e-8  # by which the sums of two margins may differ


def read_totals_table(source: object, data: DataSettings, notes: list[str]) -> pd.DataFrame:
    """The three columns, and `is_percent`. Levels stay the text that was written, so that 01 and
    NA are levels like any other."""
    raw = _raw(source, data)
    found = {name.casefold(): name for name in raw.columns}
    if not set(_COLUMNS) <= set(found):
        raise InputError(
            f"totals needs the columns variable, level and total, and has {listing(raw.columns)}."
        )
    table = pd.DataFrame(
        {x: map(tidy, as_text(raw.columns[found[x]]).fill_null("").to_pylist()) for x in _COLUMNS}
    )
    if table.empty:
        raise InputError("totals has no rows. Give each level's total, or a number's.")
    try:
        numbers, remarks = _numbers(raw, found["total"], data)
    except InputError as error:
        raise InputError(f"totals: {error}") from None
    notes += [x.reworded(f"totals: {x.text}") for x in map(as_note, remarks)]
    if (is_faulty := ~np.isfinite(numbers)).any():
        row = int(is_faulty.argmax())
        raise InputError(f"totals: the total in {raw.place(row)} is no number.")
    return table.assign(total=numbers, is_percent=table.total.str.contains("%"))


def _raw(source: object, data: DataSettings) -> RawTable:
    """The data's encoding serves only where the file's own would have to be guessed."""
    if isinstance(source, pd.DataFrame):
        return RawTable.from_frame(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"totals takes a file or a DataFrame, not a {type(source).__name__}.")
    path = Path(source).expanduser()
    try:
        raw = read_raw(path, ReadOptions())
        if not (data.encoding and any("data.encoding" in x for x in raw.notes)):
            return raw
    except InputError as error:
        if not (data.encoding and "data.encoding" in str(error)):
            raise
    return read_raw(path, ReadOptions(data.encoding))


def _numbers(raw: RawTable, name: str, data: DataSettings) -> tuple[np.ndarray, list[str]]:
    """The data's decimal mark holds, unless some total can be read only with the other."""
    cells, mark = Cells.from_column(raw.columns[name], ()), data.decimal_mark
    point, comma = cells.numbers["."], cells.numbers[","]
    if mark and (np.isnan(cells.numbers[mark]) & ~np.isnan(np.fmax(point, comma))).any():
        mark = None
    settings = DataSettings("table", numeric=(name,), decimal=mark)
    frame, notes, *_ = settle_kinds(replace(raw, columns={name: raw.columns[name]}), settings)
    # Between commas, a survey's 15.400 is a decimal. A count of people more likely has thousands.
    is_open = not mark and not np.isnan(point + comma).any() and (point < comma).any()
    if is_open and not any("data.decimal" in x for x in notes):
        row, text = cells.first(point < comma)
        if "%" not in text:
            notes.append(
                warning(
                    f"took the mark in {text!r} ({raw.place(row)}) to separate decimals. If "
                    "it separates thousands, remove it, or set data.decimal=comma."
                )
            )
    return frame[name].to_numpy(), notes


def with_one_size(
    table: pd.DataFrame, partial: Collection[str], weight_sum: float, notes: list[str]
) -> tuple[np.ndarray, float | None]:
    """The totals, with rounding errors evened out, and the size that every margin adds up to.

    Shares are of the other margins' size, or else of `weight_sum`. The `partial` variables were not
    asked of everybody, and so add up to less. `table.sample` has the design-weighted mean of each
    column's absolute values.
    """
    has_level = table.level != ""
    margins = dict(list(table[has_level].groupby("variable", sort=False)))
    shares = [x for x, rows in margins.items() if _are_shares(str(x), rows, x in partial)]
    sums = pd.Series(
        {x: y.total.sum() for x, y in margins.items() if x not in partial}, dtype=float
    )
    counts = sums.drop(shares, errors="ignore")
    if len(counts) and (counts.max() - counts.min() > _ROUNDING * counts.max() or not counts.max()):
        each = listing((f"{name} to {size:,.10g}" for name, size in counts.items()), 20)
        raise InputError(
            f"The margins in totals disagree about the size of the population. They add up: "
            f"{each}. Scale them to one size above 0."
        )
    if sums.empty:
        if table.is_percent.any():
            raise InputError(
                f"totals gives {listing(table.variable[table.is_percent].unique())} in per cent, "
                "but nothing fixes the size of the population. Give counts, or add all levels of "
                "a variable that everybody was asked."
            )
        return table.total.to_numpy(), None
    size = float(counts.iloc[0]) if len(counts) else weight_sum
    is_whole = has_level & ~table.variable.isin(partial)
    is_mean = ~is_whole & table.is_percent
    if counts.empty:  # beside shares, a figure may be for a population of 1 as well
        is_mean |= ~is_whole & (table.total.abs() < table["sample"] * np.sqrt(size))
        is_mean = is_mean.where(~has_level, is_mean.groupby(table.variable).transform("all"))
    of = "the other margins' sum" if len(counts) else "the design weights' sum"
    if named := [*dict.fromkeys([*shares, *table.variable[is_mean & has_level]])]:
        notes.append(f"The totals of {listing(named)} are shares of {of}, {size:,.10g}.")
    if len(means := table.variable[is_mean & ~has_level]):
        notes.append(
            f"The totals of {listing(means)} are means, and so multiplied by {size:,.10g}."
        )
    scales = (size / table.variable.map(sums)).where(is_whole, np.where(is_mean, size, 1))
    return (table.total * scales).to_numpy(), size


def _are_shares(name: str, rows: pd.DataFrame, is_partial: bool) -> bool:
    """Whether a margin has % signs, or adds up to 1 within the rounding of its last digit."""
    values, is_percent = rows.total.to_numpy(), rows.is_percent.any()
    if is_percent and (~rows.is_percent & (values != 0)).any():
        raise InputError(f"totals: only some levels of {name} have a % sign. Write them alike.")
    digits = next((x for x in range(2, 6) if np.allclose(values.round(x), values, 0, 1e-7)), 6)
    rounding = len(values) * 10.0**-digits / 2 + _ROUNDING
    is_one = abs(values.sum() - 1) <= rounding
    if is_partial and is_one:
        raise InputError(
            f"totals: the shares of {name} add up to 100%, but not everybody was asked it. Give "
            "its counts, or its shares of the whole population."
        )
    if is_percent and not is_one and (values.sum() > 1 or not is_partial):
        raise InputError(
            f"totals: the shares of {name} add up to {100 * values.sum():.6g}%, which is further "
            "from 100% than rounding explains. Correct them."
        )
    return bool(is_percent or is_one)
