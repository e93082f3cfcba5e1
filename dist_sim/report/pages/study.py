"""Write a study's report.html, with its figures and tables beside it."""

import json
import warnings
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from dist_sim.inference.estimands.protocol import OVERALL_MEAN
from dist_sim.report import text
from dist_sim.report.figures import measures as figures
from dist_sim.report.figures.drawing import Drawing, Warn
from dist_sim.report.figures.estimands import draw_estimands
from dist_sim.report.pages.page import save_figures, save_sheets, write_page
from dist_sim.report.tables import leaders, populations, problems
from dist_sim.report.tables import measures as tables
from dist_sim.report.tables.estimands import detail_sheet, on_common_scales, overview_sheet
from dist_sim.results.comparison import FEWEST_PAIRS, FLOOR, rank_methods
from dist_sim.results.summary import controls_note, is_estimand, keys_in, with_estimands

_DESIGNS = {
    "srs": "simple random sampling",
    "stratified": "stratified sampling",
    "cluster": "sampling of clusters within strata",
    "pps": "sampling with probability proportional to size",
}


def write_report(
    folder: Path,
    trials: pd.DataFrame,
    summary: pd.DataFrame,
    manifest: Mapping[str, Any],
    warn: Warn = warnings.warn,
) -> Path:
    """Write report.html, figures/ and tables/ into `folder`, and return the page's path."""
    folder = Path(folder)
    all_trials, all_cells, keys = with_estimands(trials), with_estimands(summary), keys_in(summary)
    trials, summary = (rows[is_estimand(rows, keys[0])] for rows in (all_trials, all_cells))
    source, target = manifest["data"]["source"], manifest["data"]["target"]
    ranking, by_bias = rank_methods(trials), rank_methods(trials, "absolute_bias")
    sheets = [
        leaders.best_sheet(ranking, by_bias),
        leaders.comparison_sheet(ranking, "comparison_rmse", "RMSE"),
        leaders.comparison_sheet(by_bias, "comparison_bias", "Absolute bias"),
        tables.accuracy_sheet(summary),
        tables.intervals_sheet(summary),
        tables.times_sheet(summary),
        populations.resemblance_sheet(manifest),
        populations.gaps_sheet(manifest),
        problems.failures_sheet(all_trials, all_cells),
        problems.remarks_sheet(all_trials, all_cells),
    ]
    filled = save_sheets(folder, sheets, source, target, keys[0])
    drawings = figures.draw_measures(summary, manifest)
    if len(keys) > 1:
        scaled = on_common_scales(all_cells)
        across = [overview_sheet(scaled), detail_sheet(scaled)]
        filled |= save_sheets(folder, across, source, target, None)
        draw = partial(draw_estimands, scaled, text.data_line(source, target, None))
        drawings.append(Drawing("estimands", "Bias and coverage of each", draw))
    images = save_figures(folder, drawings, warn)

    descriptions, settings = manifest["descriptions"], manifest["config"].get("method", {})
    return write_page(
        folder / "report.html",
        "study.html",
        manifest=manifest,
        subject=text.subject_of(target, keys[0]),
        n_estimands=len(keys),
        headline=leaders.headline(ranking),
        counts={name: int(summary[f"n_{name}"].sum()) for name in ("ok", "failed", "skipped")},
        population=populations.describe_population(manifest),
        recipe=populations.recipe_sentence(manifest),
        controls_note=controls_note(summary),
        facts=_facts(trials, summary, manifest),
        methods=[
            (name, descriptions.get(name, ""), _listed(settings.get(name) or {}))
            for name in summary["method"].unique()
        ],
        has_floor=FLOOR in set(summary["method"]),
        fewest_pairs=FEWEST_PAIRS,
        sheets=filled,
        images=images,
        config=json.dumps(manifest["config"], indent=2, ensure_ascii=False, default=str),
        packages=_listed(manifest["packages"], " "),
        machine=_listed(manifest["machine"], ": "),
    )


def _facts(
    trials: pd.DataFrame, summary: pd.DataFrame, manifest: Mapping[str, Any]
) -> dict[str, str]:
    """What was run. Trials and fractions come from the results, which a config may outrun."""
    data, config = manifest["data"], manifest["config"]
    sampling = dict(config.get("sampling", {}))
    design = sampling.pop("design", "srs")
    truths = trials.groupby("variable_set", sort=False, observed=True)["truth"].mean().dropna()
    sizes = summary[["n_ok", "n_failed"]].sum(axis=1)
    counts = sorted(set(sizes[sizes > 0])) or [0]
    limit, resamples = config.get("time_limit"), config.get("bootstrap")
    facts = {
        "Data": f"{data['source']}: {text.counted(data['n_rows'], 'row')}, "
        + text.counted(data["n_predictors"], "predictor"),
        "Target": f"{data['target']}, missing in {text.counted(data['n_missing'], 'row')} "
        f"({data['n_missing'] / max(data['n_rows'], 1):.1%})",
        "True mean" if keys_in(summary) == [OVERALL_MEAN] else "True value": ", ".join(
            f"{text.number(truth, text.decimals_for(truth, 5))} ({name})"
            for name, truth in truths.items()
        ),
        "Design": _DESIGNS.get(design, design)
        + (f" ({_listed(sampling)})" if design != "srs" and _listed(sampling) else ""),
        "Fractions": ", ".join(map(text.share_or_size, summary["fraction"].unique())),
        "Trials in a cell": " to ".join(f"{x:,}" for x in sorted({counts[0], counts[-1]})),
        "Bootstrap": text.counted(resamples, "resample") if resamples else "off",
        "Time limit": f"{limit} s" if limit else "none",
        "Seed": str(config.get("seed", "")),
    }
    facts |= populations.population_of(manifest).report_facts(data)
    return {name: value for name, value in facts.items() if value}


def _listed(values: Mapping[str, Any], separator: str = "=") -> str:
    return ", ".join(f"{name}{separator}{x}" for name, x in values.items() if x is not None)
