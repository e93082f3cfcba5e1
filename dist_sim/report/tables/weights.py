"""The tables of task=reweight: the weights, and the known totals, after each step."""

import math

import pandas as pd

from dist_sim.inference.reweighting import Reweighted
from dist_sim.report.tables.sheets import Sheet
from dist_sim.report.text import decimals_for, number


def steps_on_screen(done: Reweighted) -> pd.DataFrame:
    rows = done.diagnostics
    factors = zip(rows.smallest_factor, rows.largest_factor, strict=True)
    shown = {
        "step": rows.step,
        "sum": [f"{x:,.{decimals_for(x, 4)}f}" for x in rows["sum"]],
        "effective n": rows.effective_size.map("{:,.0f}".format),
        "largest": rows.largest_weight_share.map("{:.1%}".format),
        "factors": ["", *(f"{low:.2f} to {high:.2f}" for low, high in list(factors)[1:])],
        "imbalance": rows.imbalance.map("{:.2f}".format, na_action="ignore"),
        "miss": rows.largest_miss.map("{:.1%}".format, na_action="ignore"),
    }
    return pd.DataFrame(shown).dropna(axis=1)


def steps_sheet(done: Reweighted) -> Sheet:
    shown = steps_on_screen(done)
    caption = (
        "After each step: the sum of the respondents' weights, their effective sample size, the "
        "largest weight's share of the sum, the factors by which the step multiplied weights, the "
        "largest imbalance of any predictor, and the largest miss of any known total."
    )
    header, sections = [str(x).capitalize() for x in shown], [("", shown.to_numpy().tolist())]
    return Sheet("steps", caption, header, "l".ljust(len(header), "r"), sections, done.diagnostics)


def margins_sheet(done: Reweighted) -> Sheet:
    sections: dict[str, list[list[str]]] = {}
    for row in done.margins.to_dict("records"):
        total = row["total"]
        misses = [100 * (row[x] - total) / abs(total) if total else math.nan for x in done.steps]
        texts = [row["level"] or "(total)", number(total), *(number(x, 1) for x in misses)]
        sections.setdefault(row["variable"], []).append(texts)
    caption = "Each known total, and by how many per cent the weights miss it after each step."
    header = ["Level", "Total", *(f"{step.capitalize()} (%)" for step in done.steps)]
    alignment = "l".ljust(len(header), "r")
    return Sheet("margins", caption, header, alignment, list(sections.items()), done.margins)
