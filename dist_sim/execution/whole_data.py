"""Where work on the whole data runs: in threads, unless Ray is asked for or would finish sooner."""

import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, nullcontext, suppress
from dataclasses import dataclass, field
from typing import Any

from dist_sim.execution.monitor import Monitor
from dist_sim.execution.session import Session, is_ray_running
from dist_sim.execution.settings import RaySettings
from dist_sim.inference.warm import warm_up
from dist_sim.methods.protocol import Method
from dist_sim.support.errors import InputError, WorkersLost
from dist_sim.support.workers import Threads

_RAY_SECONDS = 15.0  # to start a private Ray, and to load the methods in its workers
_LEAST_TIMED = 2.0  # seconds of work, before their pace is trusted


@dataclass(eq=False)
class WholeDataWorkers:
    """Runs the forests, chains and refits of `methods`. The results are the same bits anywhere.

    Kernels release the GIL, so threads mostly keep all cores busy. Python code does not. So the
    first jobs are timed, and the rest move to a private Ray if that saves more than its start.

    Without a `session`, each call of `map` that needs Ray starts or joins it, and leaves it again.
    """

    methods: Sequence[Method]
    ray: RaySettings
    session: Session | None = None
    monitor: Monitor = field(default_factory=Monitor)
    may_start_ray: bool = True
    _shared: Any = None

    @property
    def width(self) -> int:
        if self.ray.is_local or self.session is None:
            return self.ray.local_cpus
        self.session.start(self.ray)
        return self.session.nodes(self.monitor, self.methods).n_cores

    def map(self, function: Any, table: Any, jobs: Sequence[Any]) -> Iterator[Any]:
        if not self.ray.is_local:
            yield from self._on_ray(function, table, jobs)
            return
        n_done, pace = 0, _Pace()
        with closing(Threads(self.width).map(function, table, jobs)) as results:
            for result in results:
                yield result
                n_done += 1
                if self._can_move and pace.saving(n_done, len(jobs), self.width) > _RAY_SECONDS:
                    break
            else:
                return
        self.monitor.say("This work leaves cores idle in threads, so it moves to Ray.")
        with suppress(WorkersLost, InputError):
            for result in self._on_ray(function, table, jobs[n_done:]):
                yield result
                n_done += 1
        if n_done < len(jobs):  # nobody asked for Ray, so its failure must not end the run
            self.may_start_ray = False
            self.monitor.say("Ray could not do it, so it goes on in threads.")
            yield from self.map(function, table, jobs[n_done:])

    @property
    def _can_move(self) -> bool:
        """Never onto a Ray of the calling program's, which was not offered for this."""
        is_foreign = self.session is None and is_ray_running()
        is_main = threading.current_thread() is threading.main_thread()
        return self.may_start_ray and is_main and not is_foreign

    def _on_ray(self, function: Any, table: Any, jobs: Sequence[Any]) -> Iterator[Any]:
        with nullcontext(self.session) if self.session else Session() as session:
            session.start(self.ray)
            workers = self._shared
            if workers is None or workers.table is not table:
                workers = session.nodes(self.monitor, self.methods).workers(table)
                list(workers.map(_load, table, [self.methods] * workers.width))
            self._shared = workers if self.session else None
            yield from workers.map(function, table, jobs)


def _load(_: object, methods: Sequence[Method]) -> None:
    """A worker that cannot load a method must not pass for a refit that failed."""
    for method in methods:
        try:
            warm_up(method)
        except Exception as error:
            raise ImportError(f"A worker cannot load the method: {error}") from error


class _Pace:
    """The clock and this process's processor time, since the first job began."""

    def __init__(self) -> None:
        self._clock, self._processor = time.perf_counter(), time.process_time()

    def saving(self, n_done: int, n_jobs: int, n_cores: int) -> float:
        """The seconds by which the jobs that are not yet begun would end sooner on all cores."""
        elapsed = time.perf_counter() - self._clock
        n_busy = (time.process_time() - self._processor) / elapsed
        # Threads that use half of the cores or more would gain too little, or share the machine.
        if elapsed < _LEAST_TIMED or n_cores == 1 or n_busy > max(n_cores / 2, 1.25):
            return 0.0
        remaining = elapsed / n_done * (n_jobs - n_done - n_cores)
        return remaining * (1 - max(n_busy, 1) / n_cores)
