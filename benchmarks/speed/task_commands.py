"""The wait for task=adjust, estimate and impute, beside the time that Python's imports take."""

import tempfile
from argparse import Namespace

import pandas as pd

from benchmarks.support.common import TUTORIAL, python_seconds, show, write_tutorial_file

IMPORTS = ["-c", "import pandas, numba, scipy.stats, pyarrow, matplotlib"]
TASKS = ("task=adjust", "task=estimate methods=[STACK]", "task=impute")


def run(options: Namespace) -> None:
    commands = {"imports": IMPORTS} | {x: ["-m", "dist_sim", *x.split(), *TUTORIAL] for x in TASKS}
    with tempfile.TemporaryDirectory() as folder:
        write_tutorial_file(folder)
        rounds = [
            {name: python_seconds(command, folder) for name, command in commands.items()}
            for _ in range(options.repeats)
        ]
    seconds = pd.DataFrame(rounds).median()  # the first round may have to compile
    table = pd.DataFrame({"seconds": seconds, "over the imports": seconds / seconds["imports"]})
    show("Whole commands on the tutorial's file", table.reset_index(names="command"))
