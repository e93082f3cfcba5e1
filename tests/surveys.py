"""Small synthetic surveys, and ways to run the product on them."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.linalg import hadamard
from scipy.special import expit

from dist_sim import run_study
from dist_sim.inference.apply import apply_method
from dist_sim.methods.protocol import Context, Sample
from dist_sim.methods.registry import build_method
from dist_sim.study.plan import make_plan
from dist_sim.study.settings import PopulationSettings, SamplingSettings, StudySettings
from dist_sim.study.trial import Trial
from dist_sim.support.workers import SERIAL
from dist_sim.survey.survey import Design
from dist_sim.survey.table import Table

ROOT = Path(__file__).parents[1]
FAULTY = Path(__file__).with_name("faulty_methods.py")
# What a trial's row must share with that of any other run of it.
RESULT = [
    "variable_set",
    "fraction",
    "method",
    "trial",
    "n",
    "truth",
    "estimate",
    "std_error",
    "status",
]


def survey_frame(n_rows=400, seed=0):
    """Older people have more income and respond less. `full` is the income of all."""
    random = np.random.default_rng(seed)
    age, region = random.integers(20, 80, n_rows), random.choice(["east", "north", "west"], n_rows)
    full = 2 * age + 20 * (region == "west") + random.gamma(4, 5, n_rows)
    frame = pd.DataFrame(
        {
            "age": age,
            "REGION": region,
            "rooms": np.where(random.random(n_rows) < 0.2, np.nan, random.integers(1, 8, n_rows)),
            "income": np.where(random.random(n_rows) < expit((60 - age) / 20), full, np.nan),
        }
    )
    return frame, full


FRAME = survey_frame()[0]


def small_study(output, frame=FRAME, **settings):
    defaults = {"variable_sets": "all", "fractions": 0.5, "methods": "SIM", "trials": 4}
    settings = {"population": {"n_estimators": 20}, **defaults, **settings}
    return run_study(frame, "income", output=output, **settings)


def sample_of(frame, target="income", full=None, **design):
    table = Table.from_frame(frame.drop(columns=target))
    return Sample(
        table, np.arange(len(frame)), frame[target].to_numpy(float), Design(**design), full
    )


def table_arguments(folder, n_rows=400):
    """The settings of a small study of a CSV file, which is written to `folder`."""
    survey_frame(n_rows)[0].to_csv(folder / "survey.csv", index=False)
    return [
        "data=table",
        "data.path=survey.csv",
        "data.target=income",
        "population.n_estimators=20",
    ]


def start_command(*arguments, cwd, **environment):
    return subprocess.Popen(
        [sys.executable, "-m", "dist_sim", *map(str, arguments)],
        cwd=cwd,
        env={**os.environ, "PYTHONPATH": str(ROOT), **environment},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,  # a process group of its own, as a shell gives it
    )


def run_command(*arguments, cwd, **environment):
    with start_command(*arguments, cwd=cwd, **environment) as process:
        output = process.communicate(timeout=600)[0]
    assert process.returncode == 0, output
    return output


def stored(folder):
    return pd.read_feather(Path(folder) / "trials.arrow")


def assert_same_results(first, second):
    first, second = (x[RESULT].sort_values(RESULT[:4], ignore_index=True) for x in (first, second))
    assert len(first) > 0
    pd.testing.assert_frame_equal(first, second, check_exact=True)


def simulation_of(survey, population, seed=0, **sampling):
    """Trials on all predictors, without Ray. `population` has the `population.*` keys."""
    settings = StudySettings(
        ("all",),
        (1,),
        ("SIM",),
        trials=1,
        population=PopulationSettings(**population),
        sampling=SamplingSettings(**sampling),
    )
    kind = make_plan(survey, settings).population
    return kind.simulation("all", kind.fit(survey.predictors, seed, SERIAL).model)


def trial_results(survey, simulation, name, fraction, count, **settings):
    """The method's error in each trial, and whether its interval covered the truth."""
    method, rows = build_method(name, settings), []
    for number in range(count):
        sample, truth = simulation.draw(survey.predictors, Trial("all", fraction, number, ()))
        result = apply_method(method, sample, Context(number)).result
        rows.append((result.estimate - truth, result.ci_low <= truth <= result.ci_high))
    return np.array(rows).T


def with_replicates(frame, kind, count=32):
    """The frame with unit weights and replicates of groups of rows, and the keywords for them."""
    groups, signs = (
        np.arange(len(frame)) % count,
        np.where(np.arange(len(frame)) // count % 2, 1, -1),
    )
    if kind == "jk1":
        factors = (groups[:, None] != np.arange(count)) * count / (count - 1)
    else:
        factors = 1 + hadamard(count)[groups] * signs[:, None] * (0.5 if kind == "fay" else 1.0)
    replicates = pd.DataFrame(factors, frame.index, [f"rep_{k + 1}" for k in range(count)])
    keywords = {"weight": "w", "replicate_weights": "rep_*", "replicate_type": kind}
    return frame.assign(w=1.0).join(replicates), keywords | ({"fay": 0.5} if kind == "fay" else {})
