"""HYBRID's time beside mice with CART on real samples, and beside GMICE on a large file."""

import multiprocessing
import time
import warnings
from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from benchmarks.support.common import peak_megabytes, show
from benchmarks.support.imputation_populations import JUDGED, Population
from benchmarks.support.peer_imputers import complete
from benchmarks.support.populations import survey_file
from dist_sim import impute

N_ROWS, N_COLUMNS, N_INCOMPLETE = 50_000, 60, 20


def beside_mice(reference: Path, size: int) -> pd.DataFrame:
    """HYBRID's is the median of three calls, after one that loads its code."""
    rows = []
    for name in JUDGED:
        population = Population.load(name, reference)
        samples = dict.fromkeys(range(4), population.sample(size, 0)[1])
        own = np.median([seconds for _, seconds in complete("HYBRID", population, samples)][1:])
        ((_, peer),) = complete("mice-cart", population, {0: samples[0]})
        rows.append({"population": name, "HYBRID": own, "mice-cart": peer, "ratio": peer / own})
    return pd.DataFrame(rows)


def large_file(reference: Path) -> pd.DataFrame:
    """Synthetic in part: the complete columns of CE 2015, and as many again from shuffled rows."""
    random = np.random.default_rng(0)
    real = survey_file("ce2015", reference)
    real = real.drop(columns=["NEWID", "CID"]).sample(N_ROWS, random_state=0, ignore_index=True)
    real = real.loc[:, real.isna().mean() < 0.1].ffill().bfill()
    other = real.sample(frac=1, random_state=1, ignore_index=True).add_suffix("_other")
    frame = pd.concat([real, other, other.add_suffix("2")[::-1].reset_index(drop=True)], axis=1)
    frame = frame.iloc[:, :N_COLUMNS]
    for name in frame.columns[1 :: N_COLUMNS // N_INCOMPLETE]:
        frame[name] = frame[name].mask(random.random(N_ROWS) < 0.25)
    return frame


def on_large_file(reference: Path, method: str) -> dict[str, object]:
    frame = large_file(reference)
    with warnings.catch_warnings(action="ignore"):
        impute(frame[:300], method, n_imputations=1, n_iterations=1, n_jobs=1)
        start = time.process_time()
        impute(frame, method, n_jobs=1)
    seconds = time.process_time() - start
    return {"method": method, "seconds": seconds, "peak MB": peak_megabytes(psutil.Process())}


def beside_gmice(reference: Path) -> pd.DataFrame:
    """Each in a new process, so that the peak is its own."""
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        return pd.DataFrame(
            [pool.apply(on_large_file, (reference, x)) for x in ("HYBRID", "GMICE")]
        )


def run(options: Namespace) -> None:
    for size in 1000, 5000:
        show(f"CPU seconds for {size:,} rows", beside_mice(options.reference, size))
    show(f"{N_ROWS:,} rows and {N_COLUMNS} columns", beside_gmice(options.reference))
