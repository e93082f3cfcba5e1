"""The report of the estimates that methods give on the whole data."""

import math
import warnings
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from dist_sim.inference.estimands.protocol import OVERALL_MEAN, Key
from dist_sim.inference.fit import Fit
from dist_sim.inference.statistics import ALL_ROWS
from dist_sim.report.figures.adjustment import diagnostics_sheet, draw_adjustments
from dist_sim.report.figures.drawing import Drawing, Warn
from dist_sim.report.figures.panels import Panel, Point, draw_panels
from dist_sim.report.pages.page import save_figures, save_sheets, write_page
from dist_sim.report.tables.estimates import estimate_cells
from dist_sim.report.tables.measures import Record
from dist_sim.report.tables.sheets import Sheet
from dist_sim.report.text import (
    ABSENT,
    column_decimals,
    data_line,
    decimals_by_term,
    distinct_messages,
    duration,
    number,
)
from dist_sim.results.cells import ESTIMAND
from dist_sim.results.manifest import has_store
from dist_sim.support.level import level_text
from dist_sim.support.notes import from_cell, remarks_among, warnings_among
from dist_sim.survey.describe import describe_survey
from dist_sim.survey.survey import Survey

_MOST_PANELS = 18


def write_estimates_report(
    folder: Path,
    estimates: pd.DataFrame,
    fits: Mapping[tuple[str, str], Fit],
    survey: Survey,
    manifest: Mapping[str, Any],
    warn: Warn = warnings.warn,
) -> Path:
    """Write the page, its figures and its tables. A study's report in the folder is spared."""
    is_mean = (estimates["statistic"] == "mean") & (estimates["domain"] == ALL_ROWS)
    sheets = _means_sheet(estimates[is_mean]), estimates_sheet(estimates), diagnostics_sheet(fits)
    filled = save_sheets(folder, sheets, survey.source, survey.target_name)
    has_sets = estimates["variable_set"].nunique() > 1
    labelled = {
        f"{method} on {name}" if has_sets else method: x for (name, method), x in fits.items()
    }
    drawings = *_draw_estimates(estimates, is_mean, survey), *draw_adjustments(labelled, survey)
    images = save_figures(folder, drawings, warn)
    lines, messages = describe_survey(survey), distinct_messages(estimates)
    return write_page(
        folder / ("estimates.html" if has_store(folder) else "report.html"),
        "estimates.html",
        manifest=manifest,
        sheets=filled,
        images=images,
        warnings=warnings_among(lines)
        + [f"{place}: {text}" for place, text in messages if from_cell(text).is_warning],
        remarks=[(place, text) for place, text in messages if not from_cell(text).is_warning],
        description=remarks_among(lines),
    )


def _draw_estimates(table: pd.DataFrame, is_mean: pd.Series, survey: Survey) -> Iterator[Drawing]:
    for name, title, shown, rows in (
        ("means", "Estimated mean", OVERALL_MEAN, table[is_mean]),
        ("statistics", "Other estimates", None, table[~is_mean]),
    ):
        groups = [
            _panel(str(variable_set), Key(*map(str, key)), group)
            for (variable_set, *key), group in rows.groupby(["variable_set", *ESTIMAND], sort=False)
            if group["estimate"].notna().any()
        ]
        if not (panels := groups[:_MOST_PANELS]):
            continue
        note = f"Bars are {level_text()} confidence intervals, for the methods that give one."
        if any(math.isfinite(panel.reference) for panel in panels):
            note += " The solid line is SIM, which takes the respondents as they are."
        if len(groups) > len(panels):
            note += f" These are the first {len(panels)} of {len(groups):,}; the table has all."
        one_scale = rows["statistic"].nunique() == 1 and not rows["term"].any()
        subtitle = data_line(survey.source, survey.target_name, shown)
        draw = partial(draw_panels, panels, min(len(panels), 3), title, subtitle, note, one_scale)
        yield Drawing(name, title, draw)


def estimates_sheet(estimates: pd.DataFrame) -> Sheet:
    sections = []
    for (name, statistic), rows in estimates.groupby(["variable_set", "statistic"], sort=False):
        texts = []
        for row, decimals in zip(rows.to_dict("records"), decimals_by_term(rows), strict=True):
            value, error, interval = estimate_cells(row, decimals)
            value = value if row["status"] == "ok" else row["status"]
            where = f" in {row['domain']}" * (row["domain"] != ALL_ROWS)
            name_of_row = row["term"] + where if row["term"] else row["domain"]
            texts.append([row["method"], name_of_row, value, error, interval])
        sections.append((f"{statistic}, predictors: {name}", texts))
    caption = f"Estimates with their standard errors (SE) and {level_text()} confidence intervals."
    subject = "Domain or term" if estimates["term"].any() else "Domain"
    header = ["Method", subject, "Estimate", "SE", "Interval"]
    return Sheet("estimates", caption, header, "llrrr", sections, estimates)


def _panel(name: str, key: Key, rows: pd.DataFrame) -> Panel:
    points = {
        method: Point(row["estimate"], row["ci_low"], row["ci_high"])
        if row["status"] == "ok"
        else Point(math.nan, absent=row["status"])
        for method, row in rows.set_index("method").to_dict("index").items()
    }
    title = name if key == OVERALL_MEAN else f"{key.label} ({name})"
    return Panel(title, "", points, points["SIM"].value if "SIM" in points else math.nan)


def _means_sheet(estimates: pd.DataFrame) -> Sheet:
    methods = list(estimates["method"].unique())
    decimals = column_decimals(estimates["estimate"], estimates["std_error"])

    def column(row: Record | None) -> list[str]:
        if row is None or row["status"] != "ok":
            return [row["status"] if row else ABSENT, ABSENT, ABSENT]
        means = [number(row[name], decimals) for name in ("estimate", "std_error")]
        return [*means, duration(row["seconds"])]

    sections = []
    for name, own in estimates.groupby("variable_set", sort=False):
        rows = {row["method"]: row for row in own.to_dict("records")}
        columns = [["Mean", "SE", "Seconds"], *(column(rows.get(method)) for method in methods)]
        sections.append((str(name), list(zip(*columns, strict=True))))
    caption = "Estimated means, their standard errors (SE) and computation times."
    return Sheet("means", caption, ["", *methods], "l" + "r" * len(methods), sections, estimates)
