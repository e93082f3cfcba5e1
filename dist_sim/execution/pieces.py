"""Trees of a forest, imputation chains and bootstrap replicates as Ray tasks on a shared table."""

import copy
import functools
import platform
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import ray
from ray import cloudpickle
from ray.exceptions import RayError, RayTaskError

from dist_sim.support.errors import MethodFailure, WorkersLost, is_machine_fault
from dist_sim.support.node_facts import software
from dist_sim.support.workers import Job, Result, Shared
from dist_sim.survey.table import Table

MAX_ATTEMPTS = 4
_PATIENCE_SECONDS = 5


class Allowed(NamedTuple):
    """The `software` that a node must have, and the nodes that are known to be unready or unfit."""

    software: Mapping[str, str] | None = None
    barred: tuple[str, ...] = ()

    def options(self) -> dict[str, Any]:
        """Ray's, for a task that may run on any other node."""
        selector = {"ray.io/node-id": f"!in({','.join(self.barred)})"}
        return {"label_selector": selector} if self.barred else {}

    def check(self) -> None:
        """In a task, since a node may have joined that the driver has not seen yet."""
        if self.software is not None and _own_software() != self.software:
            raise WorkersLost(f"The node {platform.node()} has other code or libraries.")


_own_software = functools.cache(software)


def reason_of(error: Exception) -> str:
    cause = error.cause if isinstance(error, RayTaskError) else error
    return f"{type(cause).__name__}: {' '.join(str(cause).split())[:200]}"


class _Raised(NamedTuple):
    """The function's own error travels as a value. Any that Ray raises is thus the machines'."""

    error: Exception


# `map` retries. If Ray did, a cluster would retry a task that runs out of memory without end.
@ray.remote(max_retries=0)
def _run_piece(
    function: Callable[[Table, Any], Any], table: Table, job: Any, allowed: Allowed
) -> Any:
    allowed.check()
    try:
        return function(table, job)
    except Exception as error:
        if is_machine_fault(error) or isinstance(error, ImportError):
            raise
        try:
            return _Raised(cloudpickle.loads(cloudpickle.dumps(error)))
        except Exception:
            return _Raised(MethodFailure(f"{type(error).__name__}: {error}"))


class _Piece(NamedTuple):
    """`n_dead` counts the dead nodes that were known when it started."""

    reference: Any
    arguments: tuple[Any, ...]
    n_dead: int


class _Pieces:
    def __init__(self) -> None:
        self._n_dead = _count_dead()

    def start(self, arguments: tuple[Any, ...]) -> _Piece:
        options = arguments[-1].options()
        function = _run_piece.options(**options) if options else _run_piece
        return _Piece(function.remote(*arguments), arguments, self._n_dead)

    def fetch(self, piece: _Piece) -> Any:
        for _ in range(MAX_ATTEMPTS - 1):
            try:
                return self._result(piece)
            except RayError:
                piece = self.start(piece.arguments)
        return self._result(piece)

    def _result(self, piece: _Piece) -> Any:
        """Ray may wait for many minutes on a dead node's task, so a second one then races it.
        Returns a copy, since arrays in the object store are read-only, and end with Ray."""
        references = [piece.reference]
        while not (done := ray.wait(references, timeout=_PATIENCE_SECONDS)[0]):
            self._n_dead = _count_dead()
            if self._n_dead > piece.n_dead:
                references.append((piece := self.start(piece.arguments)).reference)
        return copy.deepcopy(ray.get(done[0]))


def _count_dead() -> int:
    return sum(not x["Alive"] for x in ray.nodes())


@dataclass(frozen=True, eq=False)
class RayWorkers:
    """`reference` points to the copy of `table` in the object store."""

    table: Table
    reference: Any
    width: int
    allowed: Allowed

    @classmethod
    def sharing(cls, table: Table, width: int, allowed: Allowed) -> "RayWorkers":
        return cls(table, ray.put(table), width, allowed)

    def map(
        self, function: Callable[[Shared, Job], Result], table: Shared, jobs: Sequence[Job]
    ) -> Iterator[Result]:
        for result in self._results(function, table, jobs):
            if isinstance(result, _Raised):
                raise result.error
            yield result

    def _results(self, function: Any, table: Any, jobs: Sequence[Any]) -> Iterator[Any]:
        started, pieces = deque[_Piece](), _Pieces()
        try:
            shared = self.reference if table is self.table else ray.put(table)
            for job in jobs:
                if len(started) >= 2 * self.width:
                    yield pieces.fetch(started.popleft())
                started.append(pieces.start((function, shared, job, self.allowed)))
            while started:
                yield pieces.fetch(started.popleft())
        except RayError as error:
            raise WorkersLost(
                f"Ray could not finish a task ({reason_of(error)}). Check that every node has this "
                "version of dist_sim, and enough memory and disk, then run the command again."
            ) from error
