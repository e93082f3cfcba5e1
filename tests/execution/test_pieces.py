"""Tree tasks: which errors are the method's, and which the machines'."""

import errno
import os
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from dist_sim.inference.apply import attempt
from dist_sim.support.errors import WorkersLost
from tests.surveys import sample_of, survey_frame

pytestmark = pytest.mark.usefixtures("shared_ray")
TABLE = sample_of(survey_frame(20)[0]).table


def results(function, jobs=(0,), **changes):
    from dist_sim.execution.pieces import Allowed, RayWorkers

    workers = RayWorkers(**{**vars(RayWorkers.sharing(TABLE, 2, Allowed())), **changes})
    return attempt(lambda: list(workers.map(function, TABLE, jobs)))


def test_an_error_of_the_function_is_the_methods_failure():
    class Awkward(Exception):
        def __init__(self, first, second):
            super().__init__(f"{first} {second}")

    def awkward(table, job):
        raise Awkward("cannot be", "unpickled")

    assert results(lambda table, job: 1 / job).result.message.startswith("ZeroDivisionError")
    outcome = results(awkward)
    assert (outcome.cause, outcome.result.message) == ("method", "Awkward: cannot be unpickled")


def test_a_full_disk_and_a_missing_package_are_the_machines():
    def full(table, job):
        raise OSError(errno.ENOSPC, "No space left on device")

    class Absent:
        def __reduce__(self):
            return __import__, ("not_on_this_node",)

    with pytest.raises(WorkersLost, match="No space left"):
        results(full)
    with pytest.raises(WorkersLost, match=r"not_on_this_node.*version of dist_sim"):
        results(Absent())


def test_a_lost_table_is_the_machines():
    import ray

    @ray.remote
    class Owner:
        def share(self):
            return [ray.put(np.zeros(10**5))]

    owner = Owner.remote()
    (reference,) = ray.get(owner.share.remote())
    ray.kill(owner)
    with suppress(ray.exceptions.OwnerDiedError):
        while True:
            ray.get(reference)
    with pytest.raises(WorkersLost, match="OwnerDiedError"):
        results(lambda table, job: 0, reference=reference)


def test_a_killed_task_is_tried_four_times_and_never_by_ray(tmp_path):
    """Ray retries a task that it kills for memory without end, unless it may not retry at all."""
    from dist_sim.execution.pieces import _run_piece
    from dist_sim.execution.trials import run_batch_task

    def dies(table, job):
        log, times = job
        with open(log, "a") as file:
            file.write(".")
        return os._exit(1) if len(Path(log).read_text()) <= times else "done"

    assert results(dies, [(tmp_path / "a", 3)]) == ["done"]
    with pytest.raises(WorkersLost, match="WorkerCrashedError"):
        results(dies, [(tmp_path / "b", 99)])
    assert (tmp_path / "b").read_text() == "...."
    assert [x._default_options["max_retries"] for x in (_run_piece, run_batch_task)] == [0, 0]
