"""One run's configuration: plain mappings in, checked frozen dataclasses out.

The command line and `run_study` both come through here, and so take the same keys.
"""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import yaml

from dist_sim.checks import build_settings, check_choice, check_count, check_number
from dist_sim.data.settings import DataSettings
from dist_sim.errors import InputError
from dist_sim.execution.settings import RaySettings
from dist_sim.methods.bootstrap import DEFAULT_REPLICATES
from dist_sim.results.manifest import conflicts, new_manifest, read_manifest, to_json
from dist_sim.study.plan import Plan
from dist_sim.study.settings import (
    MoreTrials,
    PopulationSettings,
    PrecisionSettings,
    SamplingSettings,
    Skip,
    StudySettings,
)

CONF = Path(__file__).parent / "conf"
TASKS = ("simulate", "estimate", "tree", "importance", "summarize", "replay")
_GRID = ("variable_sets", "fractions", "methods", "trials", "skip")
_SECTIONS = {
    "population": PopulationSettings,
    "sampling": SamplingSettings,
    "precision": PrecisionSettings,
}
KEYS = (
    *("task", "experiment", "data", "output", "seed", *_GRID, "method", *_SECTIONS),
    *("bootstrap", "time_limit", "ray", "replay"),
)


@dataclass(frozen=True)
class ReplaySettings:
    variable_set: str | None = None
    fraction: float | None = None
    method: str | None = None
    trial: int | None = None
    export: str | None = None

    def __post_init__(self) -> None:
        check_number("fraction", self.fraction, 0, 1, optional=True)
        check_count("trial", self.trial, least=0, optional=True)


@dataclass(frozen=True)
class Config:
    task: str
    experiment: str
    output: Path | None
    data: DataSettings
    study: StudySettings
    ray: RaySettings
    replay: ReplaySettings

    def resolved(self) -> dict[str, Any]:
        """Every setting with its value, and with paths that hold from any folder."""
        study = asdict(self.study)
        del study["optional_sets"]
        data = replace(self.data, path=self.data.path and _absolute(self.data.path))
        values = {"task": self.task, "experiment": self.experiment, **study}
        return json.loads(to_json({**values, "data": asdict(data), "ray": asdict(self.ray)}))

    def folder(self, plan: Plan) -> Path:
        """Without `output`, a folder that the same study gets again, however far it is extended.

        That is the first of a numbered series whose stored rows, if any, this run can join.
        """
        if self.output is not None:
            return self.output
        label = Path(self.data.path).name.split(".")[0] if self.data.path else self.data.kind
        digest = hashlib.sha256(to_json(plan.basis).encode()).hexdigest()[:8]
        name = f"{label}-{self.experiment}-{digest}"
        folder, number = Path("runs", name), 1
        while stored := read_manifest(folder):
            if not conflicts(stored, new_manifest(plan, {}, plan.columns(stored["variable_sets"]))):
                break
            number += 1
            folder = Path("runs", f"{name}-{number}")
        return folder


def read_experiment(name: str) -> dict[str, Any]:
    check_choice("experiment", name, sorted(path.stem for path in CONF.glob("experiment/*.yaml")))
    return yaml.safe_load((CONF / "experiment" / f"{name}.yaml").read_text())


def make_config(values: Mapping[str, Any]) -> Config:
    """`values["experiment"]` is the experiment's own mapping. It fills the grid's unset keys."""
    for key in values:
        check_choice("setting", key, KEYS)
    task = values.get("task", "simulate")
    check_choice("task", task, TASKS)
    output = values.get("output")
    return Config(
        task,
        str(values["experiment"].get("name", "study")),
        None if output is None else Path(str(output)).expanduser(),
        build_settings(DataSettings, values.get("data", {}), "data."),
        _study_settings(values, task),
        build_settings(RaySettings, values.get("ray", {}), "ray."),
        build_settings(ReplaySettings, values.get("replay", {}), "replay."),
    )


def _study_settings(values: Mapping[str, Any], task: str) -> StudySettings:
    experiment, given = (
        values["experiment"],
        {x: values[x] for x in _GRID if values.get(x) is not None},
    )
    for key in experiment:
        check_choice(
            "setting",
            f"experiment.{key}",
            [f"experiment.{x}" for x in ("name", *_GRID, "more_trials")],
        )
    grid = {**experiment, **given}
    method = _method_settings(values.get("method") or {})
    methods = _listed(grid.get("methods"))
    if "methods" not in given:  # one entry is enough for a user's method to join
        methods += [name for name in method if "source" in method[name]]
    more = [] if "trials" in given else _listed(experiment.get("more_trials"))
    bootstrap = values.get("bootstrap")
    return StudySettings(
        variable_sets=tuple(dict.fromkeys(map(str, _listed(grid.get("variable_sets"))))),
        fractions=tuple(_distinct(_listed(grid.get("fractions")))),
        methods=tuple(dict.fromkeys(map(str, methods))),
        trials=grid.get("trials", 0),
        seed=values.get("seed", 0),
        optional_sets="variable_sets" not in given,
        more_trials=tuple(build_settings(MoreTrials, x, "more_trials.") for x in more),
        skip=tuple(build_settings(Skip, x, "skip.") for x in _listed(grid.get("skip"))),
        method=method,
        bootstrap=DEFAULT_REPLICATES * (task == "estimate") if bootstrap is None else bootstrap,
        time_limit=values.get("time_limit", StudySettings.time_limit),
        **{
            key: build_settings(kind, values.get(key) or {}, f"{key}.")
            for key, kind in _SECTIONS.items()
        },
    )


def _method_settings(values: Any) -> dict[str, dict[str, Any]]:
    if not isinstance(values, Mapping):
        raise InputError(
            f"To choose methods, write 'methods=[{values}]'. `method` holds their settings."
        )
    settings = {}
    for name, given in values.items():
        if not isinstance(given, Mapping):
            raise InputError(
                f"method.{name} takes keys, as in method.{name}.key=value, not {given!r}."
            )
        settings[str(name)] = dict(given)
        file, colon, member = str(given.get("source", "")).rpartition(":")
        if file.endswith(".py"):
            settings[str(name)]["source"] = f"{_absolute(file)}{colon}{member}"
    return settings


def _listed(value: Any) -> list[Any]:
    if isinstance(value, Iterable) and not isinstance(value, str | Mapping):
        return list(value)
    return [] if value is None else [value]


def _distinct(values: list[Any]) -> list[Any]:
    return [value for position, value in enumerate(values) if value not in values[:position]]


def _absolute(path: str) -> str:
    return str(Path(path).expanduser().absolute())
