"""What a method supplies to a chain: for each gap, its likely donors."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from dist_sim.survey.table import Table


class Pools(NamedTuple):
    """`donors[starts[i]:stops[i]]` are the rows that the column's gap i draws from.

    Neighbours in `donors` are alike, so that a pool can be widened. A row may repeat. A method that
    draws new values, and not donors, gives them as `proposals`, which stand if the rules allow.
    A method that chooses among the donors itself gives its `picks`. Those rows are tried first.
    """

    donors: np.ndarray
    starts: np.ndarray
    stops: np.ndarray
    proposals: np.ndarray | None = None
    picks: np.ndarray | None = None

    def of_gaps(self, gaps: np.ndarray) -> "Pools":
        return Pools(self.donors, *(x if x is None else x[gaps] for x in self[1:]))  # type: ignore[arg-type]

    def replaced(self, gaps: np.ndarray, others: "Pools") -> "Pools":
        """The gaps under the mask take the `others`, which has a pool for each of them."""
        first = len(self.donors)
        moved = others._replace(starts=others.starts + first, stops=others.stops + first)
        parts: list = []
        for own, other in zip(self[1:], moved[1:], strict=True):
            parts.append(None if own is None or other is None else own.copy())
            if parts[-1] is not None:
                parts[-1][gaps] = other
        return Pools(np.concatenate([self.donors, others.donors]), *parts)


class Equations(Protocol):
    """The models of one chain, which hold their own working copy of the table."""

    def pools(self, column: int, barred: np.ndarray, is_early: bool) -> Pools:
        """Fit the column's model, without the predictors under the mask `barred`.

        In an early pass, whose values later ones replace, the model may take shortcuts.
        """

    def put(self, column: int, rows: np.ndarray, values: np.ndarray) -> None:
        """Take new values into the working copy. NaN is a cell that was not asked."""


@runtime_checkable
class Restartable(Protocol):
    """Equations that start again more cheaply on a table of which few columns have changed."""

    def restarted(self, table: Table) -> Equations:
        """What their factory would give for `table`, with the same random generator."""


# From a table whose gaps are to be filled, and whose other NaN cells were not asked.
EquationsFactory = Callable[[Table, np.random.Generator], Equations]


def draw(pools: Pools, observed: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """A value for each gap, where no rule limits it."""
    if pools.proposals is not None:
        return pools.proposals
    if pools.picks is not None:
        return observed[pools.picks]
    return observed[pools.donors[random.integers(pools.starts, pools.stops)]]


def pools_around(places: np.ndarray, donors: np.ndarray, size: int) -> Pools:
    """`size` donors on both sides of each place in their order."""
    starts = np.clip(places - size // 2, 0, max(len(donors) - size, 0))
    return Pools(donors, starts, np.minimum(starts + size, len(donors)))
