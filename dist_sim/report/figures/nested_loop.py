"""The nested-loop plot of Rücker and Schwarzer (2014): one measure over all scenarios."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from dist_sim.report.figures import canvas as sheet
from dist_sim.report.figures.canvas import BAND, GREY, INK, MARGIN, RULE, Canvas, text_width
from dist_sim.report.figures.charts import Chart, Limits, round_ticks
from dist_sim.report.measures import ShownMeasure
from dist_sim.report.text import level_name, number, shortened

_WIDTH, _LEFT, _HEIGHT, _STAIR = 540.0, 50.0, 150.0, 15.0
_COLOURS = sheet.BLUE, sheet.VERMILION, sheet.GREEN, sheet.PURPLE, sheet.ORANGE, "#56B4E9", INK
_MOST_WITH_BARS = 30  # scenarios
_WILD = 50  # times the middle method's largest value


def draw_nested_loop(
    panels: Mapping[str, pd.DataFrame],
    scenarios: pd.DataFrame,
    measure: ShownMeasure,
    subtitle: str,
) -> Canvas:
    """`scenarios` has the levels of each, in order, with the outermost factor first. Each panel is
    of one estimand, and its rows have their `position` in that order."""
    canvas = Canvas(_WIDTH)
    canvas.heading(f"{measure.title}, in each scenario", subtitle)
    methods = list(dict.fromkeys(x for rows in panels.values() for x in rows["method"]))
    styles = dict(zip(methods, itertools.cycle((y, x) for x in (False, True) for y in _COLOURS)))
    _draw_legend(canvas, styles)
    height = _HEIGHT if len(panels) < 3 else 0.65 * _HEIGHT
    is_cut, largest, has_bars = False, 0.0, len(scenarios) <= _MOST_WITH_BARS
    for title, rows in panels.items():
        top = canvas.bottom + 4 + 10 * (len(panels) > 1)
        if len(panels) > 1:
            canvas.text(_LEFT, top - 7, shortened(title, 90), bold=True)
        values, errors = measure.values(rows)
        limits = _limits(values, 2 * errors.fillna(0) * has_bars, rows["method"], measure.ideal)
        chart = Chart(
            canvas, _LEFT, top, _WIDTH - _LEFT - MARGIN, height, (0, len(scenarios)), limits
        )
        _draw_frame(chart, scenarios, measure.ideal)
        for method, own in rows.groupby("method", sort=False):
            place = (methods.index(method) + 1) / (len(methods) + 1)
            _draw_steps(chart, own["position"], *measure.values(own), place, *styles[method])
        is_cut |= not values.dropna().between(*limits).all()
        largest, canvas.bottom = np.fmax(largest, errors.max()), top + height + 4
    _draw_factors(canvas, scenarios)
    notes = ["Each step is a scenario, and the grey steps below give its level of each factor."]
    if has_bars:
        notes.append("Bars reach two Monte Carlo standard errors each way.")
    else:
        notes.append(f"Monte Carlo standard errors are at most {number(float(largest))}.")
    canvas.paragraph(" ".join([*notes, *["A line at the edge runs off the scale."] * is_cut]))
    return canvas


def _limits(values: pd.Series, margins: pd.Series, methods: pd.Series, ideal: float) -> Limits:
    """Without a method that is far wilder than most, which would squeeze the others together."""
    sizes = values.abs().where(np.isfinite(values)).groupby(methods).transform("max")
    is_tame = sizes <= _WILD * (sizes.quantile(interpolation="higher") or np.inf)
    ends = [*(values - margins)[is_tame], *(values + margins)[is_tame], ideal]
    low, high = (f([x for x in ends if np.isfinite(x)], default=0.0) for f in (min, max))
    padding = 0.04 * (high - low if high - low > 1e-9 * abs(high) else abs(high) or 1.0)
    return low - padding, high + padding


def _draw_frame(chart: Chart, scenarios: pd.DataFrame, ideal: float) -> None:
    canvas, right = chart.canvas, chart.left + chart.width
    outer = pd.factorize(scenarios.iloc[:, 0], use_na_sentinel=False)[0]
    for level in range(1, outer.max() + 1, 2):
        places = np.flatnonzero(outer == level)
        start, stop = chart.x(places[0]), chart.x(places[-1] + 1)
        canvas.box(start, chart.top, stop - start, chart.height, BAND, layer=0)
    canvas.box(chart.left, chart.top, chart.width, chart.height, "none", RULE)
    ticks = round_ticks(chart.up, 3 * chart.height)
    canvas.lines([(chart.left, chart.y(x), right, chart.y(x)) for x in ticks], width=0.4)
    for value, label in ticks.items():
        canvas.text(chart.left - 3, chart.y(value), label, 7, "right", GREY)
    if np.isfinite(ideal):
        canvas.lines([(chart.left, chart.y(ideal), right, chart.y(ideal))], GREY, 0.8)


def _steps(xs: np.ndarray, ys: np.ndarray) -> list[tuple[float, float, float, float]]:
    """`xs` are the edges of the steps."""
    flat = zip(xs[:-1], ys, xs[1:], ys, strict=True)
    return [*flat, *zip(xs[1:-1], ys[:-1], xs[1:-1], ys[1:], strict=True)]


def _draw_steps(
    chart: Chart,
    positions: pd.Series,
    values: pd.Series,
    errors: pd.Series,
    place: float,
    colour: str,
    is_dashed: bool,
) -> None:
    count = int(chart.across[1])
    heights, margins = np.full((2, count), np.nan)
    heights[positions], margins[positions] = values, 2 * errors
    xs, ys = np.vectorize(chart.x), np.vectorize(lambda y: chart.y(np.clip(y, *chart.up)))
    width = 1.2 if count <= 60 else 0.8
    chart.canvas.lines(_steps(xs(np.arange(count + 1)), ys(heights)), colour, width, is_dashed)
    if count <= _MOST_WITH_BARS:
        x = xs(np.arange(count) + place)
        bars = zip(x, ys(heights - margins), x, ys(heights + margins), strict=True)
        chart.canvas.lines(list(bars), colour, 0.5)


def _draw_factors(canvas: Canvas, scenarios: pd.DataFrame) -> None:
    edges = np.linspace(_LEFT, _WIDTH - MARGIN, len(scenarios) + 1)
    for name, column in scenarios.items():
        codes, levels = pd.factorize(column, use_na_sentinel=False)
        text = ", ".join(shortened(level_name(x), 24) for x in levels)
        canvas.text(_LEFT, canvas.bottom + 5, shortened(f"{name}: {text}", 130), 7)
        bottom = canvas.bottom + 11 + _STAIR
        canvas.lines(_steps(edges, bottom - _STAIR * codes / max(len(levels) - 1, 1)), GREY, 0.7)
        canvas.bottom = bottom + 3
    canvas.bottom += 4


def _draw_legend(canvas: Canvas, styles: Mapping[str, Sequence]) -> None:
    x = _LEFT
    for method, (colour, is_dashed) in styles.items():
        width = 22 + text_width(label := shortened(method, 28), 7) + 10
        if x + width > _WIDTH:
            x, canvas.bottom = _LEFT, canvas.bottom + 10
        canvas.lines([(x, canvas.bottom + 3, x + 18, canvas.bottom + 3)], colour, 1.4, is_dashed)
        canvas.text(x + 22, canvas.bottom + 3, label, 7)
        x += width
    canvas.bottom += 9
