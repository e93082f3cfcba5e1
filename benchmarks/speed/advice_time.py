"""The wait for task=advise beside the last release, on the tutorial's file and on 5,000 x 50."""

import tempfile
from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.support.common import TUTORIAL, python_seconds, show, write_tutorial_file
from benchmarks.support.populations import WIDE, known
from benchmarks.support.release import RELEASE, ROOT, unpacked

JOBS = {
    "tutorial, first run": TUTORIAL,
    "tutorial, later run": TUTORIAL,
    "5,000 x 50": ["data=table", "data.path=wide.parquet", "data.target=y"],
}


def write_files(folder: str, reference: Path) -> None:
    write_tutorial_file(folder)
    population = known(WIDE, reference)
    frame = population.survey(population.chances("linear"), 5000, np.random.default_rng(0))
    # The 50 most complete predictors of few levels, so that every method takes part.
    simple = frame.drop(columns="y").loc[:, lambda x: (x.dtypes != "category") | (x.nunique() < 12)]
    columns = simple.loc[:, simple.nunique() > 1].isna().mean().nsmallest(50).index
    frame[[*columns, "y"]].to_parquet(Path(folder, "wide.parquet"))


def advised(job: str, code: Path, folder: str) -> tuple[float, str]:
    """The seconds and the choice. The first job of each version finds its cache empty."""
    output, cache = tempfile.mkdtemp(dir=folder), f"{folder}/cache-{code.name}"
    command = ["-m", "dist_sim", "task=advise", *JOBS[job], f"output={output}"]
    seconds = python_seconds(command, folder, PYTHONPATH=str(code), NUMBA_CACHE_DIR=cache)
    return seconds, pd.read_csv(Path(output, "advice.csv")).method[0]


def run(options: Namespace) -> None:
    release = unpacked(RELEASE, options.output)
    with tempfile.TemporaryDirectory() as folder:
        write_files(folder, options.reference)
        rows = [(x, *advised(x, ROOT, folder), *advised(x, release, folder)) for x in JOBS]
    table = pd.DataFrame(rows, columns=["job", "seconds", "choice", RELEASE, "its choice"])
    show("task=advise, whole commands", table.assign(ratio=table.seconds / table[RELEASE]))
