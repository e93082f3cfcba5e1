"""The report of task=reweight: the weights and the balance after each step."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from dist_sim.inference.reweighting import DESIGN, Reweighted
from dist_sim.report.figures.adjustment import draw_balance, draw_weights, under_heading
from dist_sim.report.figures.drawing import Drawing, Warn
from dist_sim.report.pages.page import save_figures, write_page
from dist_sim.report.tables.weights import margins_sheet, steps_sheet
from dist_sim.support.notes import remarks_among, warnings_among


def write_weights_report(
    folder: Path,
    done: Reweighted,
    method: str,
    source: str,
    description: Sequence[str],
    config: Mapping[str, Any],
    warn: Warn = warnings.warn,
) -> Path:
    subtitle = f"Data: {source}."
    sheets = {x.name: x for x in (steps_sheet(done), margins_sheet(done)) if x.n_rows}
    for sheet in sheets.values():
        sheet.save(folder / "tables", source, subtitle)
    images = save_figures(folder, _drawings(done, subtitle), warn)
    return write_page(
        folder / "report.html",
        "weights.html",
        manifest={"data": {"source": source}, "config": config},
        method=method,
        n_replicates=0 if done.replicate_weights is None else done.replicate_weights.shape[1],
        sheets=sheets,
        images=images,
        warnings=[*warnings_among(description), *done.warnings],
        description=remarks_among(description),
    )


def _drawings(done: Reweighted, subtitle: str) -> Iterator[Drawing]:
    labels = {x: "Design weights" if x == DESIGN else f"After {x}" for x in done.steps}
    title = "Distribution of the weights after each step"
    steps = {label: done.steps[step] for step, label in labels.items()}
    draw = partial(under_heading, 540, title, subtitle, draw_weights, steps)
    yield Drawing("weights", title, draw)
    if len(done.balance):
        title = "Imbalance under the design weights and after each step"
        pairs = {
            label: done.balance[[DESIGN, step]].set_axis(["before", "after"], axis=1)
            for step, label in list(labels.items())[1:]
        }
        draw = partial(under_heading, 540, title, subtitle, draw_balance, pairs)
        yield Drawing("balance", title, draw)
