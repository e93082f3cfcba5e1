"""Panels of points with intervals, a row for each method: the form of every figure of results."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median_low
from typing import NamedTuple

from dist_sim.methods.registry import record_of
from dist_sim.report.figures import canvas as sheet
from dist_sim.report.figures.canvas import GREY, INK, MARGIN, Canvas, text_width, wrapped
from dist_sim.report.figures.charts import round_ticks
from dist_sim.report.text import number, shortened

_ROW, _GAP, _WIDTH = 11.5, 12.0, 540.0

Limits = tuple[float, float]


class Family(NamedTuple):
    """Shape repeats colour, for print in grey."""

    name: str
    colour: str
    shape: str


_FAMILIES = (
    Family("baseline", INK, "s"),
    Family("tree", sheet.GREEN, "^"),
    Family("forest", sheet.BLUE, "o"),
    Family("multiple imputation", sheet.VERMILION, "D"),
    Family("other", sheet.PURPLE, "p"),
)


class Point(NamedTuple):
    """`absent` is written in place of a value that is NaN."""

    value: float
    low: float = math.nan
    high: float = math.nan
    hollow: bool = False
    absent: str = ""

    def extent(self) -> list[float]:
        return [x for x in (self.value, self.low, self.high) if math.isfinite(x)]


@dataclass(frozen=True)
class Panel:
    """`reference` is drawn as a solid line, and `floor` as a dashed one in its interval.

    No point of a size up to `tame` is left off the scale.
    """

    title: str
    subtitle: str
    points: dict[str, Point]
    reference: float = math.nan
    floor: Point | None = None
    tame: float = 0.0


def family_of(method: str) -> Family:
    return next(family for family in _FAMILIES if family.name == record_of(method, {}).family)


def axis_limits(*panels: Panel) -> Limits:
    """Limits that hold every point but the wild ones, which would squeeze the others together."""
    points = [x for panel in panels for x in panel.points.values() if math.isfinite(x.value)]
    shown = [panel.reference for panel in panels if math.isfinite(panel.reference)]
    shown += [x for panel in panels if panel.floor for x in panel.floor.extent()]
    if points:
        sizes = [max(map(abs, point.extent())) for point in points]
        typical = median_low(sizes)
        centre = points[sizes.index(typical)].value
        reaches = [max(abs(x - centre) for x in point.extent()) for point in points]
        spread = median_low(reaches) or typical or math.inf
        tame = max(3 * typical, *(panel.tame for panel in panels))
        for point, size, reach in zip(points, sizes, reaches, strict=True):
            if size <= tame or reach <= 8 * spread:
                shown += point.extent()
    low, high = min(shown, default=0.0), max(shown, default=1.0)
    flat = high - low <= 1e-9 * abs(high)
    padding = 0.06 * ((abs(high) or 1.0) if flat else high - low)
    return low - padding, high + padding


def draw_panels(
    panels: Sequence[Panel],
    n_columns: int,
    title: str,
    subtitle: str,
    note: str,
    one_scale: bool = False,
) -> Canvas:
    limits = [axis_limits(*(panels if one_scale else [panel])) for panel in panels]
    methods = list(dict.fromkeys(method for panel in panels for method in panel.points))
    labels = [shortened(method, 28) for method in methods]
    left = MARGIN + 6 + max(text_width(label, 8) for label in labels)
    width = min(max((_WIDTH - left - MARGIN + _GAP) / n_columns - _GAP, 130), 380)
    canvas = Canvas(max(left + n_columns * (width + _GAP) - _GAP + MARGIN, 400))
    canvas.heading(title, subtitle)
    for start in range(0, len(panels), n_columns):
        row = panels[start : start + n_columns]
        titles = [wrapped(shortened(panel.title, 60), width, 8, bold=True) for panel in row]
        gap = 17 if any(panel.subtitle for panel in row) else 8
        top = canvas.bottom + 10 * max(map(len, titles)) + gap - 3
        for position, label in enumerate(labels):
            canvas.text(left - 5, top + _ROW * (position + 0.5), label, align="right")
        for column, (panel, lines) in enumerate(zip(row, titles, strict=True)):
            x = left + column * (width + _GAP)
            for above, line in enumerate(reversed(lines)):
                canvas.text(x, top - gap - 10 * above, line, bold=True)
            canvas.text(x, top - 7, panel.subtitle, 7, colour=GREY)
            _PanelDrawing(canvas, panel, methods, (x, top, width), limits[start + column]).draw()
        canvas.bottom = top + _ROW * len(methods) + 22
    _draw_legend(canvas, methods)
    canvas.paragraph(" ".join([note, *_symbol_notes(panels, limits)]))
    return canvas


def _symbol_notes(panels: Sequence[Panel], limits: Sequence[Limits]) -> list[str]:
    notes = {}
    for panel, (low, high) in zip(panels, limits, strict=True):
        for point in panel.points.values():
            if point.hollow:
                notes[0] = "A hollow point leaves out the trials in which the method failed."
            if any(not low <= x <= high for x in point.extent()):
                notes[1] = "An arrow marks a value or an interval that runs off the scale."
    return [notes[key] for key in sorted(notes)]


def _draw_legend(canvas: Canvas, methods: Sequence[str]) -> None:
    x, present = MARGIN + 3, set(map(family_of, methods))
    for family in _FAMILIES:
        if family in present:
            canvas.marker(x, canvas.bottom + 3, family.shape, family.colour)
            canvas.text(x + 6, canvas.bottom + 3, family.name, 7)
            x += text_width(family.name, 7) + 20
    canvas.bottom += 11


class _PanelDrawing:
    def __init__(
        self,
        canvas: Canvas,
        panel: Panel,
        methods: list[str],
        place: tuple[float, float, float],
        limits: Limits,
    ) -> None:
        self.canvas, self.panel, self.methods = canvas, panel, methods
        self.left, self.top, self.width = place
        self.right, self.bottom = self.left + self.width, self.top + _ROW * len(methods)
        self.low, self.high = limits

    def x(self, value: float) -> float:
        share = (value - self.low) / (self.high - self.low)
        return self.left + self.width * min(max(share, 0), 1)

    def upright(self, value: float) -> tuple[float, float, float, float]:
        return self.x(value), self.top, self.x(value), self.bottom

    def draw(self) -> None:
        canvas, panel, height = self.canvas, self.panel, self.bottom - self.top
        for position in range(1, len(self.methods), 2):
            canvas.box(self.left, self.top + _ROW * position, self.width, _ROW, sheet.BAND)
        if panel.floor and panel.floor.low < panel.floor.high:
            start, stop = self.x(panel.floor.low), self.x(panel.floor.high)
            canvas.box(start, self.top, stop - start, height, sheet.ORANGE + "33")
        canvas.box(self.left, self.top, self.width, height, "none", sheet.RULE)
        if any(point.extent() for point in panel.points.values()):
            self.draw_scale()
        for position, method in enumerate(self.methods):
            point = panel.points.get(method, Point(math.nan, absent="not run"))
            self.draw_point(point, self.top + _ROW * (position + 0.5), family_of(method))

    def draw_scale(self) -> None:
        ticks = round_ticks((self.low, self.high), self.width)
        self.canvas.lines([self.upright(tick) for tick in ticks], width=0.4)
        for tick, label in ticks.items():
            # A label that juts out further would run into those of the next panel.
            half = text_width(label, 7) / 2 - 4
            if self.left + half <= self.x(tick) <= self.right - half:
                self.canvas.text(self.x(tick), self.bottom + 7, label, 7, "center", GREY)
        if math.isfinite(self.panel.reference):
            self.canvas.lines([self.upright(self.panel.reference)], GREY, 0.8)
        if self.panel.floor and math.isfinite(self.panel.floor.value):
            self.canvas.lines([self.upright(self.panel.floor.value)], INK, 0.8, dashed=True)

    def write(self, x: float, y: float, text: str, colour: str) -> None:
        """On a patch of the row's colour, so that no line runs through the letters."""
        fill = sheet.BAND if int((y - self.top) / _ROW) % 2 else "white"
        self.canvas.box(x - 1, y - 4.5, text_width(text, 7) + 2, 9, fill, layer=3)
        self.canvas.text(x, y, text, 7, colour=colour)

    def draw_point(self, point: Point, y: float, family: Family) -> None:
        canvas = self.canvas
        if math.isnan(point.value):
            self.write(self.left + 3, y, point.absent, GREY)
        elif point.value > self.high:
            canvas.marker(self.right - 4, y, ">", family.colour, point.hollow)
            label = _brief(point.value)
            self.write(self.right - 9 - text_width(label, 7), y, label, INK)
        elif point.value < self.low:
            canvas.marker(self.left + 4, y, "<", family.colour, point.hollow)
            self.write(self.left + 9, y, _brief(point.value), INK)
        else:
            if point.low <= point.high:
                canvas.lines([(self.x(point.low), y, self.x(point.high), y)], family.colour, 1.1)
            if point.low < self.low:
                canvas.marker(self.left + 2, y, "3", family.colour)
            if point.high > self.high:
                canvas.marker(self.right - 2, y, "4", family.colour)
            canvas.marker(self.x(point.value), y, family.shape, family.colour, point.hollow)


def _brief(value: float) -> str:
    return number(value) if abs(value) < 1e6 else f"{value:.2e}".replace("-", "\N{MINUS SIGN}")
