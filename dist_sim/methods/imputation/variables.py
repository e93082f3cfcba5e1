"""A sample as MICE and AME model it: standardised numbers, and categories as dummy columns."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dist_sim.methods.protocol import Sample
from dist_sim.survey.table import Table

_NAMES_SHOWN = 3


@dataclass(frozen=True, eq=False)
class Variable:
    """A column that varies in the sample. `values` is NaN where it is missing.

    Numbers have mean 0 and variance 1, and `n_levels` 0. Categories are numbered from 0 over the
    levels that the sample holds.
    """

    name: str
    values: np.ndarray
    n_levels: int

    @property
    def width(self) -> int:
        """The number of columns that code it. Level 0 has no dummy."""
        return max(self.n_levels - 1, 1)

    @cached_property
    def observed(self) -> np.ndarray:
        return np.flatnonzero(~np.isnan(self.values))

    @cached_property
    def missing(self) -> np.ndarray:
        return np.flatnonzero(np.isnan(self.values))

    @cached_property
    def examples(self) -> np.ndarray:
        """For each level, a row that holds it."""
        return self.observed[np.unique(self.values[self.observed], return_index=True)[1]]

    def columns(self, values: np.ndarray) -> np.ndarray:
        """The coding of these values, a row for each."""
        if not self.n_levels:
            return values[:, None]
        return (values[:, None] == np.arange(1, self.n_levels)).astype(np.float64)


def variables_of(table: Table) -> tuple[list[Variable], list[str]]:
    """The columns that vary, and the names of those that are constant or empty."""
    varying, constant = [], []
    for name, levels, values in zip(table.names, table.levels, table.values.T, strict=True):
        if not _varies(values):
            constant.append(name)
        elif levels is None:
            varying.append(Variable(name, _standardised(values), 0))
        else:
            varying.append(_categorical(name, values))
    return varying, constant


def target_of(sample: Sample) -> Variable | None:
    """None unless it varies. If it holds only 0 and 1, it is a category of two levels."""
    if not _varies(sample.target):
        return None
    if np.isin(sample.target[sample.responded], (0, 1)).all():
        return _categorical("the target", sample.target)
    return Variable("the target", _standardised(sample.target), 0)


def model_inputs(sample: Sample) -> tuple[list[Variable], dict[Variable, int], str]:
    """The variables, with any target last; those whose completed values are wanted, each with its
    column in those; and a note on the predictors that were dropped."""
    variables, constant = variables_of(sample.predictors)
    wanted = {x: sample.to_fill.index(x.name) for x in variables if x.name in sample.to_fill}
    if target := target_of(sample):
        variables, wanted = [*variables, target], wanted | {target: -1}
    return variables, wanted, dropped_note("constant or empty", constant)


def listing(names: Iterable[str]) -> str:
    """The first few names, for a message that is stored with every trial."""
    names = list(names)
    return ", ".join(names[:_NAMES_SHOWN] + ["..."] * (len(names) > _NAMES_SHOWN))


def dropped_note(reason: str, names: list[str]) -> str:
    return f"Dropped {len(names)} as {reason} ({listing(names)})." if names else ""


def _varies(values: np.ndarray) -> bool:
    observed = values[~np.isnan(values)]
    return len(observed) > 1 and bool(observed.min() < observed.max())


def _standardised(values: np.ndarray) -> np.ndarray:
    # Scaling by a power of two is exact, and keeps the squares of extreme numbers in range.
    scaled = np.ldexp(values, -np.frexp(np.nanmax(np.abs(values)))[1])
    shifted = scaled - np.nanmin(scaled)
    return (shifted - np.nanmean(shifted)) / np.nanstd(shifted, ddof=1)


def _categorical(name: str, codes: np.ndarray) -> Variable:
    missing = np.isnan(codes)
    present = np.unique(codes[~missing])
    return Variable(name, np.where(missing, np.nan, np.searchsorted(present, codes)), len(present))
