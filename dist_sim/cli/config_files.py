"""Hydra's composition: the config groups' files and a job's settings, as one plain mapping."""

import functools
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml
from hydra import compose, initialize_config_dir
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from dist_sim.support.checks import check_choice
from dist_sim.support.errors import InputError
from dist_sim.support.nesting import check_size
from dist_sim.tasks.settings import CONF, EXPERIMENT_KEYS, read_experiment

GROUPS = ("experiment", "data", "population", "method", "ray")
_MOST_CHARACTERS = 50_000  # of a file with aliases
_FOLDER_KEYS = "hydra.run.dir", "hydra.sweep.dir"


@dataclass(frozen=True)
class ConfigFiles:
    """Ours, and then those in the user's folder."""

    folders: tuple[Path, ...]
    _composed: dict[tuple, Any] = field(default_factory=dict)  # Hydra takes 0.1 s for each

    @classmethod
    def including(cls, folder: str | None) -> "ConfigFiles":
        if folder is not None and not Path(folder).is_dir():
            raise InputError(f"--config-dir: there is no folder {folder}.")
        for group in GROUPS if folder is not None else ():
            for path in Path(str(folder), group).rglob("*.yaml"):
                _check_aliases(path)
        return cls((CONF,) if folder is None else (CONF, Path(folder).absolute()))

    def options(self, key: str) -> list[str]:
        files = (path for folder in self.folders for path in folder.glob(f"{key}/*.yaml"))
        return sorted({path.stem for path in files}) if key in GROUPS else []

    def compose(
        self, pairs: Sequence[tuple[str, str]], multirun: bool, varied: Mapping[str, Any] = {}
    ) -> dict[str, Any]:
        """Any key may be set. The dataclasses know which exist, and word the error better.

        `varied` are the values of one scenario of `vary`, which come last.
        """
        names = {x: y for x, y in varied.items() if x in GROUPS and isinstance(y, str)}
        pairs = [
            *(x for x in pairs if x[0] not in (*names, *["vary"] * bool(varied))),
            *names.items(),
        ]
        chosen = {key: text for key, text in pairs if key in GROUPS and not text.startswith("{")}
        for key, text in chosen.items():
            for name in text.strip("[]").split(",") if key == "method" else [text]:
                check_choice(key, name, self.options(key))
        try:
            if (choice := tuple(chosen.items())) not in self._composed:
                self._composed[choice] = OmegaConf.to_container(self._from_files(chosen))
            config = OmegaConf.create(self._composed[choice])
            for key, text in pairs:
                if chosen.get(key) != text:
                    _check_hydra_key(key)
                    OmegaConf.update(config, key, _value_of(key, text), force_add=True)
            for key in varied.keys() - names.keys():
                OmegaConf.update(config, key, varied[key], force_add=True)
            values: Any = OmegaConf.to_container(config, resolve=True)
        except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
            raise InputError(" ".join(str(error).splitlines()[:2])) from None
        folders = dict(_leaves(values.pop("hydra", {}), "hydra"))
        if values.get("output") is None:
            values["output"] = folders.get(_FOLDER_KEYS[multirun])
        if "vary" in (experiment := values.get("experiment") or {}):
            values.setdefault("vary", experiment.pop("vary"))
        return values

    def _from_files(self, chosen: Mapping[str, str]) -> DictConfig:
        config = self._load(chosen)
        if "experiment" not in config:
            self._take_global_experiment(config, chosen)
        if "method" in chosen:  # as a user of Hydra expects, these are then the methods that run
            config.methods = list(self._load({"method": chosen["method"]}).get("method", {}))
        return config

    def _load(self, chosen: Mapping[str, str]) -> DictConfig:
        places = json.dumps([f"file://{folder.as_posix()}" for folder in self.folders[1:]])
        overrides = [f"hydra.searchpath={places}", *(f"{x}={name}" for x, name in chosen.items())]
        with initialize_config_dir(str(CONF), version_base=None):
            config = compose("config", overrides)
        OmegaConf.set_struct(config, False)
        return config

    def _take_global_experiment(self, config: DictConfig, chosen: Mapping[str, str]) -> None:
        """A file that starts with `# @package _global_` has set its keys at the top level."""
        name = chosen["experiment"]
        paths = (folder / "experiment" / f"{name}.yaml" for folder in self.folders)
        written = yaml.safe_load(next(filter(Path.exists, paths)).read_bytes()) or {}
        config.experiment = {**read_experiment("quick"), "name": name}
        for key in EXPERIMENT_KEYS:
            if config.get(key) is not None and not isinstance(config[key], DictConfig):
                config.experiment[key] = config.pop(key)
        if "population" in chosen and "population" not in config:  # the file's name replaced it
            config.population = self._load({"population": chosen["population"]}).population
        for key, value in _leaves(written.get("hydra", {}), "hydra"):  # Hydra keeps these to itself
            _check_hydra_key(key)
            OmegaConf.update(config, key, value, force_add=True)


@functools.cache
def _value_of(key: str, text: str) -> Any:
    return OverridesParser.create().parse_override(f"{key}={text}").value()


def _check_aliases(path: Path) -> None:
    """Hydra would write them all out. It words any other fault of a file that is chosen."""
    with suppress(OSError, yaml.YAMLError, RecursionError):
        content = path.read_bytes()
        if any(isinstance(x, yaml.AliasEvent) for x in yaml.parse(content, yaml.BaseLoader)):
            check_size(yaml.load(content, yaml.BaseLoader), str(path), _MOST_CHARACTERS)


def _leaves(value: Any, key: str) -> Iterator[tuple[str, Any]]:
    if not isinstance(value, Mapping):
        yield key, value
        return
    for name, inner in value.items():
        yield from _leaves(inner, f"{key}.{name}")


def _check_hydra_key(key: str) -> None:
    if key.replace("/", ".").partition(".")[0] == "hydra" and key not in _FOLDER_KEYS:
        raise InputError(
            f"{key} is not offered. Of Hydra's own keys, dist_sim takes "
            f"{' and '.join(_FOLDER_KEYS)}. For parallel work, see the ray.* keys."
        )
