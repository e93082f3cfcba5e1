"""CSV and its relatives: fields between commas, semicolons, tabs, bars or runs of spaces."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator

from dist_sim.files.limits import MAX_COLUMNS, check_shape
from dist_sim.files.read.decode import open_text
from dist_sim.files.read.grid import table_from_rows
from dist_sim.files.read.options import ReadOptions
from dist_sim.files.read.raw import RawTable, Row
from dist_sim.files.read.unpack import Content
from dist_sim.support.errors import InputError

# In order of preference: a comma often lies within a field, and a tab hardly ever.
_DELIMITERS = ("\t", ";", "|", ",")
_SPACED_FIELD = re.compile(r'"((?:[^"\\]|\\.|"")*)"|(\S+)')
_LONGEST_LINE = 500 * MAX_COLUMNS


def read_delimited(content: Content, encoding: str, options: ReadOptions) -> RawTable:
    text = open_text(content, encoding)
    head = list(itertools.islice(iter(lambda: text.readline(_LONGEST_LINE), ""), 200))
    _refuse_other_text(content.name, head)
    # Excel reads a first line such as sep=; as a declaration.
    declared = re.fullmatch(r'"?sep=(.)"?\W*', head[0], re.IGNORECASE) if head else None
    sample = head[(options.header_row or 1) - 1 :]
    delimiter = options.delimiter or (declared[1] if declared else _find_delimiter(sample))
    if not (options.delimiter or declared):
        _refuse_fixed_width(content.name, sample, delimiter, has_header=options.header_row != 0)
    width = Counter(line.count(delimiter) + 1 for line in head).most_common(1)[0][0] if head else 0
    n_lines = max(content.data.count(b"\n"), content.data.count(b"\r"))
    check_shape(n_lines - 1, 1 if delimiter == " " else width)

    def read(strict: bool) -> RawTable:
        lines = open_text(content, encoding)
        if delimiter == " ":
            rows = _spaced_rows(lines)
        else:
            escape = "\\" if not strict and b'\\"' in content.data else None
            rows = _rows(lines, delimiter, strict, escape)
        rows = itertools.islice(rows, 1 if declared else 0, None)
        return table_from_rows(rows, options.header_row, may_be_short=delimiter != " ")

    try:
        raw = read(strict=True)
    except csv.Error:
        raw = read(strict=False)
    raw.delimiter = delimiter
    return raw


def _refuse_other_text(name: str, head: list[str]) -> None:
    start = "".join(head[:3]).lstrip()[:200]
    if re.match(r'\[\s*[{\[]|\{\s*"|<(\?xml|!doctype|html|table)', start, re.IGNORECASE):
        raise InputError(f"{name} holds JSON, HTML or XML, not a table. Save it as CSV.")
    if start.startswith("version https://git-lfs"):
        raise InputError(f"{name} is a Git LFS pointer. Fetch the data with `git lfs pull`.")
    if any(len(line) >= _LONGEST_LINE for line in head):
        raise InputError(f"{name} has a line of over {_LONGEST_LINE:,} characters, the limit.")


def _refuse_fixed_width(name: str, head: list[str], delimiter: str, has_header: bool) -> None:
    """Records of one length, whose fields run together or are blank, need their codebook."""
    lines = [line.rstrip("\r\n") for line in head if line.strip()]
    if not name.lower().endswith(".fwf"):
        if len(lines) < 3 or (delimiter != " " and any(delimiter in line for line in lines[:3])):
            return
        length, count = Counter(map(len, lines)).most_common(1)[0]
        if length < 6 or count < 0.9 * len(lines) - 1 or any('"' in line for line in lines):
            return
        counts = {len(line.split()) for line in lines[1:]}
        is_record = sum(map(str.isdigit, lines[0])) > len("".join(lines[0].split())) / 2
        is_record &= "." not in lines[0]  # decimals are written out only between delimiters
        if len(counts) == 1 and not (is_record and (has_header or counts == {1})):
            return
    raise InputError(
        f"{name} looks like a fixed-width file, which only its codebook can cut into columns. "
        "Read it with the setup script that came with it, readr::read_fwf or pandas.read_fwf, and "
        "save it as CSV. If spaces do part all its fields, set data.delimiter=space."
    )


def _find_delimiter(head: list[str]) -> str:
    """The delimiter that cuts the most lines into the same number of fields."""
    lines = [line for line in head if line.strip()]
    # Commas in a title must not count, and an empty line often sets the title apart.
    blocks = (list(block) for _, block in itertools.groupby(head, key=str.isspace))
    longest = max((block for block in blocks if block[0].strip()), key=len, default=[])
    if len(longest) > len(lines) / 2:
        lines = longest

    scores = {
        mark: _regularity(csv.reader(lines, delimiter=mark, skipinitialspace=True))
        for mark in _DELIMITERS
    }
    best = max(scores, key=lambda mark: scores[mark])
    spaced = _regularity(row.cells for row in _spaced_rows(lines))
    # Decimal commas cut every line but the header, so spaces win by cutting all of them.
    only_decimals = best == "," and spaced == 1 and "," not in lines[0]
    return " " if only_decimals or (scores[best] < 0.5 and spaced > 0.6) else best


def _regularity(rows: Iterable[list[str]]) -> float:
    """1 if all rows have the same number of fields, and 0 if none has more than one."""
    try:
        widths = [len(cells) for cells in rows]
    except csv.Error:
        return 0
    counts = Counter(width for width in widths if width > 1)
    # Rows of another width count half, for files whose rows end early.
    return (max(counts.values()) + counts.total()) / (2 * len(widths)) if counts else 0


def _rows(lines: Iterable[str], delimiter: str, strict: bool, escape: str | None) -> Iterator[Row]:
    reader = csv.reader(
        lines, delimiter=delimiter, skipinitialspace=True, strict=strict, escapechar=escape
    )
    line = 1
    try:
        for cells in reader:
            # Where quotes are irregular, a field over several lines may have swallowed rows.
            if not strict and (reader.line_num > line or (cells and cells[-1].endswith("\n"))):
                raise csv.Error
            yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error:
        if strict:
            raise
        raise InputError(
            f"Line {line} opens a quotation mark that it does not close, or has a field of over "
            f'{csv.field_size_limit():,} characters. Write a quotation mark within quotes as "".'
        ) from None


def _spaced_rows(lines: Iterable[str]) -> Iterator[Row]:
    for number, line in enumerate(lines, start=1):
        if '"' in line:
            yield Row(number, [quoted or bare for quoted, bare in _SPACED_FIELD.findall(line)])
        else:
            yield Row(number, line.split())
