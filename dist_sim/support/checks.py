"""Checks of settings, with messages that name the setting and what it takes."""

import difflib
import math
from collections.abc import Iterable, Mapping
from dataclasses import fields
from numbers import Integral, Real
from typing import Any

from dist_sim.support.errors import InputError


def listed(value: Any) -> list[Any]:
    """One value may stand for a list of one, and None for an empty one."""
    if isinstance(value, Iterable) and not isinstance(value, str | Mapping):
        return list(value)
    return [] if value is None else [value]


def check_count(name: str, value: object, least: int = 1, optional: bool = False) -> None:
    if value is None and optional:
        return
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, at least {least}, not {value!r}.")


def check_number(
    name: str,
    value: object,
    low: float = -math.inf,
    high: float = math.inf,
    optional: bool = False,
    above: bool = False,
) -> None:
    """Require low <= value <= high, or low < value with `above`."""
    if value is None and optional:
        return
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and low <= number <= high and not (above and number == low):
            return
    bounds = [f" {'above' if above else 'at least'} {low:g}"] if low > -math.inf else []
    bounds += [f" at most {high:g}"] if high < math.inf else []
    raise InputError(f"{name} must be a number{' and'.join(bounds)}, not {value!r}.")


def check_flag(name: str, value: object) -> None:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r}.")


def check_choice(what: str, value: object, choices: Iterable[str]) -> None:
    valid = list(choices)
    if value in valid:
        return
    by_lower_case = {choice.lower(): choice for choice in valid}
    close = difflib.get_close_matches(str(value).lower(), by_lower_case, n=1)
    hint = f" Did you mean {by_lower_case[close[0]]}?" if close else ""
    listed = ", ".join(valid[:30]) + (", ..." if len(valid) > 30 else "")
    raise InputError(f"Unknown {what} {value!r}.{hint} Valid choices: {listed or 'none'}.")


def build_settings(kind: Any, values: object, prefix: str) -> Any:
    """A dataclass of settings from a mapping. Errors give each key in full, after `prefix`."""
    if not isinstance(values, Mapping):
        raise InputError(f"{prefix[:-1]} takes keys, as in {prefix}key=value, not {values!r}.")
    for key in values:
        check_choice("setting", f"{prefix}{key}", [prefix + x.name for x in fields(kind) if x.repr])
    try:
        return kind(**values)
    except InputError as error:
        raise InputError(str(error) if prefix in str(error) else f"{prefix}{error}") from None
