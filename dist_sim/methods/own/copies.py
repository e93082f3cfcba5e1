"""A table on its way to a user's imputer, and the completed copies on their way back."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from dist_sim.files.names import listing
from dist_sim.support.errors import InputError, MethodFailure
from dist_sim.survey.cells import is_gap
from dist_sim.survey.table import Table

_ROUNDING = 1e-6  # relative; an observed value may have passed through single precision


def as_arrays(table: Table) -> dict[str, np.ndarray]:
    """A category's array holds its labels, with None for a gap."""
    return {
        name: column
        if levels is None
        else np.array([*levels, None], object)[np.nan_to_num(column, nan=-1).astype(np.int64)]
        for name, levels, column in zip(
            table.names, table.levels, table.values.T.copy(), strict=True
        )
    }


def copies_in(returned: Any, table: Table) -> list[Any]:
    """The completed copies of `table` that a function returned. Empty if it gave something else."""
    if _is_copy(returned, table):
        return [returned]
    items = list(returned.values()) if isinstance(returned, Mapping) else returned
    is_list = isinstance(items, list | tuple) and all(_is_copy(x, table) for x in items)
    return list(items) if is_list else []


def _is_copy(value: Any, table: Table) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim == 2 and value.shape[1] == len(table.names) and len(value) > 1
    if isinstance(value, pd.DataFrame):
        return "estimate" in table.names or "estimate" not in value.columns
    columns = value.items() if isinstance(value, Mapping) else ()
    return any(x in table.names and np.ndim(y) == 1 and len(y) > 3 for x, y in columns)


def read_copy(copy: Any, table: Table, needed: Collection[str]) -> np.ndarray:
    """`table.values` with the copy's imputations. The gaps of the `needed` columns must be filled.

    A value that it gives to a cell which was not asked is dropped.
    """
    frame = pd.DataFrame(copy, columns=list(table.names) if isinstance(copy, np.ndarray) else None)
    if len(frame) != len(table):
        raise MethodFailure(
            f"The imputer returned {len(frame):,} rows for {len(table):,}. It must keep every row."
        )
    if frame.index.dtype.kind == "i" and set(frame.index) == set(range(len(frame))):
        frame = frame.sort_index()
    if lost := [x for x in needed if x not in frame.columns]:
        raise MethodFailure(
            f"The imputer's result lacks {listing(lost)}. It must keep the columns."
        )
    given, values = table.select([x for x in table.names if x in frame]), table.values.copy()
    try:
        found = given.encode(frame[list(given.names)])
    except InputError as error:
        raise MethodFailure(f"The imputer's result is unusable. {error}") from None
    for name, levels, old, new in zip(
        given.names, given.levels, given.columns(), found.columns(), strict=True
    ):
        seen, gaps = ~np.isnan(old), is_gap(old)
        slack = _ROUNDING * (np.abs(old[seen]) + _ROUNDING * np.abs(old[seen]).max(initial=0))
        for count, fault in (
            (np.sum(~(np.abs(new - old)[seen] <= slack)), "changed {} observed values of {}"),
            (np.sum(new[gaps] < 0) * bool(levels), "gave {} gaps of {} a level that it lacks"),
            (np.isnan(new[gaps]).sum() * (name in needed), "left {} gaps in {}"),
        ):
            if count:
                raise MethodFailure(
                    f"The imputer {fault.format(f'{count:,}', name)}. It must fill the gaps, and "
                    "keep the rows in order and all else as it is."
                )
        values[gaps, table.names.index(name)] = np.where(np.isnan(new), np.nan, new)[gaps]
    return values
