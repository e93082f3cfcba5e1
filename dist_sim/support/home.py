"""Give a worker of a private Ray the user's home folder back.

That Ray starts with a home of its own. Ray's `runtime_env` could undo that for tasks, but it would
then discard the workers that it has started, and start others.
"""

import os

_PREFIX, NAMES = "DIST_SIM_USER_", ("HOME", "USERPROFILE")


def remembered(fallback: str) -> dict[str, str]:
    """The variables from which `restore_home` takes today's home."""
    own = os.path.expanduser("~")  # unchanged for a user without a home
    return {_PREFIX + x: os.environ.get(x, fallback if own == "~" else own) for x in NAMES}


def restore_home() -> None:
    for name in NAMES:
        if (folder := os.environ.pop(_PREFIX + name, None)) is not None:
            os.environ[name] = folder
