"""The quarterly FMLI files of the CE Interview Survey, in BLS's zips or in a folder."""

import re
import zipfile
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dist_sim.files.limits import check_shape
from dist_sim.files.names import Finder, listing
from dist_sim.files.read.formats import parse_content
from dist_sim.files.read.raw import RawTable
from dist_sim.files.read.text_column import as_text
from dist_sim.files.read.unpack import read_content, read_member, reading
from dist_sim.support.errors import InputError
from dist_sim.support.notes import as_note
from dist_sim.survey.settings import DataSettings

_FMLI = re.compile(r"(?i)fmli(\d\d[1-4])(x?)\.(csv|dta|sas7bdat|sav|parquet)(\.gz)?")


class _Quarter(NamedTuple):
    """A file on disk, or the `member` of the zip at `path`."""

    name: str
    path: Path
    member: str | None


def read_quarters(path: Path, settings: DataSettings, target: str) -> RawTable | None:
    """All quarters that have the target, each once and in order. None if `path` is an extract."""
    with reading(str(path)):
        files = [] if settings.member else _one_for_each_quarter(list(_find(path)))
    if not files:
        if path.is_dir():
            raise InputError(f"The folder {path} holds no FMLI file such as fmli132.csv.")
        return None
    tables: dict[str, RawTable] = {}
    for file in files:
        tables[file.name] = table = _read(file, settings)
        check_shape(sum(map(_n_rows, tables.values())), len(table.columns))
    used = {name: table for name, table in tables.items() if target in table.columns}
    if not used and settings.target is not None:
        Finder(list(table.columns)).one(target, "data.target")
    if not used:
        raise InputError(
            f"No FMLI file in {path.name} has {target}, which begins in the second quarter of 2013."
        )
    notes = [f"Read each quarter once: {listing(used, 12)}."]
    if unused := [name for name in tables if name not in used]:
        notes.append(f"Skipped {listing(unused)}, without {target}.")
    for name, table in used.items():
        notes += [note.reworded(f"{note.text} ({name})") for note in map(as_note, table.notes)]
    return _stack(used, notes)


def _find(path: Path) -> Iterator[_Quarter]:
    for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
        if file != path and _FMLI.fullmatch(file.name):
            yield _Quarter(file.name, file, None)
        elif (file == path or file.suffix.lower() == ".zip") and zipfile.is_zipfile(file):
            with zipfile.ZipFile(file) as archive:
                for member in sorted(archive.namelist()):
                    if _FMLI.fullmatch(name := PureWindowsPath(member).name):
                        yield _Quarter(name, file, member)


def _one_for_each_quarter(files: list[_Quarter]) -> list[_Quarter]:
    """A first quarter comes out twice: fmli141 with 2013, then revised as fmli141x with 2014."""
    chosen: dict[str, _Quarter] = {}
    for file in sorted(files, key=lambda file: file.name[7].lower() != "x"):
        chosen.setdefault(file.name[4:7], file)
    return [chosen[quarter] for quarter in sorted(chosen)]


def _read(file: _Quarter, settings: DataSettings) -> RawTable:
    try:
        if file.member is None:
            content = read_content(file.path)
        else:
            with reading(str(file.path)), zipfile.ZipFile(file.path) as archive:
                content = read_member(archive, file.member)
        table = parse_content(content, file.path, settings.reading)
    except InputError as error:
        raise InputError(f"{file.name}: {error}") from None
    table.columns = {name.upper(): column for name, column in table.columns.items()}
    return table


def _n_rows(table: RawTable) -> int:
    return len(next(iter(table.columns.values()), ()))


def _stack(tables: dict[str, RawTable], notes: list[str]) -> RawTable:
    """One table of text, so that a column gets the same kind in all quarters."""
    names = dict.fromkeys(name for table in tables.values() for name in table.columns)
    if partial := [n for n in names if any(n not in table.columns for table in tables.values())]:
        notes.append(f"Absent from some quarters, and so missing there: {listing(partial, 5)}.")
    chunks: dict[str, list[pa.Array]] = {name: [] for name in names}
    for table in tables.values():
        blank = pa.chunked_array([pa.repeat("", _n_rows(table))])
        for name in names:
            chunks[name] += as_text(table.columns.get(name, blank)).chunks
    columns = {name: pa.chunked_array(parts, pa.string()) for name, parts in chunks.items()}
    lines = [
        f"{line} of {name}"
        for name, table in tables.items()
        for line in (range(1, _n_rows(table) + 1) if table.lines is None else table.lines)
    ]
    return RawTable(columns, notes, np.array(lines))
