"""The figures of an imputed file: its gaps, and the checks of each column."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import islice

import numpy as np

from dist_sim.files.values import level_label
from dist_sim.inference.imputation_checks.calibration import Calibration
from dist_sim.inference.imputation_checks.convergence import Convergence
from dist_sim.inference.imputation_checks.review import Checks
from dist_sim.inference.imputation_checks.shift import Weighted
from dist_sim.inference.imputation_checks.similar import DonorComparison
from dist_sim.report.figures import canvas as sheet
from dist_sim.report.figures.canvas import BLUE, GREY, INK, MARGIN, VERMILION, Canvas, text_width
from dist_sim.report.figures.charts import Chart, Limits, grid
from dist_sim.report.figures.drawing import Drawing
from dist_sim.report.text import number, shortened
from dist_sim.survey.table import Table

_WIDTH, _ROW = 540.0, 11.0
_MOST_PANELS, _MOST_COLUMNS, _MOST_PATTERNS, _MOST_GROUPS = 12, 30, 14, 6
_COLOURS = (BLUE, VERMILION, sheet.GREEN, sheet.PURPLE, sheet.ORANGE)


def draw_imputation(
    table: Table, gaps: Mapping[str, np.ndarray], checks: Mapping[str, Checks], subtitle: str
) -> Iterator[Drawing]:
    """Of many columns, those that fail a check come first, and then those with the most gaps."""
    by_count = sorted((x for x in gaps if gaps[x].any()), key=lambda x: -gaps[x].sum())
    order = sorted(by_count, key=lambda x: not checks[x].warning(x))
    patterns = {x: gaps[x] for x in by_count}
    similar = {x: own for x in order if (own := checks[x].comparison)}
    hidden = {x: checks[x].calibration for x in order if checks[x].calibration}
    traces = {x: checks[x].convergence for x in order if _has_trace(checks[x].convergence.trace)}
    compare = partial(_similar, levels=dict(zip(table.names, table.levels, strict=True)))
    figures: list[tuple[str, str, Callable, Mapping]] = [
        ("gaps", "The pattern of gaps", _gaps, patterns),
        ("similar", "Imputed values, and observed values of similar rows", compare, similar),
        ("hidden", "The rank of each hidden value among its draws", _hidden, hidden),
        ("traces", "Each chain's imputed values, pass by pass", _traces, traces),
    ]

    def drawn(title: str, draw: Callable[[Canvas, Mapping], str], shown: Mapping) -> Canvas:
        canvas = Canvas(_WIDTH)
        canvas.heading(title, subtitle)
        rest = f" It shows {len(shown)} of the {len(order):,} filled columns."
        canvas.paragraph(draw(canvas, shown) + rest * (len(shown) < len(order)))
        return canvas

    for name, title, draw, found in figures:
        if shown := dict(islice(found.items(), _MOST_COLUMNS if name == "gaps" else _MOST_PANELS)):
            yield Drawing(name, title, partial(drawn, title, draw, shown))


def _has_trace(trace: np.ndarray) -> bool:
    return trace.shape[1] > 1 and bool(np.isfinite(trace).all())


def _gaps(canvas: Canvas, gaps: Mapping[str, np.ndarray]) -> str:
    names, missing = list(gaps), np.column_stack(list(gaps.values()))
    codes, counts = np.unique(missing @ (1 << np.arange(len(names))), return_counts=True)
    common = np.argsort(-counts, kind="stable")[:_MOST_PATTERNS]
    labels = [shortened(x, 28) for x in names]
    left, top = MARGIN + 44 + max(text_width(label, 8) for label in labels), canvas.bottom + 12
    step = min((_WIDTH - left - MARGIN) / len(common), 32)
    for row, (label, share) in enumerate(zip(labels, missing.mean(axis=0), strict=True)):
        canvas.text(MARGIN, top + _ROW * (row + 0.5), label)
        canvas.text(left - 6, top + _ROW * (row + 0.5), f"{share:.1%}", 7, "right", GREY)
    for place, index in enumerate(common):
        x, share = left + place * step, counts[index] / len(missing)
        canvas.text(x + step / 2, top - 6, f"{share:.1%}", 6.5, "center", GREY)
        for row in range(len(names)):
            fill = VERMILION if codes[index] >> row & 1 else sheet.BAND
            canvas.box(x + 1, top + _ROW * row + 1, step - 2, _ROW - 2, fill)
    canvas.bottom = top + _ROW * len(names) + 8
    rest = f" These are the commonest {len(common)} of {len(codes):,}." * (len(common) < len(codes))
    return (
        "Beside each name is its share of gaps. Each strip is a pattern, with its share of the "
        f"rows on top, and is coloured where values are missing.{rest}"
    )


def _groups(observed: Weighted, levels: tuple[str, ...] | None) -> dict[str, Limits]:
    """Each label's least and greatest value: the commonest levels, or sixths of a number."""
    distinct, places = np.unique(observed.values, return_inverse=True)
    shares = np.bincount(places, observed.shares)
    if levels is not None or len(distinct) <= _MOST_GROUPS:
        kept = distinct[np.sort(np.argsort(-shares, kind="stable")[:_MOST_GROUPS])]
        return {level_label(x) if levels is None else levels[int(x)]: (x, x) for x in kept}
    ends = np.cumsum(shares).searchsorted(np.arange(1, _MOST_GROUPS) / _MOST_GROUPS)
    limits = np.unique(distinct[np.minimum(ends, len(distinct) - 2)])
    firsts = distinct[np.append(0, distinct.searchsorted(limits, "right"))]
    ends = np.column_stack([firsts, [*limits, distinct[-1]]])
    labels = [" to ".join(dict.fromkeys(map(_brief, pair))) for pair in ends]
    if len(set(labels)) < len(labels):
        labels = [f"from {first:.10g}" for first in firsts]
    lows, highs = [-np.inf, *np.nextafter(limits, np.inf)], [*limits, np.inf]
    return dict(zip(labels, zip(lows, highs, strict=True), strict=True))


