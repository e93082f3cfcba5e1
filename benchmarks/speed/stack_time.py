"""The time of STACK beside that of DRF, both with their defaults, on one core."""

from argparse import Namespace

import numpy as np
import pandas as pd

from benchmarks.support.common import show, timed
from benchmarks.support.populations import KANG, WIDE, known
from dist_sim.inference.apply import apply_method
from dist_sim.inference.warm import warm_up
from dist_sim.methods.protocol import Context
from dist_sim.methods.registry import build_method
from dist_sim.study.plan import whole_sample
from dist_sim.survey.load import survey_from_frame


def run(options: Namespace) -> None:
    methods, rows = [build_method(name, {}) for name in ("DRF", "STACK")], []
    for method in methods:
        warm_up(method)
    for name, size in (KANG, 2000), ("MEPS", 500), ("CE 2015", 2000), (WIDE, 500), (WIDE, 2000):
        population, seconds = known(name, options.reference), []
        for seed in range(options.repeats):
            frame = population.survey(
                population.chances("linear"), size, np.random.default_rng(seed)
            )
            survey = survey_from_frame(frame, "y")
            sample = whole_sample(survey, survey.predictors.names)
            seconds.append([timed(apply_method, x, sample, Context(seed))[0] for x in methods])
        drf, stack = np.median(seconds, axis=0)
        rows.append((name, size, frame.shape[1] - 1, drf, stack, stack / drf))
    columns = ["population", "rows", "predictors", "DRF", "STACK", "ratio"]
    show("Seconds for one fit", pd.DataFrame(rows, columns=columns))
