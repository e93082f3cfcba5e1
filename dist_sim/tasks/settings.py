"""One run's configuration: plain mappings in, checked frozen dataclasses out.

The command line and `run_study` both come through here, and so take the same keys.
"""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any

import yaml

from dist_sim.execution.settings import RaySettings
from dist_sim.files.write.export import FORMATS
from dist_sim.inference.bootstrap import DEFAULT_REPLICATES
from dist_sim.inference.estimands.catalogue import EstimandSettings
from dist_sim.inference.estimands.formula.expressions import outcome_column
from dist_sim.methods.registry import named_method
from dist_sim.results.manifest import to_json
from dist_sim.results.mirror import Mirror
from dist_sim.results.remote import Remote
from dist_sim.study.advice import AdviseSettings
from dist_sim.study.settings import (
    MoreTrials,
    PopulationSettings,
    PrecisionSettings,
    SamplingSettings,
    Skip,
    StudySettings,
    population_type,
)
from dist_sim.support.checks import (
    build_settings,
    check_choice,
    check_count,
    check_flag,
    check_number,
    listed,
)
from dist_sim.support.errors import InputError
from dist_sim.support.ray_job import lasting
from dist_sim.support.user_code import absolute_source
from dist_sim.survey.settings import DataSettings
from dist_sim.survey.sources.generator import PILOT_SIZE
from dist_sim.survey.survey import NO_TARGET
from dist_sim.survey.totals import CalibrationSettings
from dist_sim.tasks.table import CALIBRATION_KEYS, MEASURE_KEYS, TASKS, WANTED_KEYS

# Inside the package when it is installed from a wheel, and beside it in a checkout.
CONF = next(x for x in (Path(__file__).parents[k] / "conf" for k in (1, 2)) if x.is_dir())
_ADVISE_TRIALS = 100
_GRID = ("variable_sets", "fractions", "methods", "trials", "skip")
EXPERIMENT_KEYS = ("name", *_GRID, "more_trials", "population")
_SECTIONS = {
    "population": PopulationSettings,
    "sampling": SamplingSettings,
    "precision": PrecisionSettings,
}
_OF_SOME_TASKS = tuple(dict.fromkeys(key for task in TASKS.values() for key in task.keys))
KEYS = (
    *("task", "experiment", "data", "output", "seed", *_GRID, "method", *_SECTIONS, "sizes"),
    *("bootstrap", "time_limit", "depends_on", "vary", "ray", "replay", *_OF_SOME_TASKS),
)


@dataclass(frozen=True)
class ReplaySettings:
    variable_set: str | None = None
    fraction: float | None = None
    method: str | None = None
    trial: int | None = None
    export: str | None = None
    scenario: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.scenario, Mapping | None):
            raise InputError("scenario takes levels of factors, as in {data.arguments.rho:0.3}.")
        check_number("fraction", self.fraction, 0, optional=True)
        check_count("trial", self.trial, least=0, optional=True)


@dataclass(frozen=True)
class ImputeSettings:
    columns: tuple[str, ...] | None = None
    hide: bool = True

    def __post_init__(self) -> None:
        check_flag("hide", self.hide)
        if self.columns is not None:
            object.__setattr__(self, "columns", tuple(map(str, listed(self.columns))))


@dataclass(frozen=True)
class OutputSettings:
    """What the tasks on the whole data write."""

    format: str
    guard_formulas: bool
    impute: ImputeSettings
    advise: AdviseSettings


@dataclass(frozen=True)
class Config:
    """`given` is the mapping that it was made from, which tells a choice from a default."""

    given: Mapping[str, Any]
    task: str
    experiment: str
    output: Path | None
    mirror: Mirror
    data: DataSettings
    study: StudySettings
    ray: RaySettings
    replay: ReplaySettings
    delivery: OutputSettings
    calibration: CalibrationSettings

    @property
    def label(self) -> str:
        """The start of the name of its folder."""
        return Path(self.data.path).name.split(".")[0] if self.data.path else self.data.kind

    def folder_named(self, kind: str, identity: object) -> Path:
        """`output`, or else a folder that a run of the same `identity` gets again."""
        digest = hashlib.sha256(to_json(identity).encode()).hexdigest()[:8]
        return self.output or lasting("runs") / f"{self.label}-{kind}-{digest}"

    @property
    def own_folder(self) -> Path:
        """For a task that stores no trials, and so goes by all its settings."""
        return self.folder_named(self.task, {**self.resolved(), "ray": None})

    def mirror_of(self, folder: Path) -> Mirror:
        """Where this run is backed up: the mirror itself if `output` is set, and otherwise a
        subfolder named after the run."""
        return self.mirror if self.output else self.mirror.at(folder.name)

    def resolved(self) -> dict[str, Any]:
        """Every setting with its value, and with paths that hold from any folder.

        The mirror is left out, since its URL may hold a password.
        """
        values = {"task": self.task, "experiment": self.experiment, **self.study.resolved()}
        values |= {**asdict(self.delivery), **vars(self.calibration)}
        values["totals"] = values["totals"] and _absolute(str(values["totals"]))
        values = {
            x: y for x, y in values.items() if x in TASKS[self.task].keys or x not in _OF_SOME_TASKS
        }
        data = {x.name: getattr(self.data, x.name) for x in fields(self.data) if x.repr}
        data["path"] = data["path"] and _absolute(data["path"])
        return json.loads(to_json({**values, "data": data, "ray": asdict(self.ray)}))


