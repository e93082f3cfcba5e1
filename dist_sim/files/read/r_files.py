"""R's own files, .rds and .rda, with factors, dates and the labels of the package haven."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

from dist_sim.files.missing import Missing, Value, without_declared
from dist_sim.files.names import Finder, listing
from dist_sim.files.read.clocks import DAYS_SINCE_1970, SECONDS_SINCE_1970, Clock
from dist_sim.files.read.options import ReadOptions
from dist_sim.files.read.r_objects import RValue, parse_r
from dist_sim.files.read.raw import RawTable
from dist_sim.files.read.unpack import Content
from dist_sim.support.errors import InputError
from dist_sim.support.notes import warning

_UNITS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}


def read_r(content: Content, options: ReadOptions) -> RawTable:
    with warnings.catch_warnings(action="ignore"):
        found = parse_r(content.data, options.encoding)
        return _table(_choose(found, content.name, options.member), content.name)


def _data_frames(node: RValue, *path: str) -> Iterator[tuple[tuple[str, ...], RValue]]:
    """Those in a workspace and its lists, but not inside a model or another object with a class."""
    if node.inherits("data.frame"):
        yield path, node
    elif not path or "class" not in node.attributes or node.inherits("list"):
        for name, member in node.members():
            yield from _data_frames(member, *path, str(name))


def _choose(found: RValue, file: str, member: str | None) -> RValue:
    """The one that `member` names, as in waves$first, or else the only outermost one."""
    frames = dict(_data_frames(found))
    if not frames:
        raise InputError(f"{file} holds no data frame. In R, save one with saveRDS(frame, file).")
    named = {"$".join(path): frame for path, frame in frames.items()}
    # In an archive, `member` has chosen the file.
    if member is None or len(frames) == 1 or member.casefold().endswith(file.casefold()):
        depth = min(map(len, frames))
        if len(outermost := [x for path, x in frames.items() if len(path) == depth]) == 1:
            return outermost[0]
        raise InputError(f"{file} holds the data frames {listing(named)}. Set data.member to one.")
    for last in {path[-1] for path in frames}:
        if len(alike := [x for path, x in frames.items() if path[-1] == last]) == 1:
            named.setdefault(last, alike[0])
    return named[Finder(sorted(named), "data frame").one(member, "data.member")]


def _table(frame: RValue, file: str) -> RawTable:
    names, flat, columns, nested = [], [], [], []
    headings = _texts(frame.attribute("names"), file)
    for name, (_, node) in zip(headings, frame.members(), strict=True):
        values = node.vector()
        if values is None or node.attribute("dim")[:1] not in ([], [len(values)]):
            nested.append(name)
            continue
        names.append(name)
        flat.append(node)
        columns.append(_column(node, values, file))
    raw = RawTable.from_frame(pd.DataFrame(dict(enumerate(columns))).set_axis(names, axis=1))
    if nested:
        note = f"left out columns that hold lists or matrices: {listing(nested)}."
        raw.notes.append(warning(note))
    nodes = dict(zip(raw.columns, flat, strict=True))
    for name, node in nodes.items():
        own, of_tags = _labels(node, file)
        if own:
            raw.labels[name] = own
        ranges = tuple((x, x) for x in node.attribute("na_values") if pd.notna(x))
        if ends := node.attribute("na_range"):
            ranges = ((ends[0], ends[1]), *ranges)
        codes = _tags(node)
        if ranges:
            raw.columns[name], declared = without_declared(raw.columns[name], ranges)
            codes = pd.concat([codes, declared]).sort_index()
        if len(codes) or of_tags or ranges:
            raw.missing[name] = Missing(codes, of_tags, ranges)
    raw.form = "r"
    raw.clocks = {name: clock for name, x in nodes.items() if (clock := _clock(x))}
    raw.titles = {name: str(y[0]) for name, x in nodes.items() if (y := x.attribute("label"))}
    return raw


def _column(node: RValue, values: np.ndarray, file: str) -> pd.Series:
    gaps, plain = np.ma.getmaskarray(values), np.ma.getdata(values)
    if node.inherits("factor"):
        levels = _texts(node.attribute("levels"), file)
        texts = levels.reindex(np.where(gaps, -1, plain - 1)).reset_index(drop=True)
        return texts.astype(pd.CategoricalDtype(levels.dropna().unique(), node.inherits("ordered")))
    if node.inherits("integer64"):  # which R keeps in the bits of a double
        plain = np.ascontiguousarray(plain, np.float64).view(np.int64)
        gaps = plain == np.iinfo(np.int64).min
    if plain.dtype == object:
        return _texts(plain.tolist(), file)
    if gaps.any():
        return pd.Series(pd.array(plain)).mask(gaps)
    return pd.Series(np.where(np.isnan(plain), np.nan, plain) if plain.dtype.kind == "f" else plain)


def _texts(texts: list, file: str) -> pd.Series:
    if any(isinstance(text, bytes) for text in texts):
        raise InputError(
            f"The text in {file} is not in the encoding that was expected. Set data.encoding, for "
            "example to cp1252."
        )
    return pd.Series(texts, dtype="str")


def _tags(node: RValue) -> pd.Series:
    """Missing tags by row. haven keeps the letter of Stata's .a in the fifth byte of an NA."""
    values = node.stored.value
    if getattr(values, "dtype", None) != np.float64 or node.inherits("integer64"):
        return pd.Series([], dtype=object)
    letters = np.where(np.isnan(values), values.view(np.int64) >> 32 & 0xFF, 0)
    rows = np.flatnonzero(letters)
    return pd.Series([f".{chr(x).lower()}" for x in letters[rows]], rows, object)


def _labels(node: RValue, file: str) -> tuple[dict[Value, str], dict[Value, str]]:
    """The labels of values, and those of missing tags. A factor's codes are its own."""
    codes = node.attributes.get("labels")
    if codes is None or node.inherits("factor"):
        return {}, {}
    names = _texts(codes.attribute("names"), file).dropna().to_dict()
    values = dict(enumerate(node.attribute("labels")))
    return (
        {x: names[place] for place, x in values.items() if place in names and pd.notna(x)},
        {x: names[place] for place, x in _tags(codes).items() if place in names},
    )


def _clock(node: RValue) -> Clock | None:
    if node.inherits("difftime"):
        return Clock(_UNITS[node.attribute("units")[0]])
    if node.inherits("POSIXct"):
        return SECONDS_SINCE_1970._replace(zone=next(iter(node.attribute("tzone")), None) or None)
    return DAYS_SINCE_1970 if node.inherits("Date") else None
