"""Encode a generator's draws as its first one was typed, which is many times faster than typing.

A draw that differs from the first in its columns, their kinds or their levels is left to be typed
in full. So the result is the same either way.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dist_sim.survey.roles import design_columns
from dist_sim.survey.settings import DataSettings
from dist_sim.survey.survey import NO_TARGET, Survey
from dist_sim.survey.table import Table

_NUMERIC = "fiub"


@dataclass(frozen=True, eq=False)
class Schema:
    """`columns` are the generator's, and `order` has their places in `table`, which has no rows.
    `codes` has, for each column that is no plain number, the code of each of its values."""

    columns: list[Any]
    codes: Mapping[int, Mapping[Any, float]]
    order: np.ndarray
    table: Table
    survey: Survey

    @classmethod
    def of(cls, frame: pd.DataFrame, survey: Survey, settings: DataSettings) -> "Schema | None":
        """`survey` was typed from `frame`. None if typing does more than to encode each column."""
        names = [*map(str, frame.columns), *[NO_TARGET] * (survey.target_name == NO_TARGET)]
        has_codes = settings.missing_codes or settings.not_applicable or survey.checked
        if has_codes or design_columns(settings) or sorted(names) != sorted(survey.names):
            return None
        table, codes = survey.variables(survey.names), {}
        for place, (name, column) in enumerate(frame.items()):
            values, levels = table.column(str(name)), table.levels[table.names.index(str(name))]
            if column.dtype.kind in _NUMERIC and levels is None:
                if not np.array_equal(column.to_numpy(float, na_value=np.nan), values, True):
                    return None
            else:
                codes[place] = dict(zip(column.dropna(), values[column.notna()], strict=True))
                if len(codes[place]) > len(frame) / 10:
                    return None
        order = np.array([survey.names.index(name) for name in names[: frame.shape[1]]])
        return cls(list(frame.columns), codes, order, table.take(order[:0]), survey)

    def encode(self, tables: Sequence[Any]) -> tuple[Table, Table] | None:
        """The last of the tables and the first. None unless they fit the schema and each other."""
        complete = observed = self._values(tables[0], has_all_levels=True)
        if complete is None or not len(complete) or np.isinf(complete).any():
            return None
        target = self.table.names.index(self.survey.target_name)
        if len(tables) == 2:
            observed = self._values(tables[1], has_all_levels=False)
            if observed is None or observed.shape != complete.shape or np.isnan(complete).any():
                return None
            if not (np.isnan(observed) | (observed == complete)).all():
                return None
        elif np.isnan(complete).all(axis=0)[target]:
            return None
        assert observed is not None
        return self.table.with_values(observed), self.table.with_values(complete)

    def _values(self, table: Any, has_all_levels: bool) -> np.ndarray | None:
        is_frame = isinstance(table, pd.DataFrame)
        if (table.columns.tolist() if is_frame else list(table)) != self.columns:
            return None
        if is_frame and not self.codes and (block := table.to_numpy()).dtype.kind in _NUMERIC:
            columns = list(block.T)
        else:
            columns = [np.asarray(values) for _, values in table.items()]
        if any(x.shape != columns[0].shape or x.ndim != 1 for x in columns):
            return None
        values = np.zeros((len(columns[0]), len(self.table.names)))
        for place, column in enumerate(columns):
            if (codes := self.codes.get(place)) is not None:
                numbers, found = pd.factorize(column)
                if not codes.keys() >= set(found) or (has_all_levels and len(found) < len(codes)):
                    return None
                column = np.array([*map(codes.get, found), np.nan])[numbers]
            elif column.dtype.kind not in _NUMERIC:
                return None
            values[:, self.order[place]] = column
        return values
