"""Trees of a forest, imputation chains and bootstrap replicates as Ray tasks on a shared table."""

import copy
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError

from dist_sim.data.table import Table
from dist_sim.errors import WorkersLost
from dist_sim.workers import Job, Result


def cluster_cpus() -> int:
    return max(int(ray.cluster_resources().get("CPU", 0)), 1)


@ray.remote(max_retries=3)
def _run_piece(function: Callable[[Table, Any], Any], table: Table, job: Any) -> Any:
    return function(table, job)


def _fetch(reference: Any) -> Any:
    """A copy, since arrays in the object store are read-only, and end with Ray."""
    return copy.deepcopy(ray.get(reference))


@dataclass(frozen=True, eq=False)
class RayWorkers:
    """`reference` points to the copy of `table` in the object store."""

    table: Table
    reference: Any
    width: int

    @classmethod
    def sharing(cls, table: Table) -> "RayWorkers":
        return cls(table, ray.put(table), cluster_cpus())

    def map(
        self, function: Callable[[Table, Job], Result], table: Table, jobs: Sequence[Job]
    ) -> Iterator[Result]:
        shared = self.reference if table is self.table else ray.put(table)
        started: deque[Any] = deque()
        try:
            for job in jobs:
                if len(started) >= 2 * self.width:
                    yield _fetch(started.popleft())
                started.append(_run_piece.remote(function, shared, job))
            while started:
                yield _fetch(started.popleft())
        except RayTaskError as error:
            raise error.cause from error
        except RayError as error:
            raise WorkersLost(f"Ray lost a task four times: {type(error).__name__}.") from error
