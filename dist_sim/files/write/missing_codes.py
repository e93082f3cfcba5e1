"""Missing codes in the terms of Stata, which has .a to .z, and of SPSS, which declares values."""

import string
from collections.abc import Mapping
from dataclasses import replace

from dist_sim.files.missing import Ranges, Value, is_tag, is_within
from dist_sim.files.names import listing
from dist_sim.files.values import level_label
from dist_sim.files.write.original import OutputColumn
from dist_sim.files.write.plain import Notes

STATA_TAGS = tuple(f".{letter}" for letter in string.ascii_lowercase)


def as_tags(column: OutputColumn, notes: Notes) -> OutputColumn:
    """A tag stays, and each other code takes a free one. Text has no tags."""
    codes = _codes(column)
    free = [] if column.is_text else [tag for tag in STATA_TAGS if tag not in codes]
    kept = {code: code for code in codes if code in STATA_TAGS and not column.is_text}
    others = [code for code in codes if code not in kept]
    return _recoded(column, kept | dict(zip(others, free, strict=False)), (), notes)


def as_user_missing(column: OutputColumn, notes: Notes) -> OutputColumn:
    """SPSS declares up to three values, or a range of numbers and one value."""
    codes = _codes(column)
    same = {code: code for code in codes}
    if _is_declarable(column.ranges) and all(is_within(code, column.ranges) for code in codes):
        return _recoded(column, same, column.ranges, notes)
    if column.is_text:
        short = [code for code in codes if len(str(code).encode()) <= 8][:3]
        return _recoded(column, {x: x for x in short}, tuple((x, x) for x in short), notes)
    if len(codes) <= 3 and not any(isinstance(code, str) for code in codes):
        return _recoded(column, same, tuple((code, code) for code in codes), notes)
    # From .a as -101 on, or as -1001 and so forth, to lie below every value and label.
    known = [x for x in (column.values.min(), *column.labels) if not isinstance(x, str) and x < 0]
    first = 10.0 ** max(len(str(int(-min(known, default=0)))), 2) + 1
    if first > 1e15:
        return _recoded(column, {}, (), notes)
    order = [*STATA_TAGS, *(code for code in codes if code not in STATA_TAGS)]
    new = {code: -first - place for place, code in enumerate(order) if code in codes}
    return _recoded(column, new, ((min(new.values()), max(new.values())),) if new else (), notes)


def _is_declarable(ranges: Ranges) -> bool:
    is_short = all(len(low.encode()) <= 8 for low, _ in ranges if isinstance(low, str))
    return is_short and sum(1 if low == high else 2 for low, high in ranges) <= 3


def _codes(column: OutputColumn) -> list[Value]:
    """The column's missing codes: those that occur, and those that only have a label."""
    declared = (code for code in column.labels if is_within(code, column.ranges))
    tags = () if column.is_text else filter(is_tag, column.labels)
    codes = {*column.missing.unique(), *declared, *tags}
    return sorted(codes, key=lambda code: (isinstance(code, str), code))


def _recoded(
    column: OutputColumn, new: Mapping[Value, Value], ranges: Ranges, notes: Notes
) -> OutputColumn:
    """Replace missing codes. A changed one keeps its label, or gets the old code as one."""
    codes = _codes(column)
    labels = {code: label for code, label in column.labels.items() if code not in codes}
    for old, code in new.items():
        if old in column.labels or old != code:
            labels[code] = column.labels.get(old, level_label(old))
    if changes := [f"{level_label(x)} to {level_label(y)}" for x, y in new.items() if x != y]:
        text = "Missing codes are changed to ones that the format has, and keep their labels: {}."
        notes.add(text, f"{column.name} ({listing(changes, 3)})")
    if len(new) < len(codes):
        notes.add("Missing codes that the format cannot hold are plain gaps in {}.", column.name)
    missing = column.missing.map(new).dropna().astype(object)
    return replace(column, labels=labels, missing=missing, ranges=ranges)
