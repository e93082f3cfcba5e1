"""How code that can run in pieces (forests, bootstraps) asks for that without knowing Ray."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Protocol, TypeVar

from dist_sim.data.table import Table

Job = TypeVar("Job")
Result = TypeVar("Result")


class Workers(Protocol):
    """Runs jobs on one large table that is shared, not copied. Results never depend on `width`."""

    @property
    def width(self) -> int:
        """How many jobs can run at once."""

    def map(
        self, function: Callable[[Table, Job], Result], table: Table, jobs: Sequence[Job]
    ) -> list[Result]:
        """Return `function(table, job)` for each job, in order. `function` is importable."""


@dataclass(frozen=True)
class Threads:
    """Workers in this process. The kernels release the GIL, so threads run them in parallel."""

    width: int = 1

    def map(
        self, function: Callable[[Table, Job], Result], table: Table, jobs: Sequence[Job]
    ) -> list[Result]:
        if self.width == 1:
            return [function(table, job) for job in jobs]
        with ThreadPoolExecutor(self.width) as pool:
            return list(pool.map(lambda job: function(table, job), jobs))


SERIAL = Threads()
