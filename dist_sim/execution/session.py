"""Start a private Ray that contacts nothing outside this machine, or join a cluster."""

import functools
import logging
import os
import secrets
import signal
import socket
import sys
import threading
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from dist_sim.execution import slurm
from dist_sim.execution.lean import patch, without_services
from dist_sim.execution.monitor import Monitor
from dist_sim.execution.private_home import ONE_THREAD_EACH, private_home
from dist_sim.execution.settings import RaySettings
from dist_sim.support.errors import InputError, WorkersLost, is_machine_fault
from dist_sim.support.private import private
from dist_sim.support.ray_job import JOB_VARIABLE

# Ray reads these when it is imported.
_ALWAYS = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # or `uv run` uploads the folder and installs anew
    "RAY_SCHEDULER_EVENTS": "0",
}
_LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}  # on any system, the node is then 127.0.0.1
_PRIVATE = {
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:1",
    "RAY_AUTH_TOKEN": secrets.token_hex(32),  # one for the process, in case Ray keeps the first
}
_JOINING_SECONDS = 60


class Session:
    """Starts Ray when it is first needed, and serves every job of a sweep."""

    def __init__(self) -> None:
        self._settings: tuple[str | None, int | None] | None = None
        self._cleanup = ExitStack()
        self._nodes: Any = None

    def __enter__(self) -> "Session":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._settings = self._nodes = None
        self._cleanup.close()

    def start(self, settings: RaySettings) -> None:
        """A Ray that the calling program started itself is used as it is."""
        wanted = settings.address, settings.num_cpus
        if self._settings == wanted:
            return
        self.close()
        if not is_ray_running():
            self._cleanup.enter_context(_environment(_ALWAYS))
            if settings.is_local:
                self._start_head(settings.local_cpus)  # Ray would count the whole machine's
            elif settings.address == "slurm":
                self._start_slurm()
            else:
                self._join(str(settings.address))
        self._settings = wanted

    def nodes(self, monitor: Monitor, methods: Sequence[Any]) -> Any:
        """The Nodes, once they can run these methods. A cluster's size is announced, and so is
        each change of it."""
        from dist_sim.execution.nodes import Nodes

        assert self._settings is not None
        self._nodes = self._nodes or Nodes(monitor, self._settings[0] not in (None, "local"))
        self._nodes.monitor = monitor
        self._nodes.admit(methods)
        return self._nodes

    def _start_slurm(self) -> None:
        import ray

        allocation = slurm.Allocation.of_this_job()
        self._cleanup.enter_context(_environment({"RAY_AUTH_MODE": "token"}))
        address = self._start_head(
            allocation.hosts[allocation.here], slurm.head_address(allocation)
        )
        steps = self._cleanup.enter_context(slurm.other_nodes(allocation, address))
        deadline = time.monotonic() + _JOINING_SECONDS  # a later node joins the running study
        while time.monotonic() < deadline and len(ray.nodes()) <= sum(
            x.poll() is None for x in steps
        ):
            time.sleep(0.2)

    def _start_head(self, num_cpus: int, address: str | None = None) -> str:
        """On loopback, unless it has an `address`. Returns that by which nodes can join."""
        home, variables = self._cleanup.enter_context(private_home())
        if address is None:
            self._cleanup.enter_context(_without_ray_cluster())
            self._cleanup.enter_context(_environment(_LOOPBACK))
        self._cleanup.enter_context(
            _environment({**_PRIVATE, "RAY_TMPDIR": home, JOB_VARIABLE: None})
        )
        _forget_token()
        self._cleanup.callback(_forget_token)
        self._cleanup.enter_context(without_services())
        with _environment(variables):
            # Accelerators are never used, and looking for some of them also asks the network.
            options: dict[str, Any] = {
                "num_cpus": num_cpus,
                "num_gpus": 0,
                "include_dashboard": False,
            }
            options |= {} if address is None else {"_node_ip_address": address}
            try:
                return self._init(address="local", _temp_dir=home, **options)
            except Exception as error:
                if is_machine_fault(error):
                    raise
                raise WorkersLost(
                    f"Ray did not start ({_reason(error)}). If the machine is overloaded, run the "
                    "same command when it is less busy. Saved trials are kept."
                ) from error

    def _join(self, address: str) -> None:
        host, _, port = address.rpartition(":")
        try:
            if port.isdigit() and "://" not in address:
                # Ray itself would try a wrong address for many minutes.
                socket.create_connection((host.strip("[]"), int(port)), timeout=10).close()
            # A Ray Job may set these too, and Ray would refuse that.
            with _environment({"RAY_OVERRIDE_JOB_RUNTIME_ENV": "1"}):
                self._init(address=address, runtime_env={"env_vars": dict(ONE_THREAD_EACH)})
        except Exception as error:
            raise InputError(
                f"Cannot join a Ray cluster at ray.address={address} ({_reason(error)}). Check "
                "that its head is running, or use ray=local."
            ) from None

    def _init(self, **options: Any) -> str:
        import ray

        on_terminate = signal.getsignal(signal.SIGTERM)
        self._cleanup.callback(ray.shutdown)
        with warnings.catch_warnings(action="ignore"):
            context = ray.init(logging_level=logging.CRITICAL, log_to_driver=False, **options)
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, on_terminate)  # Ray's handler would exit without saving
        return getattr(context, "address_info", {}).get("gcs_address", "")


def is_ray_running() -> bool:
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()


@functools.cache
def _was_ray_imported_first() -> bool:
    """Whether Ray read its environment before this process first set it for a private Ray."""
    return "ray" in sys.modules


def _reason(error: Exception) -> str:
    return str(error).strip().splitlines()[0] if str(error).strip() else repr(error)


@contextmanager
def _without_ray_cluster() -> Iterator[None]:
    """Ray reads this switch once, at its import, which may come before or after the session's
    variables are set. Afterwards it has the value that it would have had without the session."""
    is_imported, is_late = "ray" in sys.modules, _was_ray_imported_first()
    with _environment({**_LOOPBACK, **_PRIVATE}):
        constants = private("ray._private.ray_constants")
    with ExitStack() as undo:
        is_patched = patch(undo, "ray_constants", "ENABLE_RAY_CLUSTER", lambda _: False)
        if is_late and not is_patched:
            raise InputError(
                "This version of Ray cannot be kept to this machine once it is imported. Import "
                "ray only after dist_sim has started it, or call ray.init yourself."
            )
        yield
    if is_patched and not is_imported:
        with suppress(AttributeError):
            constants.ENABLE_RAY_CLUSTER = constants.env_bool(
                constants.ENABLE_RAY_CLUSTERS_ENV_VAR, not constants.IS_WINDOWS_OR_OSX
            )


def _forget_token() -> None:
    """Ray keeps the first token that it reads, which would be wrong for the next cluster."""
    with suppress(AttributeError):
        private("ray._raylet:AuthenticationTokenLoader").instance().reset_cache()


@contextmanager
def _environment(variables: Mapping[str, str | None]) -> Iterator[None]:
    """None unsets a variable."""

    def apply(values: Mapping[str, str | None]) -> None:
        for name, value in values.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value

    previous = {name: os.environ.get(name) for name in variables}
    apply(variables)
    try:
        yield
    finally:
        apply(previous)
