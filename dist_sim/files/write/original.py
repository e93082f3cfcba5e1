"""A table to be written: its values, types, labels and missing codes as they came."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import pandas as pd

from dist_sim.files.missing import Ranges, Value
from dist_sim.files.read.clocks import Clock


@dataclass(frozen=True, eq=False)
class Codebook:
    """What a file says of one column.

    `title` is its variable label, and `labels` those of its values and its missing codes. `missing`
    has the code of each gap that has one, under its row, and `ranges` are SPSS's user-missing
    values. A `clock` makes its numbers dates or durations. `display` is a format such as %tm,
    and `measure` is SPSS's level of measurement.
    """

    title: str = ""
    labels: Mapping[Value, str] = field(default_factory=dict)
    missing: pd.Series = field(default_factory=lambda: pd.Series([], dtype=object))
    ranges: Ranges = ()
    clock: Clock | None = None
    display: str = ""
    measure: str = ""


@dataclass(frozen=True, eq=False, kw_only=True)
class OutputColumn(Codebook):
    """A column to be written, with its codebook. `name` is the user's, before any renaming."""

    name: str
    values: pd.Series

    @property
    def is_text(self) -> bool:
        return self.values.dtype == "str"


@dataclass(frozen=True)
class Original:
    """`frame` has a gap wherever the file had a missing code. `form` is the format it came in."""

    frame: pd.DataFrame
    codebooks: Mapping[str, Codebook] = field(default_factory=dict)
    form: str = ""

    def with_frame(self, frame: pd.DataFrame) -> "Original":
        """`frame` has the first rows, or all rows once or several times over, and any columns.

        A missing code stays wherever its cell is still a gap.
        """
        n_rows, codebooks = max(len(self.frame), 1), dict(self.codebooks)
        for name, book in codebooks.items():
            if len(codes := book.missing) and name in frame:
                starts = range(0, len(frame), n_rows)
                codes = pd.concat([codes.set_axis(codes.index + start) for start in starts])
                codes = codes[codes.index < len(frame)]
                is_gap = frame[name].isna().to_numpy()[codes.index]
                codebooks[name] = replace(book, missing=codes[is_gap])
        return Original(frame.reset_index(drop=True), codebooks, self.form)

    def columns(self) -> Iterator[OutputColumn]:
        for name, values in self.frame.items():
            book = self.codebooks.get(str(name)) or Codebook()
            yield OutputColumn(name=str(name), values=values, **vars(book))
