"""The tables of a study's measures: accuracy, intervals and times."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from dist_sim.report.tables.sheets import Sheet
from dist_sim.report.text import ABSENT, duration, number, setting_name, share_or_size, with_error
from dist_sim.results.cells import CELL, SCENARIO, controls_note
from dist_sim.results.summary import reference_in
from dist_sim.support.level import level_text

Record = Mapping[Any, Any]


def by_scenario(
    frame: pd.DataFrame, row: Callable[[Record], list[str]]
) -> list[tuple[str, list[list[str]]]]:
    """A section for each variable set and fraction."""
    sections: dict[str, list[list[str]]] = {}
    for record in frame.to_dict("records"):
        heading = setting_name(record["variable_set"], record["fraction"])
        sections.setdefault(heading, []).append(row(record))
    return list(sections.items())


def accuracy_sheet(summary: pd.DataFrame) -> Sheet:
    counts, measures = ["n_ok", "n_failed", "n_skipped"], ["bias_cv", "empirical_se", "rmse_cv"]

    def row(cell: Record) -> list[str]:
        return [
            cell["method"],
            *(f"{cell[name]:,}" for name in counts),
            *(_measured(cell, name) for name in measures),
        ]

    return Sheet(
        "accuracy",
        "Bias, empirical standard error (SE) and root mean squared error (RMSE) over the ok "
        "trials, with Monte Carlo standard errors in parentheses. " + controls_note(summary),
        ["Method", "Ok", "Failed", "Skipped", "Bias", "Empirical SE", "RMSE"],
        "lrrrrrr",
        by_scenario(summary, row),
        summary[[*CELL, *counts, *_with_mcse(["bias", "rmse", *measures]), "cv_fallback"]],
    )


def intervals_sheet(summary: pd.DataFrame) -> Sheet:
    measures = ["ci_width", "mean_std_error", "empirical_se", "se_ratio"]
    cells = summary[summary["coverage"].notna() | summary["mean_std_error"].notna()]

    def row(cell: Record) -> list[str]:
        share, mcse = (number(100 * cell[name], 1) for name in ("coverage", "coverage_mcse"))
        coverage = share if mcse == ABSENT else f"{share} ({mcse})"
        given = f"{cell['n_intervals']:,} of {cell['n_ok']:,}"
        return [cell["method"], given, coverage, *(_measured(cell, name) for name in measures)]

    return Sheet(
        "intervals",
        f"Coverage and mean width of {level_text()} intervals, and the mean reported standard "
        "error (SE) against the empirical one, with Monte Carlo standard errors in parentheses. "
        "Coverage is over those of the ok trials that gave an interval.",
        ["Method", "Intervals", "Coverage (%)", "Width", "Reported SE", "Empirical SE", "Ratio"],
        "lrrrrrr",
        by_scenario(cells, row),
        cells[[*CELL, "n_ok", *_with_mcse(["coverage", *measures]), "n_intervals"]],
    )


def further_sheet(summary: pd.DataFrame, config: Mapping[str, Any]) -> Sheet:
    scales = {"relative_bias": 100, "mse": 1, "model_se": 1, "relative_precision": 1}
    scales |= {"bias_eliminated_coverage": 100, "power": 100}

    def row(cell: Record) -> list[str]:
        measures = (with_error(k * cell[x], k * cell[f"{x}_mcse"]) for x, k in scales.items())
        return [cell["method"], *measures]

    cells = summary[summary["n_ok"] > 0]
    return Sheet(
        "further",
        "Bias relative to the truth, mean squared error (MSE), the root of the mean reported "
        f"variance, the gain in precision over {reference_in(summary, config.get('reference'))}, "
        "coverage once the bias is taken off, and the share of intervals that exclude "
        f"{config.get('null_value', 0):g}. Monte Carlo standard errors are in parentheses.",
        ["Method", "Bias (%)", "MSE", "Model SE", "Precision (%)", "Coverage (%)", "Power (%)"],
        "lrrrrrr",
        by_scenario(cells, row),
        cells[[*CELL, *_with_mcse(list(scales))]],
    )


def times_sheet(summary: pd.DataFrame) -> Sheet:
    methods = list(summary["method"].unique())
    sections: dict[str, list[list[str]]] = {}
    for (name, fraction), cells in summary.groupby(SCENARIO, sort=False):
        times = {cell["method"]: _time(cell) for cell in cells.to_dict("records")}
        start = [share_or_size(fraction), number(cells["n"].max(), 0)]
        sections.setdefault(name, []).append(start + [times.get(x, ABSENT) for x in methods])
    return Sheet(
        "times",
        "Mean computation time of an ok trial, in seconds.",
        ["Fraction", "n", *methods],
        "l" + "r" * (1 + len(methods)),
        list(sections.items()),
        summary[[*CELL, "n", "n_ok", "mean_seconds"]],
    )


def _time(cell: Record) -> str:
    if cell["n_ok"]:
        return duration(cell["mean_seconds"])
    return "failed" if cell["n_failed"] else "skipped"


def _measured(cell: Record, name: str) -> str:
    return with_error(cell[name], cell[f"{name}_mcse"])


def _with_mcse(names: list[str]) -> list[str]:
    return [column for name in names for column in (name, f"{name}_mcse")]
