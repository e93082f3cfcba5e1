"""The tables of a study with many estimands: each method across them all, and every figure."""

import numpy as np
import pandas as pd

from dist_sim.inference.estimands.protocol import Key
from dist_sim.report.tables.measures import Record, by_scenario
from dist_sim.report.tables.sheets import Sheet
from dist_sim.report.text import ABSENT, number, setting_name, short_labels, with_error
from dist_sim.results.cells import CELL, ESTIMAND, SCENARIO, keys_in
from dist_sim.results.comparison import FLOOR

_MOST_ROWS = 600  # on the page; the CSV file has all


def on_common_scales(summary: pd.DataFrame) -> pd.DataFrame:
    """With each estimand's `label`, its bias in the method's own empirical standard errors, and
    its RMSE over that of the best method for it."""
    short = short_labels(keys_in(summary))
    labels = [short[Key(*key)] for key in summary[ESTIMAND].itertuples(index=False)]
    competing = summary["rmse_cv"].where(summary["method"] != FLOOR)
    best = competing.groupby([summary[name] for name in (*SCENARIO, *ESTIMAND)]).transform("min")
    spread = summary["empirical_se"].where(summary["empirical_se"] > 0)
    return summary.assign(
        label=labels,
        standardised_bias=summary["bias_cv"] / spread,
        relative_rmse=summary["rmse_cv"] / best.where(best > 0),
    )


def overview_sheet(scaled: pd.DataFrame) -> Sheet:
    records = []
    for cell, rows in scaled.groupby(CELL, sort=False):
        sizes, coverage = rows["standardised_bias"].abs(), rows["coverage"]
        records.append(
            {
                **dict(zip(CELL, cell, strict=True)),
                "n_estimands": int((rows["n_ok"] > 0).sum()),
                "mean_absolute_bias": sizes.mean(),
                "most_biased": rows["label"][sizes.idxmax()] if sizes.count() else "",
                "mean_relative_rmse": rows["relative_rmse"].mean(),
                "mean_coverage": coverage.mean(),
                "least_coverage": coverage.min(),
                "least_covered": rows["label"][coverage.idxmin()] if coverage.count() else "",
                "n_skipped": int(((rows["n_skipped"] > 0) & (rows["n_ok"] == 0)).sum()),
            }
        )

    def row(cell: Record) -> list[str]:
        measures = (number(cell[x], 2) for x in ("mean_absolute_bias", "mean_relative_rmse"))
        mean, least = (number(100 * cell[x], 1) for x in ("mean_coverage", "least_coverage"))
        worst = f"{cell['least_covered']} ({least}%)" if cell["least_covered"] else ABSENT
        counts = (f"{cell[x]:,}" for x in ("n_estimands", "n_skipped"))
        start = [cell["method"], *counts, *measures, mean]
        return [*start, cell["most_biased"] or ABSENT, worst]

    values = pd.DataFrame(records)
    return Sheet(
        "estimands",
        "Means over the estimands that each method gives. Bias is absolute, in standard errors of "
        "the method's own estimates. RMSE is divided by that of the best method for the estimand: "
        "1.10 means 10% worse.",
        [
            "Method",
            "Given",
            "Skipped",
            "Bias",
            "RMSE",
            "Coverage (%)",
            "Most biased",
            "Covered least",
        ],
        "lrrrrrpp",
        by_scenario(values, row),
        values,
    )


def detail_sheet(scaled: pd.DataFrame) -> Sheet:
    sections: dict[str, list[list[str]]] = {}
    order = np.argsort(scaled.groupby([*SCENARIO, *ESTIMAND], sort=False).ngroup(), kind="stable")
    for cell in scaled.iloc[order[:_MOST_ROWS]].to_dict("records"):
        setting = setting_name(cell["variable_set"], cell["fraction"])
        measures = [
            with_error(cell[x], cell[f"{x}_mcse"]) for x in ("bias_cv", "rmse_cv", "ci_width")
        ]
        coverage = with_error(100 * cell["coverage"], 100 * cell["coverage_mcse"])
        row = [cell["method"], number(cell["truth"]), f"{cell['n_ok']:,}", *measures, coverage]
        row.append(f"{cell['n_intervals']:,}")
        sections.setdefault(f"{cell['label']} ({setting})", []).append(row)
    rest = f" These are the first {_MOST_ROWS} rows." * (len(scaled) > _MOST_ROWS)
    return Sheet(
        "each_estimand",
        f"Each estimand, with Monte Carlo standard errors in parentheses.{rest}",
        ["Method", "Truth", "Ok", "Bias", "RMSE", "Width", "Coverage (%)", "Intervals"],
        "lrrrrrrr",
        list(sections.items()),
        scaled.drop(columns="label"),
    )
