"""Run trials, and keep the imputed cells of each in a file, so that a run resumes."""

from pathlib import Path

import numpy as np

from benchmarks.support.imputation_populations import Population
from benchmarks.support.peer_imputers import complete


def _file(folder: Path, population: Population, size: int, imputer: str, trial: int) -> Path:
    return folder / f"{population.name}-{size}-{imputer}-{trial}.npz"


def run_trials(folder: Path, population: Population, size: int, imputer: str, count: int) -> None:
    """Those of the first `count` that have no file yet."""
    folder.mkdir(parents=True, exist_ok=True)
    files = {trial: _file(folder, population, size, imputer, trial) for trial in range(count)}
    samples = {x: population.sample(size, x)[1] for x, file in files.items() if not file.exists()}
    if not samples:
        return
    for trial, (copies, seconds) in zip(
        samples, complete(imputer, population, samples), strict=True
    ):
        cells = copies[:, samples[trial].isna().to_numpy()]
        np.savez_compressed(files[trial], cells=cells, seconds=seconds)


def read_trial(
    folder: Path, population: Population, size: int, imputer: str, trial: int
) -> tuple[np.ndarray, float]:
    """`copies[imputation, row, column]`, which keep their gaps if the imputer failed."""
    gappy = population.sample(size, trial)[1].to_numpy()
    with np.load(_file(folder, population, size, imputer, trial)) as stored:
        copies = np.tile(gappy, (len(stored["cells"]), 1, 1))
        copies[:, np.isnan(gappy)] = stored["cells"]
        return copies, float(stored["seconds"])
