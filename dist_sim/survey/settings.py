"""What to read, and the role of each column. Each field is the public setting `data.<field>`."""

import codecs
import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any, Literal

from dist_sim.files.read.options import Code, ReadOptions
from dist_sim.support.checks import check_choice, check_count, check_flag, check_number
from dist_sim.support.errors import InputError
from dist_sim.support.nesting import check_size
from dist_sim.support.user_code import Source, absolute_source

KINDS = ("synthetic", "ce", "table", "generator")
REPLICATE_TYPES = ("brr", "fay", "jk1", "jkn", "sdr", "bootstrap")
RESERVED_SETS = ("ranked", "all")


# A bare comma or space cannot be typed in a command-line override, so each mark has a word.
MARKS = {
    "comma": ",",
    "point": ".",
    "period": ".",
    "dot": ".",
    "semicolon": ";",
    "tab": "\t",
    "\\t": "\t",
    "pipe": "|",
    "space": " ",
    "apostrophe": "'",
}
# The names that R, SAS and Windows use, and Python lacks.
_ENCODINGS = {
    **dict.fromkeys(("ansi", "wlatin1"), "cp1252"),
    **{"wlatin2": "cp1250", "wcyrillic": "cp1251", "windows31j": "cp932"},
    **{"utf8bom": "utf-8-sig", "ucs2": "utf-16", "ucs2le": "utf-16-le", "ucs2be": "utf-16-be"},
}


@dataclass(frozen=True)
class DataSettings:
    """The `data.*` settings, described in docs/your-data.md. None means "find it out".

    Where a tuple is declared, a list or a single value will do.
    """

    kind: str = "synthetic"
    path: str | None = None
    target: str | None = None
    weight: str | None = None
    strata: str | None = None
    cluster: str | None = None
    categorical: tuple[str, ...] = ()
    numeric: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    missing_codes: tuple[Code, ...] | Mapping[str, tuple[Code, ...]] = ()
    variable_sets: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    seed: int = 0
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    date_format: str | None = None
    header_row: int | None = None
    sheet: str | int | None = None
    member: str | None = None
    fpc: str | None = None
    replicate_weights: tuple[str, ...] | None = None
    replicate_type: str | None = None
    replicate_scale: tuple[float, ...] = ()
    fay: float | None = None
    design_predictors: bool = True
    keep: tuple[str, ...] = ()
    derive_weights: bool = True
    find_copies: bool = True
    legacy_rules: bool = False
    respondent: str | None = None
    rules: str | Mapping[str, Any] | None = None
    not_applicable: tuple[Code, ...] | Mapping[str, tuple[Code, ...]] | Literal[False] = ()
    ordered: Mapping[str, tuple[Code, ...]] = field(default_factory=dict)
    source: Source | None = None
    arguments: Mapping[str, Any] = field(default_factory=dict)
    truth_size: int | None = None
    truth: Mapping[str, float] | Source | None = None
    depends_on: tuple[str, ...] = field(default=(), repr=False)  # set by the key of that name

    def __post_init__(self) -> None:
        for key, tidy in _TIDY.items():
            object.__setattr__(self, key, tidy(key, getattr(self, key)))
        if self.kind not in KINDS:
            raise InputError(f"data.kind is {self.kind!r}. Choose from: {', '.join(KINDS)}.")
        given = self.source, self.arguments, self.truth_size, self.truth
        if self.kind != "generator" and any(given):
            raise InputError("data.source, .arguments, .truth and .truth_size need data=generator.")
        if self.kind == "generator" and self.path is not None:
            raise InputError("data=generator draws its own data. Leave out data.path.")
        check_count("data.truth_size", self.truth_size, least=1000, optional=True)
        if self.decimal not in (None, ".", ","):
            raise InputError(f"data.decimal is {self.decimal!r}. Choose point or comma.")
        if self.thousands not in (None, ".", ",", " ", "'"):
            raise InputError(
                f"data.thousands is {self.thousands!r}. Choose comma, point, space or apostrophe."
            )
        if self.decimal is not None and self.decimal == self.thousands:
            raise InputError("data.decimal and data.thousands must differ.")
        if self.seed is None:
            raise InputError("data.seed must be a whole number, 0 or more.")
        check_flag("data.design_predictors", self.design_predictors)
        check_flag("data.derive_weights", self.derive_weights)
        check_flag("data.find_copies", self.find_copies)
        check_flag("data.legacy_rules", self.legacy_rules)
        check_number("data.fay", self.fay, 0, 0.99, optional=True)
        for scale in self.replicate_scale:
            check_number("data.replicate_scale", scale, 0, above=True)
        if self.replicate_type is not None:
            check_choice("data.replicate_type", self.replicate_type, REPLICATE_TYPES)

    @property
    def reading(self) -> ReadOptions:
        return ReadOptions(*(getattr(self, key) for key in ReadOptions._fields))

    @property
    def decimal_mark(self) -> str | None:
        """The decimal mark, if `decimal` states it or `thousands` implies it."""
        return self.decimal or {",": ".", ".": ","}.get(self.thousands or "")


def _is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes)


def _text(key: str, value: Any) -> str | None:
    if _is_list(value):
        raise InputError(f"data.{key} takes one value, not {value!r}.")
    if value is None or value == "":
        return None
    return str(os.fspath(value) if isinstance(value, os.PathLike) else value)


