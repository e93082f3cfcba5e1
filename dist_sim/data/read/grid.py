"""Find the table among the rows of a text file or a sheet: below titles, above footnotes."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dist_sim.data.limits import check_shape
from dist_sim.data.names import distinct_names, listing, shorten, tidy
from dist_sim.data.read.raw import RawTable
from dist_sim.data.read.text_column import MISSING_MARKS, unwrap
from dist_sim.errors import InputError

_HEAD_ROWS = 200
_TAIL_ROWS = 20
_CELLS_IN_A_BLOCK = 500_000
_NUMBER = re.compile(r"\W{0,2}\d[\d.,'\s]*([eE][-+]?\d+)?\W{0,2}")
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt):?|(?P<answer>mean|average)", re.I)


class Row(NamedTuple):
    line: int
    cells: list[str]


def table_from_rows(rows: Iterable[Row], header_row: int | None, may_be_short: bool) -> RawTable:
    """`may_be_short` allows rows that end early, where cells cannot shift to other columns."""
    notes: list[str] = []
    filled: Iterator[Row] = (row for row in rows if any(map(str.strip, row.cells)))
    if header_row:
        filled = itertools.dropwhile(lambda row: row.line < header_row, filled)
    head = list(itertools.islice(filled, _HEAD_ROWS))
    if not head:
        raise InputError(
            "The file holds no table" + (" at data.header_row." if header_row else ".")
        )
    check_shape(0, max(len(row.cells) for row in head))
    if header_row == 0:
        header = [""] * max(len(row.cells) for row in head)
    else:
        position = 0 if header_row else _find_header(head)
        if position:
            notes.append(f"Took line {head[position].line} as the header (data.header_row).")
        header, head = head[position].cells, head[position + 1 :]
        if not header_row:
            _refuse_numbers_as_names(header, head)
        header = _with_row_names(header, head)
        head = _without_captions(head, notes)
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


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell.strip()) is not None


def _filled(row: Row) -> list[int]:
    return [column for column, cell in enumerate(row.cells) if cell.strip()]


def _find_header(head: list[Row]) -> int:
    """The first row that names the columns in use below. A title or a comment fills fewer."""
    uses = Counter(column for row in head[len(head) // 2 :] for column in _filled(row))
    most = max(uses.values())
    used = sorted(column for column, count in uses.items() if count > 0.05 * most)
    width = Counter(len(row.cells) for row in head).most_common(1)[0][0]
    fallback = None
    for position, row in enumerate(head):
        filled = set(_filled(row))
        is_comment = re.match(r"\s*(#+ |##|// )", row.cells[0]) and len(row.cells) != width
        following = head[position + 1].cells if position + 1 < len(head) else []
        # In two columns, a title with a comma has the shape of a header.
        is_title = width == 2 and len(following) == 1 and not _is_number(following[0])
        names_enough = len(filled) >= min(2, width) or (filled == {1} and used == [0, 1])
        if is_comment or is_title or not names_enough:
            continue
        if fallback is not None and any(map(_is_number, row.cells)):
            break
        below_is_data = any(map(_is_number, following))
        # Row names, as pandas and R write them, have no heading.
        if filled.issuperset(used) or (below_is_data and len(filled) >= len(used) - 1):
            if below_is_data or len(following) != width or len(row.cells) <= width:
                return position
        elif fallback is None and len(filled) > len(used) / 2:
            fallback = position
    return fallback or 0


def _numeric_columns(rows: list[Row], width: int) -> list[int]:
    """The columns that hold numbers, and little else, in these rows."""
    numeric = []
    for column in range(width):
        cells = [row.cells[column].strip() for row in rows[:30] if column < len(row.cells)]
        observed = [cell for cell in cells if cell not in MISSING_MARKS]
        if observed and sum(map(_is_number, observed)) >= 0.8 * len(observed):
            numeric.append(column)
    return numeric


def _refuse_numbers_as_names(header: list[str], body: list[Row]) -> None:
    names = [header[column].strip() for column in _numeric_columns(body, len(header))]
    if any(map(_is_number, names)) and all(_is_number(n) or n in MISSING_MARKS for n in names):
        raise InputError(
            f"The table's first row ({listing(header, 4)}) looks like data, not column names. Set "
            "data.header_row to the line of the names, or to 0 to name the columns column_1, ..."
        )


def _with_row_names(header: list[str], body: list[Row]) -> list[str]:
    """R's write.table starts each row, but not the header, with the row's name."""
    if not body or any(len(row.cells) != len(header) + 1 for row in body):
        return header
    distinct = len({row.cells[0] for row in body}) == len(body)
    return ["", *header] if distinct and any(row.cells[-1].strip() for row in body) else header


def _without_captions(body: list[Row], notes: list[str]) -> list[Row]:
    """Questionnaire tools put the wording or the units of each question below its name."""
    numeric = _numeric_columns(body[2:], len(body[0].cells)) if len(body) > 4 else []
    for _ in range(2):
        texts = (
            [cell.strip() for j, cell in enumerate(body[0].cells) if j in numeric] if body else []
        )
        words = {text for text in texts if text not in MISSING_MARKS}
        is_rule = bool(words) and re.fullmatch(r"[-=:+\s]+", "".join(body[0].cells))
        is_caption = len(words) >= max(2, 0.5 * len(texts)) and not _recurs(body[0], body[1:])
        if any(map(_is_number, words)) or not (is_rule or is_caption):
            break
        notes.append(f"Warning: skipped line {body[0].line}, which holds captions and no numbers.")
        body = body[1:]
    return body


def _recurs(row: Row, others: list[Row]) -> bool:
    """A respondent who gave words for numbers still shares some answer with another."""
    return any(
        cell == same and cell.strip() not in MISSING_MARKS
        for other in others
        for cell, same in zip(row.cells, other.cells, strict=False)
    )


def _without_footer(rows: Iterator[Row], width: int, notes: list[str]) -> Iterator[Row]:
    tail: list[Row] = []
    for row in rows:
        tail.append(row)
        if len(tail) > _TAIL_ROWS:
            yield tail.pop(0)
    while len(tail) > 1 and _is_footer(tail[-1], tail[:-1], width):
        last = tail.pop()
        text = shorten(last.cells[_filled(last)[0]].strip(), 40)
        notes.append(f"Warning: skipped line {last.line} ({text!r}) as a total or a footnote.")
    yield from tail


def _is_footer(row: Row, above: list[Row], width: int) -> bool:
    filled = _filled(row)
    text = row.cells[filled[0]].strip()
    if text in MISSING_MARKS or _is_number(text) or width == 1:
        return False
    over = [other.cells[filled[0]].strip() for other in above if len(other.cells) > filled[0]]
    if total := _TOTAL.fullmatch(text):
        # "Average" may be an answer, but not in a column of identifiers.
        return text not in over and (not total["answer"] or len(set(over) - {""}) in (0, len(over)))
    if len(filled) == 1 and re.fullmatch(r"[-=_*`]{3,}", text):
        return True
    if re.match(r"# |(source|notes?)\s*:", text, re.IGNORECASE) and len(filled) < width:
        return True
    if len(filled) > 1 or filled[0] > min(_filled(other)[0] for other in above):
        return False
    set_apart = len(row.cells) < width or row.line > above[-1].line + 1
    return " " in text and (set_apart or sum(map(_is_number, over)) > len(over) / 2)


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
        notes.append(
            f"Warning: fewer fields than the header in line {listing(short, 3)}. "
            "The last columns count as missing there."
        )
