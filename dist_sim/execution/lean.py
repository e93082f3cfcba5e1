"""Spare a private Ray the services that only a shared cluster needs.

They are about half of the wait for its start and its end, and Ray has no setting for them. So its
internals are patched. Where a later Ray lacks one of these names, that service runs as usual.
"""

import inspect
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partialmethod
from typing import Any

from dist_sim.support.private import private


def patch(undo: ExitStack, path: str, name: str, replacement: Callable[[Any], Any]) -> bool:
    """Replace a private name of Ray until `undo` closes, and tell whether Ray has that name."""
    owner = private(f"ray._private.{path}")
    if found := hasattr(owner, name):
        undo.callback(setattr, owner, name, original := getattr(owner, name))
        setattr(owner, name, replacement(original))
    return found


@contextmanager
def without_services() -> Iterator[None]:
    """Around `ray.init` and `ray.shutdown`."""
    with ExitStack() as undo:
        # The dashboard's server, the autoscaler, and the relay of workers' logs.
        for name in "start_api_server", "start_monitor", "start_log_monitor":
            patch(undo, "node:Node", name, lambda _: _skip)
        # As in an install without ray[default], the node's agent then collects no metrics.
        patch(undo, "utils", "get_dashboard_dependency_error", lambda _: ImportError)
        # The node holds nothing to save, so it needs no second of grace.
        patch(undo, "node:Node", "kill_all_processes", lambda kill: partialmethod(_at_once, kill))
        yield


def _skip(*_: Any, **__: Any) -> None:
    """In place of a service's start."""


def _at_once(node: Any, kill: Callable[..., None], **options: Any) -> None:
    if "allow_graceful" in inspect.signature(kill).parameters:
        options["allow_graceful"] = False
    kill(node, **options)
