"""The figures of a study: one measure each, with a panel for each variable set and fraction."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import pandas as pd
from scipy.special import ndtri, stdtrit

from dist_sim.report.figures.canvas import Canvas
from dist_sim.report.figures.drawing import Drawing
from dist_sim.report.figures.panels import Panel, Point, draw_panels
from dist_sim.report.text import counted, data_line, number, setting_name
from dist_sim.results.cells import SCENARIO, controls_note, keys_in
from dist_sim.results.comparison import FLOOR
from dist_sim.support.level import LEVEL, level_text


class PlottedMeasure(NamedTuple):
    """`column` names a column of the summary, and the figure's files."""

    column: str
    title: str
    note: str = ""
    reference: float = math.nan
    absent: str = "no interval"


ACCURACY = (
    PlottedMeasure("rmse", "Root mean squared error"),
    PlottedMeasure("bias", "Bias", "The solid line is no bias.", 0),
)


def _of_intervals() -> tuple[PlottedMeasure, ...]:
    level, understated = level_text(), "Left of the solid line, a method understates its error."
    return (
        PlottedMeasure(
            "coverage",
            f"Coverage of {level} intervals (%)",
            f"The solid line is {level}.",
            100 * LEVEL.get(),
        ),
        PlottedMeasure("ci_width", f"Mean width of {level} intervals"),
        PlottedMeasure(
            "se_ratio",
            "Reported over empirical standard error",
            understated,
            1,
            "no standard error",
        ),
    )


def draw_measures(summary: pd.DataFrame, manifest: Mapping[str, Any]) -> list[Drawing]:
    return [
        Drawing(x.column, f"{x.title} of each method", partial(_draw_measure, x, summary, manifest))
        for x in (*ACCURACY, *_of_intervals())
    ]


def _draw_measure(
    measure: PlottedMeasure, summary: pd.DataFrame, manifest: Mapping[str, Any]
) -> Canvas | None:
    """None if no method has the measure."""
    subtitle = data_line(
        manifest["data"]["source"], manifest["data"]["target"], keys_in(summary)[0]
    )
    subtitle += f" Population: {manifest['config']['population']['kind']}."
    if not manifest["complete"]:
        subtitle += " The study is incomplete."
    measured = summary.loc[summary[measure.column].notna(), "method"]
    if measured.empty:
        return None
    shown = summary if measure in ACCURACY else summary[summary["method"].isin(measured)]
    # The floor is a line behind the competitors, and a row only if there are none.
    as_floor = FLOOR in set(measured) and shown["method"].nunique() > 1
    as_floor &= measure.column == "rmse"
    panels = [
        _panel(cells, measure, as_floor, manifest["variable_sets"])
        for _, cells in shown.groupby(SCENARIO, sort=False)
    ]
    notes = ["Bars are 95% Monte Carlo intervals.", measure.note]
    if measure in ACCURACY:
        notes.append(controls_note(summary))
    if FLOOR in set(measured):
        lead = "The dashed line in its band is the floor: FULL," if as_floor else "FULL is"
        notes.append(f"{lead} the estimate without nonresponse.")
    if len(panels) > 1:
        notes.append("Each panel has its own scale.")
    n_fractions = shown["fraction"].nunique()
    across = n_fractions if n_fractions > 1 else len(panels)
    n_columns = 2 if across == 4 else min(across, 3)
    note = " ".join(filter(None, notes))
    return draw_panels(panels, n_columns, measure.title, subtitle, note)


def _panel(
    cells: pd.DataFrame, measure: PlottedMeasure, as_floor: bool, variable_sets: Mapping[str, Any]
) -> Panel:
    records = cells.to_dict("records")
    points = {cell["method"]: _point(cell, measure) for cell in records}
    floor = points.pop(FLOOR, None) if as_floor else None
    name, size = records[0]["variable_set"], cells["n"].max()
    facts = [counted(len(variable_sets[name]), "predictor")] if name in variable_sets else []
    facts += [f"n = {number(size, 0)}"] if size > 0 else []
    title = setting_name(name, records[0]["fraction"])
    # Where most methods have no bias, SIM's is many times theirs, and yet it belongs on the scale.
    tame = 3 * cells["rmse"].quantile(interpolation="lower") if measure.column == "bias" else 0
    return Panel(title, ", ".join(facts), points, measure.reference, floor, tame)


def _point(cell: Mapping[Any, Any], measure: PlottedMeasure) -> Point:
    column = f"{measure.column}_cv" if measure in ACCURACY else measure.column
    value, mcse = cell[column], cell[f"{column}_mcse"]
    if not cell["n_ok"]:
        return Point(math.nan, absent="failed" if cell["n_failed"] else "skipped")
    if math.isnan(value):
        return Point(value, absent=measure.absent if cell["n_ok"] > 1 else "one trial")
    hollow = cell["n_failed"] > 0
    if measure.column == "coverage":
        low, high = coverage_interval(value, mcse, cell["n_ok"])
        return Point(100 * value, 100 * low, 100 * high, hollow)
    margin = float(stdtrit(cell["n_ok"] - 1, 0.975)) * mcse
    low = value - margin
    return Point(value, low if measure.column == "bias" else max(low, 0), value + margin, hollow)


def coverage_interval(share: float, mcse: float, n_ok: int) -> tuple[float, float]:
    """Wilson's interval, for as many trials as would give this Monte Carlo standard error.

    That allows for trials without an interval, and for an error in the truth. At 0 and 1 the
    standard error has only the second part, and tells nothing of the count.
    """
    if 0 < share < 1 and mcse > 0:
        return wilson_interval(share, share * (1 - share) / mcse**2)
    low, high = wilson_interval(share, n_ok)
    margin = float(ndtri(0.975)) * mcse if mcse > 0 else 0.0
    return max(min(low, share - margin), 0), min(max(high, share + margin), 1)


def wilson_interval(share: float, count: float) -> tuple[float, float]:
    """Unlike share ± 2 SE, it has a width when every trial covered the truth."""
    weight = float(ndtri(0.975)) ** 2 / count
    margin = math.sqrt(weight * share * (1 - share) + weight**2 / 4)
    centre = share + weight / 2
    return (centre - margin) / (1 + weight), (centre + margin) / (1 + weight)
