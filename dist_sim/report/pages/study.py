"""Write a study's report.html, with its figures and tables beside it."""

import json
import warnings
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from dist_sim.inference.estimands.protocol import OVERALL_MEAN, Key
from dist_sim.report import text
from dist_sim.report.figures import measures as figures
from dist_sim.report.figures.drawing import Drawing, Warn
from dist_sim.report.figures.estimands import draw_estimands
from dist_sim.report.figures.zip_plots import draw_zip_plots
from dist_sim.report.pages.page import save_figures, save_sheets, write_page
from dist_sim.report.scenarios import leading_key, ranked_intervals, ranking_of
from dist_sim.report.tables import leaders, populations, problems
from dist_sim.report.tables import measures as tables
from dist_sim.report.tables.estimands import detail_sheet, on_common_scales, overview_sheet
from dist_sim.report.tables.sheets import Sheet
from dist_sim.results.cells import (
    CELL,
    controls_note,
    keys_in,
    requested_keys,
    with_estimands,
    with_keys,
)
from dist_sim.results.comparison import FEWEST_PAIRS, FLOOR, rank_methods
from dist_sim.results.usage import usage_facts
from dist_sim.support.level import level_text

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
    keys = requested_keys(summary, manifest)
    all_trials, all_cells = (with_keys(with_estimands(x), keys) for x in (trials, summary))
    leading = leading_key(keys)
    trials, summary = (with_keys(rows, [leading]) for rows in (all_trials, all_cells))
    source, target = manifest["data"]["source"], manifest["data"]["target"]
    scaled = on_common_scales(all_cells)
    best, over = _best(all_trials, scaled, keys)
    sheets = [
        tables.accuracy_sheet(summary),
        tables.intervals_sheet(summary),
        tables.further_sheet(summary, manifest["config"]),
        tables.times_sheet(summary),
        populations.resemblance_sheet(manifest),
        populations.gaps_sheet(manifest),
        problems.failures_sheet(all_trials, all_cells),
        problems.warnings_sheet(all_trials, all_cells),
        problems.remarks_sheet(all_trials, all_cells),
    ]
    filled = save_sheets(folder, sheets, source, target, leading)
    filled |= save_sheets(folder, best, source, target, None if over else leading)
    drawings = figures.draw_measures(summary, manifest)
    intervals, cells = _with_setting(ranked_intervals(trials)), _with_setting(summary)
    zips = partial(draw_zip_plots, intervals, cells, text.data_line(source, target, leading))
    drawings.append(Drawing("zip", "Zip plots of the intervals", zips))
    if len(keys) > 1:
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
        subject=text.subject_of(target, leading),
        n_estimands=len(keys),
        headline=leaders.headline(best[1].values, over and f" over {over}"),
        is_joint=bool(over),
        counts={x: int(all_cells[f"n_{x}"].sum()) for x in ("ok", "failed", "skipped")},
        notices=[*manifest.get("notes", ()), *problems.shortfalls(all_cells)],
        population=populations.describe_population(manifest),
        recipe=populations.recipe_sentence(manifest),
        controls_note=controls_note(summary),
        facts=_facts(trials, summary, manifest),
        methods=[
            (name, descriptions.get(name, ""), _listed(settings.get(name) or {}))
            for name in summary["method"].unique()
        ],
        has_floor=FLOOR in set(summary["method"]),
        level=level_text(),
        fewest_pairs=FEWEST_PAIRS,
        sheets=filled,
        images=images,
        config=json.dumps(manifest["config"], indent=2, ensure_ascii=False, default=str),
        packages=_listed(manifest["packages"], " "),
        machine=_listed(manifest["machine"], ": "),
    )


def _best(trials: pd.DataFrame, scaled: pd.DataFrame, keys: list[Key]) -> tuple[list[Sheet], str]:
    """The sheets that rank the methods, and in words the estimands, if those are several."""
    ranking, over = ranking_of(trials, keys)
    if over:
        sizes = scaled.assign(size=scaled["standardised_bias"].abs()).groupby(CELL)["size"].mean()
        by_bias, more = ranking.join(sizes, on=CELL).sort_values("size", kind="stable"), []
    else:
        by_bias = rank_methods(with_keys(trials, keys[:1]), "absolute_bias")
        more = [leaders.comparison_sheet(by_bias, "comparison_bias", "Absolute bias")]
    best = leaders.best_sheet(ranking, by_bias)
    return [best, leaders.comparison_sheet(ranking, "comparison_rmse", "RMSE"), *more], over


def _with_setting(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(setting=list(map(text.setting_name, rows["variable_set"], rows["fraction"])))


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
    facts |= populations.population_of(manifest).report_facts(data) | usage_facts([manifest])
    return {name: value for name, value in facts.items() if value}


def _listed(values: Mapping[str, Any], separator: str = "=") -> str:
    return ", ".join(f"{name}{separator}{x}" for name, x in values.items() if x is not None)
