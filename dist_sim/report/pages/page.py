"""What every page shares: its templates, and figures that travel inside it."""

import base64
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import jinja2

from dist_sim.inference.estimands.protocol import OVERALL_MEAN, Key
from dist_sim.report.figures.drawing import Drawing, Warn, save_figure
from dist_sim.report.tables.sheets import Sheet
from dist_sim.report.text import data_line
from dist_sim.support.atomic import write_bytes

# A screen is read from further away than paper.
_PIXELS_PER_POINT = 1.75


def save_figures(folder: Path, drawings: Iterable[Drawing], warn: Warn) -> dict[str, Any]:
    """Write each into figures/, and return them as a page embeds them, or names their failure."""
    images = {}
    for drawing in drawings:
        saved = save_figure(folder / "figures", drawing, warn)
        if saved.paths or saved.failure:
            images[drawing.name] = {
                "title": drawing.title,
                "width": round(saved.width * _PIXELS_PER_POINT),
                "content": base64.b64encode(saved.svg).decode(),
                "failure": saved.failure,
            }
    return images


def save_sheets(
    folder: Path, sheets: Iterable[Sheet], source: str, target: str, key: Key | None = OVERALL_MEAN
) -> dict[str, Sheet]:
    """Write those that have rows into tables/, and return them by name."""
    filled = {sheet.name: sheet for sheet in sheets if sheet.n_rows}
    for sheet in filled.values():
        sheet.save(folder / "tables", source, data_line(source, target, key))
    return filled


def render(template: str, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("dist_sim.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(template).render(**values)


def write_page(path: Path, template: str, **values: Any) -> Path:
    write_bytes(path, render(template, **values).encode(errors="replace"))
    return path
