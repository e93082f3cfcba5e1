"""The figures and the table that show what adjustments did: weights, balance and imputed values."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np
import pandas as pd

from dist_sim.inference.fit import Fit
from dist_sim.report.figures.canvas import BLUE, GREY, INK, VERMILION, Canvas, text_width
from dist_sim.report.figures.charts import Chart, grid
from dist_sim.report.figures.drawing import Drawing
from dist_sim.report.tables.estimates import diagnostics_table
from dist_sim.report.tables.sheets import Sheet
from dist_sim.report.text import data_line, number, shortened
from dist_sim.survey.cells import is_gap
from dist_sim.survey.survey import Survey

_N_PREDICTORS, _N_BINS, _ROW = 10, 30, 10.5


def diagnostics_sheet(fits: Mapping[tuple[str, str], Fit]) -> Sheet:
    diagnostics = diagnostics_table(fits)[0]
    sections: dict[str, list[list[str]]] = {}
    for row in diagnostics.dropna(subset="effective_size").to_dict("records"):
        sizes = [number(row[x], 0) for x in ("effective_size_before", "effective_size")]
        shares = [number(100 * row[x], 1) for x in ("largest_weight_share", "capped_share")]
        gaps = [number(row[x], 2) for x in ("imbalance_before", "imbalance_after")]
        sections.setdefault(row["variable_set"], []).append([row["method"], *sizes, *shares, *gaps])
    return Sheet(
        "diagnostics",
        "The respondents' effective sample size before and after adjustment, the largest weight's "
        "share of all, the share of the sample whose weights were capped, and the largest "
        "imbalance of any predictor before and after.",
        ["Method", "Size before", "After", "Largest (%)", "Capped (%)", "Imbalance", "After"],
        "lrrrrrr",
        list(sections.items()),
        diagnostics,
    )


def draw_adjustments(fits: Mapping[str, Fit], survey: Survey) -> Iterator[Drawing]:
    """Each figure that has something to show."""
    weights = {label: fit.weights for label, fit in fits.items() if fit.weights is not None}
    checks = {label: fit.diagnostics for label, fit in fits.items()}
    balance = {label: x.balance for label, x in checks.items() if x.effective_size > 0}
    imputing = {label: fit for label, fit in fits.items() if fit.completed}
    if survey.is_categorical or not np.isnan(survey.target).any():
        imputing = {}
    figures: list[tuple[str, str, Mapping, Callable]] = [
        ("weights", "Distribution of the final weights", weights, draw_weights),
        ("balance", "Imbalance before and after adjustment", balance, draw_balance),
        ("imputed", "Observed and imputed values", imputing, partial(_draw_imputed, survey=survey)),
    ]
    subtitle = data_line(survey.source, survey.target_name)
    for name, title, shown, draw in figures:
        if shown:
            width = 540 if len(shown) > 1 else 400
            yield Drawing(name, title, partial(under_heading, width, title, subtitle, draw, shown))


def under_heading(width: int, title: str, subtitle: str, draw: Callable, shown: Mapping) -> Canvas:
    canvas = Canvas(width)
    canvas.heading(title, subtitle)
    draw(canvas, shown)
    return canvas


def draw_weights(canvas: Canvas, panels: Mapping[str, pd.Series]) -> None:
    for own, place in zip(panels.values(), grid(canvas, list(panels), 60), strict=True):
        weights = own[own != 0].to_numpy()
        weights = weights / weights.mean()
        limits = min(weights.min(), 0), 1.05 * max(weights.max(), 2)
        counts, edges = np.histogram(weights, _N_BINS, limits)
        chart = Chart(canvas, *place, limits, (0, 1.05 * counts.max()))
        chart.frame()
        chart.bars(edges, counts, BLUE)
    canvas.paragraph("Respondents by their weight over the mean weight. Each has its own scale.")


def draw_balance(canvas: Canvas, panels: Mapping[str, pd.DataFrame]) -> None:
    """Each panel has the predictors' imbalance `before` and `after`."""
    tops = [
        x.loc[x.max(axis=1).nlargest(_N_PREDICTORS).index].sort_values("before", ascending=False)
        for x in panels.values()
    ]
    indent = 5 + max(text_width(shortened(name, 20), 7) for top in tops for name in top.index)
    places = grid(canvas, list(panels), _ROW * max(map(len, tops)), indent, 2)
    for top, place in zip(tops, places, strict=True):
        chart = Chart(canvas, *place, (0, 1.06 * max(top.max(axis=None), 0.2)))
        chart.frame()
        for position, (name, before, after) in enumerate(top.itertuples()):
            y = chart.top + _ROW * (position + 0.5)
            canvas.text(chart.left - 5, y, shortened(name, 20), 7, "right")
            canvas.lines([(chart.x(before), y, chart.x(after), y)], GREY)
            canvas.marker(chart.x(before), y, "o", INK, hollow=True)
            canvas.marker(chart.x(after), y, "o", BLUE)
    canvas.paragraph(
        "Hollow points are before adjustment, and blue ones after, for the predictors with the "
        "largest imbalance at either time. Each panel has its own scale."
    )


def _draw_imputed(canvas: Canvas, fits: Mapping[str, Fit], survey: Survey) -> None:
    gaps = is_gap(survey.target)
    observed, shares = survey.target[~np.isnan(survey.target)], np.linspace(0, 1, 201)
    for fit, place in zip(fits.values(), grid(canvas, list(fits), 70), strict=True):
        imputed = np.concatenate([values.to_numpy()[gaps] for values in fit.completed])
        both = observed, imputed[~np.isnan(imputed)] if np.isfinite(imputed).any() else observed
        low, high = min(np.quantile(x, 0.01) for x in both), max(np.quantile(x, 0.99) for x in both)
        padding = 0.03 * ((high - low) or abs(high) or 1)
        chart = Chart(canvas, *place, (low - padding, high + padding), (-0.03, 1.03))
        chart.frame()
        for values, colour in zip(both, (INK, VERMILION), strict=True):
            points = np.quantile(values, shares, method="inverted_cdf")
            inside = (low <= points) & (points <= high)
            chart.curve(points[inside].tolist(), shares[inside].tolist(), colour)
    canvas.paragraph(
        "The share of values, from 0 at the bottom to 1 at the top, up to each size: black for "
        "the observed and orange for the imputed. The outer 1% at each end may be cut off."
    )
