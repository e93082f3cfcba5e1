"""Find the names of the columns, which may lie below titles and take up to three rows."""

import re
from collections import Counter
from itertools import zip_longest

from dist_sim.files.names import listing
from dist_sim.files.read.raw import Row, filled_columns, is_number
from dist_sim.files.read.text_column import MISSING_MARKS
from dist_sim.support.errors import InputError
from dist_sim.support.notes import warning

# What SurveyMonkey writes below a question that has no parts.
_WHOLE_QUESTION = ("Response", "Open-Ended Response")


def split_header(head: list[Row], is_placed: bool, notes: list[str]) -> tuple[list[str], list[Row]]:
    """The names, and the rows of `head` that hold data. With `is_placed`, the names come first."""
    if _has_parts(head):
        notes.append(f"Took lines {head[0].line} and {head[1].line} together as the header.")
        return _joined(head[0].cells, head[1].cells), head[2:]
    position = 0 if is_placed else _find_header(head)
    if position:
        notes.append(f"Took line {head[position].line} as the header (data.header_row).")
    header, body = head[position].cells, head[position + 1 :]
    if not is_placed:
        _refuse_numbers_as_names(header, body)
    return _with_row_names(header, body), _without_captions(body, notes)


def _has_parts(head: list[Row]) -> bool:
    """Whether the first row has the questions, and the second the parts of each."""
    if len(head) < 3 or any(map(is_number, head[0].cells)):
        return False
    questions, parts, body = set(filled_columns(head[0])), set(filled_columns(head[1])), head[2:]
    if any(
        cell.strip() in _WHOLE_QUESTION
        and column in questions
        and cell.strip() not in _column(body, column)
        for column, cell in enumerate(head[1].cells)
    ):
        return True
    # An identifier has no parts, and a grid's question stands above its first part alone.
    has_identifier = 0 in questions - parts and all(_column(body, 0))
    has_grid = any(x + 1 in parts - questions for x in questions & parts)
    named = questions | parts
    return has_identifier and has_grid and all(named.issuperset(filled_columns(x)) for x in body)


def _joined(questions: list[str], parts: list[str]) -> list[str]:
    names, question = [], ""
    for above, part in zip_longest(map(str.strip, questions), map(str.strip, parts), fillvalue=""):
        question = above or (question if part else "")
        names.append(" - ".join(filter(None, [question, part * (part not in _WHOLE_QUESTION)])))
    return names


def _column(rows: list[Row], column: int) -> list[str]:
    return [row.cells[column].strip() if column < len(row.cells) else "" for row in rows]


def _find_header(head: list[Row]) -> int:
    """The first row that names the columns in use below. A title or a comment fills fewer."""
    uses = Counter(column for row in head[len(head) // 2 :] for column in filled_columns(row))
    most = max(uses.values())
    used = sorted(column for column, count in uses.items() if count > 0.05 * most)
    width = Counter(len(row.cells) for row in head).most_common(1)[0][0]
    fallback = None
    for position, row in enumerate(head):
        filled = set(filled_columns(row))
        is_comment = re.match(r"\s*(#+ |##|// )", row.cells[0]) and len(row.cells) != width
        following = head[position + 1].cells if position + 1 < len(head) else []
        # In two columns, a title with a comma has the shape of a header.
        is_title = width == 2 and len(following) == 1 and not is_number(following[0])
        names_enough = len(filled) >= min(2, width) or (filled == {1} and used == [0, 1])
        if is_comment or is_title or not names_enough:
            continue
        if fallback is not None and any(map(is_number, row.cells)):
            break
        below_is_data = any(map(is_number, following))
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
        observed = [cell for cell in _column(rows[:30], column) if cell not in MISSING_MARKS]
        if observed and sum(map(is_number, observed)) >= 0.8 * len(observed):
            numeric.append(column)
    return numeric


def _refuse_numbers_as_names(header: list[str], body: list[Row]) -> None:
    names = [header[column].strip() for column in _numeric_columns(body, len(header))]
    if any(map(is_number, names)) and all(is_number(n) or n in MISSING_MARKS for n in names):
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
    """Drop the rows of wording or units that questionnaire tools put below the names."""
    for position, row in enumerate(body[:2]):
        if any(cell.strip().startswith('{"ImportId"') for cell in row.cells):
            notes.append(f"Skipped the rest of Qualtrics' header, up to line {row.line}.")
            return body[position + 1 :]
    if len(body) <= 4:
        return body
    numeric, closed = _numeric_columns(body[2:], len(body[0].cells)), _closed_columns(body[2:])
    for _ in range(2):
        cells = dict(enumerate(map(str.strip, body[0].cells)))
        texts = [cells[column] for column in numeric if column in cells]
        words = {text for text in texts if text not in MISSING_MARKS}
        others = [x for x in closed if x not in numeric and cells.get(x, "") not in MISSING_MARKS]
        is_rule = bool(words) and re.fullmatch(r"[-=:+\s]+", "".join(body[0].cells))
        is_odd = len(words) + len(others) >= 2 and len(words) >= 0.5 * len(texts)
        is_caption = is_rule or (is_odd and not _recurs(body[0], body[1:]))
        if any(map(is_number, words)) or not is_caption:
            break
        notes.append(warning(f"skipped line {body[0].line}, which holds captions and no answers."))
        body = body[1:]
    return body


def _closed_columns(rows: list[Row]) -> list[int]:
    """The columns whose few answers recur so often that a new one would be a surprise."""
    closed = []
    for column in range(len(rows[0].cells)):
        counts = Counter(cell for cell in _column(rows, column) if cell not in MISSING_MARKS)
        if counts and counts.total() >= 4 * len(counts) and min(counts.values()) > 1:
            closed.append(column)
    return closed


def _recurs(row: Row, others: list[Row]) -> bool:
    """A respondent who gave words for numbers still shares some answer with another."""
    return any(
        cell == same and cell.strip() not in MISSING_MARKS
        for other in others
        for cell, same in zip(row.cells, other.cells, strict=False)
    )
