"""Every method beside its peers: the same CE samples of 977 rows, one core, matched settings.

Our time runs from a DataFrame to the estimate, with the checks and diagnostics; `alone` leaves
those out. A peer's is to fit and to predict. The error is the root mean square on rows outside the
sample, of response or of the target. For multiple imputation it is that of the mean imputation for
a tenth of the respondents, whose values are hidden.
"""

import subprocess
import tempfile
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import lightgbm
import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestRegressor

from benchmarks.support.common import estimate, load_ce, show, timed
from dist_sim.inference.apply import apply_method
from dist_sim.inference.warm import warm_up
from dist_sim.methods.protocol import Context, Sample
from dist_sim.methods.registry import build_method
from dist_sim.survey.table import Table
from dist_sim.trees.core.settings import default_min_leaf
from dist_sim.trees.guide.forest import fit_forest

N_ROWS = 977
FORESTS = ("ranger", "scikit-learn", "LightGBM")
PEERS = {
    **dict.fromkeys(["GCF", "GRF"], FORESTS),
    **dict.fromkeys(["RCT", "RRT"], ("rpart",)),
    "MICE": ("mice",),
    "AME": ("Amelia",),
    **dict.fromkeys(["GMICE", "GCT", "GRT", "DRF", "LOGIT", "HOTDECK"], ()),
}
IMPUTING = ("MICE", "AME", "GMICE")


class Case(NamedTuple):
    """`outcomes` is what the model learns, for every row of the survey."""

    sample: Sample
    outcomes: np.ndarray
    classes: bool
    test_rows: np.ndarray


def make_case(table: Table, target: np.ndarray, method: str, seed: int) -> Case:
    order = np.random.default_rng(seed).permutation(len(table))
    rows, rest, classes = np.sort(order[:N_ROWS]), order[N_ROWS:], method in ("GCF", "GCT", "RCT")
    observed = target[rows]
    if method in IMPUTING:
        hidden = np.flatnonzero(~np.isnan(observed))[::10]
        observed[hidden], rest = np.nan, rows[hidden]
    outcomes = ~np.isnan(target) * 1.0 if classes else target
    return Case(Sample(table, rows, observed), outcomes, classes, rest[~np.isnan(outcomes[rest])])


def frame_of(case: Case) -> pd.DataFrame:
    return case.sample.predictors.to_frame().assign(y=case.sample.target)


def fastest(function: Callable[[], Any]) -> float:
    """As in peers.R, the best of three runs of a job under two seconds."""
    first = timed(function)[0]
    return first if first > 2 else min(first, timed(function)[0], timed(function)[0])


def ours(name: str, case: Case) -> tuple[float, np.ndarray | None]:
    method: Any = build_method(name, {})
    warm_up(method)
    table, rows = case.sample.table, case.sample.rows
    frame = frame_of(case)
    seconds = fastest(lambda: estimate(frame, name))
    if name in IMPUTING:
        completed = method.complete(case.sample, Context(0))[0][:, -1].mean(axis=0)
        return seconds, completed[np.searchsorted(rows, case.test_rows)]
    if name in ("GCF", "GRF"):
        train = rows[~np.isnan(case.outcomes[rows])]
        model = fit_forest(table, train, case.outcomes[train], 2 * case.classes, method, seed=0)
    elif hasattr(method, "cells"):
        model = method.cells(case.sample, Context(0)).fitted
    else:
        return seconds, None
    return seconds, model.predict(table.take(case.test_rows))[:, -1]


def alone(name: str, case: Case) -> tuple[float, None]:
    return fastest(lambda: apply_method(build_method(name, {}), case.sample, Context(0))), None


def python_peer(
    name: str, case: Case, least: int = 5, n_leaves: int = 90
) -> tuple[float, np.ndarray]:
    """Both take gaps, and read levels as numbers, which is their faster way. Squared error on 0
    and 1 is Gini impurity, so one regression forest serves both tasks."""
    values, rows = case.sample.table.values, case.sample.rows
    train, n_drawn = rows[~np.isnan(case.outcomes[rows])], values.shape[1] // 3 + 1
    wanted = rows[np.isnan(case.sample.target) != case.classes]
    model: Any = RandomForestRegressor(
        500, max_features=n_drawn, min_samples_leaf=least, random_state=0
    )
    if name == "LightGBM":
        model = lightgbm.LGBMRegressor(
            boosting_type="rf",
            n_estimators=500,
            num_leaves=n_leaves,
            max_bin=63,
            min_child_samples=least,
            subsample=0.632,
            subsample_freq=1,
            feature_fraction_bynode=n_drawn / values.shape[1],
            n_jobs=1,
            verbose=-1,
        )
    seconds = fastest(
        lambda: model.fit(values[train], case.outcomes[train]).predict(values[wanted])
    )
    return seconds, model.predict(values[case.test_rows])


def r_peer(name: str, case: Case) -> tuple[float, np.ndarray]:
    table, rows = case.sample.table, case.sample.rows
    frame = pd.DataFrame(table.values, columns=table.names).assign(y=case.outcomes)
    train = frame.iloc[rows] if case.classes else frame.iloc[rows].assign(y=case.sample.target)
    factors = [*frame.columns[:-1][table.n_levels > 0], *["y"] * case.classes]
    with tempfile.TemporaryDirectory() as folder:
        train.to_csv(Path(folder, "train.csv"), index=False)
        frame.iloc[case.test_rows].to_csv(Path(folder, "test.csv"), index=False)
        Path(folder, "factors.txt").write_text("\n".join(factors) + "\n")
        command = [
            "Rscript",
            str(Path(__file__).with_suffix(".R")),
            name,
            folder,
            str(default_min_leaf(N_ROWS)),
        ]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            print(f"{name} failed on a sample: {' '.join(done.stderr.split())[:200]}")
            return np.nan, np.full(len(case.test_rows), np.nan)
        predicted = np.loadtxt(Path(folder, "predicted.txt"))
    if name in ("mice", "Amelia"):
        predicted = predicted[np.searchsorted(rows, case.test_rows)]
    return float(done.stdout.split()[-1]), predicted


OWN = {"dist_sim": ours, "alone": alone}


def run(options: Namespace) -> None:
    survey, records = load_ce(options.ce), []
    tables = survey.predictors.select(survey.variable_sets["core"]), survey.predictors
    for method in options.methods or PEERS:
        for table in tables[:1] if method in ("MICE", "AME") else tables:
            for seed in range(options.repeats):
                case = make_case(table, survey.target, method, seed)
                for program in [*OWN, *PEERS[method]]:
                    peer = python_peer if program in FORESTS[1:] else r_peer
                    seconds, predicted = (
                        OWN[program](method, case) if program in OWN else peer(program, case)
                    )
                    errors = (
                        np.nan if predicted is None else predicted - case.outcomes[case.test_rows]
                    )
                    records.append(
                        (method, len(table.names), program, seconds, np.sqrt(np.mean(errors**2)))
                    )
    keys = ["method", "predictors", "program"]
    medians = (
        pd.DataFrame(records, columns=[*keys, "seconds", "error"])
        .groupby(keys, sort=False)
        .median()
    )
    medians.insert(
        1, "times ours", medians.seconds / medians.groupby(keys[:2]).seconds.transform("first")
    )
    show(f"Medians of {options.repeats} samples of {N_ROWS} rows", medians.reset_index())
