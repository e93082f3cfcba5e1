"""The first steps from a raw table to a survey: match the columns' names, and settle their types.

`assemble.py` has the last steps, which build the design and encode the predictors.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dist_sim.files.limits import check_levels
from dist_sim.files.names import listing
from dist_sim.files.read.numbers import parse_numbers
from dist_sim.files.read.raw import RawTable
from dist_sim.files.read.text_column import as_text
from dist_sim.support.notes import warning
from dist_sim.survey.cells import CODED, not_asked
from dist_sim.survey.kinds.not_applicable import among, codes_that_say_so, says_not_applicable
from dist_sim.survey.kinds.settle import settle_kinds
from dist_sim.survey.roles import (
    codes_of,
    design_columns,
    design_predictors,
    match_columns,
    screened,
    with_defaults,
)
from dist_sim.survey.settings import DataSettings
from dist_sim.survey.table import Table


class Typed(NamedTuple):
    """A table whose kinds are settled, with settings that spell columns as it does.

    The index of `frame` counts the rows of `raw`, the table as it came. The table pools `n_periods`
    samples, such as quarters, whose weights each stand for the whole population.
    `not_applicable` marks, by column, the gaps of `frame` that the file says were not asked.
    `series` has any of its columns that are at hand, since pandas is slow to take one out.
    """

    frame: pd.DataFrame
    settings: DataSettings
    source: str
    notes: Sequence[str]
    raw: RawTable
    decimal: str = "."
    n_periods: int = 1
    not_applicable: Mapping[str, np.ndarray] = {}
    series: Mapping[str, pd.Series] = {}

    def column(self, name: str) -> pd.Series:
        return self.series[name] if name in self.series else self.frame[name]

    def design_predictors(self) -> list[str]:
        """The design's columns that vary. Constant ones would only draw the methods' remarks."""
        return [x for x in design_predictors(self.settings) if self.frame[x].nunique() > 1]

    def variables(self) -> list[str]:
        """The target and the predictors, in the order of the table."""
        aside = {*design_columns(self.settings), *self.settings.exclude}
        aside -= set(self.design_predictors())
        return [name for name in self.frame if name not in aside]

    def spelling(self, stored: str) -> str:
        """The name in `frame` of a column of `raw`. The CE recipe writes names in upper case."""
        return stored if stored in self.frame else stored.upper()

    def coded_gaps(self, name: str) -> pd.DataFrame:
        """The `code` and `label` of each gap in `frame[name]` that was not blank in the file.

        The index is that of `frame`. A code is a float, such as SPSS's user-missing 98.0 or a -9.0
        from `data.missing_codes`, or a text, such as ".a", "NA" or "Refused". Without a value
        label, `label` is "".
        """
        stored = next((x for x in self.raw.columns if self.spelling(x) == name), None)
        rows = self.frame.index[self.frame[name].isna()]
        codes, labels = pd.Series([], dtype=object), {}
        if stored is not None:  # a recipe may derive a column
            codes = _as_codes(self.raw.columns[stored], rows, self.decimal)
            labels = dict(self.raw.labels.get(stored, {}))
            if declared := self.raw.missing.get(stored):
                codes = pd.concat([codes, declared.codes[declared.codes.index.isin(rows)]])
                labels |= declared.labels
        texts = codes.map(lambda code: labels.get(code, "")).astype("str")
        return pd.DataFrame({"code": codes, "label": texts}).sort_index()

    def table(self, names: list[str]) -> Table:
        table = Table.from_columns(names, map(self.column, names), len(self.frame))
        for name, n_levels in zip(names, table.n_levels, strict=True):
            check_levels(n_levels, name)
        return self.marked(table)

    def marked(self, table: Table) -> Table:
        """A new encoding of its columns, with the cells that were not asked marked as such."""
        for name in self.not_applicable.keys() & table.names:
            table.column(name)[self.not_applicable[name]] = CODED
        return table

    def with_not_applicable(self, worded: Collection[str] = ()) -> "Typed":
        """Find the cells that did not apply. `worded` are the columns in which settling met such a
        label or text."""
        settings, found, by_label = self.settings, {}, []
        tagged = [x for x, y in self.raw.missing.items() if codes_that_say_so(y.labels)]
        for name in self.frame.columns.tolist():
            column = self.column(name)
            declared, cells = codes_of(name, settings, "not_applicable"), None
            if declared or name in worded or name in tagged:
                gaps = self.coded_gaps(name)
                saying = filter(says_not_applicable, {*gaps.code.unique(), *gaps.label.unique()})
                nonresponse = codes_of(name, settings, "missing_codes")
                says_so = among(gaps, saying) & ~among(gaps, nonresponse)
                if says_so.any() or (name in worded and settings.not_applicable is False):
                    by_label.append(name)
                cells = self.frame.index.isin(gaps.index[says_so | among(gaps, declared)])
            if column.dtype == np.float64 and (kept := not_asked(column.to_numpy())).any():
                cells = kept if cells is None else cells | kept  # as `read_table` marks them
            if cells is not None and cells.any():
                found[name] = cells
        if settings.not_applicable is False:
            note = warning(
                "with data.not_applicable=false, values labelled as not applicable count "
                f"as nonresponse or as answers in {listing(by_label)}."
            )
            return self._replace(notes=[*self.notes, *[note] * bool(by_label)])
        note = (
            f"Values labelled as not applicable count as not asked in {listing(by_label)}. "
            "List them in data.missing_codes if they mean nonresponse."
        )
        return self._replace(notes=[*self.notes, *[note] * bool(by_label)], not_applicable=found)


def _as_codes(column: pd.Series | pa.ChunkedArray, rows: pd.Index, decimal: str) -> pd.Series:
    """The cells in these rows that are not blank. Numbers in a file without types are floats."""
    held = column[rows] if isinstance(column, pd.Series) else column.take(rows.to_numpy())
    encoded = as_text(held).combine_chunks().dictionary_encode()
    texts = pc.utf8_trim_whitespace(encoded.dictionary)
    numbers = parse_numbers(texts)[decimal]
    is_text = isinstance(column, pd.Series) and column.dtype == "str"
    distinct = [
        text if is_text or np.isnan(number) else float(number)
        for text, number in zip(texts.to_pylist(), numbers, strict=True)
    ]
    codes = pd.Series(np.array(distinct, object)[encoded.indices.to_numpy()], rows, object)
    return codes[~codes.isin(["", "."])]


def type_table(raw: RawTable, settings: DataSettings, source: str) -> Typed:
    settings = with_defaults(match_columns(settings, list(raw.columns)), raw.roles)
    frame, notes, decimal, worded, series = settle_kinds(raw, settings)
    settings = screened(settings, _row_numbers(frame), "as row numbers", notes)
    typed = Typed(frame, settings, source, notes, raw, decimal, series=series)
    return typed.with_not_applicable(worded)


def _row_numbers(frame: pd.DataFrame) -> list[str]:
    """The unnamed first column that R and pandas write, under the names that readers give it."""
    names = list(frame.columns[:2])
    if names[:1] not in (["column_1"], ["Unnamed: 0"], ["...1"]) or "column_2" in names:
        return []
    column = frame[names[0]]
    is_whole = column.dtype.kind != "f" or (column % 1 == 0).all()
    return names[:1] if column.is_unique and is_whole else []
