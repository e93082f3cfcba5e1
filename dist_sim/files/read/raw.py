"""A table as its file holds it, before each column's kind is settled."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from dist_sim.files.limits import check_shape
from dist_sim.files.missing import Missing
from dist_sim.files.names import distinct_names
from dist_sim.files.read.clocks import Clock
from dist_sim.files.read.options import Roles

_NUMBER = re.compile(r"\W{0,2}\d[\d.,'\s]*([eE][-+]?\d+)?\W{0,2}")


@dataclass
class RawTable:
    """A Series is a column to which the file gave a type; an Arrow array holds bare cells of text.

    `lines` has the line of each row in a text file or sheet, for messages. `labels` has value
    labels by column. `roles` has what the file says of its columns, as a GUIDE description does.
    `delimiter` is that of a text file, and hints at its decimal mark. `titles` are variable
    labels. `stored` gives the columns in the file's own types, where those were simplified.
    `clocks` tell which numbers are dates or durations. `missing` has the codes that the file
    declares missing, whose cells are gaps in `columns`.

    The rest serves only to hand the table back: its format `form`, its `displays` such as %tm,
    SPSS's levels of measurement `measures`, and the `attrs` in which pandas keeps labels.
    """

    columns: dict[str, pd.Series | pa.ChunkedArray]
    notes: list[str] = field(default_factory=list)
    lines: np.ndarray | None = None
    labels: dict[str, Mapping[float | str, str]] = field(default_factory=dict)
    roles: Roles = field(default_factory=Roles)
    delimiter: str | None = None
    titles: dict[str, str] = field(default_factory=dict)
    clocks: dict[str, Clock] = field(default_factory=dict)
    stored: Callable[[], pd.DataFrame] | None = None
    missing: dict[str, Missing] = field(default_factory=dict)
    form: str = ""
    displays: dict[str, str] = field(default_factory=dict)
    measures: Mapping[str, str] = field(default_factory=dict)
    attrs: Mapping[Any, Any] = field(default_factory=dict)

    @classmethod
    def from_frame(cls, frame: pd.DataFrame) -> "RawTable":
        check_shape(*frame.shape)
        notes: list[str] = []
        names = distinct_names(frame.columns, notes)
        renumbered = frame.reset_index(drop=True)
        renumbered.attrs = {}
        columns = (column for _, column in renumbered.items())
        return cls(dict(zip(names, columns, strict=True)), notes, attrs=frame.attrs)

    def place(self, row: int) -> str:
        """Where the user finds this row."""
        return f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"


class Row(NamedTuple):
    """Of a text file or a sheet, before it is known to be a title, a header or a respondent."""

    line: int
    cells: list[str]


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell.strip()) is not None


def filled_columns(row: Row) -> list[int]:
    return [column for column, cell in enumerate(row.cells) if cell.strip()]
