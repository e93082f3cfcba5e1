"""Data, timers and tables that the benchmarks share."""

import os
import platform
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from importlib import metadata
from typing import Any, NamedTuple

import pandas as pd
import psutil
from llvmlite import binding

from benchmarks.support.release import ROOT
from dist_sim import estimate_mean
from dist_sim.survey.load import load_survey
from dist_sim.survey.settings import DataSettings
from dist_sim.survey.survey import Survey

TUTORIAL = ["data=table", "data.path=visits.csv", "data.target=visits"]


def machine() -> str:
    versions = ", ".join(
        f"{x} {metadata.version(x)}" for x in ("numba", "numpy", "scikit-learn", "ray")
    )
    cpu = binding.get_host_cpu_name()
    if target := os.environ.get("NUMBA_CPU_NAME"):
        cpu += f", compiled for {target}"
    return f"{os.cpu_count()} cores of {cpu}, Python {platform.python_version()}, {versions}"


def load_ce(path: str) -> Survey:
    return load_survey(DataSettings(kind="ce", path=path))


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - start, result


def python_seconds(arguments: Sequence[str], cwd: str, **environment: str) -> float:
    """The wall time of a whole Python process."""
    start, command = time.perf_counter(), [sys.executable, *arguments]
    environment = {**os.environ, "PYTHONPATH": str(ROOT), **environment}
    subprocess.run(command, cwd=cwd, env=environment, stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - start


def write_tutorial_file(folder: str) -> None:
    python_seconds([str(ROOT / "examples" / "doctor_visits.py")], folder)


def estimate(frame: pd.DataFrame, method: str, **settings: Any) -> float:
    """The mean of `y` as a user gets it, with the checks and the diagnostics, on one core."""
    with warnings.catch_warnings(action="ignore"):
        return estimate_mean(frame, "y", method, bootstrap=0, n_jobs=1, **settings).estimate


def show(title: str, frame: pd.DataFrame) -> None:
    def text(value: Any) -> str:
        if not isinstance(value, float):
            return str(value)
        return "" if pd.isna(value) else f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"

    rows = [frame.columns, ["---"] * frame.shape[1], *frame.itertuples(index=False)]
    print(
        f"\n{title}\n", *(f"| {' | '.join(map(text, row))} |" for row in rows), sep="\n", flush=True
    )


class Watched(NamedTuple):
    """A command's output lines, each with its time and the driver's CPU seconds and memory."""

    lines: list[tuple[str, float, float, float]]
    seconds: float
    worker_megabytes: float


def watch(arguments: Sequence[str], cwd: str | None = None, **environment: str) -> Watched:
    """Run `python -m dist_sim`, and take readings whenever it prints."""
    start, lines, largest = time.perf_counter(), [], 0.0
    with subprocess.Popen(
        [sys.executable, "-u", "-m", "dist_sim", *arguments],
        cwd=cwd,
        env={**os.environ, **environment},
        stdout=subprocess.PIPE,
        text=True,
    ) as process:
        assert process.stdout is not None
        driver = psutil.Process(process.pid)
        for line in process.stdout:
            if line.startswith("Trials: "):
                cpu, memory = sum(driver.cpu_times()[:2]), driver.memory_info().rss / 1e6
                lines.append((line, time.perf_counter() - start, cpu, memory))
                largest = max([largest, *map(peak_megabytes, driver.children(recursive=True))])
    if process.returncode:
        raise SystemExit(f"dist_sim {' '.join(arguments)} failed")
    return Watched(lines, time.perf_counter() - start, largest)


def peak_megabytes(process: psutil.Process) -> float:
    """The most memory that a process has held. Linux alone reports it."""
    try:
        with open(f"/proc/{process.pid}/status") as status:
            return next(int(x.split()[1]) for x in status if x.startswith("VmHWM")) * 1024 / 1e6
    except (OSError, StopIteration):
        return 0.0
