"""Who did not respond: rates by the main predictors, and a tree."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from dist_sim.methods.protocol import Context
from dist_sim.methods.weighting.cells import GuideResponseCells
from dist_sim.report.figures.canvas import BLUE, INK, Canvas, text_width
from dist_sim.report.figures.charts import Chart, grid
from dist_sim.report.figures.drawing import Drawing
from dist_sim.report.figures.tree_drawing import cell_facts, tree_canvas
from dist_sim.report.text import data_line, shortened
from dist_sim.study.plan import whole_sample
from dist_sim.survey.survey import Survey
from dist_sim.trees.guide.single import importance_scores

_N_PREDICTORS, _MOST_GROUPS, _ROW = 4, 6, 12.0


def draw_nonresponse(survey: Survey, columns: tuple[str, ...]) -> Iterator[Drawing]:
    survey = survey.among_asked()
    for name, title, draw in (
        ("nonresponse", "Nonresponse by its main predictors", _draw_rates),
        ("tree", f"Groups that differ in nonresponse, {survey.source}", _draw_groups),
    ):
        yield Drawing(name, title, partial(draw, survey, columns, title))


def _draw_groups(survey: Survey, columns: tuple[str, ...], title: str) -> Canvas:
    sample = whole_sample(survey, columns)
    # Few and large cells, since this tree is for reading.
    least = max(len(sample.rows) // 20, 5)
    method = GuideResponseCells(least, 3, interactions=False, prune_by="squared_error")
    cells = method.cells(sample, Context(0))
    return tree_canvas(cells.fitted, sample.table, cell_facts(cells), title)


def rates_by(survey: Survey, name: str) -> pd.DataFrame:
    """The rows and the share missing, by the commonest levels or by quarters of a number."""
    values, levels = survey.column(name, "predictor")
    column = pd.Series(values)
    if levels is not None or column.nunique() <= _MOST_GROUPS:
        kept = sorted(column.value_counts().index[:_MOST_GROUPS])
        groups = column.map({x: k for k, x in enumerate(kept)}).fillna(len(kept))
        labels = {k: f"{x:g}" if levels is None else levels[int(x)] for k, x in enumerate(kept)}
        labels[len(kept)] = "(other)"
    else:
        groups = pd.Series(np.searchsorted(column.quantile([0.25, 0.5, 0.75]), values))
        ends = column.groupby(groups).agg(["min", "max"])
        labels = {k: " to ".join(dict.fromkeys(map(_brief, x))) for k, *x in ends.itertuples()}
    groups, labels[_MOST_GROUPS + 1] = groups.mask(column.isna(), _MOST_GROUPS + 1), "(missing)"
    rates = pd.Series(np.isnan(survey.target)).groupby(groups.astype(int)).agg(["size", "mean"])
    return rates.rename(index=labels)


def _brief(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"


def _draw_rates(survey: Survey, columns: tuple[str, ...], title: str) -> Canvas | None:
    sample = whole_sample(survey, columns)
    scores = importance_scores(sample.table, sample.responded * 1.0, 2)
    best = np.argsort(-scores, kind="stable")[:_N_PREDICTORS]
    if not (names := [columns[x] for x in best if scores[x] > 0]):
        return None
    canvas, tables = Canvas(480), [rates_by(survey, name) for name in names]
    canvas.heading(title, data_line(survey.source, survey.target_name))
    indent = 5 + max(text_width(shortened(x, 22), 7) for table in tables for x in table.index)
    overall, highest = np.isnan(survey.target).mean(), max(x["mean"].max() for x in tables)
    places = grid(canvas, names, _ROW * max(map(len, tables)), indent, 2)
    for table, place in zip(tables, places, strict=True):
        chart = Chart(canvas, *place, (0, min(115 * highest, 100)))
        chart.frame()
        for position, (label, _, rate) in enumerate(table.itertuples()):
            y = chart.top + _ROW * (position + 0.5)
            canvas.text(chart.left - 5, y, shortened(label, 22), 7, "right")
            canvas.box(chart.left, y - 4, chart.x(100 * rate) - chart.left, 8, BLUE)
        across = chart.x(100 * overall)
        canvas.lines([(across, chart.top, across, chart.top + chart.height)], INK, 0.9, dashed=True)
    canvas.paragraph(
        f"Per cent of rows without a value, unweighted. The dashed line is all rows: {overall:.1%}."
    )
    return canvas
