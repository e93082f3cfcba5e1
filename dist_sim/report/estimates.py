"""The table and the figure of the means that the methods estimate from the whole data."""

import math
from pathlib import Path

import pandas as pd

from dist_sim.report.canvas import own_style
from dist_sim.report.panels import Panel, Point, draw_panels
from dist_sim.report.sheets import Sheet, remove_outputs
from dist_sim.report.tables import Record
from dist_sim.report.text import ABSENT, data_line, decimals_for, duration, number

_NUMBERS = ["estimate", "std_error", "ci_low", "ci_high", "seconds"]


def write_estimates_report(
    folder: Path, estimates: pd.DataFrame, source: str, target: str
) -> list[Path]:
    """Write tables/means.csv and .tex, and figures/means.pdf and .png if there is an estimate."""
    folder, subtitle = Path(folder), data_line(source, target)
    estimates = estimates.astype(dict.fromkeys(_NUMBERS, float))
    sets: dict[str, dict[str, Record]] = {}
    for row in estimates.to_dict("records"):
        sets.setdefault(row["variable_set"], {})[row["method"]] = row
    remove_outputs(folder, ["means"], ["means"])
    paths = _means_sheet(estimates, sets).save(folder / "tables", source, target)
    if not (estimates["status"] == "ok").any():
        return paths

    panels = [_panel(name, rows) for name, rows in sets.items()]
    note = "Bars are 95% confidence intervals, for the methods that give one."
    if any(math.isfinite(panel.reference) for panel in panels):
        note += " The solid line is SIM, the mean of the respondents."
    with own_style():
        canvas = draw_panels(panels, min(len(panels), 3), "Estimated mean", subtitle, note, True)
        return paths + canvas.save(folder / "figures", "means")


def _panel(name: str, rows: dict[str, Record]) -> Panel:
    points = {
        method: Point(row["estimate"], row["ci_low"], row["ci_high"])
        if row["status"] == "ok"
        else Point(math.nan, absent=row["status"])
        for method, row in rows.items()
    }
    return Panel(name, "", points, points["SIM"].value if "SIM" in points else math.nan)


def _means_sheet(estimates: pd.DataFrame, sets: dict[str, dict[str, Record]]) -> Sheet:
    methods = list(estimates["method"].unique())
    good = estimates[estimates["status"] == "ok"]
    precision = good["std_error"].median()
    decimals = (
        decimals_for(precision, 2) if precision > 0 else decimals_for(good["estimate"].median(), 4)
    )

    def column(row: Record | None) -> list[str]:
        if row is None or row["status"] != "ok":
            return [row["status"] if row else ABSENT, ABSENT, ABSENT]
        means = [number(row[name], decimals) for name in ("estimate", "std_error")]
        return [*means, duration(row["seconds"])]

    sections = []
    for name, rows in sets.items():
        columns = [["Mean", "SE", "Seconds"], *(column(rows.get(method)) for method in methods)]
        sections.append((name, list(zip(*columns, strict=True))))
    caption = "Estimated means, their standard errors (SE) and computation times."
    return Sheet("means", caption, ["", *methods], "l" + "r" * len(methods), sections, estimates)
