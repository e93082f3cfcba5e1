"""What differs inside a Ray Job, which is how KubeRay and managed clusters run a command."""

import os
from pathlib import Path

JOB_VARIABLE = "RAY_JOB_CONFIG_JSON_ENV_VAR"


def is_in_job() -> bool:
    return JOB_VARIABLE in os.environ


def lasting(path: str | Path) -> Path:
    """Where results under this name go. A job's working directory lies in Ray's cache, which Ray
    may delete, so a relative path is then taken from `~/dist_sim_results`."""
    path = Path(path).expanduser()
    is_cached = is_in_job() and "runtime_resources" in Path.cwd().parts
    return Path.home() / "dist_sim_results" / path if is_cached else path
