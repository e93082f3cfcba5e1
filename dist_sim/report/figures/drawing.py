"""Draw a figure and save it. One that cannot be drawn is named, and costs nothing else."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from dist_sim.report.figures.canvas import Canvas, own_style
from dist_sim.support.atomic import write_bytes

Warn = Callable[[str], None]


class Drawing(NamedTuple):
    """A figure that is yet to be drawn. `draw` returns None if there is nothing to show."""

    name: str
    title: str
    draw: Callable[[], Canvas | None]


class Saved(NamedTuple):
    """A figure's files, and its picture for a page, or else the `failure` in words."""

    paths: Sequence[Path] = ()
    svg: bytes = b""
    width: float = 0.0
    failure: str = ""


def save_figure(
    folder: Path, drawing: Drawing, warn: Warn, kinds: Sequence[str] = ("pdf", "png")
) -> Saved:
    """A fault in drawing becomes a warning. A fault in writing, such as a full disk, is raised."""
    try:
        with own_style():
            if (canvas := drawing.draw()) is None:
                return Saved()
            contents = {kind: canvas.render(kind) for kind in dict.fromkeys([*kinds, "svg"])}
    except Exception as error:
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
        warn(failure := f"The figure {drawing.name} could not be drawn ({cause}).")
        return Saved(failure=failure)
    paths = [folder / f"{drawing.name}.{kind}" for kind in kinds]
    for path, kind in zip(paths, kinds, strict=True):
        write_bytes(path, contents[kind])
    return Saved(paths, contents["svg"], canvas.width)
