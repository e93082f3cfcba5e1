"""Read a table from a file in any of the formats that survey data come in."""

import os
import re
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from dist_sim.data.read import typed
from dist_sim.data.read.decode import find_encoding
from dist_sim.data.read.delimited import read_delimited
from dist_sim.data.read.excel import read_excel
from dist_sim.data.read.guide import is_description, read_guide
from dist_sim.data.read.kinds import settle_kinds
from dist_sim.data.read.labels import labels_as_text
from dist_sim.data.read.r_files import read_r
from dist_sim.data.read.raw import RawTable
from dist_sim.data.read.unpack import Content, read_content
from dist_sim.data.roles import match_columns, with_defaults
from dist_sim.data.settings import Code, DataSettings
from dist_sim.errors import InputError

# A file's first bytes tell its format more surely than its name does.
_SIGNATURES = {
    "parquet": rb"PAR1\x15|PAR1.*\x00",
    "feather": rb"ARROW1\x00|FEA1\x00|\xff\xff\xff\xff",
    "excel": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "dta": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "sav": rb"\$FL[23]",
    "por": rb".{40}ASCII SPSS PORT FILE",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "r": rb"RD[AX][23]\n|X\n\x00\x00\x00",
}


def read_table(
    path: str | os.PathLike[str],
    *,
    categorical: Iterable[str] = (),
    numeric: Iterable[str] = (),
    exclude: Iterable[str] = (),
    missing_codes: Iterable[Code] | Mapping[str, Iterable[Code]] = (),
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    date_format: str | None = None,
    header_row: int | None = None,
    sheet: str | int | None = None,
    member: str | None = None,
) -> pd.DataFrame:
    """A file as a frame of float, date, text and category columns, with NaN for missing.

    Options are the `data.*` settings of the same names; columns in `exclude` are left out.
    Notes on the reading are in `frame.attrs["notes"]`, and doubtful ones are warnings too.
    """
    options: dict[str, Any] = dict(locals())
    settings = DataSettings(kind="table", **options)
    raw = read_raw(Path(path).expanduser(), settings)
    settings = match_columns(settings, list(raw.columns))
    frame, notes = settle_kinds(raw, with_defaults(settings, raw.roles))
    frame = frame.drop(columns=list(settings.exclude)).copy()
    frame.attrs["notes"] = tuple(notes)
    # With these, the functions that take a frame see the codes, as the command line does.
    if labels := {x: y for x, y in raw.labels.items() if x in frame and x not in settings.numeric}:
        frame.attrs["value_labels"] = labels_as_text(labels)
    for note in notes:
        if note.startswith("Warning: "):
            warnings.warn(note.removeprefix("Warning: "), stacklevel=2)
    return frame


def read_raw(path: Path, settings: DataSettings) -> RawTable:
    if re.match(r"(https?|ftp|s3|gs):/", str(path)):
        raise InputError("data.path must be a file on this machine. Download the data first.")
    return parse_content(read_content(path, settings.member), path, settings)


def parse_content(content: Content, path: Path, settings: DataSettings) -> RawTable:
    """The table in unpacked bytes. Files that belong with it are sought beside `path`."""
    if not content.data:
        raise InputError(f"{content.name} is empty.")
    start = content.data[:200]
    form = next((f for f, sign in _SIGNATURES.items() if re.match(sign, start, re.DOTALL)), None)
    if form is None and content.name.lower().endswith(".por"):
        form = "por"
    if form is None and content.name.lower().endswith(".rds") and start.startswith(b"A\n"):
        form = "r"
    if form is None:
        return _read_text(content, path, settings)
    try:
        return _read_binary(content, form, settings)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has errors of its own for a file that it cannot take
        raise typed.damaged(content, {"r": "R data"}.get(form, form), error) from None


def _read_binary(content: Content, form: str, settings: DataSettings) -> RawTable:
    match form:
        case "parquet":
            return typed.read_parquet(content)
        case "feather":
            return typed.read_feather(content)
        case "excel":
            return read_excel(content, settings)
        case "r":
            return read_r(content, settings)
        case _:
            return typed.read_statistical(content, form, settings)


def _read_text(content: Content, path: Path, settings: DataSettings) -> RawTable:
    notes: list[str] = []
    encoding = find_encoding(content, settings.encoding, notes)
    if is_description(content, encoding):
        raw = read_guide(content, encoding, path.parent, settings)
    else:
        raw = read_delimited(content, encoding, settings)
    raw.notes[:0] = notes
    return raw
