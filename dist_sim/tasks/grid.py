"""Find each scenario among those that a study has stored, by its resolved settings.

A job is a stored scenario if they agree in every setting that decides the rows, and in any other
that the study varies. Which keys this command varies does not matter.
"""

import itertools
import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from dist_sim.methods.own.method import LEGACY_FLAGS
from dist_sim.methods.registry import BUILT_IN, build_method, settings_of
from dist_sim.results.formats import CHANGED_DATA_DEFAULTS, CHANGED_DEFAULTS
from dist_sim.results.index import Entry, Index, read_index
from dist_sim.results.manifest import read_manifest, to_json
from dist_sim.support.errors import InputError
from dist_sim.tasks.jobs import FREE_KEYS, Job, as_text, folder_name

Settings = dict[str, Any]
# A stored study keeps its own value of these, unless the command gives another.
_KEPT = {
    *CHANGED_DEFAULTS,
    *CHANGED_DATA_DEFAULTS,
    *LEGACY_FLAGS,
    "r_formulas",
    "response_correlation",
}
_UNBINDING = "experiment", "more_trials", "depends_on"
_OPEN_GROUPS = "data.arguments.", "data.truth.", "population.response.", "population.gaps."
_GROUP_LABELS = {"population": "population.kind", "data": "data.kind"}
_ADDED_KEYS = {"level": 0.95, "data.truth": None}  # as a study of format 3 stands for them
_PATHS = "source", "truth", "path", "rules", "estimands"


def flat_settings(config: Mapping[str, Any], method_arguments: Mapping[str, Any]) -> Settings:
    """By dotted key. A built-in method has its defaults, and a file only its name."""
    methods = {}
    for name in config["methods"]:
        given = methods[name] = method_arguments.get(name, {})
        if given.get("source", name) in BUILT_IN:
            with suppress(InputError):
                methods[name] = json.loads(to_json(settings_of(build_method(name, given), given)))
    return {**_ADDED_KEYS, **dict(_leaves({**config, "method": methods}, ""))}


def _leaves(values: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _leaves(value, f"{prefix}{key}.")
        elif key in _PATHS and value and not prefix.startswith(_OPEN_GROUPS):
            names = [Path(str(x)).name for x in (value if isinstance(value, list) else [value])]
            yield prefix + key, names if isinstance(value, list) else names[0]
        else:
            yield prefix + key, value


def differing_keys(one: Settings, other: Settings, factors: list[str]) -> Iterator[str]:
    """A method that only one of them runs, or a key of a later release, makes no difference."""
    for key in one.keys() | other.keys():
        if one.get(key) == other.get(key):
            continue
        parts = key.split(".")
        if parts[0] == "method":
            is_comparable = all(parts[1] in x["methods"] for x in (one, other))
        else:
            is_comparable = (key in one and key in other) or key.startswith(_OPEN_GROUPS)
        is_free = FREE_KEYS.match(key) or key in _UNBINDING or parts[-1] in _KEPT
        if _is_under(key, factors) or (is_comparable and not is_free):
            yield key


def _is_under(key: str, factors: list[str]) -> bool:
    return any(key == x or key.startswith(f"{x}.") for x in factors)


def _level(settings: Settings, key: str) -> str:
    key = _GROUP_LABELS.get(key, key)
    return as_text(settings[key]) if key in settings else ""


class Grid:
    """The scenarios stored under `root`, to which `add` joins those of a command."""

    def __init__(self, root: Path, index: Index | None = None) -> None:
        self.root, self.index = root, index or read_index(root) or Index()
        self._stored: dict[str, Settings] = {}
        for entry in self.index.scenarios:
            if manifest := read_manifest(root / entry.folder):
                own = flat_settings(manifest["config"], manifest["method_arguments"])
                self._stored[entry.folder] = own

    def _factors(self, jobs: list[Job]) -> list[str]:
        return list(dict.fromkeys([*self.index.factors, *(x for job in jobs for x in job.swept)]))

    def _match(self, settings: Settings, factors: list[str], taken: set[str]) -> str | None:
        free = (x for x in self._stored.items() if x[0] not in taken)
        return next((x for x, y in free if not any(differing_keys(settings, y, factors))), None)

    def holds_any(self, jobs: list[Job]) -> bool:
        factors = self._factors(jobs)
        return any(self._match(_settings_of(job), factors, set()) for job in jobs)

    def add(self, jobs: list[Job]) -> list[Entry]:
        """Each job's entry. A setting becomes a factor if they all differ in it from all other
        stored scenarios, or if the tables could not tell two apart without it."""
        factors, settings = self._factors(jobs), list(map(_settings_of, jobs))
        names = [folder_name(_levels(x, y, factors)) for x, y in zip(jobs, settings, strict=True)]
        # A folder of the job's own name is its own, and refuses it if they do not agree.
        folders: list = [x if x in self._stored else None for x in names]
        for place, own in enumerate(settings):
            folders[place] = folders[place] or self._match(own, factors, set(folders))
        others = [y for x, y in self._stored.items() if x not in folders]
        apart = [set(differing_keys(x, y, [])) for x in settings[:1] for y in others]
        apart += [set(differing_keys(x, y, [])) for x in settings for y in others[:1]]
        telling = set.intersection(*apart or [set()])
        for own, other in itertools.product(settings, others):
            if all(_level(own, key) == _level(other, key) for key in factors):
                telling |= set(differing_keys(own, other, []))
        factors += sorted(key for key in telling if not _is_under(key, factors))
        by_folder = {entry.folder: entry for entry in self.index.scenarios}
        for folder, own in self._stored.items():
            levels = by_folder[folder].levels
            levels |= {key: _level(own, key) for key in factors if key not in levels}
        entries = []
        for job, own, folder, name in zip(jobs, settings, folders, names, strict=True):
            levels = _levels(job, own, factors)
            entry = by_folder.setdefault(folder or name, Entry(folder or name, levels))
            entry.levels, entry.failure = {**levels, **entry.levels}, ""
            entries.append(entry)
        self.index.factors, self.index.scenarios = factors, list(by_folder.values())
        return entries


def _settings_of(job: Job) -> Settings:
    resolved = job.config.resolved()
    return flat_settings(resolved, resolved["method"])


def _levels(job: Job, settings: Settings, factors: list[str]) -> dict[str, str]:
    return {key: job.swept.get(key) or _level(settings, key) for key in factors}


def find_grid(root: Path, jobs: list[Job]) -> Grid:
    """Without `output`, that of a stored study which holds any of the jobs, if `root` has none."""
    grid = Grid(root)
    if jobs[0].config.output is None and not grid.index.scenarios:
        for folder in sorted(root.parent.glob("sweep-*")):
            with suppress(InputError):  # a damaged study is no concern of this run
                if (other := Grid(folder)).holds_any(jobs):
                    return other
    return grid
