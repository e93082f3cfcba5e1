"""The process that timed_calls.py starts. It uses only what every release has."""

import json
import pickle
import sys
import time
import warnings
from pathlib import Path

from dist_sim import estimate_mean


def megabytes(field: str) -> float:
    """Linux alone reports them."""
    status = Path("/proc/self/status")
    lines = status.read_text().splitlines() if status.exists() else []
    return next((int(x.split()[1]) * 1024 / 1e6 for x in lines if x.startswith(field)), 0.0)


def main() -> None:
    warnings.simplefilter("ignore")
    with open(sys.argv[1], "rb") as file:
        calls = pickle.load(file)
    for frame, method, keywords in calls:
        keywords = {"bootstrap": 0, "n_jobs": 1, **keywords}
        estimate_mean(
            frame[:400].iloc[:, :41], "y", method, bootstrap=0, n_jobs=1
        )  # loads the kernels
        before, start = megabytes("VmRSS"), time.perf_counter()
        result = estimate_mean(frame, "y", method, **keywords)
        seconds = time.perf_counter() - start
        print(json.dumps([seconds, megabytes("VmHWM") - before, result.std_error]))


if __name__ == "__main__":
    main()
