"""Names and labels within the limits of Stata and SPSS."""

import re
from collections.abc import Mapping

from dist_sim.files.missing import Value
from dist_sim.files.values import level_label

_RESERVED = {
    "dta": r"_all|_b|byte|_coef|_cons|double|float|if|in|int|long|_n|_N|_pi|_pred|_rc|_se|_skip"
    r"|strL|str\d+|using|with",
    "sav": r"(?i)all|and|by|eq|ge|gt|le|lt|ne|not|or|to|with",
}


def cut(text: str, n_bytes: int) -> str:
    """Cut text to `n_bytes` as Stata and SPSS return it: without nulls or trailing spaces."""
    return text.replace("\0", "").encode()[:n_bytes].decode(errors="ignore").rstrip(" ")


def cut_labels(labels: Mapping[Value, str], n_bytes: int) -> dict[Value, str]:
    """Labels that differed still differ: where they would not, each ends in its code."""
    short = {code: cut(label, n_bytes) for code, label in labels.items()}
    sources: dict[str, set[str]] = {}
    for code, text in short.items():
        sources.setdefault(text, set()).add(labels[code].rstrip(" "))
    for code, text in short.items():
        if len(sources[text]) > 1:
            ending = cut(f" ({level_label(code)})", n_bytes // 2)
            short[code] = cut(text, n_bytes - len(ending.encode())) + ending
    return {code: text for code, text in short.items() if text}


def valid_names(names: list[str], form: str) -> dict[str, str]:
    """A distinct valid name for each column. Names that are valid already have first claim."""
    fold = str.upper if form == "sav" else str
    chosen, used = {}, set()
    for name in sorted(names, key=lambda name: _valid(name, form) != name):
        new, number = _valid(name, form), 1
        while fold(new) in used:
            number += 1
            new = _valid(name, form, f"_{number}")
        used.add(fold(new))
        chosen[name] = new
    return {name: chosen[name] for name in names}


def _valid(name: str, form: str, ending: str = "") -> str:
    """Stata allows 32 characters, and SPSS 64 bytes."""
    others, first = (".@#$", "@") if form == "sav" else ("", "_")
    bare = name.strip(".")
    text = "".join(x if x.isalpha() or x.isdecimal() or x in others else "_" for x in bare)
    if not (text[:1].isalpha() or text.startswith(first)) or re.fullmatch(_RESERVED[form], text):
        text = f"v_{text}"
    text = cut(text, 64 - len(ending)).rstrip(".") if form == "sav" else text[: 32 - len(ending)]
    return text + ending
