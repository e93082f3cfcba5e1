"""What every page shares: its templates, and figures that travel inside it."""

import base64
from pathlib import Path
from typing import Any, Protocol

import jinja2

from dist_sim.results.atomic import write_bytes

# A screen is read from further away than paper.
_PIXELS_PER_POINT = 1.75


class Drawing(Protocol):
    width: float

    def render(self, kind: str) -> bytes: ...


def embedded(drawing: Drawing, title: str) -> dict[str, Any]:
    return {
        "title": title,
        "width": round(drawing.width * _PIXELS_PER_POINT),
        "content": base64.b64encode(drawing.render("svg")).decode(),
    }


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
