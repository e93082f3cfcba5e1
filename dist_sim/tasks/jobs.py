"""The jobs of a sweep: `vary` spelled out, and the names of their folders."""

import hashlib
import itertools
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from dist_sim.results.manifest import to_json
from dist_sim.support.checks import listed
from dist_sim.support.errors import InputError
from dist_sim.support.ray_job import lasting
from dist_sim.tasks.settings import Config

# Keys that extend a study, move it or sum it up, and so do not tell which study it is.
FREE_KEYS = re.compile(
    r"\+*(task|trials|methods|fractions|sizes|variable_sets|skip|time_limit|ray|precision|mirror"
    r"|redo|reference|null_value|replay)\b"
)
_FIXED_KEYS = {"task", "output", "mirror", "vary", "depends_on", "redo"}
_EXAMPLE = "'vary={data.arguments.rho:[0,0.5],method.MINE.k:[5,20]}'"


class Job(NamedTuple):
    """`swept` has this job's value, as text, of each key that is varied."""

    config: Config
    swept: dict[str, str]


def combinations(vary: Any) -> list[dict[str, Any]]:
    """The settings of each scenario. A dict of lists is crossed, and a list of dicts is not."""
    if isinstance(vary, Mapping):
        levels = {str(key).strip(): listed(values) for key, values in vary.items()}
        if empty := [key for key, values in levels.items() if not values]:
            raise InputError(f"vary gives {empty[0]} no value. List at least one.")
        return [dict(zip(levels, x, strict=True)) for x in itertools.product(*levels.values())]
    if not listed(vary) or not all(isinstance(x, Mapping) for x in listed(vary)):
        raise InputError(f"vary takes keys with lists of values, as in {_EXAMPLE}.")
    return [{str(key).strip(): value for key, value in x.items()} for x in listed(vary)]


def check_sweep(jobs: list[Job]) -> None:
    if fixed := _FIXED_KEYS & {key for job in jobs for key in job.swept}:
        raise InputError(f"All jobs of a sweep have one {min(fixed)}, so it cannot be varied.")
    names = [folder_name(job.swept) for job in jobs]
    if len(set(names)) < len(names):
        repeated = next(name for name in names if names.count(name) > 1)
        raise InputError(f"The scenario {repeated} comes twice. Give each value once.")


def as_text(value: Any) -> str:
    """As a command would have it."""
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{key}:{as_text(x)}" for key, x in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{','.join(map(as_text, value))}]"
    if value is None or isinstance(value, bool):
        return to_json(value)
    return getattr(value, "__name__", None) or re.sub(r" at 0x\w+", "", str(value))


def with_value(values: Any, path: tuple[str, ...], value: Any) -> Any:
    """A copy of nested settings, with one more."""
    if not path:
        return value
    values = values or {}
    if not isinstance(values, Mapping):  # `population` and a method may be given by a short form
        values = {"kind" if isinstance(values, str) else "source": values}
    return {**values, path[0]: with_value(values.get(path[0]), path[1:], value)}


def folder_name(swept: Mapping[str, str]) -> str:
    label = ",".join(f"{key}={value}" for key, value in sorted(swept.items())) or "job"
    name = re.sub(r"[^\w.,=+-]", "_", label)[:100]
    return name if name == label else f"{name}-{hashlib.sha256(label.encode()).hexdigest()[:6]}"


def sweep_folder(naming: list[str], jobs: list[Job]) -> Path:
    """`naming` are the command's settings as `key=value`. Those that all jobs share name it."""
    swept = {key for job in jobs for key in job.swept}
    words = sorted(x.lstrip("+") for x in naming if not FREE_KEYS.match(x))
    words = [x for x in words if x.partition("=")[0] not in (*swept, "vary")] + sorted(swept)
    digest = hashlib.sha256(" ".join(words).encode()).hexdigest()[:8]
    return jobs[0].config.output or lasting("runs") / f"sweep-{digest}"


def placed(config: Config, root: Path, name: str) -> Config:
    """A job's settings, with a folder of its own inside the sweep's."""
    return replace(config, output=root / name, mirror=config.mirror_of(root).at(name))
