"""The files that are derived from a study's rows, and the study as Python sees it."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from dist_sim.results.atomic import replacing
from dist_sim.results.manifest import Manifest
from dist_sim.results.summary import summarize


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
