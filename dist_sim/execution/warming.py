"""Compile the methods' kernels on all cores, and say so while the user waits."""

import functools
import os
import pkgutil
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from numba.core import event

from dist_sim.execution.children import exit_with_parent, start_python
from dist_sim.inference.apply import Outcome
from dist_sim.inference.warm import warm_up
from dist_sim.methods.protocol import Method
from dist_sim.methods.registry import Trait, traits_of

_MOST_HELPERS = 3  # the methods share so many kernels that more would only wait for each other


def warm_together(
    methods: Iterable[Method], n_cores: int, meanwhile: Callable[[], None] | None = None
) -> None:
    """Load the methods' kernels from the cache, and compile those that it lacks.

    Helper processes compile the methods from the front. This process first calls `meanwhile`,
    which may start Ray, and then compiles from the back.
    """
    cold = [x for x in methods if Trait.USER_CODE not in traits_of(x) and not _loads(x)]
    names = [f"{type(x).__module__}:{type(x).__name__}" for x in cold]
    n_helpers = min(n_cores - 1, _MOST_HELPERS, len(cold) - (meanwhile is None))
    with ExitStack() as helpers:
        for number in range(n_helpers):
            first = number * len(names) // n_helpers
            helper = start_python(
                _help, *names[first:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
            )
            helpers.enter_context(helper)
            helpers.callback(helper.kill)
        if meanwhile:
            meanwhile()
        for method in reversed(cold):
            warm_up(method)


def _help() -> None:
    """A helper process. What it compiles reaches the others through the cache."""
    exit_with_parent()
    for name in sys.argv[2:]:
        warm_up(pkgutil.resolve_name(name)())
    os._exit(0)


class _NotCached(BaseException):
    """No Exception, since a method's errors are caught and recorded."""


class _Compiling(event.Listener):
    """Calls `action` whenever numba begins to compile a kernel."""

    def __init__(self, action: Callable[[], None]) -> None:
        self._action = action

    def on_start(self, _: Any) -> None:
        self._action()

    def on_end(self, _: Any) -> None:
        """Only the start is news."""


def _loads(method: Method) -> bool:
    """Warm up if the cache has all of the method's kernels, and tell whether it had."""
    thread = threading.current_thread()

    def refuse() -> None:
        if threading.current_thread() is thread:
            raise _NotCached

    try:
        with event.install_listener("numba:compile", _Compiling(refuse)):
            warm_up(method)
    except _NotCached:
        return False
    return True


def failure_to_load(method: Method) -> Outcome | None:
    """Warm up. The driver could load the method, so if this node cannot, the node is at fault."""
    try:
        warm_up(method)
    except Exception as error:
        reason = f"{type(error).__name__}: {error}"
        return Outcome.failure("infrastructure", f"A worker cannot load the method. {reason}")
    return None


@contextmanager
def announcing_compilation(say: Callable[[str], None]) -> Iterator[None]:
    @functools.cache
    def announce_once() -> None:
        say("Compiling for this machine. That happens once, and takes up to a minute.")

    with event.install_listener("numba:compile", _Compiling(announce_once)):
        yield
