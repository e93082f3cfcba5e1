"""Notes for the user. Code looks at a note's level and code, and never at its words."""

from collections.abc import Iterable

_WARNING = "Warning: "


class Note(str):
    """A warning, which calls for a look, or a remark. `code` names a kind that some code reacts to.

    As a string it is the words that a terminal or a table shows. Any plain string is a remark.
    """

    text: str
    is_warning: bool
    code: str

    def __new__(cls, text: str, is_warning: bool = False, code: str = "") -> "Note":
        note = super().__new__(cls, _WARNING * is_warning + text)
        note.text, note.is_warning, note.code = text, is_warning, code
        return note

    def __getnewargs__(self) -> tuple[str, bool, str]:  # type: ignore[override]
        return self.text, self.is_warning, self.code

    def reworded(self, text: str) -> "Note":
        return Note(text, self.is_warning, self.code)

    def format(self, *values: object) -> "Note":  # type: ignore[override]
        return self.reworded(self.text.format(*values))


def warning(text: str) -> str:
    return Note(text, is_warning=True)


def as_note(line: str) -> Note:
    return line if isinstance(line, Note) else Note(line)


def joined(*lines: str) -> Note:
    """One message for a table's cell, with the code of the first note."""
    return Note(" ".join(filter(None, lines)), code=as_note(lines[0]).code)


def from_cell(message: str) -> Note:
    """The note in a table's `message` cell, which holds only words, perhaps of several notes."""
    return Note(message.replace(_WARNING, ""), _WARNING in message)


def warnings_among(lines: Iterable[str]) -> list[Note]:
    return [x for x in map(as_note, lines) if x.is_warning]


def remarks_among(lines: Iterable[str]) -> list[Note]:
    return [x for x in map(as_note, lines) if not x.is_warning]
