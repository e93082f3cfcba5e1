"""The tables of a study with many scenarios. `cells` is its summary, with each estimand's `label`
and each scenario's `position`, and `factors` are its columns that vary."""

from collections.abc import Sequence

import pandas as pd

from dist_sim.report.measures import ShownMeasure
from dist_sim.report.tables.problems import CAUSES
from dist_sim.report.tables.sheets import Sheet
from dist_sim.report.text import ABSENT, counted, level_name, number, shortened, with_error
from dist_sim.results.cells import ESTIMAND
from dist_sim.results.factor_effects import FactorEffect, factor_effects

_MOST_PROBLEMS = 5  # of one method and cause on the page


def measure_sheet(cells: pd.DataFrame, factors: Sequence[str], measure: ShownMeasure) -> Sheet:
    """A row for each scenario, and a column for each method."""
    texts = list(map(with_error, *measure.values(cells)))
    methods, sections = list(cells["method"].unique()), []
    for label, rows in cells.assign(text=texts).groupby("label", sort=False):
        wide = rows.pivot(index="position", columns="method", values="text")
        wide = wide.reindex(columns=methods).fillna(ABSENT)
        levels = (
            rows.drop_duplicates("position").set_index("position").loc[wide.index, list(factors)]
        )
        body = pd.concat([levels.map(level_name), wide], axis=1).to_numpy().tolist()
        sections.append((str(label) * (cells["label"].nunique() > 1), body))
    return Sheet(
        measure.name,
        f"{measure.title} in each scenario, with Monte Carlo standard errors in parentheses.",
        [*factors, *methods],
        "l" * len(factors) + "r" * len(methods),
        sections,
        cells[[*factors, "method", *ESTIMAND, "n_ok", measure.column, f"{measure.column}_mcse"]],
    )


def effects_table(
    cells: pd.DataFrame, factors: Sequence[str], measures: Sequence[ShownMeasure]
) -> pd.DataFrame:
    rows = [
        (label, method, measure.name, *effect)
        for (label, method), own in cells.groupby(["label", "method"], sort=False)
        for measure in measures
        for effect in factor_effects(own, factors, measure.column)
    ]
    return pd.DataFrame(rows, columns=["estimand", "method", "measure", *FactorEffect._fields])


def effects_sheet(effects: pd.DataFrame, measures: Sequence[ShownMeasure]) -> Sheet:
    sections: dict[str, list[list[str]]] = {}
    for (label, method), own in effects.groupby(["estimand", "method"], sort=False):
        row = [_largest(own[own["measure"] == x.name]) for x in measures]
        heading = str(label) * (effects["estimand"].nunique() > 1)
        sections.setdefault(heading, []).append([str(method), *row])
    return Sheet(
        "factors",
        "The factors that matter most, each with its share of the measure's variance over the "
        "scenarios. A factor is named if its effect exceeds Monte Carlo error and 5%.",
        ["Method", *(x.title for x in measures)],
        "l" + "p" * len(measures),
        list(sections.items()),
        effects,
    )


def _largest(effects: pd.DataFrame) -> str:
    clear = effects[effects["is_clear"] & (effects["share"] >= 0.05)][:3]
    named = ", ".join(f"{x.factor} {x.share:.0%}" for x in clear.itertuples())
    return named or ("none" if len(effects) else ABSENT)


def effect_sentences(effects: pd.DataFrame, label: str) -> list[str]:
    """For one estimand, what moves each method's bias and RMSE most."""
    sentences, clear = [], effects[(effects["estimand"] == label) & effects["is_clear"]]
    for method in effects["method"].unique():
        largest = clear[clear["method"] == method].drop_duplicates("measure").set_index("measure")
        parts = [
            f"its {name} depends most on {x.factor} ({number(x.low)} to {number(x.high)})"
            for key, name in (("bias", "bias"), ("rmse", "RMSE"))
            for x in largest[largest.index == key].itertuples()
        ]
        text = ", and ".join(parts) or "no factor moves its bias or RMSE beyond Monte Carlo error"
        sentences.append(f"{method}: {text}.")
    return sentences


def problems_sheet(problems: pd.DataFrame) -> Sheet:
    """`problems` has the kinds of message in each scenario, with its `folder`."""
    rows = []
    for (method, cause), own in problems.groupby(["method", "cause"], sort=False):
        kinds = own.groupby("pattern", sort=False).agg(
            count=("count", "sum"),
            n=("folder", "nunique"),
            folder=("folder", "first"),
            message=("message", "first"),
        )
        for x in kinds.sort_values("count", ascending=False)[:_MOST_PROBLEMS].to_dict("records"):
            where = x["folder"] if x["n"] == 1 else counted(x["n"], "scenario")
            start = [str(method), CAUSES.get(str(cause), str(cause)), f"{x['count']:,}"]
            rows.append([*start, where, shortened(x["message"], 400)])
    return Sheet(
        "failures",
        "The commonest failures, skips and warnings of each method. The CSV file has all.",
        ["Method", "Cause", "Trials", "In", "Message"],
        "llrpp",
        [("", rows)] if rows else [],
        problems.drop(columns="pattern"),
    )
