"""The tables of an imputed file: each column's checks, estimates, and the imputers' record."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from dist_sim.inference.imputation import ImputationProblem
from dist_sim.inference.imputation_checks.review import Checks
from dist_sim.inference.statistics import ALL_ROWS
from dist_sim.report.tables.sheets import Sheet
from dist_sim.report.text import ABSENT, decimals_for, number

_COLUMNS = [
    *("variable", "filled", "missing_information", "level", "imputed", "similar", "r_hat"),
    *("r_hat_limit", "n_hidden", "within_draws", "verdict", "message"),
]


def columns_table(
    problem: ImputationProblem, checks: Mapping[str, Checks], information: Mapping[str, float]
) -> pd.DataFrame:
    """A row for each filled column."""
    rows = []
    for name, own in checks.items():
        (comparison, convergence, calibration), warning = own, own.warning(name)
        shift = comparison and comparison.shift
        rows.append(
            (
                *(name, int(problem.gaps(name).sum()), information.get(name, np.nan)),
                *(
                    (shift.level or "", shift.imputed, shift.expected)
                    if shift
                    else ("", np.nan, np.nan)
                ),
                *(convergence.r_hat, convergence.limit),
                *((calibration.n_hidden, calibration.within_draws) if calibration else (0, np.nan)),
                "fails" if warning else "passes" if comparison or calibration else "not checked",
                warning,
            )
        )
    return pd.DataFrame(rows, columns=_COLUMNS)


def _per_cent(share: float) -> str:
    return ABSENT if math.isnan(share) else f"{share:.0%}"


def columns_sheet(table: pd.DataFrame) -> Sheet:
    rows = [
        [
            *(x["variable"], x["verdict"], f"{x['filled']:,}", _per_cent(x["missing_information"])),
            ABSENT
            if math.isnan(x["imputed"])
            else f"share of {x['level']}"
            if x["level"]
            else "mean",
            *(f"{x[key]:.1%}" if x["level"] else number(x[key]) for key in ("imputed", "similar")),
            *(number(x["r_hat"], 2), f"{x['n_hidden']:,}", _per_cent(x["within_draws"])),
        ]
        for x in table.sort_values("verdict", key=lambda x: x != "fails", kind="stable").to_dict(
            "records"
        )
    ]
    header = [
        *(
            "Column",
            "Verdict",
            "Filled",
            "Missing information",
            "Compared",
            "Imputed",
            "Similar rows",
        ),
        *("R-hat", "Hidden", "Within draws"),
    ]
    caption = (
        "Missing information is the share of the variance of a column's mean, or of its commonest "
        "level's share, that is due to its gaps. Of a category, the level that differs most is "
        "compared. Two thirds of hidden values should lie within the range of their five draws."
    )
    return Sheet("columns", caption, header, "llrrprrrrr", [("", rows)], table)


def pooled_cells(pooled: pd.DataFrame) -> pd.DataFrame:
    """Each row is rounded to two digits of its standard error."""
    rows = []
    for x in pooled.to_dict("records"):
        decimals = decimals_for(x["std_error"], 2) if x["std_error"] > 0 else None
        value, error, low, high = (
            number(x[y], decimals) for y in ("estimate", "std_error", "ci_low", "ci_high")
        )
        names = [x["variable"], x["term"], f"in {x['domain']}" * (x["domain"] != ALL_ROWS)]
        interval = ABSENT if math.isnan(x["ci_low"]) else f"{low} to {high}"
        rows.append(
            [
                x["statistic"],
                " ".join(filter(None, names)),
                value,
                error,
                interval,
                _per_cent(x["missing_information"]),
            ]
        )
    return pd.DataFrame(
        rows, columns=["statistic", "term", "estimate", "SE", "95% interval", "missing information"]
    )


def pooled_sheet(pooled: pd.DataFrame) -> Sheet:
    groups = pooled_cells(pooled).groupby("statistic", sort=False)
    sections = [(str(name), rows.iloc[:, 1:].to_numpy().tolist()) for name, rows in groups]
    header = ["", "Estimate", "SE", "95% interval", "Missing information"]
    return Sheet(
        "pooled", "Estimates by Rubin's rules, under the design.", header, "prrrr", sections, pooled
    )


def advice_cells(table: pd.DataFrame) -> pd.DataFrame:
    cells = table[["method"]].copy()
    cells["bias"], cells["RMSE"] = (table[x].map(lambda y: number(y, 2)) for x in ("bias", "rmse"))
    for name in (x for x in table if x.startswith("rmse_in_")):
        cells[f"RMSE, truth by {name.removeprefix('rmse_in_')}"] = table[name].map(
            lambda x: number(x, 2)
        )
    return cells.assign(
        coverage=table.coverage.map(_per_cent), failed=table.failed_share.map(_per_cent)
    )


def advice_sheet(table: pd.DataFrame) -> Sheet:
    cells = advice_cells(table)
    caption = (
        "Means over all figures. Absolute bias and root mean squared error (RMSE) are in standard "
        "errors of a complete sample, so an RMSE of 1 would mean that the gaps cost nothing."
    )
    header = [name[0].upper() + name[1:] for name in cells]
    return Sheet(
        "imputers",
        caption,
        header,
        "l".ljust(len(header), "r"),
        [("", cells.to_numpy().tolist())],
        table,
    )
