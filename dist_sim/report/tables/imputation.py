"""The tables of an imputed file: each column's checks, estimates, and the imputers' record."""

from collections.abc import Mapping
from math import isnan, nan

import pandas as pd

from dist_sim.inference.imputation import ImputationProblem
from dist_sim.inference.imputation_checks.review import Checks
from dist_sim.inference.statistics import ALL_ROWS
from dist_sim.report.tables.estimates import estimate_cells
from dist_sim.report.tables.sheets import Sheet
from dist_sim.report.text import ABSENT, decimals_for, number
from dist_sim.support.level import level_text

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
        counts = int(problem.gaps(name).sum()), information.get(name, nan)
        means = (shift.level or "", shift.imputed, shift.expected) if shift else ("", nan, nan)
        hidden = (calibration.n_hidden, calibration.within_draws) if calibration else (0, nan)
        verdict = "fails" if warning else "passes" if comparison or calibration else "not checked"
        mixing = convergence.r_hat, convergence.limit
        rows.append((name, *counts, *means, *mixing, *hidden, verdict, warning))
    return pd.DataFrame(rows, columns=_COLUMNS)


def _per_cent(share: float) -> str:
    return ABSENT if isnan(share) else f"{share:.0%}"


def columns_sheet(table: pd.DataFrame) -> Sheet:
    rows, ordered = [], table.sort_values("verdict", key=lambda x: x != "fails", kind="stable")
    for x in ordered.to_dict("records"):
        counts = f"{x['filled']:,}", _per_cent(x["missing_information"])
        what = ABSENT if isnan(x["imputed"]) else f"share of {x['level']}" if x["level"] else "mean"
        means = (f"{x[y]:.1%}" if x["level"] else number(x[y]) for y in ("imputed", "similar"))
        checks = number(x["r_hat"], 2), f"{x['n_hidden']:,}", _per_cent(x["within_draws"])
        rows.append([x["variable"], x["verdict"], *counts, what, *means, *checks])
    header = [
        *("Column", "Verdict", "Filled", "Missing information", "Compared", "Imputed"),
        *("Similar rows", "R-hat", "Hidden", "Within draws"),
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
        names = [x["variable"], x["term"], f"in {x['domain']}" * (x["domain"] != ALL_ROWS)]
        cells = *estimate_cells(x, decimals), _per_cent(x["missing_information"])
        rows.append([x["statistic"], " ".join(filter(None, names)), *cells])
    header = [
        "statistic",
        "term",
        "estimate",
        "SE",
        f"{level_text()} interval",
        "missing information",
    ]
    return pd.DataFrame(rows, columns=header)


def pooled_sheet(pooled: pd.DataFrame) -> Sheet:
    groups = pooled_cells(pooled).groupby("statistic", sort=False)
    sections = [(str(name), rows.iloc[:, 1:].to_numpy().tolist()) for name, rows in groups]
    header = ["", "Estimate", "SE", f"{level_text()} interval", "Missing information"]
    caption = "Estimates by Rubin's rules, under the design."
    return Sheet("pooled", caption, header, "prrrr", sections, pooled)


def advice_cells(table: pd.DataFrame) -> pd.DataFrame:
    errors = table[["bias", "rmse", *table.filter(regex="^rmse_in_")]].map(number, decimals=2)
    errors.columns = errors.columns.str.replace("^rmse_in_", "RMSE, truth by ", regex=True)
    shares = table[["coverage", "failed_share"]].map(_per_cent)
    cells = pd.concat([table.method, errors, shares], axis=1)
    return cells.rename(columns={"rmse": "RMSE", "failed_share": "failed"})


def advice_sheet(table: pd.DataFrame) -> Sheet:
    cells = advice_cells(table)
    caption = (
        "Means over all figures. Absolute bias and root mean squared error (RMSE) are in standard "
        "errors of a complete sample, so an RMSE of 1 would mean that the gaps cost nothing."
    )
    header = [name[0].upper() + name[1:] for name in cells]
    rows = cells.to_numpy().tolist()
    return Sheet("imputers", caption, header, "l".ljust(len(header), "r"), [("", rows)], table)
