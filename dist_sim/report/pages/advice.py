"""The report of task=advise, and its short form for a notebook."""

import math
import warnings
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from dist_sim.report.figures.adjustment import diagnostics_sheet, draw_adjustments
from dist_sim.report.figures.canvas import BLUE, GREY, INK, MARGIN, ORANGE, Canvas, text_width
from dist_sim.report.figures.charts import Chart, round_ticks
from dist_sim.report.figures.drawing import Drawing, Warn
from dist_sim.report.figures.nonresponse import draw_nonresponse
from dist_sim.report.figures.panels import Panel, Point, draw_panels
from dist_sim.report.pages.page import render, save_figures, save_sheets, write_page
from dist_sim.report.tables.measures import Record
from dist_sim.report.tables.sheets import Sheet
from dist_sim.report.text import ABSENT, data_line, number
from dist_sim.report.verdict import Findings
from dist_sim.results.choice import LEAST_COVERAGE, LEAST_GAIN, MOST_BELOW_FULL
from dist_sim.study.advice import N_TREES, POPULATIONS
from dist_sim.support.level import level_text
from dist_sim.support.notes import from_cell, remarks_among
from dist_sim.survey.describe import describe_survey

_RULE = {"gain": LEAST_GAIN, "coverage": LEAST_COVERAGE, "below": MOST_BELOW_FULL, "trees": N_TREES}


def write_advice_report(
    folder: Path, findings: Findings, manifest: Mapping[str, Any], warn: Warn = warnings.warn
) -> Path:
    plans, fit = findings.plans, findings.fit
    survey, key = plans.real.survey, (plans.real.variable_sets[0], fit.method)
    sheets = [_advice_sheet(findings), diagnostics_sheet({key: fit})]
    title = "The estimate if nonrespondents differ from their predictions"
    drawings = (
        *draw_nonresponse(survey, plans.columns),
        *_draw_methods(findings),
        *draw_adjustments({fit.method: fit}, survey),
        Drawing("sensitivity", title, partial(_draw_sensitivity, findings, title)),
    )
    images = save_figures(folder, drawings, warn)
    return write_page(
        folder / "report.html",
        "advice.html",
        manifest=manifest,
        findings=findings,
        sheets=save_sheets(folder, sheets, survey.source, survey.target_name),
        images=images,
        description=remarks_among(describe_survey(survey)),
        from_cell=from_cell,
        rule=_RULE,
    )


def notebook_view(findings: Findings, folder: Path) -> str:
    sheet, report = _advice_sheet(findings), folder / "report.html"
    return render("notebook.html", findings=findings, sheet=sheet, report=report)


def _advice_sheet(findings: Findings) -> Sheet:
    table, header, alignment = findings.table, ["Method", "Estimate", "SE"], "lrr"
    caption, rows = "What each method gives on the survey, with its standard error (SE).", []
    for row in table.to_dict("records"):
        value, error = (number(row[x], findings.decimals) for x in ("estimate", "std_error"))
        simulated = [] if findings.choice is None else _simulated_cells(row)
        rows.append([row["method"], "failed" if value == ABSENT else value, error, *simulated])
    if findings.choice is not None:
        header += [f"{what}, {x}" for what in ("RMSE", "Covers") for x in POPULATIONS]
        header, alignment = [*header, "Trials", "Outcome"], alignment + "rrrrrl"
        caption += (
            " Then, in each population, its RMSE over that of the best method that ran to the end, "
            "and the per cent of its 95% intervals that covered the truth."
        )
    return Sheet("advice", caption, header, alignment, [("", rows)], table)


def _simulated_cells(row: Record) -> list[str]:
    mark = "\N{ALMOST EQUAL TO}" * row["coverage_is_approximate"]
    shares = [number(100 * row[f"{x}_coverage"], 0) for x in POPULATIONS]
    outcome = row["dropped"] or ("" if row["covers"] else "covers too seldom")
    return [
        *(number(row[f"{x}_relative_rmse"], 2) for x in POPULATIONS),
        *(x if x == ABSENT else mark + x for x in shares),
        str(row[f"{POPULATIONS[0]}_trials"]),
        "recommended" if row["recommended"] else outcome,
    ]


def _draw_methods(findings: Findings) -> Iterator[Drawing]:
    survey, rows = findings.plans.real.survey, findings.table.set_index("method").to_dict("index")
    subtitle = data_line(survey.source, survey.target_name)
    if findings.choice is not None:
        panels = []
        for name in POPULATIONS:
            rmse = {x: Point(y[f"{name}_relative_rmse"], absent="failed") for x, y in rows.items()}
            panels.append(Panel(f"{name} population", "", rmse, reference=1))
        title, note = "RMSE over the best", "A method that was dropped early has a rough figure."
        draw = partial(draw_panels, panels, 2, title, subtitle, note, one_scale=True)
        yield Drawing("contest", title, draw)
    points = {
        str(x): Point(row["estimate"], row["ci_low"], row["ci_high"], absent="failed")
        for x, row in rows.items()
    }
    title = "What each method gives on the survey"
    note = (
        f"Bars are {level_text()} intervals, where they take no refits. The line is the "
        "recommended estimate."
    )
    panel = Panel(findings.subject, "", points, findings.result.estimate)
    yield Drawing("means", title, partial(draw_panels, [panel], 1, title, subtitle, note))


def _draw_sensitivity(findings: Findings, title: str) -> Canvas | None:
    if not findings.sensitivity:
        return None
    result, share, ends = findings.result, findings.missing_share, findings.tipping_points
    survey, reach = findings.plans.real.survey, 2.5 * max(map(abs, ends))
    canvas = Canvas(400)
    canvas.heading(title, data_line(survey.source, survey.target_name))
    up = result.estimate - share * reach, result.estimate + share * reach
    ticks = round_ticks(up, 300)
    left = MARGIN + 6 + max(text_width(label, 7) for label in ticks.values())
    chart = Chart(canvas, left, canvas.bottom + 4, 380 - left, 150, (-reach, reach), up)
    top, bottom = chart.y(result.ci_high), chart.y(result.ci_low)
    canvas.box(left, top, chart.width, bottom - top, ORANGE + "33")
    chart.frame()
    for value, label in ticks.items():
        canvas.text(left - 4, chart.y(value), label, 7, "right", GREY)
    chart.curve([-reach, reach], up, BLUE)
    canvas.marker(chart.x(0), chart.y(result.estimate), "o", BLUE)
    for gap, y, side in (ends[0], bottom, "left"), (ends[1], top, "right"):
        canvas.marker(chart.x(gap), y, "o", INK, hollow=True)
        label = "+" * bool(gap > 0) + number(gap, findings.decimals)
        x, y = chart.x(gap) - math.copysign(4, gap), y - math.copysign(7, gap)
        canvas.text(x, y, label, 7.5, side)
    canvas.bottom = chart.top + chart.height + 20
    label = "Nonrespondents' mean less its prediction"
    canvas.text(left + chart.width / 2, canvas.bottom, label, 8, "center")
    canvas.bottom += 10
    note = f"The band is the {level_text()} interval. At hollow points the estimate leaves it."
    canvas.paragraph(note)
    return canvas
