"""Methods that go wrong in each way that a study must survive."""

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


def kills_itself(X, y):
    os.kill(os.getpid(), signal.SIGKILL)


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
