"""From a typed frame to a survey: the target, the design, the predictors and the rest."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from dist_sim.data.design import design_of
from dist_sim.data.limits import check_levels
from dist_sim.data.names import folded, listing
from dist_sim.data.read.raw import RawTable
from dist_sim.data.roles import design_columns, design_predictors
from dist_sim.data.settings import DataSettings
from dist_sim.data.survey import Survey
from dist_sim.data.table import Table
from dist_sim.errors import InputError

_ANSWER_PAIRS = (("no", "yes"), ("n", "y"), ("false", "true"), ("f", "t"), ("0", "1"))


class Typed(NamedTuple):
    """A table whose kinds are settled, with settings that spell columns as it does.

    The index of `frame` counts the rows of `raw`, the table as it came.
    """

    frame: pd.DataFrame
    settings: DataSettings
    source: str
    notes: Sequence[str]
    raw: RawTable

    def design_predictors(self) -> list[str]:
        """Those that vary. The others would only draw remarks from the methods."""
        return [x for x in design_predictors(self.settings) if self.frame[x].nunique() > 1]

    def variables(self) -> list[str]:
        """The target and the predictors, in the order of the table."""
        aside = {*design_columns(self.settings), *self.settings.exclude}
        aside -= set(self.design_predictors())
        return [name for name in self.frame if name not in aside]

    def table(self, names: list[str]) -> Table:
        table = Table.from_frame(self.frame[names])
        for name, n_levels in zip(names, table.n_levels, strict=True):
            check_levels(n_levels, name)
        return table


def assemble(typed: Typed) -> Survey:
    """Messages count rows by the frame's index."""
    frame, settings, source, notes, _ = typed
    if not len(frame):
        raise InputError(f"{source} has no rows of data.")
    if settings.target is None:
        gappy = frame.columns[frame.isna().any()]
        choices = f" Columns with missing values: {listing(gappy, 30)}." if len(gappy) else ""
        raise InputError(f"Set data.target to the column whose mean you want.{choices}")
    notes = list(notes)
    target = _target(frame[settings.target], notes)
    names = [name for name in typed.variables() if name != settings.target]
    if not names:
        raise InputError(
            f"{source} has no predictor: every column is the target, a design column or excluded."
        )
    _check_sets(settings, set(names))
    design = design_of(frame, settings, notes)
    taken = {*names, settings.target, *(settings.replicate_weights or ())}
    others = frame[[name for name in frame if name not in taken]].replace([np.inf, -np.inf], np.nan)
    return Survey(
        predictors=typed.table(names),
        target=target,
        target_name=settings.target,
        source=source,
        design=design,
        variable_sets=dict(settings.variable_sets),
        auxiliary=Table.from_frame(others) if others.shape[1] else None,
        design_predictors=tuple(typed.design_predictors()),
        source_rows=None if frame.index[-1] == len(frame) - 1 else frame.index.to_numpy(),
        notes=tuple(notes),
    )


def _target(column: pd.Series, notes: list[str]) -> np.ndarray:
    name = column.name
    if column.isna().all():
        raise InputError(
            f"The target {name!r} has no observed value, so its mean cannot be estimated. "
            "Check data.target and data.missing_codes."
        )
    if column.dtype.kind in "mM":
        raise InputError(f"The target {name!r} holds dates or times. It must be numeric or yes/no.")
    table = Table.from_frame(column.to_frame())
    values, levels = table.values[:, 0], table.levels[0]
    if levels is not None:
        values = _indicator(str(name), values, levels, notes)
    return np.ascontiguousarray(values)


def _indicator(name: str, codes: np.ndarray, levels: Sequence[str], notes: list[str]) -> np.ndarray:
    answers = [folded(level) for level in levels]
    for no, yes in _ANSWER_PAIRS:
        if set(answers) <= {no, yes}:
            notes.append(f"The mean of {name} is the proportion of {yes!r}.")
            values = np.array([*(answer == yes for answer in answers), np.nan])
            return values[np.nan_to_num(codes, nan=-1).astype(np.int64)]
    raise InputError(
        f"The target {name!r} holds categories ({listing(levels, 5)}), but must be numeric or "
        "yes/no. List answers that mean missing in data.missing_codes. If the values are numbers "
        "stored as text or under value labels, list the column in data.numeric."
    )


def _check_sets(settings: DataSettings, predictors: set[str]) -> None:
    for set_name, names in settings.variable_sets.items():
        if barred := [name for name in names if name not in predictors]:
            raise InputError(
                f"data.variable_sets.{set_name} lists {listing(barred)}. The target, clusters, "
                "replicate weights and excluded columns cannot be predictors."
            )
