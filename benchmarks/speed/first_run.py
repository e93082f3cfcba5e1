"""The wait for a result from a new install, whose kernels are not yet compiled, and after that."""

import tempfile
from argparse import Namespace

import pandas as pd

from benchmarks.support.common import show, watch

COMMANDS = {
    "quick study": [],
    "SIM alone, one trial": ["methods=[SIM]", "variable_sets=[core]", "trials=1"],
    "all methods, one trial": ["experiment=extended", "variable_sets=[core]", "trials=1"],
}


def run(options: Namespace) -> None:
    rows = []
    for name, arguments in COMMANDS.items():
        with tempfile.TemporaryDirectory() as folder:
            runs = [
                watch([*arguments, f"output={folder}/{x}"], NUMBA_CACHE_DIR=folder) for x in "ab"
            ]
        rows.append((name, *(watched.seconds for watched in runs)))
    show(
        "Seconds for a whole command, synthetic survey",
        pd.DataFrame(rows, columns=["command", "cold", "compiled"]),
    )
