"""Hydra's grammar: the words of a command in, the settings of each of its jobs out."""

import itertools
import re
from collections.abc import Sequence
from typing import cast

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, Override, Quote, QuotedString, ValueType
from hydra.errors import HydraException

from dist_sim.cli.config_files import GROUPS, ConfigFiles
from dist_sim.support.errors import InputError
from dist_sim.tasks.jobs import Job, as_text, combinations
from dist_sim.tasks.settings import make_config

_PATHS = (
    "data.path",
    "totals",
    "data.rules",
    "output",
    "mirror",
    "replay.export",
    "hydra.run.dir",
    "hydra.sweep.dir",
)
# The keys whose values are the names of columns, or codes as a file writes them.
_NAMES = re.compile(
    r"data\.(target|weight|strata|cluster|fpc|categorical|numeric|exclude|keep|replicate_weights"
    r"|missing_codes|ordered|not_applicable|variable_sets|sheet|member|respondent)(\..+)?"
    r"|by|variable_sets|impute\.columns"
    r"|sampling\.(strata|size|cluster)|population\.response_probability"
    r"|method\.\w+\.(auxiliary|classes)"
)
# What stands between the MARKS of a list: quoted text, an interpolation, or bare words.
_WORD = (
    r"""'(?:\\.|[^'])*'(?=\s*(?:[MARKS]|$))|"(?:\\.|[^"])*"(?=\s*(?:[MARKS]|$))"""
    r"|(?!\s)(?:\s*(?:\$\{[^}]*\}|\\.|[^\sMARKS]))+"
)


def compose_jobs(settings: Sequence[str], multirun: bool, config_dir: str | None) -> list[Job]:
    overrides = [_parse(setting, multirun) for setting in settings]
    files, choices, swept = ConfigFiles.including(config_dir), [], []
    for override in overrides:
        key = override.key_or_group
        if not override.is_sweep_override():
            choices.append([(key, override.get_value_element_as_str())])
        elif multirun and override.value_type == ValueType.GLOB_CHOICE_SWEEP:
            names = cast(Glob, override.value()).filter(files.options(key))
            if not names:
                raise InputError(f"{override.input_line} matches no file of {', '.join(GROUPS)}.")
            choices.append([(key, name) for name in names])
            swept.append(key)
        elif multirun and override.is_discrete_sweep():
            choices.append([(key, value) for value in override.sweep_string_iterator()])
            swept.append(key)
        else:
            values = override.get_value_string()
            raise InputError(
                f"{key}={values} has several values. "
                f"Write '{key}=[{values}]' for a list, or add -m to sweep."
            )
    jobs = []
    for pairs in itertools.product(*choices):
        given, own = files.compose(pairs, multirun), {key: x for key, x in pairs if key in swept}
        for varied in [{}] if given.get("vary") is None else combinations(given["vary"]):
            if both := varied.keys() & own.keys():
                raise InputError(f"{min(both)} is in vary and is swept by -m too. Keep one.")
            scenario = files.compose(pairs, multirun, varied) if varied else given
            jobs.append(
                Job(make_config(scenario), own | {x: as_text(y) for x, y in varied.items()})
            )
    return jobs


def _parse(setting: str, multirun: bool) -> Override:
    """Hydra's grammar, except that a value which it cannot read, such as a file name, is text."""
    key, equals, value = setting.lstrip("+").partition("=")
    if not equals or key.startswith("~"):
        raise InputError(f"Settings have the form key=value, and {setting!r} has not. See --help.")
    parser, quoted = OverridesParser.create(), _quoted(value)
    is_path = (
        key in _PATHS and not multirun and value != "null" and not value.startswith(("'", '"'))
    )
    is_nested = value.startswith(("[", "{"))
    texts = [_as_typed(value, bool(_NAMES.fullmatch(key)), parser), value if is_nested else quoted]
    for text in [quoted] if is_path else texts:
        try:
            return parser.parse_override(f"{key}={text}")
        except HydraException:
            continue
    raise InputError(f"Cannot read {setting!r}. Put names with spaces or signs in quotes.")


def _as_typed(value: str, takes_names: bool, parser: OverridesParser) -> str:
    """Quote each word that Hydra would change or refuse: the name 1.10, which it takes for the
    number 1.1, or in a list a word with signs or accents, such as Don't know."""
    has_keys = value.startswith("{")
    is_nested = has_keys or value.startswith("[")

    def protected(match: re.Match[str]) -> str:
        word, is_key = match[0], has_keys and value[match.end() :].lstrip().startswith(":")
        try:
            (found,) = cast(list, parser.parse_override(f"key=[{word}]").value())
        except (HydraException, ValueError):
            return _quoted(word) if is_nested else word
        if isinstance(found, str) or str(found) == word or (found is None and not is_nested):
            return word
        if is_key:  # Hydra has no quotes for a key, and names are matched without outer spaces
            return f"{word}\\ "
        return _quoted(word) if takes_names else word

    if not is_nested and "(" in value:  # a function such as range(1,5), or else plain text
        return value
    return re.sub(_WORD.replace("MARKS", r",\[\]{}" + ":" * has_keys), protected, value)


def _quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()
