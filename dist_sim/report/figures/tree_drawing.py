"""Print and draw the adjustment cells of a tree.

`nodes` has a row for each node of the tree: size, missing_rate, mean and borrowed.
"""

import warnings
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from dist_sim.methods.weighting.cells import WeightingCells
from dist_sim.report.figures.canvas import BAND, GREY, MARGIN, Canvas, text_width
from dist_sim.report.figures.conditions import Conditions, SplitLabel
from dist_sim.report.figures.drawing import Drawing, Warn, save_figure
from dist_sim.report.text import decimals_for, number, shortened
from dist_sim.survey.table import Table
from dist_sim.trees.core.fitted import FittedTree
from dist_sim.trees.core.structure import parents

_COLUMNS = ["size", "missing_rate", "mean", "borrowed"]
# Tints of orange and sky blue, which differ in lightness too.
_ABOVE, _BELOW = "#F6CE7A", "#D3EAF9"
_BORROWED = "* The cell has no respondent, and takes the mean of its nearest ancestor that has."
_SIZE, _LINE, _GAP, _DROP = 7.5, 9.5, 8.0, 20.0
_NARROWEST, _WIDEST = 400.0, 780.0
_ROW, _INDENT = 11.0, 13.0


class _Facts(NamedTuple):
    size: str
    missing: str
    mean: str


def tree_lines(fitted: FittedTree, table: Table, nodes: pd.DataFrame) -> list[str]:
    """The tree as indented text. Only the user's own names can take it beyond ASCII."""
    conditions = Conditions(fitted, table)
    into, sets = conditions.with_sets(conditions.order[1:])
    depths, facts = fitted.tree.nodes["depth"].tolist(), _facts(nodes)
    lines = []
    for node in conditions.order:
        size, missing, mean = facts[node]
        mean = mean.replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "unknown")
        kind = "node" if fitted.tree.nodes["left"][node] else "cell"
        start = f"{'|  ' * depths[node]}{kind} {node}: {into.get(node, 'all rows')}"
        lines.append(f"{start}  (n = {size}, {missing} missing, mean {mean})")
    notes = [*sets, *conditions.notes, *([_BORROWED] if nodes["borrowed"].any() else [])]
    return [*lines, "", *notes] if notes else lines


def draw_tree(
    folder: Path,
    name: str,
    fitted: FittedTree,
    table: Table,
    nodes: pd.DataFrame,
    title: str,
    warn: Warn = warnings.warn,
) -> list[Path]:
    """Write `name` as PDF, PNG and SVG: from the top down, or as an outline if that is too wide."""
    drawing = Drawing(name, title, partial(tree_canvas, fitted, table, nodes, title))
    return list(save_figure(Path(folder), drawing, warn, ("pdf", "png", "svg")).paths)


def cell_facts(cells: WeightingCells) -> pd.DataFrame:
    return pd.DataFrame({name: getattr(cells, name) for name in _COLUMNS})


def tree_canvas(fitted: FittedTree, table: Table, nodes: pd.DataFrame, title: str) -> Canvas:
    conditions = Conditions(fitted, table, typeset=True)
    by_rate = fitted.values.shape[1] > 1
    measure = nodes["missing_rate" if by_rate else "mean"].to_numpy(dtype=float)
    is_leaf = fitted.tree.nodes["left"] == 0
    fills = np.where(is_leaf, np.where(measure > measure[0], _ABOVE, _BELOW), BAND).tolist()
    facts = _facts(nodes)
    parts = conditions, facts, fills, title
    canvas, notes = _top_down(*parts) or _outline(*parts)
    if len(nodes) > 1:
        overall = facts[0].missing if by_rate else facts[0].mean
        notes[0] += (
            f" Orange cells have a {'missing rate' if by_rate else 'mean'} above the "
            f"overall {overall}, and blue cells do not."
        )
    canvas.bottom += 8
    for note in [*notes, *conditions.notes, *([_BORROWED] if nodes["borrowed"].any() else [])]:
        canvas.paragraph(note, _SIZE)
    return canvas


def _facts(nodes: pd.DataFrame) -> list[_Facts]:
    means = nodes["mean"].dropna()
    # Enough digits for a typical mean, and to tell apart means that lie close together.
    decimals = max(decimals_for(means.abs().median(), 3), min(decimals_for(means.std(), 2), 8))
    return [
        _Facts(f"{int(size):,}", f"{rate:.0%}", number(mean, decimals) + "*" * bool(borrowed))
        for size, rate, mean, borrowed in nodes[_COLUMNS].itertuples(index=False)
    ]


def _brief(condition: SplitLabel) -> SplitLabel:
    return condition._replace(name=shortened(condition.name, 40))


