"""GRF beside LightGBM on the 68,415 rows of the 2015 CE extract, and on 500,000 copies."""

from argparse import Namespace

import numpy as np
import pandas as pd

from benchmarks.speed.peers import Case, ours, python_peer
from benchmarks.support.common import show
from benchmarks.support.populations import known
from dist_sim.methods.protocol import Sample
from dist_sim.survey.table import Table

FEW = ["AGE", "EDUCA", "FAM_SIZE", "NO_EARNR"]


def compare(frame: pd.DataFrame, copies: np.ndarray) -> list[list[float]]:
    """A tenth of the incomes is hidden at random, and the error is on those.

    The table has the rows `copies` of the frame. Copies of one row are hidden together.
    """
    hidden = (np.random.default_rng(0).random(len(frame)) < 0.1)[copies]
    target, rows = frame.y.to_numpy(float)[copies], []
    for predictors in frame[FEW], frame.drop(columns="y"):
        table = Table.from_frame(predictors).take(copies)
        sample = Sample(table, np.arange(len(table)), np.where(hidden, np.nan, target))
        case = Case(sample, sample.target, False, np.flatnonzero(hidden))
        # GUIDE's leaves hold 1/200 of the draws, of which 63.2% are distinct rows.
        least = round(0.632 * (~hidden).sum() / 200)
        row = [len(table), predictors.shape[1]]
        for seconds, predicted in ours("GRF", case), python_peer("LightGBM", case, least, 200):
            row += [seconds, np.sqrt(np.mean((predicted - target[hidden]) ** 2))]
        rows.append([*row, row[4] / row[2]])
    return rows


def run(options: Namespace) -> None:
    frame = known("CE 2015", options.reference).frame
    columns = ["rows", "predictors", "seconds", "error", "LightGBM's", "its error", "times as fast"]
    for size in len(frame), 500_000:
        copies = np.arange(size) % len(frame)
        rows = [row for _ in range(options.repeats) for row in compare(frame, copies)]
        medians = pd.DataFrame(rows, columns=columns).groupby(columns[:2], as_index=False).median()
        show(f"GRF beside LightGBM, medians of {options.repeats} runs", medians)
