"""Match a table of `variable, level, total` with a survey's columns, and refuse what cannot fit."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from dist_sim.files.missing import Value
from dist_sim.files.names import Finder, folded, listing, tidy
from dist_sim.files.values import distinct_values, level_label
from dist_sim.support.errors import InputError
from dist_sim.support.notes import warning
from dist_sim.survey.cells import not_asked
from dist_sim.survey.survey import Survey
from dist_sim.survey.totals import CalibrationSettings, Totals, about_the_sum
from dist_sim.survey.totals_table import read_totals_table, with_one_size
from dist_sim.survey.typed import Typed


def with_totals(survey: Survey, typed: Typed, settings: CalibrationSettings) -> Survey:
    """The survey, whose design now asks for calibration if the settings do."""
    if settings.totals is None:
        return survey
    weights, notes = survey.design.weights_for(len(typed.frame)), list(survey.notes)
    table = read_totals_table(settings.totals, typed.settings, notes)
    totals = _match(table, typed, weights, _not_asked(survey, typed), notes)
    totals = replace(totals, distance=settings.calibration, bounds=settings.limits)
    within = "" if settings.bounds is None else " within [{:g}, {:g}]".format(*settings.limits)
    count = len(totals.values)
    note = (
        f"Calibration: {settings.calibration}{within}, to {count:,} total{'s' * (count > 1)} of "
        f"{listing(dict.fromkeys(totals.variables))}."
    )
    notes.append(note)
    # Without design weights, only a population that is smaller than its sample is a surprise.
    if totals.size and (survey.design.weights is not None or totals.size < len(weights)):
        notes += map(warning, about_the_sum(weights.sum(), totals.size))
    return replace(survey, design=replace(survey.design, totals=totals), notes=tuple(notes))


def _not_asked(survey: Survey, typed: Typed) -> dict[str, np.ndarray]:
    """For each column with cells that were not asked, a mask of them."""
    found = dict(typed.not_applicable)
    if survey.checked is not None:
        table = survey.checked.rules.deduced()
        found |= zip(table.names, not_asked(table.values).T, strict=True)
    return {name: cells for name, cells in found.items() if cells.any()}


def _match(
    table: pd.DataFrame,
    typed: Typed,
    weights: np.ndarray,
    skipped: Mapping[str, np.ndarray],
    notes: list[str],
) -> Totals:
    """A cell that is `skipped` is no gap. It adds to no total."""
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
    values, size = with_one_size(table, list(skipped), float(weights.sum()), notes)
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
    for place, level in enumerate(rows.level):
        if (code := _find(level, present, labels)) is not None:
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


def _find(level: str, present: list[str], labels: Mapping[Value, str]) -> int | None:
    """Find a level by its text, its number or the code of its value label. An exact match comes
    first."""
    if level in present:
        return present.index(level)
    wanted = {_plain(level)}
    wanted |= {_plain(text) for code, text in labels.items() if _plain(code) == _plain(level)}
    wanted |= {_plain(code) for code, text in labels.items() if _plain(text) == _plain(level)}
    alike = [code for code, text in enumerate(present) if _plain(text) in wanted]
    return alike[0] if len(alike) == 1 else None


def _plain(level: object) -> Value:
    text = folded(tidy(level))
    with suppress(ValueError):
        return float({"true": "1", "false": "0"}.get(text, text))
    return text
