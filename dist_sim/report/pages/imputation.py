"""The report of an imputed file: its checks, its estimates, and any comparison of imputers."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from dist_sim.inference.imputation import ImputationProblem
from dist_sim.inference.imputation_checks.review import Checks
from dist_sim.report.figures.drawing import Warn
from dist_sim.report.figures.imputation import draw_imputation
from dist_sim.report.pages.page import save_figures, write_page
from dist_sim.report.tables.imputation import advice_sheet, columns_sheet, pooled_sheet
from dist_sim.results.manifest import has_store
from dist_sim.support.notes import remarks_among, warnings_among


@dataclass(frozen=True, eq=False)
class Evidence:
    """`columns` and `pooled` are as in their CSV files. `notes` are what the terminal showed."""

    problem: ImputationProblem
    checks: Mapping[str, Checks]
    columns: pd.DataFrame
    pooled: pd.DataFrame | None
    notes: list[str]


def write_imputation_report(
    folder: Path,
    evidence: Evidence,
    about: Mapping[str, Any],
    advice: pd.DataFrame | None = None,
    warn: Warn = warnings.warn,
) -> Path:
    """`about` has the run's `source`, and its other words for the template."""
    problem, source = evidence.problem, about["source"]
    subtitle = f"Imputed by {about['method']}. Data: {source.rstrip('.')}."
    sheets = [columns_sheet(evidence.columns)]
    sheets += [] if evidence.pooled is None else [pooled_sheet(evidence.pooled)]
    sheets += [] if advice is None else [advice_sheet(advice)]
    for sheet in sheets:
        sheet.save(folder / "tables", source, subtitle)
    gaps = {name: problem.gaps(name) for name in problem.columns}
    drawings = draw_imputation(problem.table, gaps, evidence.checks, subtitle)
    images = save_figures(folder, drawings, warn)
    is_taken = has_store(folder) or (folder / "estimates.json").exists()
    return write_page(
        folder / ("imputation.html" if is_taken else "report.html"),
        "imputation.html",
        **about,
        manifest={"data": {"source": source}},
        sheets={sheet.name: sheet for sheet in sheets if sheet.n_rows},
        images=images,
        counts=evidence.columns.verdict.value_counts().to_dict(),
        n_filled=int(evidence.columns.filled.sum()),
        n_columns=len(evidence.columns),
        warnings=warnings_among(evidence.notes),
        remarks=remarks_among(evidence.notes),
    )