def _top_down(
    conditions: Conditions, facts: list[_Facts], fills: list[str], title: str
) -> tuple[Canvas, list[str]] | None:
    left, depths = (conditions.tree.nodes[x].tolist() for x in ("left", "depth"))
    splits, sets = conditions.with_sets([left[x] for x in conditions.order if left[x]])
    texts = [
        [f"node {node}", *filter(None, _brief(splits[left[node]]))]
        if left[node]
        else [f"cell {node}", f"n = {size}", f"{missing} missing", f"mean {mean}"]
        for node, (size, missing, mean) in enumerate(facts)
    ]
    widths = [max(text_width(line, _SIZE) for line in lines) + 10 for lines in texts]
    centres = _centres(left, widths)
    start = min(x - width / 2 for x, width in zip(centres, widths, strict=True))
    span = max(x + width / 2 for x, width in zip(centres, widths, strict=True)) - start
    if span > _WIDEST:
        return None

    canvas = Canvas(max(span + 2 * MARGIN, _NARROWEST))
    canvas.heading(title)
    centres = [x - start + (canvas.width - span) / 2 for x in centres]
    step = 4 * _LINE + 5 + _DROP
    for node, (x, lines, width) in enumerate(zip(centres, texts, widths, strict=True)):
        top, height = canvas.bottom + step * depths[node], _LINE * len(lines) + 5
        canvas.box(x - width / 2, top, width, height, fills[node], GREY)
        for position, line in enumerate(lines):
            y = top + 2.5 + _LINE * (position + 0.5)
            canvas.text(x, y, line, _SIZE if position else 6.5, "center", bold=not position)
        if left[node]:
            fork = top + step - _DROP / 2
            yes, no = centres[left[node]], centres[left[node] + 1]
            drops = [(end, fork, end, top + step) for end in (yes, no)]
            canvas.lines([(x, top + height, x, fork), (yes, fork, no, fork), *drops], GREY)
            canvas.text(yes, fork - 4.5, "yes", 6.5, colour=GREY)
            canvas.text(no, fork - 4.5, "no", 6.5, "right", GREY)
    canvas.bottom += step * (max(depths) + 1) - _DROP
    lead = "A row goes left if it meets the condition." if splits else "The tree has no split."
    return canvas, [f"{lead} Means are those of the respondents.", *sets]


def _centres(left: list[int], widths: list[float]) -> list[float]:
    """Push each pair of subtrees as close together as their outlines allow at every depth."""
    offsets = [0.0] * len(left)
    outlines: dict[int, np.ndarray] = {}
    for node in reversed(range(len(left))):
        outline = [np.array([-widths[node] / 2, widths[node] / 2])]
        if child := left[node]:
            first, second = outlines.pop(child), outlines.pop(child + 1)
            shared = min(len(first), len(second))
            half = (np.max(first[:shared, 1] - second[:shared, 0]) + _GAP) / 2
            offsets[child], offsets[child + 1] = -half, half
            first, second = first - half, second + half
            both = np.column_stack([first[:shared, 0], second[:shared, 1]])
            outline += [*both, *first[shared:], *second[shared:]]
        outlines[node] = np.array(outline)
    for node, child in enumerate(left):
        if child:
            offsets[child] += offsets[node]
            offsets[child + 1] += offsets[node]
    return offsets


def _outline(
    conditions: Conditions, facts: list[_Facts], fills: list[str], title: str
) -> tuple[Canvas, list[str]]:
    order, parent = conditions.order, parents(conditions.tree)
    into, sets = conditions.with_sets(order[1:])
    labels = {0: "all rows"} | {node: str(_brief(x)) for node, x in into.items()}
    xs = [MARGIN + 4 + _INDENT * depth for depth in conditions.tree.nodes["depth"].tolist()]
    header = ("Node", "n", "Missing", "Mean")
    cells = [(str(node), *fact) for node, fact in enumerate(facts)]
    widths = [
        max(text_width(text, _SIZE, bold=True) for text in column) + 12
        for column in zip(header, *cells, strict=True)
    ]
    reach = max(xs[node] + text_width(label, _SIZE) for node, label in labels.items())
    canvas = Canvas(max(reach + sum(widths) + MARGIN + 4, _NARROWEST))
    edges = canvas.width - MARGIN - 4 - sum(widths) + np.cumsum(widths)
    canvas.heading(title)
    for edge, text in zip(edges, header, strict=True):
        canvas.text(edge, canvas.bottom + _ROW / 2, text, _SIZE, "right", bold=True)
    ys = {node: canvas.bottom + _ROW * (position + 1.5) for position, node in enumerate(order)}
    branches = []
    for node, y in ys.items():
        canvas.text(xs[node], y, labels[node], _SIZE)
        if fills[node] != BAND:
            width = canvas.width - MARGIN - xs[node] + 2
            canvas.box(xs[node] - 2, y - _ROW / 2 + 0.5, width, _ROW - 1, fills[node])
        # An inner node shows only its number, so that the cells stand out.
        shown = cells[node] if fills[node] != BAND or not node else cells[node][:1]
        for edge, text in zip(edges, shown, strict=False):
            canvas.text(edge, y, text, _SIZE, "right")
        if node:
            stem = xs[parent[node]] + 3
            branches += [(stem, ys[parent[node]] + 5, stem, y), (stem, y, xs[node] - 3, y)]
    canvas.lines(branches, GREY)
    canvas.bottom += _ROW * (len(order) + 1)
    lead = "A cell holds the rows that meet every condition on the way to it."
    return canvas, [f"{lead} Means are those of the respondents.", *sets]
