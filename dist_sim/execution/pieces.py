"""Trees of a forest, imputation chains and bootstrap replicates as Ray tasks on a shared table."""

from collections.abc import Callable, Sequence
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
    ) -> list[Result]:
        shared = self.reference if table is self.table else ray.put(table)
        started: list[Any] = []
        running: list[Any] = []
        try:
            for job in jobs:
                if len(running) >= 2 * self.width:
                    running = ray.wait(running)[1]
                started.append(_run_piece.remote(function, shared, job))
                running.append(started[-1])
            return ray.get(started)
        except RayTaskError as error:
            raise error.cause from error
        except RayError as error:
            raise WorkersLost(f"Ray lost a task four times: {type(error).__name__}.") from error
