"""Ctrl-C at 100 random moments. Unlike the other benchmarks, this is for a busy machine."""

import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from argparse import Namespace

import numpy as np
import pandas as pd

from benchmarks.support.common import show

COUNT = 100
STUDY = ["methods=[SIM,GRT]", "variable_sets=[core]", "population.n_estimators=50", "trials=100000"]
# The line after which a stage begins, and the seconds within which the signal then comes.
STAGES = {"imports": ("", 3), "Ray's start": ("Output", 6), "trials": ("remaining", 2)}


def run(_: Namespace) -> None:
    random, rows = np.random.default_rng(0), []
    for number in range(COUNT):
        stage = list(STAGES)[min(number % 4, 2)]
        with tempfile.TemporaryDirectory() as folder:
            line, longest = STAGES[stage]
            # Python itself takes a moment to start, in which no program can handle a signal.
            code, output = _interrupted(folder, line, random.uniform(0 if line else 0.3, longest))
        is_quiet = not re.search("Traceback|Exception|stack trace|Fatal|Check failed", output)
        rows.append({"stage": stage, "runs": 1, "code 130": code == 130, "no trace": is_quiet})
        if code != 130 or not is_quiet:
            print(f"Exit code {code} during {stage}:\n{output}", flush=True)
    show("Interrupts", pd.DataFrame(rows).groupby("stage", sort=False).sum().reset_index())


def _interrupted(folder: str, line: str, seconds: float) -> tuple[int, str]:
    """The whole process group gets the signal, as from a terminal."""
    with subprocess.Popen(
        [sys.executable, "-m", "dist_sim", *STUDY, f"output={folder}"],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    ) as process:
        assert process.stdout is not None
        if line:
            any(line in printed for printed in process.stdout)
        time.sleep(seconds)
        os.killpg(process.pid, signal.SIGINT)
        output = process.communicate(timeout=120)[0]
    return process.returncode, output
