"""Where a run executes. Results never depend on these settings."""

import functools
import os
from dataclasses import dataclass

import joblib

from dist_sim.support.checks import check_count
from dist_sim.support.errors import InputError
from dist_sim.support.ray_job import is_in_job


@dataclass(frozen=True)
class RaySettings:
    address: str | None = None
    num_cpus: int | None = None
    tree_tasks: bool | str = "auto"
    batch_size: int | None = None

    def __post_init__(self) -> None:
        check_count("num_cpus", self.num_cpus, optional=True)
        check_count("batch_size", self.batch_size, optional=True)
        if self.address is None and not self.num_cpus and is_in_job():
            object.__setattr__(self, "address", os.environ.get("RAY_ADDRESS", "auto"))
        words = {"on": True, "off": False}
        object.__setattr__(self, "tree_tasks", words.get(str(self.tree_tasks), self.tree_tasks))
        if self.tree_tasks != "auto" and not isinstance(self.tree_tasks, bool):
            raise InputError(f"tree_tasks must be auto, true or false, not {self.tree_tasks!r}.")
        if self.num_cpus and not self.is_local:
            raise InputError("ray.num_cpus sizes a local Ray. Leave it out when joining a cluster.")

    @property
    def is_local(self) -> bool:
        return self.address in (None, "local")

    @property
    def local_cpus(self) -> int:
        """The cores to use on this machine, within any limit of a container or a batch system."""
        return self.num_cpus or _usable_cpus()


@functools.cache
def _usable_cpus() -> int:
    return joblib.cpu_count()
