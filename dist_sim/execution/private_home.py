"""The folder and the environment of a node that dist_sim starts itself."""

import os
import site
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from dist_sim.execution.guardian import guarding
from dist_sim.support.errors import InputError
from dist_sim.support.home import NAMES, remembered

ONE_THREAD_EACH = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# A socket's path may have 103 bytes. Ray adds 64 to its folder's, and the folder's own name is 18.
_LONGEST_TEMPORARY = 21


@contextmanager
def private_home() -> Iterator[tuple[str, dict[str, str]]]:
    """A folder, and the variables to start the node under. Its processes end with the folder."""
    # A new head asks the cloud providers' metadata addresses where it runs, even with usage
    # statistics off, unless it finds this file in its home folder.
    with guarding(home := _private_folder()) as mark:
        Path(home, "ray_bootstrap_config.yaml").write_text("provider: {type: local}\n")
        homes = {**dict.fromkeys(NAMES, home), "PYTHONUSERBASE": site.getuserbase()}
        yield home, {**homes, **remembered(home), **ONE_THREAD_EACH, **mark, "RAY_TMPDIR": home}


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