def read_experiment(name: str) -> dict[str, Any]:
    check_choice("experiment", name, sorted(path.stem for path in CONF.glob("experiment/*.yaml")))
    return yaml.safe_load((CONF / "experiment" / f"{name}.yaml").read_text())


def make_config(values: Mapping[str, Any]) -> Config:
    """`values["experiment"]` is the experiment's own mapping. It fills the grid's unset keys."""
    for key in values:
        check_choice("setting", key, KEYS)
    task = values.get("task", "simulate")
    check_choice("task", task, TASKS)
    for key in _OF_SOME_TASKS:
        if values.get(key) is not None:
            _check_task_takes(key, task, key)
    output = values.get("output")
    data = build_settings(DataSettings, values.get("data", {}), "data.")
    own = _for_generator(values, data) if data.kind == "generator" else values
    study = _study_settings(own, task, has_own_terms=data.truth is not None)
    data = replace(data, depends_on=study.depends_on)
    if data.target is None and data.kind in ("table", "generator") and TASKS[task].needs_target:
        outcomes = map(outcome_column, study.wanted.models)
        data = replace(data, target=next(iter([*outcomes, *study.population.gaps]), None))
        if data.target is None and data.kind == "generator" and not study.wanted.statistics:
            data = replace(data, target=NO_TARGET)
    if study.population.type.draws_from_function and data.kind != "generator":
        raise InputError("To draw from a function, write data=generator data.source=my.py:make.")
    if data.respondent is not None:
        _check_task_takes("totals", task, "data.respondent")
    if (column := study.population.response_probability) is not None:
        data = replace(data, exclude=(*data.exclude, column))  # no method may know it
    return Config(
        values,
        task,
        str(values["experiment"].get("name", "study")),
        None if output is None else lasting(str(output)),
        _mirror(values.get("mirror"), output),
        data,
        study,
        build_settings(RaySettings, values.get("ray") or {}, "ray."),
        build_settings(ReplaySettings, values.get("replay", {}), "replay."),
        _delivery(values),
        CalibrationSettings(**_given(values, CALIBRATION_KEYS)),
    )


def _check_task_takes(key: str, task: str, setting: str) -> None:
    if key not in TASKS[task].keys:
        tasks = " or ".join(name for name, x in TASKS.items() if key in x.keys)
        raise InputError(f"{setting} belongs to task={tasks}, and this is {task}.")


def _mirror(url: object, output: object) -> Mirror:
    if url is None:
        return Mirror()
    remote = Remote(str(url if "://" in str(url) else lasting(str(url))))
    if Path(remote.url.removeprefix("file://")).is_relative_to(
        lasting(str(output or "runs")).absolute()
    ):
        raise InputError("The mirror lies inside the output, and would be lost with it. Move it.")
    return Mirror(remote)


def _delivery(values: Mapping[str, Any]) -> OutputSettings:
    check_choice("format", values.get("format", FORMATS[0]), FORMATS)
    check_flag("guard_formulas", values.get("guard_formulas", True))
    return OutputSettings(
        values.get("format", FORMATS[0]),
        values.get("guard_formulas", True),
        build_settings(ImputeSettings, values.get("impute") or {}, "impute."),
        build_settings(AdviseSettings, values.get("advise") or {}, "advise."),
    )


def _for_generator(values: Mapping[str, Any], data: DataSettings) -> Mapping[str, Any]:
    """A generator is its own population and design. Other tasks take one draw as their table."""
    # Without a target, terms in data.truth or functions take the place of the default mean.
    has_no_mean = data.target is None and (data.truth or values.get("estimands"))
    if (
        has_no_mean
        and values.get("statistics") is None
        and not (data.truth is None and values.get("models"))
    ):
        values = {**values, "statistics": []}
        if not values.get("models"):  # no built-in method has anything to treat
            values["experiment"] = {**values["experiment"], "methods": ["SIM"] * (not data.truth)}
    if not TASKS[values.get("task", "simulate")].is_study:
        return values
    kind = population_of(values).get("kind")
    is_own = kind and population_type(kind).draws_from_function  # as in a stored study's settings
    if not is_own and any(values.get(x) for x in ("fractions", "population", "sampling")):
        raise InputError(
            "data=generator draws each sample itself. Leave out fractions, population and "
            "sampling, and give the sizes of the samples, as in 'sizes=[500,2000]'."
        )
    experiment = {**values["experiment"], "variable_sets": "all", "population": None}
    own = {"population": "generator", "sizes": values.get("sizes") or PILOT_SIZE}
    return {**values, **own, "experiment": experiment}


