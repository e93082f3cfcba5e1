"""Zip plots (Morris, White and Crowther 2019): a cell's intervals, from best centred to worst."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from dist_sim.report.figures.canvas import BLUE, GREY, INK, MARGIN, VERMILION, Canvas, wrapped
from dist_sim.report.figures.charts import Chart
from dist_sim.report.text import shortened
from dist_sim.support.level import LEVEL

_WIDTH, _HEIGHT, _GAP, _ACROSS, _MOST_METHODS = 540.0, 80.0, 12.0, 3, 12
_NOTE = (
    "Each line is an interval less the truth. They are sorted by how far the estimate is from the "
    "truth, and the orange ones miss it. Of over 100, evenly spaced ones stand for all. With "
    "honest intervals, orange starts at the dashed line."
)


def draw_zip_plots(intervals: pd.DataFrame, cells: pd.DataFrame, subtitle: str) -> Canvas | None:
    """Both tables have a `method` and a `setting` in words. `cells` has their `coverage`."""
    cells = cells[cells["coverage"].notna()]
    if cells.empty:
        return None
    canvas, notes = Canvas(_WIDTH), [_NOTE]
    canvas.heading("Zip plots of the intervals", subtitle)
    by_method = list(cells.groupby("method", sort=False))
    shown = [cell for _, rows in by_method[:_MOST_METHODS] for cell in _chosen(rows)]
    if cells["setting"].nunique() > _ACROSS:
        notes.append("For each method, the settings with its lowest, median and highest coverage.")
    if len(by_method) > _MOST_METHODS:
        notes.append(f"These are the first {_MOST_METHODS} methods.")
    across = 2 if cells["setting"].nunique() == 2 else _ACROSS
    width, places = (
        (_WIDTH - 2 * MARGIN + _GAP) / across - _GAP,
        intervals.groupby(["method", "setting"]).indices,
    )
    for start in range(0, len(shown), across):
        row = shown[start : start + across]
        labels = [wrapped(shortened(cell.setting, 130), width, 6.5) for cell in row]
        top = canvas.bottom + 13 + 8 * max(map(len, labels))
        for column, (cell, lines) in enumerate(zip(row, labels, strict=True)):
            left = MARGIN + column * (width + _GAP)
            title = f"{shortened(cell.method, 18)} covers {cell.coverage:.1%}"
            canvas.text(left, canvas.bottom + 5, title, bold=True)
            for number, line in enumerate(lines):
                canvas.text(left, canvas.bottom + 15 + 8 * number, line, 6.5, colour=GREY)
            own = intervals.iloc[places[cell.method, cell.setting]]
            level = getattr(cell, "nominal", LEVEL.get())
            _draw_zip(
                canvas, (left, top, width), own["low"].to_numpy(), own["high"].to_numpy(), level
            )
        canvas.bottom = top + _HEIGHT + 17
    canvas.paragraph(" ".join(notes))
    return canvas


def _chosen(rows: pd.DataFrame) -> Sequence:
    if len(rows) > _ACROSS:
        rows = rows.sort_values("coverage", kind="stable").iloc[[0, len(rows) // 2, -1]]
    return list(rows.itertuples())


def _draw_zip(
    canvas: Canvas,
    place: tuple[float, float, float],
    low: np.ndarray,
    high: np.ndarray,
    level: float,
) -> None:
    ends = np.abs(np.concatenate([low, high]))
    ends = ends[np.isfinite(ends)]
    reach = 1.05 * min(ends.max(), 3 * np.quantile(ends, 0.75) or np.inf) if ends.any() else 1.0
    chart = Chart(canvas, *place, _HEIGHT, (-reach, reach))
    chart.frame()
    starts, stops = (np.vectorize(chart.x)(np.clip(x, -reach, reach)) for x in (low, high))
    ys = np.vectorize(chart.y)((np.arange(len(low)) + 0.5) / len(low))
    segments, covers = np.column_stack([starts, ys, stops, ys]), (low <= 0) & (high >= 0)
    for rows, colour in (covers, BLUE), (~covers, VERMILION):
        canvas.lines(segments[rows].tolist(), colour, min(0.7 * _HEIGHT / len(low), 1.5))
    canvas.lines([(chart.x(0), chart.top, chart.x(0), chart.y(0))], INK, 0.7)
    canvas.lines([(chart.left, chart.y(level), chart.x(reach), chart.y(level))], INK, 0.6, True)