def _brief(value: float) -> str:
    return level_label(value) if value.is_integer() and abs(value) < 1e4 else number(value)


def _per_cent(values: Weighted, low: float, high: float) -> float:
    return 100 * values.mean(lambda x: (low <= x) & (x <= high))


def _similar(canvas: Canvas, found: Mapping[str, DonorComparison], levels: Mapping) -> str:
    groups = [_groups(own.observed, levels[name]) for name, own in found.items()]
    styles = {
        "all observed rows": ("s", GREY, True),
        "similar observed rows": ("o", BLUE, False),
        "imputed": ("D", VERMILION, False),
    }
    for place, (label, style) in enumerate(styles.items()):
        canvas.marker(MARGIN + 4 + 120 * place, canvas.bottom + 3, *style)
        canvas.text(MARGIN + 11 + 120 * place, canvas.bottom + 3, label, 7.5)
    canvas.bottom += 14
    indent = 5 + max(text_width(shortened(label, 18), 7) for own in groups for label in own)
    frames = grid(canvas, [shortened(x, 20) for x in found], _ROW * _MOST_GROUPS, indent)
    for own, ranges, frame in zip(found.values(), groups, frames, strict=True):
        shares = np.array([[_per_cent(x, *ends) for x in own[:3]] for ends in ranges.values()])
        chart = Chart(canvas, *frame, (-0.04 * shares.max(), 1.08 * shares.max()))
        chart.frame()
        for row, label in enumerate(ranges):
            y = chart.top + chart.height * (row + 0.5) / len(ranges)
            canvas.text(chart.left - 4, y, shortened(label, 18), 7, "right")
            for share, style in zip(shares[row], styles.values(), strict=True):
                canvas.marker(chart.x(share), y, *style)
    return (
        "Per cent of values in each group, under the design's weights. Imputed values should lie "
        "close to those of similar rows, and need not lie close to those of all rows."
    )


def _hidden(canvas: Canvas, found: Mapping[str, Calibration]) -> str:
    titles = [f"{shortened(name, 14)} ({own.n_hidden:,})" for name, own in found.items()]
    for own, frame in zip(found.values(), grid(canvas, titles, 48, most_across=4), strict=True):
        count = len(own.ranks)
        highest = max(1.1 * own.ranks.max(), 2 / count)
        chart = Chart(canvas, *frame, (-0.6, count - 0.4), (0, highest))
        chart.frame({rank: str(rank) for rank in range(count)})
        for rank, share in enumerate(own.ranks):
            chart.bars(rank + np.array([-0.4, 0.4]), np.array([share]), BLUE)
        level = chart.y(1 / count)
        canvas.lines([(chart.left, level, chart.left + chart.width, level)], INK, 0.9, dashed=True)
    return (
        "The share of hidden values by the number of draws below them. Their count is in "
        "brackets. Calibrated draws give level bars. A slope means bias, and high ends "
        "too little spread."
    )


def _traces(canvas: Canvas, found: Mapping[str, Convergence]) -> str:
    titles = [f"{shortened(name, 12)}: R-hat {number(own.r_hat, 2)}" for name, own in found.items()]
    for own, frame in zip(found.values(), grid(canvas, titles, 56, 36), strict=True):
        low, high, passes = own.trace.min(), own.trace.max(), range(1, own.trace.shape[1] + 1)
        padding = 0.1 * (high - low or abs(high) or 1)
        chart = Chart(canvas, *frame, (1, passes[-1]), (low - padding, high + padding))
        chart.frame({x: str(x) for x in passes[:: -(-len(passes) // 6)]})
        for value in {low, high}:
            canvas.text(chart.left - 3, chart.y(value), number(value), 7, "right", GREY)
        for index, trace in enumerate(own.trace[: 2 * len(_COLOURS)]):
            chart.curve(passes, trace, _COLOURS[index % len(_COLOURS)])
    return (
        "A line for each chain: the mean of a number's imputed values, or the share of a "
        "category's commonest level. The lines should mingle, and have no trend."
    )