def _study_settings(values: Mapping[str, Any], task: str, has_own_terms: bool) -> StudySettings:
    experiment, given = values["experiment"], _given(values, _GRID)
    for key in experiment:
        check_choice("setting", f"experiment.{key}", [f"experiment.{x}" for x in EXPERIMENT_KEYS])
    if TASKS[task].methods:
        experiment = _for_one_answer(experiment, values, task)
    grid = {**experiment, **given}
    method = _method_settings(values.get("method") or {})
    methods = [_with_settings(x, method) for x in listed(grid.get("methods"))]
    if "methods" not in given:  # one entry is enough for a user's method to join
        methods += [name for name in method if "source" in method[name]]
    more = [] if "trials" in given else listed(experiment.get("more_trials"))
    bootstrap, sizes = values.get("bootstrap"), _distinct(listed(values.get("sizes")))
    if sizes and "fractions" in given:
        raise InputError("sizes and fractions both say how large the samples are. Give one.")
    population = {**population_of(experiment), **population_of(values)}
    sections = {**values, "population": population}
    depends_on = tuple(_absolute(os.fspath(x)) for x in listed(values.get("depends_on")))
    return StudySettings(
        variable_sets=tuple(dict.fromkeys(map(str, listed(grid.get("variable_sets"))))),
        fractions=tuple(_distinct(listed(grid.get("fractions")))),
        methods=tuple(dict.fromkeys(methods)),
        trials=grid.get("trials", 0),
        seed=values.get("seed", 0),
        optional_sets="variable_sets" not in given,
        more_trials=tuple(build_settings(MoreTrials, x, "more_trials.") for x in more),
        skip=tuple(build_settings(Skip, x, "skip.") for x in listed(grid.get("skip"))),
        method=method,
        bootstrap=DEFAULT_REPLICATES * TASKS[task].refits if bootstrap is None else bootstrap,
        time_limit=values.get("time_limit", StudySettings.time_limit),
        sizes=tuple(sizes),
        wanted=EstimandSettings.of(
            **_given(values, WANTED_KEYS), depends_on=depends_on, has_own_terms=has_own_terms
        ),
        **_given(values, ("level", *MEASURE_KEYS)),
        depends_on=depends_on,
        redo=tuple(_with_settings(x, {}) for x in listed(values.get("redo"))),
        **{
            key: build_settings(kind, sections.get(key) or {}, f"{key}.")
            for key, kind in _SECTIONS.items()
        },
    )


def _for_one_answer(experiment: Mapping[str, Any], values: Mapping[str, Any], task: str) -> dict:
    if len(listed(values.get("variable_sets"))) > 1:
        raise InputError(f"task={task} takes one of variable_sets. Choose one.")
    is_default = experiment.get("name") == "quick"
    own = {
        "variable_sets": "all",
        "methods": TASKS[task].methods if is_default else experiment.get("methods"),
    }
    if task != "advise":
        return {**experiment, **own}
    if any(
        values.get(x) for x in ("fractions", "sizes", "precision", "skip")
    ) or "kind" in population_of(values):
        raise InputError(
            "task=advise simulates your own sample size in the forest and linear populations, and "
            "stops by its own rule. Leave out fractions, sizes, population, precision and skip."
        )
    return {**own, "fractions": 1, "trials": _ADVISE_TRIALS}


def population_of(values: Mapping[str, Any]) -> dict[str, Any]:
    """The `population` keys among these. A name stands for its kind, as does `truncate_at`."""
    given = values.get("population") or {}
    if not isinstance(given, Mapping):
        return {"kind": given}
    return {"kind": "paper", **given} if "truncate_at" in given else dict(given)


def _method_settings(values: Any) -> dict[str, dict[str, Any]]:
    if not isinstance(values, Mapping):
        raise InputError(
            f"To choose methods, write 'methods=[{values}]'. `method` holds their settings."
        )
    settings = {}
    for name, given in values.items():
        if callable(given) or hasattr(given, "fit"):
            given = {"source": given}
        if not isinstance(given, Mapping):
            raise InputError(
                f"method.{name} takes keys, as in method.{name}.key=value, not {given!r}."
            )
        settings[str(name)] = dict(given)
        if "source" in given:
            settings[str(name)]["source"] = absolute_source(given["source"])
    return settings


def _with_settings(method: Any, settings: dict[str, dict[str, Any]]) -> str:
    """The name of an entry of `methods`. A function or model becomes the source under its own."""
    name, own = (
        named_method(method, {})
        if callable(method) or hasattr(method, "fit")
        else (str(method), {})
    )
    if own and settings.setdefault(name, {}).setdefault("source", method) is not method:
        raise InputError(f'Two methods are named {name}. Name each: method={{"A": function}}.')
    return name


def _given(values: Mapping[str, Any], keys: Iterable[str]) -> dict[str, Any]:
    return {key: values[key] for key in keys if values.get(key) is not None}


def _distinct(values: list[Any]) -> list[Any]:
    return [value for position, value in enumerate(values) if value not in values[:position]]


def _absolute(path: str) -> str:
    return str(Path(path).expanduser().absolute())
