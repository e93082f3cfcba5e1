"""Find the table among the rows of a text file or a sheet: below titles, above footnotes."""

import itertools
import re
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dist_sim.files.limits import check_shape
from dist_sim.files.names import distinct_names, listing, shorten, tidy
from dist_sim.files.read.headers import split_header
from dist_sim.files.read.raw import RawTable, Row, filled_columns, is_number
from dist_sim.files.read.text_column import MISSING_MARKS, unwrap
from dist_sim.support.errors import InputError
from dist_sim.support.notes import warning

_HEAD_ROWS = 200
_TAIL_ROWS = 20
_CELLS_IN_A_BLOCK = 500_000
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt):?|(?P<answer>mean|average)", re.I)


def table_from_rows(rows: Iterable[Row], header_row: int | None, may_be_short: bool) -> RawTable:
    """`may_be_short` allows rows that end early, where cells cannot shift to other columns."""
    notes: list[str] = []
    filled: Iterator[Row] = (row for row in rows if any(map(str.strip, row.cells)))
    if header_row:
        filled = itertools.dropwhile(lambda row: row.line < header_row, filled)
    head = list(itertools.islice(filled, _HEAD_ROWS))
    if not head:
        raise InputError(f"The file holds no table{' at data.header_row' if header_row else ''}.")
    check_shape(0, widest := max(len(row.cells) for row in head))
    if header_row == 0:
        header = [""] * widest
    else:
        header, head = split_header(head, bool(header_row), notes)
    body = _without_footer(itertools.chain(head, filled), len(header), notes)
    lines, columns = collect(_aligned(body, header, may_be_short, notes), len(header))
    # Spreadsheets save the empty columns around a table too.
    kept = [j for j, name in enumerate(header) if name.strip() or not _is_blank(columns[j])]
    names = distinct_names((unwrap(tidy(header[j])) for j in kept), notes)
    return RawTable({name: columns[j] for name, j in zip(names, kept, strict=True)}, notes, lines)


def collect(rows: Iterator[Row], width: int) -> tuple[np.ndarray, list[pa.ChunkedArray]]:
    """Line numbers and columns, from rows of one width. Blocks keep few Python strings alive."""
    lines: list[int] = []
    chunks: list[list[pa.Array]] = [[] for _ in range(width)]
    while block := list(itertools.islice(rows, max(_CELLS_IN_A_BLOCK // width, 200))):
        lines.extend(row.line for row in block)
        check_shape(len(lines), width)
        cells = pa.array(list(itertools.chain.from_iterable(r.cells for r in block)), pa.string())
        by_column = cells.take(np.arange(len(cells)).reshape(-1, width).T.ravel())
        for column, parts in enumerate(chunks):
            parts.append(by_column.slice(column * len(block), len(block)))
    return np.array(lines), [pa.chunked_array(parts, pa.string()) for parts in chunks]


def _is_blank(column: pa.ChunkedArray) -> bool:
    return not pc.any(pc.not_equal(pc.utf8_trim_whitespace(column), "")).as_py()


def _without_footer(rows: Iterator[Row], width: int, notes: list[str]) -> Iterator[Row]:
    tail: list[Row] = []
    for row in rows:
        tail.append(row)
        if len(tail) > _TAIL_ROWS:
            yield tail.pop(0)
    while len(tail) > 1 and _is_footer(tail[-1], tail[:-1], width):
        last = tail.pop()
        text = shorten(last.cells[filled_columns(last)[0]].strip(), 40)
        notes.append(warning(f"skipped line {last.line} ({text!r}) as a total or a footnote."))
    yield from tail


def _is_footer(row: Row, above: list[Row], width: int) -> bool:
    filled = filled_columns(row)
    text = row.cells[filled[0]].strip()
    if text in MISSING_MARKS or is_number(text) or width == 1:
        return False
    over = [other.cells[filled[0]].strip() for other in above if len(other.cells) > filled[0]]
    if total := _TOTAL.fullmatch(text):
        # "Average" may be an answer, but not in a column of identifiers.
        return text not in over and (not total["answer"] or len(set(over) - {""}) in (0, len(over)))
    if len(filled) == 1 and re.fullmatch(r"[-=_*`]{3,}", text):
        return True
    if re.match(r"# |(source|notes?)\s*:", text, re.IGNORECASE) and len(filled) < width:
        return True
    if len(filled) > 1 or filled[0] > min(filled_columns(other)[0] for other in above):
        return False
    set_apart = len(row.cells) < width or row.line > above[-1].line + 1
    return " " in text and (set_apart or sum(map(is_number, over)) > len(over) / 2)


def _aligned(
    rows: Iterator[Row], header: list[str], may_be_short: bool, notes: list[str]
) -> Iterator[Row]:
    width = len(header)
    named = max((j + 1 for j, name in enumerate(header) if name.strip()), default=width)
    short, repeats = [], []
    for row in rows:
        count = len(row.cells)
        if row.cells[1:] == header[1:] and tidy(row.cells[0]) == tidy(header[0]):
            repeats.append(row.line)
            continue
        if count < width and row.cells[0].startswith("# "):
            continue
        if any(map(str.strip, row.cells[width:])) or (count < width and not may_be_short):
            raise InputError(
                f"Line {row.line} has {count} fields, but the header has {width}. Put quotes "
                "around values that hold the delimiter, or set data.delimiter or data.header_row."
            )
        if count < named:
            short.append(row.line)
        yield row if count == width else Row(row.line, (row.cells + [""] * width)[:width])
    if repeats:
        notes.append(f"Skipped repeats of the header, in line {listing(repeats, 3)}.")
    if short:
        effect = "The last columns count as missing there."
        notes.append(warning(f"fewer fields than the header in line {listing(short, 3)}. {effect}"))
