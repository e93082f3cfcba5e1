"""Hydra's part: command-line overrides in, one plain mapping for each job out."""

import itertools
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from hydra import compose, initialize_config_dir
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from dist_sim.checks import check_choice
from dist_sim.config import CONF, Config, make_config
from dist_sim.errors import InputError

_GROUPS = ("experiment", "data", "population", "ray")
_PATHS = ("data.path", "output", "replay.export")


class Job(NamedTuple):
    """`swept` has this job's value of each key that the command sweeps over."""

    config: Config
    swept: dict[str, str]


def compose_jobs(settings: Sequence[str], multirun: bool, config_dir: str | None) -> list[Job]:
    overrides = [_parse(setting, multirun) for setting in settings]
    choices, swept = [], []
    for override in overrides:
        key = override.key_or_group
        if not override.is_sweep_override():
            choices.append([(key, override.get_value_element_as_str())])
        elif multirun and override.is_discrete_sweep():
            choices.append([(key, value) for value in override.sweep_string_iterator()])
            swept.append(key)
        else:
            values = override.get_value_string()
            raise InputError(
                f"{key}={values} has several values. "
                f"Write '{key}=[{values}]' for a list, or add -m to sweep."
            )
    folders = [CONF]
    if config_dir is not None:
        folders.append(Path(config_dir).absolute())
        if not folders[-1].is_dir():
            raise InputError(f"--config-dir: there is no folder {config_dir}.")
    return [
        Job(make_config(_compose(pairs, folders)), {key: x for key, x in pairs if key in swept})
        for pairs in itertools.product(*choices)
    ]


def _parse(setting: str, multirun: bool) -> Override:
    """Hydra's grammar, except that a value which it cannot read, such as a file name, is text."""
    key, equals, value = setting.lstrip("+").partition("=")
    if not equals or key.startswith("~"):
        raise InputError(f"Settings have the form key=value, and {setting!r} has not. See --help.")
    parser, quoted = OverridesParser.create(), QuotedString(value, Quote.single).with_quotes()
    is_path = (
        key in _PATHS and not multirun and value != "null" and not value.startswith(("'", '"'))
    )
    for text in [quoted] if is_path else [value, _requoted(value) or quoted]:
        try:
            return parser.parse_override(f"{key}={text}")
        except HydraException:
            continue
    raise InputError(f"Cannot read {setting!r}. Put names with spaces or signs in quotes.")


def _requoted(value: str) -> str | None:
    """A list with names that Hydra takes only in quotes, such as [âge,revenu net]."""
    if not value.startswith(("[", "{")):
        return None
    try:
        return json.dumps(yaml.safe_load(value), ensure_ascii=False) if value[0] == "[" else value
    except yaml.YAMLError:
        return value


def _compose(pairs: Sequence[tuple[str, str]], folders: list[Path]) -> dict[str, Any]:
    overrides = [f"hydra.searchpath={json.dumps([f'file://{x.as_posix()}' for x in folders[1:]])}"]
    for key, value in pairs:
        if key in _GROUPS and not value.startswith("{"):
            files = (path for folder in folders for path in folder.glob(f"{key}/*.yaml"))
            check_choice(key, value, sorted(path.stem for path in files))
            overrides.append(f"{key}={value}")
        else:
            # Any key may be added. The dataclasses know which exist, and word the error better.
            overrides.append(f"++{key}={value}")
    try:
        with initialize_config_dir(str(CONF), version_base=None):
            values: Any = OmegaConf.to_container(compose("config", overrides), resolve=True)
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        raise InputError(" ".join(str(error).splitlines()[:2])) from None
    return values
