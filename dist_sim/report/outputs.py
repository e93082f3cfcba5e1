"""The files that are derived from a study's rows or from fits, and the study as Python sees it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from dist_sim.data.original import Original
from dist_sim.data.write import write_original
from dist_sim.inference.diagnostics import FIGURES
from dist_sim.inference.fit import Fit
from dist_sim.results.atomic import replacing
from dist_sim.results.manifest import Manifest
from dist_sim.results.summary import summarize

_ESTIMATE_COLUMNS = [
    *("variable_set", "method", "estimate", "std_error", "seconds", "status", "message"),
    *("ci_low", "ci_high", "statistic", "domain"),
]


@dataclass(frozen=True)
class StudyResult:
    """`summary` and `trials` have the columns of summary.csv and trials.arrow in `output`."""

    summary: pd.DataFrame
    trials: pd.DataFrame
    output: Path


def write_table(frame: pd.DataFrame, path: Path) -> None:
    from dist_sim.report.text import write_csv

    with replacing(path) as draft:
        write_csv(frame, draft)


def write_outputs(folder: Path, trials: pd.DataFrame, manifest: Manifest) -> None:
    from dist_sim.report import write_report

    summary = summarize(trials)
    write_table(summary, folder / "summary.csv")
    write_report(folder, trials, summary, manifest)


def write_export(table: Original, path: Path) -> list[str]:
    """In the format of the path's ending. Return notes for the user."""
    with replacing(path) as draft:
        return write_original(table, draft, path.suffix[1:])


def estimates_table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    numbers = ("estimate", "std_error", "seconds", "ci_low", "ci_high")
    return pd.DataFrame(rows, columns=_ESTIMATE_COLUMNS).astype(dict.fromkeys(numbers, float))


def diagnostics_table(fits: Mapping[tuple[str, str], Fit]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The figures of each variable set and method, and those of each of its predictors."""
    keys, figures, balance = ["variable_set", "method"], [], []
    for key, fit in fits.items():
        figures.append((*key, *(getattr(fit.diagnostics, name) for name in FIGURES)))
        balance += [(*key, *row) for row in fit.diagnostics.balance.itertuples()]
    return (
        pd.DataFrame(figures, columns=[*keys, *FIGURES]),
        pd.DataFrame(balance, columns=[*keys, "predictor", "before", "after"]),
    )
