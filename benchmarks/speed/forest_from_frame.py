"""A forest from a DataFrame beside LightGBM, on other wide and tall tables than `peers` and `tall`.

`whole call` is `estimate_mean` with its checks and diagnostics. `class` is the scikit-learn class,
which fits and predicts from the same frame. LightGBM fits and predicts from an encoded array, with
the settings of those two benchmarks. All run on one core.
"""

import warnings
from argparse import Namespace
from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks.speed.peers import N_ROWS, Case, fastest, python_peer
from benchmarks.speed.tall_tables import FEW
from benchmarks.support.common import estimate, load_ce, show
from benchmarks.support.populations import ce_2014, known
from dist_sim.methods.protocol import Sample
from dist_sim.survey.load import load_survey
from dist_sim.survey.settings import DataSettings
from dist_sim.survey.table import Table
from dist_sim.trees import GuideForestClassifier, GuideForestRegressor

TALL_ROWS, RESPONSE_RATE = 61_000, 0.6
TALL_COLUMNS = {
    "counts": FEW,
    "categories": ["AGE", "STATE", "FAM_TYPE", "OCCUCODE"],
    "amounts": ["TOTEXPCQ", "EHOUSNGC", "FOODCQ", "AGE"],
}


def wide_frames(
    options: Namespace, random: np.random.Generator
) -> Iterator[tuple[str, pd.DataFrame]]:
    """Samples with the surveys' own nonresponse. A file that pandas reads has text columns."""
    recent, earlier = load_ce(options.ce), load_survey(DataSettings(**ce_2014(options.reference)))
    for name, survey in ("CE 2021", recent), ("CE 2021, as text", recent), ("CE 2014", earlier):
        rows = np.sort(random.choice(len(survey.target), N_ROWS, replace=False))
        frame = survey.predictors.take(rows).to_frame().assign(y=survey.target[rows])
        if name.endswith("text"):
            frame = frame.astype(dict.fromkeys(frame.select_dtypes("category"), "str"))
        yield name, frame


def tall_frames(
    options: Namespace, random: np.random.Generator
) -> Iterator[tuple[str, pd.DataFrame]]:
    """Samples in which response depends on three of the survey's columns."""
    population = known("CE 2015", options.reference)
    for name, columns in TALL_COLUMNS.items():
        frame = population.survey(population.chances("linear", RESPONSE_RATE), TALL_ROWS, random)
        yield f"CE 2015, {name}", frame[[*columns, "y"]]


def compare(frame: pd.DataFrame, method: str) -> list[float]:
    """The seconds of the whole call, of the class and of LightGBM."""
    predictors, target, classes = frame.drop(columns="y"), frame.y.to_numpy(float), method == "GCF"
    outcomes = ~np.isnan(target) * 1.0 if classes else target
    is_training = ~np.isnan(outcomes)
    training, wanted = predictors[is_training], predictors[np.isnan(target) != classes]
    model = (GuideForestClassifier if classes else GuideForestRegressor)(random_state=0)
    sample = Sample(Table.from_frame(predictors), np.arange(len(frame)), target)
    leaves = (round(0.632 * is_training.sum() / 200), 200) if len(frame) == TALL_ROWS else ()
    estimate(frame, method)  # loads the kernels
    with warnings.catch_warnings(action="ignore"):  # of an identifier's unseen levels
        return [
            fastest(lambda: estimate(frame, method)),
            fastest(lambda: model.fit(training, outcomes[is_training]).predict(wanted)),
            python_peer("LightGBM", Case(sample, outcomes, classes, np.arange(1)), *leaves)[0],
        ]


def run(options: Namespace) -> None:
    random = np.random.default_rng(2026)
    columns = ["table", "rows", "predictors", "method", "whole call, s", "class, s", "LightGBM, s"]
    for title, frames in ("Wide", wide_frames), ("Tall", tall_frames):
        rows = [
            [name, len(frame), frame.shape[1] - 1, method, *compare(frame, method)]
            for name, frame in frames(options, random)
            for method in ("GRF", "GCF")
        ]
        table = pd.DataFrame(rows, columns=columns)
        table["times as fast: whole"] = table["LightGBM, s"] / table["whole call, s"]
        table["class"] = table["LightGBM, s"] / table["class, s"]
        show(f"{title} tables beside LightGBM", table)
