"""What a call to R costs beyond R's own time, on 1,000 synthetic rows and 10 columns."""

import statistics
import tempfile
from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.support.common import show, timed
from dist_sim.methods.protocol import Context, Sample
from dist_sim.methods.registry import build_method
from dist_sim.survey.table import Table

# R does next to nothing, so the whole time is counted against the call.
_CODE = """
analysis <- function(frame) c(mean = frame$x0[1])
imputer <- function(frame) { frame$y[is.na(frame$y)] <- 0; frame }
"""


def run(_: Namespace) -> None:
    random = np.random.default_rng(0)
    frame = pd.DataFrame({f"x{k}": random.normal(size=1000) for k in range(6)})
    frame = frame.assign(**{f"g{k}": random.choice(list("abcde"), 1000) for k in range(3)})
    target = np.where(random.random(1000) < 0.3, np.nan, random.normal(size=1000))
    sample, rows = Sample(Table.from_frame(frame), np.arange(1000), target), []
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "my.R")).write_text(_CODE)
        for name in "analysis", "imputer":
            method = build_method("R", {"source": f"{path}:{name}"})
            seconds = [timed(method, sample, Context(seed))[0] for seed in range(200)]
            rows.append((name, 1000 * statistics.median(seconds)))
    show("The median of 200 calls", pd.DataFrame(rows, columns=["method", "milliseconds"]))
