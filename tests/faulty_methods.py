"""Methods that go wrong in each way that a study must survive."""

import errno
import os
import signal
import time
from pathlib import Path

import numpy as np


def raises(X, y):
    raise ZeroDivisionError("on purpose")


def not_a_number(X, y):
    return np.nan


def sleeps(X, y, seconds):
    time.sleep(seconds)
    return np.nanmean(y)


def spins(X, y):
    """One call into C that never gives up the GIL."""
    return sum(range(10**15))


def crashes(X, y):
    os.kill(os.getpid(), signal.SIGSEGV)


def is_killed(X, y, while_exists):
    """As the system ends a process when memory runs out."""
    if Path(while_exists).exists():
        os.kill(os.getpid(), signal.SIGKILL)
    return np.nanmean(y)


def fills_the_disk(X, y):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def dies_once(X, y, marker):
    if not Path(marker).exists():
        Path(marker).touch()
        os._exit(1)
    return np.nanmean(y)


def kills_its_worker(X, y, while_exists):
    """Ends the Ray worker even from a process of its own, as a failing machine would."""
    if Path(while_exists).exists():
        import ray

        os.kill(os.getpid() if ray.is_initialized() else os.getppid(), signal.SIGKILL)
    return np.nanmean(y)


def home_is(X, y, folder):
    return float(os.environ["HOME"] == folder)
