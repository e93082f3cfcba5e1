"""Is the advised method nearly the best, by the truth of known_means.py? It resumes."""

from argparse import Namespace

import numpy as np
import pandas as pd

from benchmarks.accuracy.known_means import Setting, study
from benchmarks.support.common import show
from benchmarks.support.populations import KANG, MECHANISMS, REAL, known
from dist_sim.execution.advice import AdviceStudies
from dist_sim.execution.monitor import Monitor
from dist_sim.execution.session import Session
from dist_sim.study.advice import plan_advice
from dist_sim.survey.load import survey_from_frame
from dist_sim.tasks.settings import make_config, read_experiment

SIZE, N_SURVEYS = 500, 2


def advised(setting: Setting, number: int, options: Namespace, session: Session) -> str:
    """The choice of task=advise, with its defaults, for one incomplete survey."""
    population, random = known(setting.population, options.reference), np.random.default_rng(number)
    frame = population.survey(population.chances(setting.mechanism), setting.size, random)
    config = make_config({"task": "advise", "experiment": read_experiment("quick"), "seed": number})
    plans = plan_advice(survey_from_frame(frame, "y"), config.study, config.delivery.advise, {})
    folder = options.output / "advice" / f"{setting.name}-{number}"
    studies = AdviceStudies(
        config.resolved(), folder, config.ray, session, Monitor(), config.mirror
    )
    return studies.compare(plans).method


def run(options: Namespace) -> None:
    rows = []
    with Session() as session:
        for setting in (Setting(x, y, SIZE) for x in (KANG, *REAL) for y in MECHANISMS):
            chosen = [advised(setting, number, options, session) for number in range(N_SURVEYS)]
            true = study(setting, options, chosen).set_index("method").rmse_cv.drop("FULL")
            true /= true.min()
            rows += [(setting.label, x, true[x], true["GRF"], true["STACK"]) for x in chosen]
    table = pd.DataFrame(rows, columns=["setting", "choice", "advised", "GRF", "STACK"])
    show("True RMSE over the best method's", table)
    ratios = table[["advised", "GRF", "STACK"]]
    summary = {"within 10%": (ratios <= 1.1).sum(), "mean": ratios.mean(), "worst": ratios.max()}
    show(
        f"Over the {len(table)} surveys", pd.DataFrame(summary).round(3).reset_index(names="method")
    )
