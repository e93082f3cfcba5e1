"""A sheet to draw on in points, from its top left corner, and to save in several formats.

Laying out by measured text is several times as fast as matplotlib's axes, ticks and layout
engines, and it lets a figure grow with its labels instead of clipping them.
"""

import functools
import io
import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.text import Text
from matplotlib.textpath import TextToPath
from matplotlib.transforms import Affine2D

from dist_sim.report.figures.fonts import font_for
from dist_sim.report.text import one_line

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN, PURPLE, ORANGE = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00"
INK, GREY, RULE, BAND = "#1A1A1A", "#5F6368", "#C9CDD2", "#F3F4F6"
MARGIN = 10.0

# Publishers ask for TrueType fonts in a PDF. Text stays text in an SVG, with repeatable ids.
_STYLE = {"pdf.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": "dist_sim"}
_UNDATED: dict[str, dict] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {}}
_MOST_PIXELS, _LONGEST_SIDE = 40e6, 30_000


@contextmanager
def own_style() -> Iterator[None]:
    """Draw apart from the user's matplotlibrc, which might send names through TeX."""
    # fontTools logs a hundred lines for each PDF, and matplotlib one for each font without bold.
    levels = {log: log.level for log in map(logging.getLogger, ("fontTools", "matplotlib"))}
    try:
        for log in levels:
            log.setLevel(logging.ERROR)
        with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
            warnings.filterwarnings("ignore", message=r"Glyph \d+|Matplotlib currently does not")
            yield
    finally:
        for log, level in levels.items():
            log.setLevel(level)


@functools.cache
def _advance(character: str, bold: bool) -> float:
    """The room that a character takes at size 1. Measured between bars, so that a space counts."""
    measure = TextToPath().get_text_width_height_descent
    font = font_for(character, 100, bold)
    return (measure(f"|{character}|", font, False)[0] - measure("||", font, False)[0]) / 100


def text_width(text: str, size: float, bold: bool = False) -> float:
    return size * sum(_advance(character, bold) for character in one_line(text))


def wrapped(text: str, width: float, size: float, bold: bool = False) -> list[str]:
    """Break at spaces, or inside a word that is longer than a line."""
    lines, line, used = [], "", 0.0
    for character in one_line(text):
        line += character
        used += size * _advance(character, bold)
        if used > width and len(line) > 1:
            head, space, rest = line.rpartition(" ")
            head, line = (head, rest) if space else (line[:-1], character)
            lines.append(head)
            used = text_width(line, size, bold)
    return [*lines, line] if line else lines


class Canvas:
    """Draw under `own_style`. `bottom` is where the next paragraph goes and the sheet ends."""

    def __init__(self, width: float) -> None:
        self.width, self.bottom = width, MARGIN
        self._figure = Figure()
        self._to_inches = Affine2D()
        self._transform = self._to_inches + self._figure.dpi_scale_trans

    def _add(self, artist: Artist) -> None:
        artist.set_transform(self._transform)
        self._figure.add_artist(artist)

    def text(
        self,
        x: float,
        y: float,
        text: str,
        size: float = 8,
        align: str = "left",
        colour: str = INK,
        bold: bool = False,
    ) -> None:
        """One line, with the middle of its capitals at `y`."""
        font = font_for(line := one_line(text), size, bold)
        style: dict[str, Any] = {"fontproperties": font, "ha": align, "color": colour}
        self._add(Text(x, y + 0.36 * size, line, parse_math=False, zorder=5, **style))

    def paragraph(self, text: str, size: float = 7, colour: str = GREY, bold: bool = False) -> None:
        for line in wrapped(text, self.width - 2 * MARGIN, size, bold):
            self.text(MARGIN, self.bottom + 0.7 * size, line, size, colour=colour, bold=bold)
            self.bottom += 1.4 * size

    def heading(self, title: str, subtitle: str = "") -> None:
        self.paragraph(title, 10.5, INK, bold=True)
        self.paragraph(subtitle, 8)
        self.bottom += 6

    def lines(
        self,
        segments: Sequence[tuple[float, float, float, float]],
        colour: str = RULE,
        width: float = 0.6,
        dashed: bool = False,
    ) -> None:
        """Segments (x, y, x, y), as one path with gaps."""
        points = np.full((len(segments), 3, 2), np.nan)
        points[:, :2] = np.reshape(segments, (-1, 2, 2))
        x, y = points.reshape(-1, 2).T
        style: dict[str, Any] = {"linestyle": "--" if dashed else "-", "solid_capstyle": "butt"}
        self._add(Line2D(x, y, color=colour, linewidth=width, zorder=2, **style))

    def marker(self, x: float, y: float, shape: str, colour: str, hollow: bool = False) -> None:
        style: dict[str, Any] = {"marker": shape, "markersize": 3.8 if shape in "sD" else 4.6}
        face = "white" if hollow else colour
        self._add(Line2D([x], [y], color=colour, markerfacecolor=face, zorder=4, **style))

    def box(
        self,
        x: float,
        y: float,
        width: float,
        height: float,
        fill: str,
        edge: str = "none",
        layer: int = 1,
    ) -> None:
        style: dict[str, Any] = {"facecolor": fill, "edgecolor": edge, "linewidth": 0.6}
        self._add(Rectangle((x, y), width, height, zorder=layer, **style))

    def render(self, kind: str) -> bytes:
        """The sheet as pdf, png or svg."""
        width, height = self.width / 72, (self.bottom + MARGIN) / 72
        self._figure.set_size_inches(width, height)
        self._to_inches.clear().scale(1 / 72, -1 / 72).translate(0, height)
        dpi = min(200, (_MOST_PIXELS / width / height) ** 0.5, _LONGEST_SIDE / max(width, height))
        content = io.BytesIO()
        options: dict[str, Any] = {"pil_kwargs": {"compress_level": 3}} if kind == "png" else {}
        self._figure.savefig(content, format=kind, dpi=dpi, metadata=_UNDATED[kind], **options)
        return content.getvalue()
