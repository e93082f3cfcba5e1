"""The design of a study with many scenarios, in the order of Morris, White and Crowther (2019)."""

import json
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import pandas as pd

from dist_sim.report.scenarios import ScenarioFindings
from dist_sim.report.tables.populations import population_of
from dist_sim.report.text import counted, level_name, number, share_or_size
from dist_sim.results.cells import ESTIMAND, keys_in
from dist_sim.results.index import Index
from dist_sim.results.summary import reference_in
from dist_sim.results.usage import usage_facts
from dist_sim.support.level import USUAL_LEVEL

Facts = dict[str, str]
_SEEDS = (
    "Each trial's seeds are hashed from it, the variable set, the size and the trial's number, and "
    "a method's also from its name. So all methods see the same samples, and scenarios with one "
    "seed and size start from the same random numbers."
)


def design_facts(
    index: Index, found: Mapping[str, ScenarioFindings], command: str
) -> dict[str, Facts]:
    """By heading. Where scenarios differ in a fact, all its values are listed."""
    manifests = [x.manifest for x in found.values()]
    summary = pd.concat(
        [x.summary for x in found.values() if len(x.summary)]
        or [next(iter(found.values())).summary]
    )

    def each(fact: Callable[[Mapping[str, Any]], object]) -> str:
        return _either(map(fact, manifests))

    levels = index.levels()
    is_crossed = len(levels) == levels.nunique(dropna=False).prod()
    counts = summary["n_ok"] + summary["n_failed"]
    truths = summary.groupby(ESTIMAND, sort=False)["truth"].agg(["min", "max"]).to_numpy()
    design = {
        "Data": {
            "Source": each(lambda x: x["data"]["source"]),
            "Generator": each(lambda x: x["basis"].get("generator", {}).get("source")),
            "Its fixed arguments": each(
                lambda x: _fixed(x["config"]["data"].get("arguments", {}), "data.arguments.", index)
            ),
            "Population": each(lambda x: population_of(x).description),
            "Samples": _either(map(share_or_size, summary["fraction"])),
            "Variable sets": _either(summary["variable_set"]),
        },
        "Factors": {
            **{str(x): ", ".join(map(level_name, y.unique())) for x, y in levels.items()},
            "Scenarios": f"{len(levels):,}, "
            + ("a full cross" if is_crossed else "not a full cross"),
        },
        "Estimands and their true values": {
            key.label: " to ".join(dict.fromkeys(map(number, ends)))
            for key, ends in zip(keys_in(summary), truths, strict=False)
        },
        "Methods": {
            name: each(partial(_method, name, index)) for name in summary["method"].unique()
        },
        "Trials": {
            "In a cell": " to ".join(
                dict.fromkeys(f"{x:,}" for x in counts.agg(["min", "max"]).dropna().astype(int))
            ),
            "Seed": f"{each(lambda x: x['config']['seed'])}. {_SEEDS}",
            "Intervals": each(lambda x: f"{100 * x['config'].get('level', USUAL_LEVEL):g}%"),
            "Bootstrap": each(
                lambda x: (
                    (x["config"]["bootstrap"] and counted(x["config"]["bootstrap"], "resample"))
                    or None
                )
            ),
            "Reference method": each(lambda x: reference_in(summary, x["config"].get("reference"))),
            "Null value": each(lambda x: f"{x['config'].get('null_value', 0):g}"),
        },
        "Machines": usage_facts(manifests),
        "Versions": {
            **{x: each(lambda y, x=x: y["packages"].get(x)) for x in manifests[0]["packages"]},  # type: ignore[misc]
            "Python": each(lambda x: x["machine"]["python"]),
            "Command": command,
        },
    }
    return {heading: {x: y for x, y in facts.items() if y} for heading, facts in design.items()}


def _either(values: Iterable[object]) -> str:
    return "; ".join(dict.fromkeys(str(x) for x in values if x not in (None, "")))


def _method(name: str, index: Index, manifest: Mapping[str, Any]) -> str:
    if name not in manifest["descriptions"]:
        return ""
    settings = _fixed(manifest["config"]["method"][name], f"method.{name}.", index)
    return manifest["descriptions"][name] + f" ({settings})" * bool(settings)


def _fixed(settings: Mapping[str, Any], prefix: str, index: Index) -> str:
    fixed = {x: y for x, y in settings.items() if prefix + x not in index.factors and y is not None}
    return ", ".join(f"{key}={json.dumps(x, ensure_ascii=False)}" for key, x in fixed.items())
