"""The cost of the paper's study at its precision, beside the last release. It resumes in --output.

The release's cost is for the paper's numbers of trials. Both are projected, on the 2014 CE files. A
pilot study says how many trials each cell needs, and a few further trials of each version give the
seconds of one.
"""

from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.support.common import python_seconds, show
from benchmarks.support.populations import ce_2014
from benchmarks.support.release import RELEASE, ROOT, unpacked
from dist_sim.results.cells import CELL
from dist_sim.results.summary import summarize
from dist_sim.study.measures import FEWEST_TRIALS
from dist_sim.study.settings import PrecisionSettings
from dist_sim.tasks.settings import make_config, read_experiment

PRECISION = PrecisionSettings(relative_mcse=0.032)  # what 500 plain trials give


def study(code: Path, folder: Path, n_trials: int, reference: Path) -> pd.DataFrame:
    data = ["data=ce", f"data.path={ce_2014(reference)['path']}"]
    grid = ["experiment=full", f"trials={n_trials}", f"output={folder.absolute()}"]
    python_seconds(["-m", "dist_sim", *data, *grid], str(code), PYTHONPATH=str(code))
    return pd.read_feather(folder / "trials.arrow")


def seconds_of_a_trial(code: Path, folder: Path, options: Namespace) -> pd.Series:
    """From trials that are run now, whatever the folder holds."""
    stored = folder / "trials.arrow"
    first = int(pd.read_feather(stored).trial.max()) + 1 if stored.exists() else 0
    trials = study(code, folder, first + options.repeats, options.reference)
    return trials[trials.trial >= first].groupby(CELL, sort=False).seconds.mean().fillna(0)


def trials_needed(pilot: pd.DataFrame, most: pd.Series) -> pd.Series:
    """Monte Carlo errors fall with the root of the number of trials."""
    cells, step = summarize(pilot).set_index(CELL), PRECISION.check_every
    relative = np.maximum(cells.rmse_cv_mcse, cells.bias_cv_mcse / np.sqrt(2)) / cells.rmse_cv
    needed = (cells.n_ok + cells.n_failed) * (relative / PRECISION.relative_mcse) ** 2
    return (step * np.ceil(needed.fillna(0) / step)).clip(PRECISION.min_trials, most)


def run(options: Namespace) -> None:
    folder, release = options.output / "projection", unpacked(RELEASE, options.output)
    if not (folder / "now" / "trials.arrow").exists():
        study(ROOT, folder / "now", FEWEST_TRIALS, options.reference)
    now = seconds_of_a_trial(ROOT, folder / "now", options)
    then = seconds_of_a_trial(release, folder / RELEASE, options)
    grid = make_config({"experiment": read_experiment("full")}).study
    most = pd.Series([grid.most_trials(*cell[:2]) for cell in now.index], now.index)
    needed = trials_needed(pd.read_feather(folder / "now" / "trials.arrow"), most)
    costs = {RELEASE: then * most, "now, all trials": now * most, "now, stopping": now * needed}
    table = pd.DataFrame({x: y.groupby("method").sum() / 60 for x, y in costs.items()})
    table.loc["all"] = table.sum()
    table["ratio"] = table["now, stopping"] / table[RELEASE]
    table["median trials"] = needed.groupby("method").median()
    show("Projected core-minutes in the methods of experiment=full", table.reset_index())
