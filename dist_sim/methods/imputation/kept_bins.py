"""The trees' bins for a series of like tables, of which few columns change from one to the next."""

from typing import NamedTuple

import numpy as np

from dist_sim.survey.table import Table
from dist_sim.trees.core.coding import Coded, code_table


class _Binned(NamedTuple):
    """`key` is the column's number of levels, and the bytes of its values."""

    key: tuple[int, bytes]
    codes: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray


class KeptBins:
    """Gives what `code_table` does with bins, but bins only the columns that have changed."""

    def __init__(self) -> None:
        self._known: dict[int, _Binned] = {}

    def __call__(self, table: Table) -> Coded:
        n_levels, known = table.n_levels, self._known
        keys = [(int(x), y.tobytes()) for x, y in zip(n_levels, table.values.T, strict=True)]
        changed = {x for x, key in enumerate(keys) if x not in known or known[x].key != key}
        # The column with most levels sets the arrays' width and type.
        due = sorted(changed | {int(n_levels.argmax())})
        names, levels = tuple(table.names[x] for x in due), tuple(table.levels[x] for x in due)
        new = code_table(Table(table.values[:, due], names, levels), binned=True)
        for place, (column, count) in enumerate(zip(due, new.n_codes, strict=True)):
            parts = new.codes[place], new.lowest[place, :count], new.highest[place, :count]
            known[column] = _Binned(keys[column], *(x.copy() for x in parts))
        columns = [known[x] for x in range(len(keys))]
        n_codes = np.array([len(x.lowest) for x in columns], np.int64)
        is_used = np.arange(new.lowest.shape[1]) < n_codes[:, None]
        lowest, highest = np.zeros(is_used.shape), np.zeros(is_used.shape)
        lowest[is_used] = np.concatenate([x.lowest for x in columns])
        highest[is_used] = np.concatenate([x.highest for x in columns])
        codes = np.array([x.codes for x in columns], new.codes.dtype)
        return Coded(codes, n_codes, n_levels > 0, lowest, highest)
