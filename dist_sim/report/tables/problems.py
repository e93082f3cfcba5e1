"""The tables of failures, skips and remarks, with like messages counted together."""

from collections.abc import Callable

import pandas as pd

from dist_sim.report.tables.measures import Record
from dist_sim.report.tables.sheets import Sheet
from dist_sim.report.text import counted, share_or_size, shortened
from dist_sim.results.cells import CELL, group_messages, has_status, has_warnings, number_groups

# Messages that list dropped predictors can differ in every trial. The CSV files hold them all.
_MOST_KINDS = 3
_LONGEST_MESSAGE = 400
CAUSES = {
    "method": "method failed",
    "timeout": "time limit",
    "crash": "worker crashed",
    "infrastructure": "infrastructure",
    "unsuitable": "unsuited to an estimand",
    "generator": "generator failed",
    "warning": "warning",
}
_LIKE = "Messages that differ only in their numbers are counted together under the first."


def failures_sheet(trials: pd.DataFrame, summary: pd.DataFrame) -> Sheet:
    kinds = _kinds(_once(trials[~has_status(trials, "ok")]), CELL, ["status", "cause"])
    kinds = _with_totals(kinds, summary)

    def start(kind: Record) -> list[str]:
        return [*_place(kind), CAUSES.get(kind["cause"]) or kind["cause"]]

    return Sheet(
        "failures",
        f"Trials that failed or were skipped. {_LIKE}",
        ["Fraction", "Method", "Cause", "Trials", "Message"],
        "lllrp",
        _sections(kinds, [*CELL, "cause"], start),
        kinds,
    )


def remarks_sheet(trials: pd.DataFrame, summary: pd.DataFrame) -> Sheet:
    keys = ["variable_set", "method"]
    remarked = has_status(trials, "ok") & (trials["message"].notna() & (trials["message"] != ""))
    totals = summary.groupby(CELL)["n_ok"].max().groupby(keys).sum().rename("trials").reset_index()
    kinds = _kinds(_once(trials[remarked]), keys, []).merge(totals, on=keys, how="left")
    return Sheet(
        "remarks",
        f"What methods noted in trials that gave an estimate, over all fractions. {_LIKE}",
        ["Method", "Trials", "Remark"],
        "lrp",
        _sections(kinds, keys, lambda kind: [kind["method"]]),
        kinds,
    )


def warnings_sheet(trials: pd.DataFrame, summary: pd.DataFrame) -> Sheet:
    kinds = _kinds(_warnings(trials), CELL, [])
    return Sheet(
        "warnings",
        f"Warnings that methods raised. {_LIKE}",
        ["Fraction", "Method", "Trials", "Warning"],
        "llrp",
        _sections(kinds := _with_totals(kinds, summary), CELL, _place),
        kinds,
    )


def _warnings(trials: pd.DataFrame) -> pd.DataFrame:
    """A row for each warning of each trial, with that as its message."""
    rows = trials[has_warnings(trials)]
    texts = rows["warnings"].str.split("\n") if len(rows) else ""
    return _once(rows.assign(message=texts, cause="warning").explode("message"))


def problem_kinds(trials: pd.DataFrame) -> pd.DataFrame:
    """Failures, skips and warnings, with like messages counted together."""
    is_troubled = ~has_status(trials, "ok") | has_warnings(trials)
    if not is_troubled.any():
        return pd.DataFrame(columns=[*CELL, "cause", "pattern", "count", "message"])
    rows = trials[is_troubled]
    return group_messages(
        pd.concat([_once(rows[rows["status"] != "ok"]), _warnings(rows)]), [*CELL, "cause"]
    )


def shortfalls(summary: pd.DataFrame) -> list[str]:
    """Sentences on the methods that raised warnings, or gave an interval in some trials only."""
    cells = [x for x in summary.columns[: summary.columns.get_loc("n_ok")] if x != "method"]
    counts = summary.assign(
        n_run=summary["n_ok"] + summary["n_failed"],
        n_without=(summary["n_ok"] - summary["n_intervals"]).where(summary["n_intervals"] > 0, 0),
    )
    names = ["n_run", "n_ok", "n_warned", "n_without"]
    # A trial counts once, however many estimands it has.
    most = counts.groupby(["method", *cells], sort=False, dropna=False)[names].max()
    lines = []
    for method, x in most.groupby("method", sort=False).sum().iterrows():
        if x.n_warned:
            lines.append(f"{method} raised warnings in {x.n_warned:,} of {x.n_run:,} trials.")
        if x.n_without:
            lines.append(
                f"{method} gave no interval in {x.n_without:,} of its {x.n_ok:,} ok trials, which "
                "its coverage leaves out."
            )
    return lines


def _place(kind: Record) -> list[str]:
    return [share_or_size(kind["fraction"]), kind["method"]]


def _with_totals(kinds: pd.DataFrame, summary: pd.DataFrame) -> pd.DataFrame:
    totals = summary[CELL].assign(trials=summary[["n_ok", "n_failed", "n_skipped"]].sum(axis=1))
    return kinds.merge(totals.drop_duplicates(CELL), on=CELL, how="left")


def _once(rows: pd.DataFrame) -> pd.DataFrame:
    """A message that a trial gives for many estimands counts once."""
    return rows.drop_duplicates([*CELL, "trial", "message"])


def _kinds(rows: pd.DataFrame, keys: list[str], details: list[str]) -> pd.DataFrame:
    """The kinds of message, in the order of the cells, and the commonest first within one."""
    ordered = rows.assign(order=number_groups(rows, keys)[0])
    kinds = group_messages(ordered, ["order", *keys, *details])
    return kinds.sort_values("order", kind="stable").drop(columns=["order", "pattern"])


def _sections(
    kinds: pd.DataFrame, keys: list[str], start: Callable[[Record], list[str]]
) -> list[tuple[str, list[list[str]]]]:
    sections: dict[str, list[list[str]]] = {}
    for _, group in kinds.groupby(keys, sort=False):
        shown, rest = group[:_MOST_KINDS].to_dict("records"), group[_MOST_KINDS:]
        if len(rest):
            others = f"({counted(len(rest), 'other message')}, listed in the CSV file)"
            shown.append({**shown[0], "count": rest["count"].sum(), "message": others})
        for kind in shown:
            share = f"{kind['count']:,} of {kind['trials']:,}"
            row = [*start(kind), share, shortened(kind["message"], _LONGEST_MESSAGE)]
            sections.setdefault(kind["variable_set"], []).append(row)
    return list(sections.items())
