"""What the report says of a study's population: what it is, and how like the survey."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from dist_sim.files.names import listing
from dist_sim.report.tables.sheets import Sheet
from dist_sim.report.text import ABSENT, counted, decimals_for, number
from dist_sim.study.population.base import Population
from dist_sim.study.settings import population_type

_COLUMNS = {
    "survey": "Real respondents",
    "respondents": "Simulated respondents",
    "everyone": "All simulated units",
}
_MOST_COLUMNS = 60
_LABELS = {"response_rate": "Response rate (%)", "sd": "Standard deviation", "zeros": "Zeros (%)"}


def population_of(manifest: Mapping[str, Any]) -> type[Population]:
    return population_type(manifest["config"]["population"]["kind"])


def describe_population(manifest: Mapping[str, Any]) -> list[str]:
    settings = manifest["config"]["population"]
    kind, slope = settings["kind"], settings["nonignorable"]
    lines = [f"The population is {kind}. {population_of(manifest).description}"]
    if slope:
        lines.append(
            f"The log-odds of response also change by {number(slope, 2)} for each unit of the "
            "own normal score of the value that may go missing. No method can see that, so all "
            "are biased."
        )
    fitted = {x.get("response_correlation", 0) for x in manifest["populations"].values()}
    if any(fitted):
        lines.append(
            "Rows of one cluster tend to respond alike: the correlation of the normal scores that "
            f"decide it is {' or '.join(dict.fromkeys(f'{x:.2f}' for x in sorted(fitted)))}."
        )
    if gaps := _gaps_of(manifest):
        real, simulated = (f"{share:.1%}" for share in gaps["complete_rows"])
        beside = f", against {real} of the real ones" * ("anchors" in gaps)
        lines.append(f"{simulated} of simulated rows have none of the gaps below{beside}.")
    if "anchors" in gaps:
        lines.append(
            f"Rows were sorted into {counted(gaps['n_pools'], 'group')} of similar ones, by the "
            f"columns that are at least 95% observed: {listing(gaps['anchors'], 10)}."
            if gaps["anchors"]
            else "No column is nearly complete, so all rows count as similar. Gaps then fall at "
            "random, which favours complete cases."
        )
    if not population_of(manifest).is_superpopulation and 1 in manifest["config"]["fractions"]:
        lines.append(
            "At a fraction of 1 the sample is this whole population, so errors come from "
            "nonresponse alone. The populations forest and linear have sampling variance there too."
        )
    return lines


def recipe_sentence(manifest: Mapping[str, Any]) -> str:
    """How much of SIM's bias the paper's recipe makes itself. Empty for other populations."""
    if not (caution := population_of(manifest).recipe_caution):
        return ""
    parts = []
    for name, facts in manifest["populations"].items():
        bias, honest = facts["bias"], facts["bias_without_recipe"]
        decimals = decimals_for(max(abs(bias), abs(honest)), 3)
        parts.append(f"{number(bias - honest, decimals)} of {number(bias, decimals)} on {name}")
    lead = f"{caution}, and so"
    if not parts:
        return (
            f"{lead} causes a part of SIM's bias, which is measured when this study is next "
            "extended."
        )
    return (
        f"{lead} itself causes about this much of SIM's large-sample bias, going by what is left "
        f"under population=forest: {', '.join(parts)}."
    )


def resemblance_sheet(manifest: Mapping[str, Any]) -> Sheet:
    sections, values = [], []
    for name, facts in manifest["populations"].items():
        decimals, rows = decimals_for(facts["survey"]["sd"], 3), []
        for measure in facts["survey"]:
            found = [facts[column][measure] for column in _COLUMNS]
            rows.append([_label(measure), *(_shown(x, measure, decimals) for x in found)])
            values.append((name, measure, *found))
        sections.append((name, rows))
    header = ["", *{**_COLUMNS, "survey": population_of(manifest).survey_label}.values()]
    caption = (
        "The response rate, and the distribution of the target with any survey weights. Where the "
        "population is fitted, its respondents should resemble the real ones."
    )
    table = pd.DataFrame(values, columns=["variable_set", "measure", *_COLUMNS])
    return Sheet("population", caption, header, "lrrr", sections, table)


def _gaps_of(manifest: Mapping[str, Any]) -> dict[str, Any]:
    """They are the same for every variable set."""
    return next((x["gaps"] for x in manifest["populations"].values() if "gaps" in x), {})


def gaps_sheet(manifest: Mapping[str, Any]) -> Sheet:
    values = pd.DataFrame(_gaps_of(manifest).get("columns", {}))
    shown = {
        "real_missing": "Really missing (%)",
        "simulated_missing": "Simulated (%)",
        "real_mean": "Real observed mean",
        "simulated_mean": "Simulated observed mean",
        "true_mean": "True mean",
    }
    if "anchors" not in _gaps_of(manifest):  # the gaps are not borrowed from real rows
        shown = {name: label for name, label in shown.items() if not name.startswith("real")}
    rows = []
    for column in values.to_dict("records")[:_MOST_COLUMNS]:
        name = column["column"] + f" = {column['level']}" * bool(column["level"])
        decimals = decimals_for(column["true_mean"], 4)
        shares = [number(100 * column[x], 1) for x in shown if x.endswith("missing")]
        means = [number(column[x], decimals) for x in shown if x.endswith("mean")]
        rows.append([name, *shares, *means])
    caption = (
        "The gaps of each column, and the mean of the values that they leave. For a category it is "
        "the share of one level. Where that mean differs from the true one, the gaps cause bias."
    ) + f" These are the first {_MOST_COLUMNS} columns." * (len(values) > _MOST_COLUMNS)
    header, sections = ["Column", *shown.values()], [("", rows)] if rows else []
    return Sheet("gaps", caption, header, "l" + "r" * len(shown), sections, values)


def _label(measure: str) -> str:
    if measure[1:].isdigit():
        return f"{measure[1:]}th percentile"
    return _LABELS.get(measure, measure.capitalize())


def _shown(value: float | None, measure: str, decimals: int) -> str:
    if value is None:
        return ABSENT
    if measure in ("response_rate", "zeros"):
        return number(100 * value, 1)
    return number(value, 2 if measure == "skewness" else decimals)
