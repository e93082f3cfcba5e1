"""Many estimands at once: a dot for each, by method, with the worst one named."""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from dist_sim.report.figures.canvas import BAND, GREY, MARGIN, Canvas, text_width
from dist_sim.report.figures.charts import Chart
from dist_sim.report.figures.panels import family_of
from dist_sim.report.text import number, setting_name, shortened
from dist_sim.results.cells import SCENARIO
from dist_sim.support.level import LEVEL, level_text

_WIDTH, _ROW, _GAP = 540.0, 25.0, 16.0
_NOTE = (
    "Each dot is an estimand, and the worst of each method is filled and named. Bias is in "
    "standard errors of the method's own estimates: 0.5 takes a 95% interval down to 92%, and 1 "
    "to 83%."
)


class _Measure(NamedTuple):
    title: str
    reference: float
    decimals: int
    values: Callable[[pd.DataFrame], pd.Series]
    worst: Callable[[pd.Series], object]


_BIAS = _Measure(
    "Bias, in standard errors", 0, 2, lambda x: x["standardised_bias"], lambda x: x.abs().idxmax()
)


def draw_estimands(scaled: pd.DataFrame, subtitle: str) -> Canvas:
    """`scaled` is a summary from `on_common_scales`."""
    canvas, title = Canvas(_WIDTH), f"Coverage of {level_text()} intervals (%)"
    coverage = _Measure(
        title, 100 * LEVEL.get(), 0, lambda x: 100 * x["coverage"], pd.Series.idxmin
    )
    canvas.heading("Bias and coverage across the estimands", subtitle)
    left = MARGIN + 6 + max(text_width(shortened(x, 20), 8) for x in scaled["method"].unique())
    width = (_WIDTH - left - MARGIN - _GAP) / 2
    for (name, fraction), cells in scaled.groupby(SCENARIO, sort=False):
        methods, top = dict(iter(cells.groupby("method", sort=False))), canvas.bottom + 24
        canvas.text(left, top - 18, setting_name(name, fraction), bold=True)
        for position, method in enumerate(methods):
            canvas.text(
                left - 5, top + _ROW * (position + 0.5), shortened(method, 20), align="right"
            )
        for side, measure in enumerate([_BIAS, coverage]):
            x, values = left + side * (width + _GAP), measure.values(cells)
            low, high = (
                f([measure.reference - 0.5, measure.reference + 0.5, *values.dropna()])
                for f in (min, max)
            )
            margin = 0.05 * (high - low)
            chart = Chart(canvas, x, top, width, _ROW * len(methods), (low - margin, high + margin))
            canvas.text(x, top - 7, measure.title, 7, colour=GREY)
            chart.frame()
            line = chart.x(measure.reference)
            canvas.lines([(line, top, line, top + chart.height)], GREY, 0.8)
            for position, (method, rows) in enumerate(methods.items()):
                _draw_row(chart, position, method, rows, measure)
        canvas.bottom = top + _ROW * len(methods) + 20
    canvas.paragraph(_NOTE)
    return canvas


def _draw_row(
    chart: Chart, position: int, method: str, rows: pd.DataFrame, measure: _Measure
) -> None:
    canvas, top, family = chart.canvas, chart.top + _ROW * position, family_of(method)
    if position % 2:
        canvas.box(chart.left + 0.5, top, chart.width - 1, _ROW - 0.5, BAND, layer=0)
    values = measure.values(rows).dropna()
    if values.empty:
        canvas.text(chart.left + 3, top + _ROW / 2, "none", 7, colour=GREY)
        return
    worst = measure.worst(values)
    for value in values.drop(worst).round(3).unique():
        canvas.marker(chart.x(value), top + 8, "o", family.colour, hollow=True)
    canvas.marker(chart.x(values[worst]), top + 8, "o", family.colour)
    text = f"{shortened(rows['label'][worst], 46)}: {number(values[worst], measure.decimals)}"
    room = text_width(text, 6.5)
    start = min(chart.x(values[worst]) - room / 2, chart.left + chart.width - room - 3)
    canvas.text(max(start, chart.left + 3), top + 18.5, text, 6.5)
