"""Start a private Ray that contacts nothing outside this machine, or join a cluster."""

import functools
import logging
import os
import secrets
import signal
import site
import socket
import sys
import tempfile
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from dist_sim.execution.guardian import guarding
from dist_sim.execution.lean import patch, without_services
from dist_sim.execution.monitor import Monitor
from dist_sim.execution.settings import RaySettings
from dist_sim.support.errors import InputError, WorkersLost, is_machine_fault
from dist_sim.support.home import NAMES, remembered
from dist_sim.support.private import private

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# Ray reads these when it is imported.
_ALWAYS = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # or `uv run` uploads the folder and installs anew
    "RAY_SCHEDULER_EVENTS": "0",
}
_LOCAL = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # on any system, this makes the node 127.0.0.1
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:1",
    "RAY_AUTH_TOKEN": secrets.token_hex(32),  # one for the process, in case Ray keeps the first
}
# A socket's path may have 103 bytes. Ray adds 64 to its folder's, and the folder's own name is 18.
_LONGEST_TEMPORARY = 21


class Session:
    """Starts Ray when it is first needed, and serves every job of a sweep."""

    def __init__(self) -> None:
        self._settings: tuple[str | None, int | None] | None = None
        self._cleanup = ExitStack()
        self._size: tuple[int, int] | None = None

    def __enter__(self) -> "Session":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._settings = None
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
                self._start_local(settings.local_cpus)  # Ray would count the whole machine's
            else:
                self._join(str(settings.address))
        self._settings = wanted

    def count_cpus(self, monitor: Monitor) -> int:
        """The cores at hand. The size of a cluster is announced, and so is each change of it."""
        from dist_sim.execution.pieces import cluster_size

        size = cluster_size()
        if size != self._size and self._settings and self._settings[0] not in (None, "local"):
            monitor.cluster(*size)
        self._size = size
        return max(size[1], 1)

    def _start_local(self, num_cpus: int) -> None:
        # A new head asks the cloud providers' metadata addresses where it runs, even with usage
        # statistics off, unless it finds this file in its home folder.
        home = _private_folder()
        mark = self._cleanup.enter_context(guarding(home))
        Path(home, "ray_bootstrap_config.yaml").write_text("provider: {type: local}\n")
        self._cleanup.enter_context(_without_ray_cluster())
        self._cleanup.enter_context(_environment({**_LOCAL, "RAY_TMPDIR": home}))
        _forget_token()
        self._cleanup.callback(_forget_token)
        self._cleanup.enter_context(without_services())
        homes = {**dict.fromkeys(NAMES, home), "PYTHONUSERBASE": site.getuserbase()}
        with _environment({**homes, **remembered(home), **_ONE_THREAD, **mark}):
            # Accelerators are never used, and looking for some of them also asks the network.
            options = {"num_cpus": num_cpus, "num_gpus": 0, "include_dashboard": False}
            try:
                self._init(address="local", _temp_dir=home, **options)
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
            self._init(address=address, runtime_env={"env_vars": dict(_ONE_THREAD)})
        except Exception as error:
            raise InputError(
                f"Cannot join a Ray cluster at ray.address={address} ({_reason(error)}). Check "
                "that its head is running, or use ray=local."
            ) from None

    def _init(self, **options: Any) -> None:
        import ray

        on_terminate = signal.getsignal(signal.SIGTERM)
        self._cleanup.callback(ray.shutdown)
        with warnings.catch_warnings(action="ignore"):
            ray.init(logging_level=logging.CRITICAL, log_to_driver=False, **options)
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, on_terminate)  # Ray's handler would exit without saving


def is_ray_running() -> bool:
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()


@functools.cache
def _was_ray_imported_first() -> bool:
    """Whether Ray read its environment before this process first set it for a private Ray."""
    return "ray" in sys.modules


def _reason(error: Exception) -> str:
    return str(error).strip().splitlines()[0] if str(error).strip() else repr(error)


def _private_folder() -> str:
    """A new folder for all of Ray's files, in a place that is short enough for its sockets."""
    usual = os.environ.get("RAY_TMPDIR") or tempfile.gettempdir()
    for place in map(os.path.abspath, (usual, "/tmp", "/var/tmp", "/dev/shm")):
        if os.name != "posix" or len(os.fsencode(place)) <= _LONGEST_TEMPORARY:
            with suppress(OSError):
                return tempfile.mkdtemp(prefix="dist_sim-", dir=place)
    raise InputError(
        f"Ray needs a writable folder whose path has at most {_LONGEST_TEMPORARY} characters, "
        f"and neither {usual} nor /tmp is one. Set RAY_TMPDIR to such a folder."
    )


@contextmanager
def _without_ray_cluster() -> Iterator[None]:
    """Ray reads this switch once, at its import, which may come before or after the session's
    variables are set. Afterwards it has the value that it would have had without the session."""
    is_imported, is_late = "ray" in sys.modules, _was_ray_imported_first()
    with _environment(_LOCAL):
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
def _environment(variables: Mapping[str, str]) -> Iterator[None]:
    previous = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in previous.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
