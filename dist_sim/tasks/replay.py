"""task=replay: run one stored trial again in this process, with its traceback."""

import itertools
import traceback
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from dist_sim.inference.apply import unguarded
from dist_sim.inference.estimands.protocol import Key
from dist_sim.methods.protocol import Context, Sample
from dist_sim.report.text import write_table
from dist_sim.results.cells import ESTIMAND
from dist_sim.results.index import Index, level_table
from dist_sim.results.manifest import (
    Manifest,
    changed_methods,
    in_present_terms,
    new_manifest,
    read_manifest,
)
from dist_sim.results.rows import KEY
from dist_sim.results.store import Store
from dist_sim.study.plan import Plan, make_plan
from dist_sim.study.scoring import score_method
from dist_sim.study.trial import Trial
from dist_sim.support.atomic import replacing
from dist_sim.support.checks import check_choice
from dist_sim.support.errors import InputError
from dist_sim.support.level import at_level
from dist_sim.support.ray_job import lasting
from dist_sim.survey.load import load_survey
from dist_sim.tasks.folder import check_not_input
from dist_sim.tasks.jobs import as_text
from dist_sim.tasks.placement import has_r_formulas
from dist_sim.tasks.run import Run
from dist_sim.tasks.settings import ReplaySettings, make_config
from dist_sim.tasks.summarize import open_study
from dist_sim.tasks.table import ESTIMAND_KEYS


def replay(run: Run) -> pd.DataFrame:
    store, manifest = open_study(run)
    stored, say = _choose_row(store.read(manifest), run.config.replay), run.display.say
    trial = Trial(stored.variable_set, float(stored.fraction), int(stored.trial), (stored.method,))
    plan = _stored_plan(run, manifest, trial)
    population = plan.population
    population.attach(store, say)
    if (trials := population.stored_trials(trial.variable_set)) is None:
        raise InputError(
            f"{run.folder} lacks its population model. Extend the study to restore it."
        )
    drawn = trials.drawn(population.table(manifest["variable_sets"][trial.variable_set]), trial)
    key = Key(*stored[ESTIMAND])
    sample, truth = drawn.sample, drawn.truths[key].value
    say(
        f"Trial {trial.number} of {stored.method} on {trial.variable_set} "
        f"at {trial.fraction:g}, {plan.survey.source}"
    )
    say(
        f"{len(sample.rows):,} rows, {sample.responded.sum():,} respondents, "
        f"true {key.label} {truth!r}"
    )
    say(f"Stored: {stored.status}, estimate {float(stored.estimate)!r}. {stored.message}")
    if run.config.replay.export:
        path = lasting(run.config.replay.export)
        check_not_input([*run.inputs, Path(manifest["config"]["data"].get("path") or "")], [path])
        _export(sample, path)
        say(f"Sample: {path}")
    new = new_manifest(plan, {}, {})
    if changed_methods(manifest, new):
        run.display.warn(f"The code of {stored.method} has changed since the row was stored.")
    before, now = (in_present_terms(x["basis"], manifest, new) for x in (manifest, new))
    for part in "generator", "truth", "estimands", "rules":
        if before.get(part) != now.get(part):
            run.display.warn(f"The text of the {part} has changed since the row was stored.")
    context = Context(trials.method_seed(trial, stored.method))
    try:
        method, n_resamples = plan.methods[stored.method], plan.settings.bootstrap
        with at_level(plan.settings.level):
            figures = score_method(method, drawn, trials.catalogue, n_resamples, context, unguarded)
        outcome = figures[key]
        status, result = outcome.status, outcome.result
        say(f"Replayed: {status}, estimate {float(result.estimate)!r}. {result.message}")
    except Exception:
        say(f"Replayed: failed.\n{traceback.format_exc()}")
    return stored.to_frame().T


def scenario_to_replay(run: Run, root: Path, index: Index) -> str:
    """Of those that fit `replay.scenario`, the first with a failed row that fits, or the first."""
    entries, wanted, fitting = index.scenarios, run.config.replay, []
    for key, value in (wanted.scenario or {}).items():
        check_choice("factor in replay.scenario", key := key.strip(), index.factors)
        levels = level_table([{key: as_text(value)}, *(x.levels for x in entries)], [key]).iloc[
            :, 0
        ]
        if not (is_level := (levels[1:] == levels[0]).tolist()).count(True):
            check_choice(
                f"level of {key}", as_text(value), dict.fromkeys(x.levels[key] for x in entries)
            )
        entries = list(itertools.compress(entries, is_level))
    error = InputError(f"{root} has no rows yet.")
    for entry in entries:
        if manifest := read_manifest(root / entry.folder):
            try:
                row = _choose_row(
                    Store(root / entry.folder, run.display.warn).read(manifest), wanted
                )
            except InputError as found:
                error = found
                continue
            fitting.append(entry.folder)
            if row.status == "failed":
                fitting = fitting[-1:]
                break
    if not fitting:
        raise error
    run.display.say(f"Scenario {fitting[0]}")
    return fitting[0]


def _choose_row(trials: pd.DataFrame, wanted: ReplaySettings) -> Any:
    """The first failed row that fits the replay settings, or else the first that fits."""
    for column in KEY:
        if (value := getattr(wanted, column)) is not None:
            value = float(value) if column == "fraction" else value
            check_choice(f"replay.{column}", str(value), trials[column].astype(str).unique())
            trials = trials[trials[column].astype(str) == str(value)]
    if trials.empty:
        raise InputError("The study has no rows yet.")
    return trials.iloc[int((trials.status == "failed").argmax())]


def _stored_plan(run: Run, manifest: Manifest, trial: Trial) -> Plan:
    """The study's own settings. Only the place of the data may be given anew."""
    saved, (method,) = manifest["config"], trial.methods
    values = {
        key: saved[key] for key in ("seed", "trials", "population", "sampling", "bootstrap", "data")
    }
    values |= {
        "experiment": {},
        "variable_sets": "all",
        **({"sizes": int(trial.fraction)} if trial.fraction > 1 else {"fractions": trial.fraction}),
        **{key: saved.get(key) for key in (*ESTIMAND_KEYS, "depends_on", "level")},
        "r_formulas": has_r_formulas(manifest),
        "methods": method,
    }
    sources = manifest["code"].values()
    is_object = any(name.endswith(".pickle") for files in sources for name in files)
    if is_object or "<function" in str([values["estimands"], saved["data"].get("source")]):
        raise InputError(
            "This study was given a function from Python, which a replay cannot load. Run the "
            "study with the function in a file, as in my.py:name."
        )
    config = make_config({**values, "method": {method: manifest["method_arguments"][method]}})
    data = replace(config.data, path=run.config.data.path or config.data.path)
    if data.path is None and data.kind not in ("synthetic", "generator"):
        raise InputError(
            "This study ran on a DataFrame. Save that as Parquet, and give it as data.path."
        )
    plan = make_plan(load_survey(data), config.study, data)
    if plan.fingerprint != manifest["basis"]["data"]:
        raise InputError(
            "The data have changed since the study ran. Set data.path to the original file."
        )
    return plan


def _export(sample: Sample, path: Path) -> None:
    check_choice("ending of replay.export", path.suffix, (".csv", ".parquet"))
    frame = sample.predictors.to_frame()
    if sample.labels.target:
        frame.insert(0, sample.labels.target, sample.target)
    weights = sample.design.weights
    if weights is not None and weights.min() < weights.max():
        frame["design_weight"] = weights
    if path.suffix == ".csv":
        write_table(frame, path)
    else:
        with replacing(path) as draft:
            frame.to_parquet(draft)
