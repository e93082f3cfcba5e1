"""Each imputer as a function from samples with gaps to five completed copies, and its seconds.

The peers get an ordered category as its rank. That keeps the order, which miceforest and mice's
trees would otherwise ignore, and makes mice several times faster.
"""

import subprocess
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.support.imputation_populations import Population

N_COPIES = 5
PEERS = "mice-cart", "mice-pmm", "miceforest"


def complete(
    imputer: str, population: Population, samples: dict[int, pd.DataFrame]
) -> Iterator[tuple[np.ndarray, float]]:
    """For the sample of each trial: `copies[imputation, row, column]`, and the CPU seconds."""
    if imputer.startswith("mice-"):
        yield from _mice(imputer.removeprefix("mice-"), population, samples)
        return
    for trial, sample in samples.items():
        frame, start = population.typed(sample, imputer not in PEERS), time.process_time()
        with warnings.catch_warnings(action="ignore"):
            copies = _miceforest(frame, trial) if imputer in PEERS else _own(imputer, frame, trial)
        seconds = time.process_time() - start
        yield np.array([x[list(sample)].astype(float) for x in copies]), seconds


def _own(method: str, frame: pd.DataFrame, seed: int) -> list[pd.DataFrame]:
    from dist_sim import impute

    return impute(frame, method, seed=seed, n_jobs=1)


def _miceforest(frame: pd.DataFrame, seed: int) -> list[pd.DataFrame]:
    """With its defaults. It has none for the iterations, and its README runs two."""
    import miceforest

    kernel = miceforest.ImputationKernel(frame, num_datasets=N_COPIES, random_state=seed)
    try:
        kernel.mice(2, num_threads=1)
    except ValueError:  # a probability of exactly 0 or 1; the trial counts as failed
        return [frame] * N_COPIES
    return [kernel.complete_data(index) for index in range(N_COPIES)]


def _mice(
    method: str, population: Population, samples: dict[int, pd.DataFrame]
) -> Iterator[tuple[np.ndarray, float]]:
    recipe, script = population.recipe, Path(__file__).with_name("mice.R")
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{trial}.csv") for trial in samples]
        for file, sample in zip(files, samples.values(), strict=True):
            sample.to_csv(file, index=False)
        command = ["Rscript", script, method, recipe.nominal, *files]
        printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
        for file, seconds in zip(files, printed.split(), strict=True):
            stacked = pd.read_csv(file).to_numpy(float)
            yield stacked.reshape(N_COPIES, -1, stacked.shape[1]), float(seconds)
