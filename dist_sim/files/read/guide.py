"""A GUIDE description file, and the data file that it names."""

import itertools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path, PureWindowsPath

from dist_sim.files.limits import check_shape
from dist_sim.files.names import distinct_names, listing, shorten
from dist_sim.files.read.decode import find_encoding, open_text
from dist_sim.files.read.grid import collect
from dist_sim.files.read.options import ReadOptions, Roles
from dist_sim.files.read.raw import RawTable, Row
from dist_sim.files.read.unpack import Content, read_content
from dist_sim.support.errors import InputError

_COLUMN = re.compile(r"""\s*(\d+)[\s,]+("[^"]*"|'[^']*'|[^\s,]+)[\s,]+["']?([A-Za-z])["']?[\s,]*""")
# Two commas in a row enclose an empty field; runs of spaces do not.
_FIELD = re.compile(r"""\s*(?:"([^"]*)"|'([^']*)'(?=[\s,]|$)|([^\s,]+)|(?=,))\s*,?""")
_ROLES = "dnsfpcbimwx"


def is_description(content: Content, encoding: str) -> bool:
    """Descriptions are often saved as .txt, so their first lines tell too."""
    if content.name.lower().endswith(".dsc"):
        return True
    text = open_text(content, encoding)
    head = [text.readline(1000) for _ in range(5)]
    return len(_fields(head[1])) == 1 and all(
        (column := _COLUMN.fullmatch(line)) and int(column[1]) == number
        for number, line in enumerate(head[3:], start=1)
    )


def read_guide(content: Content, encoding: str, folder: Path, options: ReadOptions) -> RawTable:
    lines = [line.strip() for line in open_text(content, encoding) if line.strip()]
    if len(lines) < 4:
        raise InputError(
            f"{content.name} is no GUIDE description. That has the data file, the missing-value "
            "code, the line of the first record, and then a line for each column."
        )
    notes: list[str] = []
    roles = _roles(content.name, lines[3:], notes)
    check_shape(0, len(roles))
    data = read_content(_data_file(folder, lines[0].strip("\"'"), content.name))
    check_shape(data.data.count(b"\n") - 1, len(roles))
    # Older descriptions have three header words in line 3, and their data have no header.
    first = int(start[0]) if (start := re.match(r"\d+\b", lines[2])) else 1
    text = open_text(data, find_encoding(data, options.encoding, notes))
    numbered = itertools.islice(enumerate(text, start=1), max(first - 1, 0), None)
    records = _records(numbered, len(roles), lines[1].strip("\"'"), data.name)
    line_numbers, columns = collect(records, len(roles))

    def having(letters: str) -> tuple[str, ...]:
        return tuple(name for name, role in roles.items() if role in letters)

    targets, weights = having("d"), having("w")
    if len(targets) > 1 and options.target is None:
        raise InputError(
            f"{content.name} has several targets, {listing(targets)}. Set data.target."
        )
    declared = Roles(
        target=targets[0] if targets else None,
        weight=weights[0] if weights else None,
        categorical=having("cbim"),
        exclude=having("xw") + targets,
    )
    return RawTable(dict(zip(roles, columns, strict=True)), notes, line_numbers, roles=declared)


def _roles(name: str, lines: list[str], notes: list[str]) -> dict[str, str]:
    names, roles = [], []
    for number, line in enumerate(lines, start=1):
        column = _COLUMN.fullmatch(line)
        if column is None or int(column[1]) != number or column[3].lower() not in _ROLES:
            raise InputError(
                f"{name}: expected the number {number}, a name and a role ({', '.join(_ROLES)}), "
                f"but found {shorten(line)!r}."
            )
        names.append(column[2].strip("\"'"))
        roles.append(column[3].lower())
    return dict(zip(distinct_names(names, notes), roles, strict=True))


def _data_file(folder: Path, named: str, description: str) -> Path:
    if (folder / named).is_file():
        return folder / named
    # The description may come from another machine, with its folders and its letter case.
    name = PureWindowsPath(named).name.casefold()
    for path in sorted(folder.iterdir()):
        if path.name.casefold() in (name, name + ".gz"):
            return path
    raise InputError(f"{description} names the data file {shorten(named)!r}. Put it in {folder}.")


def _fields(line: str) -> list[str]:
    line = line.strip()
    fields = [double or single or bare for double, single, bare in _FIELD.findall(line)]
    return [*fields, ""] if line.endswith(",") else fields


def _records(
    lines: Iterable[tuple[int, str]], width: int, missing_code: str, name: str
) -> Iterator[Row]:
    for number, line in lines:
        fields = _fields(line)
        if not fields:
            continue
        if len(fields) < width or any(fields[width:]):
            raise InputError(
                f"Line {number} of {name} has {len(fields)} fields, but the description lists "
                f"{width} columns. Put quotes around values that hold spaces or commas."
            )
        yield Row(number, ["" if field == missing_code else field for field in fields[:width]])
