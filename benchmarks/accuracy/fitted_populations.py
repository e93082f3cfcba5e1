"""Do the fitted populations report the bias that is really there, and none where there is none?"""

from argparse import Namespace
from collections.abc import Callable

import numpy as np
import pandas as pd

from benchmarks.support.common import load_ce, show
from benchmarks.support.populations import MECHANISMS, REAL, Known, known, survey_file
from dist_sim.study.plan import make_plan
from dist_sim.study.population.resemblance import large_sample_bias
from dist_sim.study.settings import PopulationSettings, StudySettings
from dist_sim.support.workers import SERIAL
from dist_sim.survey.load import survey_from_frame

N_SURVEYS, SIZE = 20, 2000


def reported(frame: pd.DataFrame, seed: int) -> pd.DataFrame:
    """For each population, SIM's large-sample bias, and its mean less the respondents'."""
    survey, weights = survey_from_frame(frame, "y"), np.ones(len(frame))
    kinds = {
        x: make_plan(
            survey, StudySettings(("all",), (1,), ("SIM",), 1, population=PopulationSettings(x))
        ).population
        for x in ("paper", "forest", "linear")
    }
    paper, linear = (kinds[x].fit(survey.predictors, seed, SERIAL) for x in ("paper", "linear"))
    models, rows = (
        {"paper": paper.model, "forest": paper.without_recipe, "linear": linear.model},
        [],
    )
    for kind, model in models.items():
        means = kinds[kind].targets(model, None, None).expected
        bias = large_sample_bias(means, model.propensity, weights)
        rows.append((kind, bias, means.mean() - frame.y.mean()))
    return pd.DataFrame(rows, columns=["kind", "bias", "shift"]).set_index("kind")


def averaged(results: list[pd.DataFrame], column: str, scale: float) -> dict[str, str]:
    shares = pd.concat([x[column] for x in results], axis=1) * 100 / scale
    return {kind: f"{row.mean():z.1f} ({row.sem():.1f})" for kind, row in shares.iterrows()}


def run(options: Namespace) -> None:
    random, ce = np.random.default_rng(0), load_ce(options.ce)
    interest = ce.predictors.select(ce.variable_sets["core"]).to_frame().assign(y=ce.target)
    gas = survey_file("recs2015", options.reference).natural_gas
    skewed = {
        "CE 2021 interest": interest.dropna(subset="y"),
        "MEPS spending": known("MEPS", options.reference).frame.sample(SIZE, random_state=0),
        "RECS gas": known("RECS", options.reference).frame.assign(y=gas)[:SIZE],
    }
    rows = []
    for name, frame in skewed.items():
        tosses = [
            reported(frame.assign(y=frame.y.mask(random.random(len(frame)) < 0.38)), seed)
            for seed in range(N_SURVEYS)
        ]
        for label, column in ("SIM's bias", "bias"), ("mean less the respondents'", "shift"):
            rows.append({"target": name, "": label, **averaged(tosses, column, frame.y.mean())})
    show("Response by coin toss, in % of the mean (SE over the tosses)", pd.DataFrame(rows))

    rows = [
        share_of_true(name, mechanism, Known.survey, options, random)
        for name in REAL
        for mechanism in MECHANISMS
    ]
    show("SIM's reported bias, in % of the true one (SE over the surveys)", pd.DataFrame(rows))
    show("The same, with units that are asked again", panels(options))


def panels(options: Namespace) -> pd.DataFrame:
    random = np.random.default_rng(1)
    return pd.DataFrame(share_of_true(x, "linear", panel, options, random) for x in REAL[:2])


def panel(
    population: Known, chances: np.ndarray, size: int, random: np.random.Generator
) -> pd.DataFrame:
    """Each unit has one to four equal rows, and an identifier in random order."""
    units = population.survey(chances, int(size / 2.5), random)
    return units.loc[units.index.repeat(random.integers(1, 5, len(units)))].reset_index(names="id")


def share_of_true(
    name: str, mechanism: str, draw: Callable, options: Namespace, random: np.random.Generator
) -> dict[str, object]:
    population = known(name, options.reference)
    chances, target = population.chances(mechanism), population.frame.y
    true = np.average(target, weights=chances) - target.mean()
    surveys = [reported(draw(population, chances, SIZE, random), x) for x in range(N_SURVEYS)]
    start = {"population": name, "response": mechanism, "true bias": true}
    return {**start, **averaged(surveys, "bias", true)}
