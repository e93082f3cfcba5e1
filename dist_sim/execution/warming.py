"""Compile each kernel once on a node, and say so while the user waits."""

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import filelock
from numba.core import event

from dist_sim.inference.apply import Outcome
from dist_sim.inference.warm import is_warm, warm_up
from dist_sim.methods.protocol import Method


def warm_on_node(method: Method) -> None:
    """One process compiles while the node's others wait, and then read its cache."""
    if not is_warm(method):
        # A user in a container may have no name. On Windows the folder is the user's own.
        user = os.getuid() if hasattr(os, "getuid") else ""
        name = f"dist_sim-{user}-{type(method).__module__}.lock"
        with filelock.FileLock(Path(tempfile.gettempdir(), name)):
            warm_up(method)


def failure_to_load(method: Method) -> Outcome | None:
    """Warm up. The driver could load the method, so if this node cannot, the node is at fault."""
    try:
        warm_on_node(method)
    except Exception as error:
        reason = f"{type(error).__name__}: {error}"
        return Outcome.failure("infrastructure", f"A worker cannot load the method. {reason}")
    return None


class _FirstCompilation(event.Listener):
    def __init__(self, say: Callable[[str], None]) -> None:
        self._say, self._said = say, False

    def on_start(self, _: Any) -> None:
        if not self._said:
            self._said = True
            self._say("Compiling for this machine. That happens once, and takes up to a minute.")

    def on_end(self, _: Any) -> None:
        """Only the start is news."""


@contextmanager
def announcing_compilation(say: Callable[[str], None]) -> Iterator[None]:
    with event.install_listener("numba:compile", _FirstCompilation(say)):
        yield
