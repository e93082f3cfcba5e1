"""Whole calls of `estimate_mean` on one core, in a new process, with any version's code."""

import json
import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.support.populations import known

Call = tuple[pd.DataFrame, str, dict[str, Any]]


def timed_calls(code: Path, calls: list[Call]) -> pd.DataFrame:
    """A row for each frame, method and keywords. Only the first call's memory is its own."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "calls").write_bytes(pickle.dumps(calls))
        # With -P, the benchmarks' own folder does not shadow other modules.
        command = [sys.executable, "-P", str(Path(__file__).with_name("timer.py")), "calls"]
        environment = {**os.environ, "PYTHONPATH": str(code)}
        lines = subprocess.check_output(command, cwd=folder, env=environment).splitlines()
    return pd.DataFrame(map(json.loads, lines), columns=["seconds", "added MB", "std_error"])


def incomes(n_rows: int, reference: Path) -> pd.DataFrame:
    """Rows of the 2015 CE extract, of which 60% respond. Beyond its size, rows come again."""
    population, random = known("CE 2015", reference), np.random.default_rng(0)
    size, chances = len(population.frame), population.chances("linear")
    parts = [population.survey(chances, size, random) for _ in range(-(-n_rows // size))]
    return pd.concat(parts, ignore_index=True)[:n_rows]
