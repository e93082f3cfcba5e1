"""Read a table of `variable, level, total`, match it with a survey's columns, and bring its margins
to one size of population. Whatever cannot fit is refused here."""

import os
from collections import defaultdict
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from dist_sim.files.missing import Value
from dist_sim.files.names import Finder, folded, listing, tidy
from dist_sim.files.read.formats import read_raw
from dist_sim.files.read.options import ReadOptions
from dist_sim.files.read.raw import RawTable
from dist_sim.files.read.text_column import Cells, as_text
from dist_sim.files.values import distinct_values, level_label
from dist_sim.support.errors import InputError
from dist_sim.support.notes import as_note, warning
from dist_sim.survey.cells import not_asked
from dist_sim.survey.kinds.settle import settle_kinds
from dist_sim.survey.settings import DataSettings
from dist_sim.survey.survey import Survey
from dist_sim.survey.totals import CalibrationSettings, Totals, about_the_sum
from dist_sim.survey.typed import Typed

_COLUMNS = ("variable", "level", "total")
_ROUNDING = 1e-8  # by which the sums of two margins may differ


def with_totals(survey: Survey, typed: Typed, settings: CalibrationSettings) -> Survey:
    """The survey, whose design now asks for calibration if the settings do."""
    if settings.totals is None:
        return survey
    weights, notes = survey.design.weights_for(len(typed.frame)), list(survey.notes)
    table = _read_table(settings.totals, typed.settings, notes)
    totals = _match(table, survey, typed, notes)
    totals = replace(totals, distance=settings.calibration, bounds=settings.limits)
    within = "" if settings.bounds is None else " within [{:g}, {:g}]".format(*settings.limits)
    count = len(totals.values)
    notes.append(
        f"Calibration: {settings.calibration}{within}, to {count:,} total{'s' * (count > 1)} of "
        f"{listing(dict.fromkeys(totals.variables))}."
    )
    # Without design weights, only a population that is smaller than its sample is a surprise.
    if totals.size and (survey.design.weights is not None or totals.size < len(weights)):
        notes += map(warning, about_the_sum(weights.sum(), totals.size))
    return replace(survey, design=replace(survey.design, totals=totals), notes=tuple(notes))


def _read_table(source: object, data: DataSettings, notes: list[str]) -> pd.DataFrame:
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
            choice = f"took the mark in {text!r} ({raw.place(row)}) to separate decimals."
            advice = "If it separates thousands, remove it, or set data.decimal=comma."
            notes.append(warning(f"{choice} {advice}"))
    return frame[name].to_numpy(), notes


def _not_asked(survey: Survey, typed: Typed) -> dict[str, np.ndarray]:
    """For each column with cells that were not asked, a mask of them."""
    found = dict(typed.not_applicable)
    if survey.checked is not None:
        table = survey.checked.rules.deduced()
        found |= zip(table.names, not_asked(table.values).T, strict=True)
    return {name: cells for name, cells in found.items() if cells.any()}


def _match(table: pd.DataFrame, survey: Survey, typed: Typed, notes: list[str]) -> Totals:
    """A cell that was not asked is no gap. It adds to no total."""
    weights, skipped = survey.design.weights_for(len(typed.frame)), _not_asked(survey, typed)
    finder, counted = Finder(list(typed.frame)), weights > 0
    table["variable"] = [finder.one(name, "totals") for name in table.variable]
    parts, blocks, gaps = [], [], {}
    for name, rows in table.groupby("variable", sort=False):
        asked = ~skipped.get(str(name), np.zeros(len(counted), bool))
        column = typed.frame[str(name)].where(asked)
        gaps[str(name)] = column.isna().to_numpy() & asked
        # R writes a blank level as NA.
        is_number = rows.level.isin(["", "NA"] if column.dtype.kind == "f" else [""])
        if is_number.any():
            parts.append(rows[is_number].assign(level=""))
            blocks.append(_of_number(column, int(is_number.sum())))
        if not is_number.all():
            parts.append(rows[~is_number])
            labels = typed.raw.labels.get(str(name), {})
            blocks.append(_of_levels(column, parts[-1], labels, counted))
    table = pd.concat(parts, ignore_index=True)
    matrix = sparse.hstack(blocks, format="csr")
    table["sample"] = abs(matrix).T @ weights / weights.sum()
    values, size = _with_one_size(table, list(skipped), float(weights.sum()), notes)
    return Totals(tuple(table.variable), tuple(table.level), values, matrix, gaps, size)


