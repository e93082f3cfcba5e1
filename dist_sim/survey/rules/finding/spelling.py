"""A proposed rule, and how names, labels and numbers are written in it."""

import json
import keyword
import math
from collections.abc import Sequence
from typing import NamedTuple

import yaml

from dist_sim.files.values import level_label


class Proposal(NamedTuple):
    """`entry` stands under `key` in that `section` of a rules file."""

    section: str
    key: str
    entry: str | list[str] | dict[str, str]
    evidence: str = ""


def spelled(name: str) -> str:
    is_plain = name.isascii() and name.isidentifier() and not keyword.iskeyword(name)
    return name if is_plain else f"`{name.replace('`', '``')}`"


def yaml_entry(key: str, entry: str | list[str] | dict[str, str]) -> str:
    """As it stands in a rules file, in quotes where YAML needs them."""
    style = None if isinstance(entry, list) else False
    return yaml.safe_dump(
        {key: entry}, default_flow_style=style, allow_unicode=True, sort_keys=False, width=10**6
    ).rstrip("\n")


def value_text(value: float, levels: Sequence[str] | None) -> str:
    return level_label(float(value)) if levels is None else levels[int(value)]


def one_of(name: str, values: Sequence[float], levels: Sequence[str] | None, holds: bool) -> str:
    """The condition that the column has one of these values, or with `holds` false, none."""
    texts = [value_text(value, levels) for value in values]
    if levels is not None:
        texts = [json.dumps(text, ensure_ascii=False) for text in texts]
    if len(texts) == 1:
        return f"{spelled(name)} {'==' if holds else '!='} {texts[0]}"
    return f"{spelled(name)} {'in' if holds else 'not in'} [{', '.join(texts)}]"


def roundest(low: float, high: float) -> float:
    """The number with the fewest digits between the two. Of neighbouring whole numbers it is the
    higher, as in "18 or older"."""
    if high - low == 1 and low != 0:
        return float(high)
    largest = math.ceil(math.log10(max(abs(low), abs(high)))) + 1
    cuts = (round(float(low + high) / 2, decimals) for decimals in range(-largest, 17))
    return next((x + 0.0 for x in cuts if low <= x <= high), float(high))


def above(name: str, cut: float, strictly: bool) -> tuple[str, str]:
    """The condition that the column lies above the cut, and its opposite."""
    signs = (">", "<=") if strictly else (">=", "<")
    holds, fails = (f"{spelled(name)} {sign} {level_label(cut)}" for sign in signs)
    return holds, fails
