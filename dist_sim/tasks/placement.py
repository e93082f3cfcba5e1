"""Find a run's folder, and let a study that is stored there go on with its own settings."""

import glob
import json
from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from dist_sim.methods.own.method import LEGACY_FLAGS
from dist_sim.methods.registry import BUILT_IN, build_method, settings_of
from dist_sim.results.formats import (
    CHANGED_DATA_DEFAULTS,
    CHANGED_DEFAULTS,
    FORMAT_VERSION,
    SETTLED_BY_FORMAT_2,
)
from dist_sim.results.manifest import Manifest, conflicts, continuing, new_manifest, read_manifest
from dist_sim.study.plan import Plan, make_plan
from dist_sim.support.errors import InputError
from dist_sim.support.ray_job import lasting
from dist_sim.survey.settings import DataSettings
from dist_sim.survey.survey import Survey
from dist_sim.tasks.jobs import with_value
from dist_sim.tasks.settings import Config, make_config, population_of
from dist_sim.tasks.table import TASKS

Loader = Callable[[DataSettings], Survey]
# A setting whose default differs between releases: its key, its value, and the stored one.
Changeable = tuple[tuple[str, ...], Any, Any]
_SETTLED_BY_FORMAT_3 = (
    *SETTLED_BY_FORMAT_2,
    *("derive_weights", "not_applicable", "response_correlation", "find_restating"),
    *("max_samples", "exact_quartiles", "cluster_effects", "fewer_trees_above"),
)


class Placement(NamedTuple):
    """`note` names the settings that came from the stored study, if any did."""

    config: Config
    plan: Plan
    folder: Path
    note: str = ""


def place(config: Config, load: Loader) -> Placement:
    """Without `output`, a folder that the same study gets again, however far it is extended.

    That is the first of a numbered series whose stored rows, if any, this run can join.
    """
    is_study = TASKS[config.task].is_study
    if config.output is not None:
        stored = _stored(config, config.output) if is_study else None
        return _continuing(config, stored, config.output, load)
    stem = f"{config.label}-{config.experiment}-"
    if is_study and (earlier := _of_earlier_format(config, stem, load)):
        return earlier
    plan = make_plan(load(config.data), config.study, config.data)
    first = config.folder_named(config.experiment, plan.basis)
    folder, number, note = first, 1, ""
    while (stored := _stored(config, folder)) and not _can_join(plan, stored):
        if is_study and _can_join(plan, stored, plan.methods):
            note = (
                f"{folder} holds this study with other settings or code of a method. To keep the "
                "rows of the other methods, name that one in redo."
            )
        number += 1
        folder = Path(f"{first}-{number}")
    return Placement(config, plan, folder, "" if stored else note)


def has_r_formulas(stored: Manifest) -> bool:
    """False for a study with models that reads them as release 1.2 did."""
    wanted = stored["basis"].get("estimands", {})
    return bool(wanted.get("r_formulas", not wanted.get("models")))


def _stored(config: Config, folder: Path) -> Manifest | None:
    return read_manifest(folder) or config.mirror_of(folder).manifest()


def _of_earlier_format(config: Config, stem: str, load: Loader) -> Placement | None:
    """The study that this command began under earlier defaults, which named its folder."""
    for folder in sorted(lasting("runs").glob(f"{glob.escape(stem)}*")):
        try:
            stored = read_manifest(folder)
            if stored and stored["first_format"] < FORMAT_VERSION:
                by_format = {2: SETTLED_BY_FORMAT_2, 3: _SETTLED_BY_FORMAT_3}
                settled = by_format.get(stored["first_format"], ())
                found = _continuing(config, stored, folder, load, settled)
                if _can_join(found.plan, stored):
                    return found
        except InputError:  # a damaged or unrelated study is no concern of this run
            continue
    return None


def _can_join(plan: Plan, stored: Manifest, redo: Collection[str] | None = None) -> bool:
    new = new_manifest(plan, {}, plan.columns(stored["variable_sets"]))
    return not conflicts(
        stored, continuing(stored, new, plan.settings.redo if redo is None else redo)
    )


def _continuing(
    config: Config,
    stored: Manifest | None,
    folder: Path,
    load: Loader,
    settled: tuple[str, ...] = (),
) -> Placement:
    """Where a default has changed and the command is silent, the stored value holds."""
    changeable = _changeable(config, stored) if stored else []
    config, note = _keeping(config, [x for x in changeable if x[0][-1] not in settled], folder)
    return Placement(config, make_plan(load(config.data), config.study, config.data), folder, note)


def with_stored_settings(config: Config, study: str) -> tuple[Config, str]:
    """For a task that keeps a `study` in a subfolder of `output`: that study's own settings, and
    a note that names those which are no longer the default."""
    if config.output is None or (stored := read_manifest(config.output / study)) is None:
        return config, ""
    changeable = [x for x in _changeable(config, stored) if x[0] != ("population", "kind")]
    return _keeping(config, changeable, config.output)


def _keeping(config: Config, changeable: list[Changeable], folder: Path) -> tuple[Config, str]:
    values = {**config.given, "population": population_of(config.given)}
    kept, before = [], values
    for path, default, value in changeable:
        if value != default and not _is_given(values, path):
            values = with_value(values, path, value)
            if path[-1] in ("not_applicable", "find_copies") and value is False:
                continue  # the reader says so, if the file has any such value
            kept.append(
                f"{'.'.join(path).removesuffix('.kind')}={json.dumps(value).replace(chr(34), '')}"
            )
    if values is not before:  # a sweep has given the job its own folder and mirror
        config = replace(make_config(values), output=config.output, mirror=config.mirror)
    note = f"The study in {folder} goes on with its own settings: {', '.join(kept)}."
    return config, note * bool(kept)


def _changeable(config: Config, stored: Manifest) -> list[Changeable]:
    saved = stored["config"]
    found: list = [
        (("population", "kind"), config.study.population.kind, saved["population"]["kind"])
    ]
    # Elsewhere the default has no effect, and is not worth a note.
    if saved["sampling"]["design"] == "cluster" and saved["population"]["kind"] in (
        "forest",
        "linear",
    ):
        key = "response_correlation"
        found.append((("population", key), "auto", saved["population"][key]))
    found.append((("r_formulas",), True, has_r_formulas(stored)))
    data = config.resolved()["data"]
    found += [(("data", x), data[x], saved["data"].get(x, data[x])) for x in CHANGED_DATA_DEFAULTS]
    for name in config.study.methods:
        settings = saved["method"].get(name, {})
        if (source := settings.get("source", name)) in BUILT_IN:
            defaults = settings_of(build_method(source, {}), {})
            found += [
                (("method", name, x), defaults[x], settings[x])
                for x in CHANGED_DEFAULTS
                if x in settings
            ]
        elif name in config.study.method:
            found += [(("method", name, x), True, settings.get(x, True)) for x in LEGACY_FLAGS]
    return found


def _is_given(values: Any, path: tuple[str, ...]) -> bool:
    for key in path:
        if key not in (values or {}):
            return False
        values = values[key]
    return True
