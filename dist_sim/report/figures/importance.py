"""The top predictors of the target and of its missingness, as two bar charts."""

import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from dist_sim.report.figures.canvas import BLUE, GREY, MARGIN, ORANGE, Canvas, text_width
from dist_sim.report.figures.drawing import Drawing, Warn, save_figure
from dist_sim.report.text import decimals_for, number, shortened

_TOP, _ROW, _BAR, _GAP = 20, 12.0, 140.0, 48.0
_RANKINGS = (
    ("target", "Predictors of the target", BLUE),
    ("response", "Predictors of its missingness", ORANGE),
)


def draw_importance(
    folder: Path, scores: pd.DataFrame, title: str, warn: Warn = warnings.warn
) -> list[Path]:
    """Write importance.pdf and importance.png into `folder`."""
    drawing = Drawing("importance", title, partial(_draw_rankings, scores, title))
    return list(save_figure(Path(folder), drawing, warn).paths)


def _draw_rankings(scores: pd.DataFrame, title: str) -> Canvas:
    tops = [
        scores.dropna(subset=f"{kind}_score").sort_values(f"{kind}_rank", kind="stable")[:_TOP]
        for kind, _, _ in _RANKINGS
    ]
    labels = [[shortened(name, 40) for name in top["variable"]] for top in tops]
    widths = [max((text_width(x, 8) for x in names), default=0) + 5 for names in labels]
    canvas = Canvas(MARGIN + sum(widths) + 2 * (_BAR + _GAP))
    canvas.heading(title)
    left = MARGIN
    for (kind, heading, colour), top, names, width in zip(
        _RANKINGS, tops, labels, widths, strict=True
    ):
        canvas.text(left + width, canvas.bottom + 5, heading, bold=True)
        _draw_bars(canvas, left + width, names, top[f"{kind}_score"].to_numpy(float), colour)
        left += width + _BAR + _GAP
    canvas.bottom += 20 + _ROW * max(*map(len, tops), 1)
    canvas.paragraph("Bars are importance scores. Each ranking has its own scale.")
    return canvas


def _draw_bars(
    canvas: Canvas, left: float, names: list[str], scores: np.ndarray, colour: str
) -> None:
    top = canvas.bottom + 14
    if not names:
        canvas.text(left, top + _ROW / 2, "no scores", colour=GREY)
    largest = float(scores[np.isfinite(scores)].max(initial=0)) or 1.0
    for position, (name, score) in enumerate(zip(names, scores, strict=True)):
        y, length = top + _ROW * (position + 0.5), _BAR * min(max(score / largest, 0), 1)
        canvas.text(left - 5, y, name, align="right")
        canvas.box(left, y - 4, length, 8, colour)
        canvas.text(left + length + 3, y, number(score, decimals_for(largest, 3)), 7, colour=GREY)
    canvas.lines([(left, top, left, top + _ROW * len(names))], GREY)
