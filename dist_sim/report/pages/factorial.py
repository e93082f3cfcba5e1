"""Write the report of a study with many scenarios, and the page that states its design."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dist_sim.inference.estimands.protocol import Key
from dist_sim.report import text
from dist_sim.report.figures.drawing import Drawing, Warn
from dist_sim.report.figures.nested_loop import draw_nested_loop
from dist_sim.report.figures.zip_plots import draw_zip_plots
from dist_sim.report.measures import main_measures
from dist_sim.report.pages.design import design_facts
from dist_sim.report.pages.page import save_figures, save_sheets, write_page
from dist_sim.report.scenarios import ScenarioFindings, leading_key, mixed_code
from dist_sim.report.tables import factorial as tables
from dist_sim.report.tables.leaders import headline
from dist_sim.report.tables.problems import shortfalls
from dist_sim.results.cells import ESTIMAND, SCENARIO, number_groups, requested_keys, with_keys
from dist_sim.results.index import Index
from dist_sim.support.level import USUAL_LEVEL, at_level

_MOST_PANELS = 12  # estimands in a nested-loop plot


def write_factorial_report(
    root: Path, index: Index, found: Mapping[str, ScenarioFindings], command: str, warn: Warn
) -> None:
    """`found` has the scenarios that have a folder, by its name."""
    manifests = [x.manifest for x in found.values()]
    levels = {x["config"].get("level", USUAL_LEVEL) for x in manifests}
    failed = [
        f"The scenario {x.folder} could not run. {x.failure}" for x in index.scenarios if x.failure
    ]
    notes = dict.fromkeys(note for x in manifests for note in x["notes"])
    values: dict[str, Any] = {
        "manifest": {**manifests[0], "complete": all(x["complete"] for x in manifests)},
        "notices": [*failed, *mixed_code(manifests, index), *notes],
        "n_scenarios": len(index.scenarios),
        "design": design_facts(index, found, command),
        **{"sheets": {}, "images": {}, "measures": [], "counts": {}},
    }
    if with_rows := {name: x for name, x in found.items() if len(x.summary)}:
        with at_level(max(levels)):
            results = _results(root, index, with_rows, len(levels) == 1, warn)
        values |= {**results, "notices": values["notices"] + results["notices"]}
    write_page(root / "design.html", "design.html", **values)
    write_page(root / "report.html", "factorial.html", **values)


def _results(
    root: Path, index: Index, found: Mapping[str, ScenarioFindings], has_one_level: bool, warn: Warn
) -> dict[str, Any]:
    manifest = next(iter(found.values())).manifest
    cells, factors = _cells(index, found)
    keys = requested_keys(cells, manifest)
    labels, leading, cells = text.short_labels(keys), leading_key(keys), with_keys(cells, keys)
    cells = cells.assign(label=[labels[Key(*x)] for x in cells[ESTIMAND].itertuples(index=False)])
    null_value = index.measures.get("null_value", np.nan if "null_value" in index.factors else 0)
    measures = main_measures(cells, null_value, has_one_level)
    effects = tables.effects_table(cells, factors, measures)
    cells = _in_order(cells, factors)[0]
    source, target = (
        " or ".join(dict.fromkeys(x.manifest["data"][key] for x in found.values()))
        for key in ("source", "target")
    )
    only = keys[0] if len(keys) == 1 else None
    sheets = [tables.measure_sheet(cells, factors, x) for x in measures]
    sheets += [
        tables.effects_sheet(effects, measures[:4]),
        tables.problems_sheet(_stacked(found, "problems")),
    ]
    drawings = []
    for measure in measures:
        # The factor that matters most is outermost, which makes the lines smoothest.
        own = effects[effects["measure"] == measure.name].groupby("factor")["share"].mean()
        ordered, steps = _in_order(cells, sorted(factors, key=lambda x: -own.get(x, 0)))
        panels = dict(list(ordered.groupby("label", sort=False))[:_MOST_PANELS])
        draw = partial(
            draw_nested_loop, panels, steps, measure, text.data_line(source, target, only)
        )
        drawings.append(Drawing(measure.name, f"Nested-loop plot: {measure.title}", draw))
    lead = with_keys(cells, [leading])
    lead = lead.assign(setting=_in_words(lead[factors]))
    intervals = _stacked(found, "intervals").merge(lead[["folder", *SCENARIO, "method", "setting"]])
    zips = partial(draw_zip_plots, intervals, lead, text.data_line(source, target, leading))
    drawings.append(Drawing("zip", "Zip plots of the intervals", zips))
    rankings = pd.concat(
        x.ranking.table.assign(variable_set=name + x.ranking.table["variable_set"].astype(str))
        for name, x in found.items()
    )
    over = {x.ranking.over for x in found.values()}
    return {
        "sheets": save_sheets(root, sheets, source, target, only),
        "images": save_figures(root, drawings, warn),
        "measures": measures,
        "headline": headline(
            rankings,
            (f" over {over.pop()}" if len(over) == 1 else " over the estimands")
            if any(over)
            else f" for {labels[leading]}" * (len(keys) > 1),
        ),
        "effects": tables.effect_sentences(effects, labels[leading]),
        "subject": text.subject_of(target, leading),
        "n_estimands": len(keys),
        "n_panels": min(len(keys), _MOST_PANELS),
        "counts": {x: int(cells[f"n_{x}"].sum()) for x in ("ok", "failed", "skipped")},
        "notices": shortfalls(cells),
    }


def _stacked(found: Mapping[str, ScenarioFindings], part: str) -> pd.DataFrame:
    tables = {name: getattr(x, part) for name, x in found.items()}
    filled = {name: x for name, x in tables.items() if len(x)} or tables
    return pd.concat(filled, names=["folder"]).reset_index("folder").reset_index(drop=True)


def _cells(index: Index, found: Mapping[str, ScenarioFindings]) -> tuple[pd.DataFrame, list[str]]:
    """All summaries with their levels, and the columns that vary. One that only repeats an earlier
    one, as the sample's size does where `sizes` is a factor, is not among those."""
    cells, levels = _stacked(found, "summary"), index.levels()
    levels = levels.rename(columns=text.factor_names(list(levels)))
    size = "size" if (cells["fraction"] > 1).all() else "sampled"
    own = {size: cells["fraction"], "variables": cells["variable_set"]}
    nominal = {x: y.manifest["config"].get("level", USUAL_LEVEL) for x, y in found.items()}
    table = pd.concat(
        [levels.loc[cells["folder"]].reset_index(drop=True), pd.DataFrame(own)], axis=1
    )
    codes = {x: pd.factorize(table[x], use_na_sentinel=False)[0] for x in table}
    factors = list({x.tobytes(): name for name, x in reversed(codes.items()) if x.any()}.values())
    factors = [x for x in table if x in factors] or [str(table.columns[0])]
    cells = cells.assign(nominal=cells["folder"].map(nominal))
    return pd.concat([table[factors], cells], axis=1), factors


def _in_order(cells: pd.DataFrame, factors: list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The cells with each scenario's `position`, and the scenarios' levels in that order. Numbers
    rise, and other levels come as they were given."""
    number, scenarios = number_groups(cells, [*factors, "folder", *SCENARIO])
    ranks = [
        pd.factorize(x, sort=x.dtype.kind in "iuf", use_na_sentinel=False)[0]
        for _, x in scenarios[factors[::-1]].items()
    ]
    order = np.lexsort(ranks)
    return cells.assign(position=np.argsort(order)[number]), scenarios[factors].iloc[order]


def _in_words(levels: pd.DataFrame) -> list[str]:
    return [
        ", ".join(f"{name} {text.level_name(x)}" for name, x in row.items())
        for row in levels.to_dict("records")
    ]
