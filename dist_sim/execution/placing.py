"""Which node runs a task, and whether a failure there is the method's or the node's."""

from collections import Counter
from collections.abc import Collection
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from dist_sim.execution.nodes import ClusterNode, Nodes
from dist_sim.results.cells import message_pattern

_DOUBTFUL = "method", "generator", "crash", "infrastructure"
_MOST_REFUTED = 2  # failures of a node that the driver's node did not repeat

Failure = tuple[str, str, str]


class Places:
    """Each node has a window of tasks of its own, so one that dies or stalls holds up no other.

    A few more tasks are left to Ray to place. They wait while all cores are busy, and so make an
    autoscaler add nodes.
    """

    def __init__(self, nodes: Nodes) -> None:
        self.nodes, self._load = nodes, Counter[ClusterNode | None]()
        self._confirmed, self._refuted = set[Failure](), Counter[ClusterNode]()

    def free_node(self, per_core: int, avoided: Collection[ClusterNode] = ()) -> ClusterNode | None:
        """The least busy one with room. One of the `avoided` only if there is no other."""
        ready = [x for x in self.nodes.ready if x not in avoided] or self.nodes.ready
        free = (x for x in ready if self._load[x] < per_core * x.cpus)
        return min(free, key=lambda x: self._load[x] / x.cpus, default=None)

    def has_room_at_home(self) -> bool:
        home = self.nodes.home
        return home is not None and self._load[home] < 3 * max(home.cpus, 1)

    def has_room_anywhere(self) -> bool:
        return self.nodes.is_settled and self._load[None] < self.nodes.n_cores

    def enter(self, node: ClusterNode | None) -> dict[str, Any]:
        """Ray's options for a task on that node, or on any."""
        self._load[node] += 1
        if not self.nodes.is_shared:
            return {}
        return self.nodes.allowed.options() if node is None else node.pinned()

    def leave(self, node: ClusterNode | None) -> None:
        self._load[node] -= 1

    def doubts(
        self, node: ClusterNode, rows: pa.Table, own_methods: Collection[str]
    ) -> set[Failure]:
        """The failures that the driver's node has yet to repeat, before they may be recorded.

        Only the user's code can need something that a node lacks, since the rest is checked.
        """
        if self.nodes.home in (None, node):
            return set()
        return _failures(rows, own_methods) - self._confirmed

    def settle(
        self, node: ClusterNode, doubts: set[Failure], rows: pa.Table, own: Collection[str]
    ) -> None:
        """`rows` are of the same trials, from the driver's node."""
        repeated = _failures(rows, own)
        self._confirmed |= repeated
        if refuted := sorted(doubts - repeated):
            self._refuted[node] += 1
            if self._refuted[node] >= _MOST_REFUTED and node.state == "ready":
                method, cause, message = refuted[0]
                what = "the generator" if cause == "generator" else method
                self.nodes.reject(node, f"{what} fails there, and not here. {message}")


def _failures(rows: pa.Table, own_methods: Collection[str]) -> set[Failure]:
    failed = rows.filter(pc.is_in(rows["cause"], pa.array(_DOUBTFUL)))
    return {
        (x["method"], x["cause"], message_pattern(x["message"]))
        for x in failed.select(["method", "cause", "message"]).to_pylist()
        if x["cause"] != "method" or x["method"] in own_methods
    }
