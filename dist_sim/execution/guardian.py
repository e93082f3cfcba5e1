"""A small process that ends a private Ray's processes once the driver is gone, however it went.

Ray's own agents otherwise linger for minutes after a kill, trying to reach the dead head.
"""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import psutil

_MARK = "DIST_SIM_PRIVATE_HOME"


@contextmanager
def guarding(home: str) -> Iterator[dict[str, str]]:
    """Yield the environment that marks a process as this Ray's. `home` is removed at the end."""
    command = [sys.executable, "-P", __file__, home]
    # In a session of its own, it outlives a signal to the driver's whole process group.
    with subprocess.Popen(
        command,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    ) as guardian:
        try:
            # Without SPT_NOENV, a process that sets its title overwrites its environment.
            yield {_MARK: home, "SPT_NOENV": "1"}
        finally:
            guardian.communicate(b".")


def _end_marked(home: str) -> bool:
    """Kill the processes that carry this Ray's mark, and no other. Tell if there were any."""
    found = False
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            if process.environ().get(_MARK) == home:
                process.kill()
                found = True
    return found


if __name__ == "__main__":
    os.read(0, 1)  # returns when the driver says so, or dies
    for _ in range(50):
        if not _end_marked(sys.argv[1]):
            break
        time.sleep(0.05)
    shutil.rmtree(sys.argv[1], ignore_errors=True)
