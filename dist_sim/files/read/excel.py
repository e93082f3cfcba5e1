"""Excel and OpenDocument workbooks."""

import io
import re
import zipfile
from collections.abc import Iterable
from typing import TYPE_CHECKING

from dist_sim.files.limits import MAX_SHEET_CELLS, check_shape
from dist_sim.files.names import Finder, listing
from dist_sim.files.read.grid import table_from_rows
from dist_sim.files.read.options import ReadOptions
from dist_sim.files.read.raw import RawTable, Row
from dist_sim.files.read.text_column import cell_text
from dist_sim.files.read.unpack import Content, reading
from dist_sim.support.errors import InputError

if TYPE_CHECKING:
    from python_calamine import CalamineSheet, CalamineWorkbook


def read_excel(content: Content, options: ReadOptions) -> RawTable:
    import python_calamine

    if content.data.startswith(b"PK"):
        _check_extent(content)
    try:
        workbook = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(content.data))
        sheet = _choose_sheet(workbook, content.name, options)
    except python_calamine.CalamineError as error:
        raise InputError(
            f"{content.name} cannot be opened as a workbook ({error}). "
            "Save it again, without a password."
        ) from None
    check_shape(sheet.height, sheet.width)
    rows = (
        Row(number, [cell_text(cell) for cell in cells])
        for number, cells in enumerate(sheet.iter_rows() if sheet.height else (), start=1)
    )
    raw = table_from_rows(rows, options.header_row, may_be_short=True)
    if len(workbook.sheet_names) > 1:
        raw.notes.insert(0, f"Read the sheet {sheet.name!r} (data.sheet).")
    return raw


def _check_extent(content: Content) -> None:
    """The reader fills the whole rectangle in use, so one far cell could exhaust memory."""
    with reading(content.name), zipfile.ZipFile(io.BytesIO(content.data)) as archive:
        for part in archive.namelist():
            if not re.fullmatch(r"xl/worksheets/[^/]+\.xml", part):
                continue
            with archive.open(part) as stream:
                declared = re.findall(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', stream.read(4096))
            if declared and _area(declared) <= MAX_SHEET_CELLS:
                continue
            # The declared extent counts cells that have a format but no value.
            filled = re.finditer(rb'<c r="([A-Z]+)(\d+)"[^>/]*>', archive.read(part))
            if _area((cell[1], cell[2]) for cell in filled) > MAX_SHEET_CELLS:
                raise InputError(
                    f"A sheet of {content.name} spans more than the limit of {MAX_SHEET_CELLS:,} "
                    "cells. Delete any stray cells far from the table, or save it as CSV."
                )


def _area(cells: Iterable[tuple[bytes, bytes]]) -> int:
    height, last = 0, b""
    for letters, row in cells:
        height, last = max(height, int(row)), max(last, letters.rjust(3))
    width = 0
    for letter in last.strip():
        width = 26 * width + letter - ord("A") + 1
    return height * width


def _choose_sheet(workbook: "CalamineWorkbook", name: str, options: ReadOptions) -> "CalamineSheet":
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    names, wanted = workbook.sheet_names, options.sheet
    if isinstance(wanted, int) and str(wanted) not in names and 1 <= wanted <= len(names):
        return workbook.get_sheet_by_index(wanted - 1)
    if wanted is not None:
        return workbook.get_sheet_by_name(Finder(names, "sheet").one(str(wanted), "data.sheet"))
    sheets = [
        workbook.get_sheet_by_name(about.name)
        for about in workbook.sheets_metadata
        if about.typ == SheetTypeEnum.WorkSheet and about.visible == SheetVisibleEnum.Visible
    ]
    # A cover sheet has a few lines of text, and no table.
    tables = [sheet for sheet in sheets if sheet.height > 2 and sheet.width > 1]
    candidates = tables or [sheet for sheet in sheets if sheet.height]
    if len(candidates) > 1 and options.target is not None:
        candidates = [s for s in candidates if _has_column(s, options.target)] or candidates
    if not candidates:
        raise InputError(f"{name} has no visible sheet that holds data.")
    if len(candidates) > 1:
        choices = listing(sheet.name for sheet in candidates)
        raise InputError(f"{name} has several sheets: {choices}. Choose one with data.sheet.")
    return candidates[0]


def _has_column(sheet: "CalamineSheet", name: str) -> bool:
    """Whether the name heads a column of this sheet. In a codebook it heads none."""
    rows = sheet.to_python(nrows=30)
    for position, cells in enumerate(rows):
        for column, cell in enumerate(cells):
            if str(cell).strip().casefold() == name.casefold():
                below = [row[column] for row in rows[position + 1 :]]
                return any(isinstance(value, int | float) for value in below)
    return False