def _items(key: str, value: Any) -> tuple[Any, ...]:
    if value is None:
        return ()
    items = tuple(value) if _is_list(value) else (value,)
    if (isinstance(value, Mapping) and value) or any(_is_list(x) or x is None for x in items):
        raise InputError(f"data.{key} takes a plain list such as [a,b], not {value!r}.")
    return items


def _names(key: str, value: Any) -> tuple[str, ...]:
    return tuple(dict.fromkeys(str(name) for name in _items(key, value)))


def _codes(key: str, value: Any) -> tuple[Code, ...]:
    return tuple(_code(item) for item in _items(key, value))


def _code(value: Any) -> Code:
    if isinstance(value, bool) or not isinstance(value, Real):
        return str(value)
    return int(value) if isinstance(value, Integral) else float(value)


def _missing_codes(key: str, value: Any) -> tuple[Code, ...] | dict[str, tuple[Code, ...]]:
    if isinstance(value, Mapping):
        return {str(name): _codes(f"{key}.{name}", codes) for name, codes in value.items()}
    return _codes(key, value)


def _variable_sets(key: str, value: Any) -> dict[str, tuple[str, ...]]:
    if not isinstance(value, Mapping | None):
        raise InputError(f"data.{key} maps each name to its columns, as in {{core: [age,sex]}}.")
    sets = {str(name): _names(f"{key}.{name}", names) for name, names in (value or {}).items()}
    for name, columns in sets.items():
        if name.casefold() in RESERVED_SETS:
            raise InputError(f"The variable set {name!r} is derived. Give yours another name.")
        if not columns:
            raise InputError(f"data.{key}.{name} is empty. List its columns.")
    return sets


def _count(key: str, value: Any) -> int | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 0:
        raise InputError(f"data.{key} must be a whole number, 0 or more, not {value!r}.")
    return int(value)


def _mark(key: str, value: Any) -> str | None:
    text = _text(key, value)
    mark = None if text is None else MARKS.get(text.casefold(), text)
    if mark is not None and (len(mark) != 1 or mark in '"\r\n'):
        raise InputError(
            f"data.{key} is {value!r}. Give one character, or one of: "
            "comma, point, semicolon, tab, pipe, space, apostrophe."
        )
    return mark


def _encoding(key: str, value: Any) -> str | None:
    """Python's own name for it."""
    if (name := _text(key, value)) is None:
        return None
    bare = re.sub(r"[-_ ]", "", name.lower()).removeprefix("x")
    page = re.sub(r"^(windows|win|ms|ibm|cp)(?=\d+$)", "cp", bare)
    for candidate in _ENCODINGS.get(bare, name), page:
        with suppress(LookupError):
            "a".encode(candidate)
            return codecs.lookup(candidate).name
    raise InputError(
        f"data.{key} is {name!r}, which is no text encoding. "
        "Common ones are utf-8, utf-16, cp1252, cp1250 and cp1251."
    )


def _sheet(key: str, value: Any) -> str | int | None:
    return _count(key, value) if isinstance(value, Integral) else _text(key, value)


def _arguments(key: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping | None):
        raise InputError(f"data.{key} maps the generator's keywords to values, as in {{rho:0.3}}.")
    return {str(name): x for name, x in (value or {}).items()}


def _rules(key: str, value: Any) -> str | dict[str, Any] | None:
    """The word auto, the rules themselves, or a path that holds from any folder."""
    if isinstance(value, Mapping):
        check_size(value, f"data.{key}")
        return dict(value) or None
    text = _text(key, value)
    return text if text in (None, "auto") else os.path.abspath(os.path.expanduser(str(text)))


def _source(key: str, value: Any) -> Source | None:
    return value if callable(value) else (_text(key, value) and absolute_source(str(value)))


def _ordered(key: str, value: Any) -> dict[str, tuple[Code, ...]]:
    if not isinstance(value, Mapping | None):
        raise InputError(
            f"data.{key} maps a column to its levels, as in {{health:[poor,fair,good]}}."
        )
    return {str(name): _codes(f"{key}.{name}", levels) for name, levels in (value or {}).items()}


_TIDY = {
    "ordered": _ordered,
    "rules": _rules,
    "not_applicable": lambda key, value: (
        str(value).lower() != "false" and _missing_codes(key, value)
    ),
    "source": _source,
    "truth": lambda key, value: dict(value) if isinstance(value, Mapping) else _source(key, value),
    "arguments": _arguments,
    **dict.fromkeys(("path", "target", "weight", "strata", "cluster", "fpc"), _text),
    **dict.fromkeys(("date_format", "member", "respondent"), _text),
    **dict.fromkeys(("categorical", "numeric", "exclude", "keep"), _names),
    **dict.fromkeys(("delimiter", "decimal", "thousands"), _mark),
    **dict.fromkeys(("seed", "header_row"), _count),
    "replicate_weights": lambda key, value: None if value is None else _names(key, value),
    "replicate_type": lambda key, value: value and str(value).lower(),
    "replicate_scale": _items,
    "missing_codes": _missing_codes,
    "variable_sets": _variable_sets,
    "encoding": _encoding,
    "sheet": _sheet,
}