def _of_number(column: pd.Series, n_totals: int) -> sparse.csr_array:
    if column.dtype.kind != "f":
        raise InputError(
            f"totals: {column.name} holds categories, so each of its totals needs a level. "
            "A blank level is for the total of a numeric column."
        )
    if n_totals > 1:
        raise InputError(f"totals lists {column.name} twice without a level. Keep one.")
    if np.isinf(column).any():
        raise InputError(f"totals: {column.name} holds infinity, so it has no total.")
    return sparse.csr_array(column.fillna(0).to_numpy()[:, None])


def _of_levels(
    column: pd.Series, rows: pd.DataFrame, labels: Mapping[Value, str], counted: np.ndarray
) -> sparse.csr_array:
    """A level that is not in the sample has an empty column, which calibration then names."""
    codes, found = distinct_values(column)
    present = [level_label(x) for x in found]
    places = np.full(len(present) + 1, -1)  # the last is for a gap
    finder = _LevelFinder(present, labels)
    for place, level in enumerate(rows.level):
        if (code := finder.find(level)) is not None:
            if places[code] >= 0:
                raise InputError(f"totals lists {column.name} = {level} twice. Keep one.")
            places[code] = place
    if (rows.total < 0).any():
        raise InputError(f"totals: a level of {column.name} has a negative total. Correct it.")
    if unlisted := [present[x] for x in np.unique(codes[counted]) if x >= 0 and places[x] < 0]:
        raise InputError(
            f"totals has no total for these levels of {column.name}: {listing(unlisted)}. It lists "
            f"{listing(rows.level)}. Add them, or merge them with other levels in the data."
        )
    (members,) = np.nonzero(places[codes] >= 0)
    cells = np.ones(len(members)), (members, places[codes[members]])
    return sparse.csr_array(cells, shape=(len(column), len(rows)))


class _LevelFinder:
    """Finds a level by its text, its number or the code of its value label. An exact match comes
    first."""

    def __init__(self, present: list[str], labels: Mapping[Value, str]) -> None:
        self._present, self._labels = present, labels
        self._exact = {text: code for code, text in reversed(list(enumerate(present)))}

    def find(self, level: str) -> int | None:
        if level in self._exact:
            return self._exact[level]
        alike = self._alike.get(_plain(level), set())
        return next(iter(alike)) if len(alike) == 1 else None

    @cached_property
    def _alike(self) -> dict[Value, set[int]]:
        """For each plain spelling, the present levels that it may stand for."""
        synonyms, found = defaultdict(set), defaultdict(set)
        for code, text in self._labels.items():
            synonyms[_plain(code)].add(_plain(text))
            synonyms[_plain(text)].add(_plain(code))
        for place, own in enumerate(map(_plain, self._present)):
            for spelling in own, *synonyms[own]:
                found[spelling].add(place)
        return found


def _plain(level: object) -> Value:
    text = folded(tidy(level))
    with suppress(ValueError):
        return float({"true": "1", "false": "0"}.get(text, text))
    return text


def _with_one_size(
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
    whole = {x: rows.total.sum() for x, rows in margins.items() if x not in partial}
    sums = pd.Series(whole, dtype=float)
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
        start = f"The totals of {listing(means)} are means"
        notes.append(f"{start}, and so multiplied by {size:,.10g}.")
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
