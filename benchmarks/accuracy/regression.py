"""A regression on MEPS with four incomplete columns: one command, and R's mice on its samples."""

import argparse
import shlex
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.support.common import python_seconds, show
from benchmarks.support.populations import survey_file
from dist_sim.cli.overrides import compose_jobs
from dist_sim.results.store import Store
from dist_sim.study.plan import make_plan
from dist_sim.study.trial import Trial
from dist_sim.survey.load import load_survey

MODEL = "pcs12 ~ age + female + lninc + mcs12 + anylim"
COLUMNS = ["pcs12", "age", "female", "lninc", "mcs12", "anylim", "famsize", "ed_col"]
N_ROWS, N_TRIALS = 1000, 200
_IN_R = f"""
suppressMessages(library(mice)); set.seed(1)
samples <- read.csv("samples.csv")
one <- function(x) summary(pool(with(mice(x[-1], printFlag = FALSE), lm({MODEL}))))$estimate
write.csv(t(sapply(split(samples, samples$trial), one)), "slopes.csv", row.names = FALSE)
"""


def run(options: argparse.Namespace) -> None:
    folder = (options.output / "regression").absolute()
    folder.mkdir(parents=True, exist_ok=True)
    survey_file("meps2004", options.reference)[COLUMNS].to_csv(
        path := folder / "meps.csv", index=False
    )
    settings = [
        *("data=table", f"data.path={path}", f"output={folder / 'study'}", "population=complete"),
        "population.gaps={pcs12:0.25,lninc:0.25,mcs12:0.2,anylim:0.15}",
        "population.response={age:-0.8,female:0.4}",
        *(f'models=["{MODEL}"]', "methods=[FULL,SIM,GMICE,MICE]", "variable_sets=all"),
        *(f"sizes={N_ROWS}", f"trials={N_TRIALS}"),
    ]
    print("python -m dist_sim", shlex.join(settings))
    python_seconds(["-m", "dist_sim", *settings], str(folder))
    summary = pd.read_csv(folder / "study/summary.csv").query("statistic == @MODEL")
    for measure in "bias", "coverage":
        table = summary.pivot(index="term", columns="method", values=measure)
        show(f"The {measure} of each coefficient", table.reset_index())

    trials = pd.read_feather(folder / "study/trials.arrow").query("statistic == @MODEL")
    ours = trials[trials.method == "MICE"].pivot(index="trial", columns="term", values="estimate")
    ours = ours[["Intercept", *MODEL.split(" ~ ")[1].split(" + ")]]
    differences = ours - _slopes_in_r(settings, folder / "study", float(trials.fraction.iloc[0]))
    table = pd.DataFrame({"difference": differences.mean(), "Monte Carlo SE": differences.sem()})
    show("MICE minus R's mice, on the same samples", table.reset_index())


def _slopes_in_r(settings: list[str], study: Path, fraction: float) -> np.ndarray:
    config = compose_jobs(settings, False, None)[0].config
    plan = make_plan(load_survey(config.data), config.study, config.data)
    plan.population.attach(Store(study, print), print)
    trials, table = plan.population.stored_trials("all"), plan.population.table(COLUMNS[1:])
    assert trials is not None
    samples = []
    for number in range(N_TRIALS):
        sample = trials.drawn(table, Trial("all", fraction, number, ())).sample
        frame = sample.predictors.to_frame().assign(pcs12=sample.target, trial=number)
        # mice visits columns in their order, which matters a little. A study has the target last.
        samples.append(frame[["trial", *COLUMNS[1:], COLUMNS[0]]])
    with tempfile.TemporaryDirectory() as scratch:
        pd.concat(samples).to_csv(Path(scratch, "samples.csv"), index=False)
        subprocess.run(
            ["Rscript", "-e", _IN_R.replace("\n", ";").strip(";")], cwd=scratch, check=True
        )
        return pd.read_csv(Path(scratch, "slopes.csv")).to_numpy()
