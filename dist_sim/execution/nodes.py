"""The nodes of a cluster. Each is checked, and given compiled kernels, before it gets any work."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import ray
from ray import cloudpickle
from ray.exceptions import RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from dist_sim.execution.kernel_pack import Pack, pack_kernels, unpack_kernels
from dist_sim.execution.monitor import Monitor
from dist_sim.execution.pieces import Allowed, RayWorkers, reason_of
from dist_sim.execution.warming import warm_together
from dist_sim.methods.protocol import Method
from dist_sim.methods.registry import Trait, traits_of
from dist_sim.support import node_facts
from dist_sim.support.errors import WorkersLost
from dist_sim.survey.table import Table

_LIST_SECONDS = 1.0
_CHECK_SECONDS = 20.0  # that the first work waits for further nodes, once one is ready
_MOST_ATTEMPTS = 3


@dataclass(eq=False)
class ClusterNode:
    """It is `checking` its software, `waiting` for kernels, `warming` up, `ready`, or `unfit`."""

    id: str
    name: str
    cpus: int
    state: Literal["checking", "waiting", "warming", "ready", "unfit"] = "checking"
    processor: str = ""
    task: Any = None
    n_attempts: int = 0
    fault: str = ""

    def pinned(self, needs_core: bool = True) -> dict[str, Any]:
        """Ray's options for a task that is to run here."""
        strategy = NodeAffinitySchedulingStrategy(self.id, soft=False)
        return {"scheduling_strategy": strategy, "num_cpus": int(needs_core and self.cpus > 0)}


@ray.remote(max_retries=0)
def _warm(methods: Sequence[Method], pack: Pack | None, n_cores: int) -> Pack | None:
    """Without a pack, compile, and return one for the other nodes of this kind."""
    unpack_kernels(pack or {})
    warm_together(methods, n_cores)
    return None if pack else pack_kernels()


def _by_value() -> Any:
    """`node_facts.look` as a task that needs nothing of dist_sim on the node."""
    cloudpickle.register_pickle_by_value(node_facts)
    try:
        code = cloudpickle.dumps(node_facts.look)
    finally:
        cloudpickle.unregister_pickle_by_value(node_facts)
    return ray.remote(max_retries=0)(lambda: __import__("pickle").loads(code)())


class Nodes:
    """`home` is the driver's own node, which is the standard for the others. Where Ray has no other
    node and will get none, that one is not checked. Call `update` often."""

    def __init__(self, monitor: Monitor, is_shared: bool) -> None:
        self.monitor, self.is_shared = monitor, is_shared or len(ray.nodes()) > 1
        self.alive: dict[str, ClusterNode] = {}
        self._listed_at, self._size = -math.inf, (0, 0)
        self._methods: dict[type, Method] = {}
        self._packs: dict[str, Any] = {}
        self._look: Any = _by_value() if self.is_shared else None
        self._software, self._processor = node_facts.look() if self.is_shared else ({}, "")
        is_client = ray.util.client.ray.is_connected()
        self._home = None if is_client else ray.get_runtime_context().get_node_id()

    @property
    def home(self) -> ClusterNode | None:
        return self.alive.get(self._home or "")

    @property
    def ready(self) -> list[ClusterNode]:
        return [x for x in self.alive.values() if x.state == "ready" and x.cpus]

    @property
    def is_settled(self) -> bool:
        return all(x.state in ("ready", "unfit") for x in self.alive.values())

    @property
    def n_cores(self) -> int:
        return max(sum(x.cpus for x in self.alive.values() if x.state != "unfit"), 1)

    @property
    def allowed(self) -> Allowed:
        if not self.is_shared:
            return Allowed()
        return Allowed(
            self._software, tuple(x.id for x in self.alive.values() if x.state != "ready")
        )

    def workers(self, table: Table) -> RayWorkers:
        self.update()
        return RayWorkers.sharing(table, self.n_cores, self.allowed)

    def admit(self, methods: Sequence[Method]) -> None:
        """Wait until the nodes can run these methods, whose kernels this process has loaded."""
        new = {type(x): x for x in methods if Trait.USER_CODE not in traits_of(x)}
        if self.is_shared and (not self._packs or new.keys() - self._methods.keys()):
            self._methods |= new
            self._packs = {self._processor: ray.put(pack_kernels())}
            for node in self.alive.values():
                if node.cpus and node.state in ("warming", "ready"):
                    node.state, node.task = "waiting", None
        self.update(at_once=True)
        deadline = math.inf
        while not self.is_settled and time.monotonic() < deadline:
            time.sleep(0.05)
            self.update()
            deadline = min(deadline, time.monotonic() + _CHECK_SECONDS) if self.ready else math.inf

    def update(self, at_once: bool = False) -> None:
        """Note the nodes that have come and gone, and take each new one a step further."""
        if at_once or time.monotonic() - self._listed_at > _LIST_SECONDS:
            self._list()
        for node in self.alive.values():
            if node.state not in ("ready", "unfit"):
                self._advance(node)
        working = [x for x in self.alive.values() if x.cpus]
        if working and all(x.state == "unfit" for x in working):
            raise WorkersLost(
                f"No node can run the study. {working[0].name}: {working[0].fault}. Install the "
                "same on every node, and run the command again."
            )

    def _list(self) -> None:
        listed, known = (x for x in ray.nodes() if x["Alive"]), self.alive
        self.alive, self._listed_at = {}, time.monotonic()
        for x in listed:
            name = f"{x['NodeManagerHostname']} ({x['NodeManagerAddress']}, {x['NodeID'][:8]})"
            node = ClusterNode(x["NodeID"], name, int(x["Resources"].get("CPU", 0)))
            node.state = "checking" if self.is_shared and node.cpus else "ready"
            self.alive[node.id] = known.get(node.id, node)
        size = len(self.alive), sum(x.cpus for x in self.alive.values())
        if size != self._size and self.is_shared:
            self.monitor.cluster(*size)
        self._size = size

    def _advance(self, node: ClusterNode) -> None:
        if node.task is not None and ray.wait([node.task], timeout=0)[0]:
            task, node.task = node.task, None
            try:
                self._take_result(node, task)
            except RayError as error:
                node.n_attempts += 1
                node.state = "waiting" if node.state == "warming" else node.state
                self._list()
                if node.n_attempts >= _MOST_ATTEMPTS and node.id in self.alive:
                    self.reject(node, f"it cannot start a task ({reason_of(error)})")
        if node.task is None and node.state == "checking":
            node.task = self._look.options(**node.pinned()).remote()
        elif node.state == "waiting":
            pack = self._packs.get(node.processor)
            alike = (x for x in self.alive.values() if x.processor == node.processor)
            if pack is not None or not any(x.state == "warming" for x in alike):
                arguments = list(self._methods.values()), pack, node.cpus
                node.state, node.task = "warming", _warm.options(**node.pinned()).remote(*arguments)

    def _take_result(self, node: ClusterNode, task: Any) -> None:
        if node.state == "warming":
            if (pack := ray.get(task)) is not None:
                self._packs.setdefault(node.processor, ray.put(pack))
            node.state = "ready"
            return
        software, node.processor = ray.get(task)
        differences = [
            f"{name} is {software.get(name)} there, and {own} here"
            for name, own in self._software.items()
            if software.get(name) != own
        ]
        node.state = "waiting"
        if differences:
            self.reject(node, "; ".join(differences[:3]))

    def reject(self, node: ClusterNode, fault: str) -> None:
        node.state, node.fault = "unfit", fault.rstrip(".")
        self.monitor.warn(f"The node {node.name} gets no work: {node.fault}.")
