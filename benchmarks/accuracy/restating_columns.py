"""Do the paper's GMICE and MICE move when they look for columns that restate each other?

Both variants get the same samples and seeds, so a trial can differ only if such columns are found.
The methods are run on those trials alone.
"""

import tempfile
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import pandas as pd

from benchmarks.support.common import show
from benchmarks.support.populations import ce_2014
from dist_sim.inference.apply import apply_method
from dist_sim.methods.imputation.restating.finding import find_restating
from dist_sim.methods.protocol import Context, Sample
from dist_sim.results.store import Store
from dist_sim.study.plan import Plan, make_plan
from dist_sim.study.trial import Trial
from dist_sim.support.workers import SERIAL
from dist_sim.survey.load import load_survey
from dist_sim.survey.table import Table
from dist_sim.tasks.settings import make_config, read_experiment

N_TRIALS = 20


def is_affected(sample: Sample) -> bool:
    table = sample.predictors.joined(Table(sample.target[:, None], ("",), (None,)))
    return bool(find_restating(table, [len(table.names) - 1]))


def changes(plan: Plan, name: str, columns: tuple[str, ...], folder: Path) -> Iterator[dict]:
    plan.population.attach(Store(folder, print), lambda _: None)
    simulation = plan.population.trials(name, table := plan.population.table(columns), SERIAL, {})
    for fraction in plan.settings.fractions:
        methods = [
            x for x in ("GMICE", "MICE") if not plan.is_skipped(x, name, fraction, len(columns))
        ]
        for trial in (Trial(name, fraction, number, ()) for number in range(N_TRIALS)):
            sample = simulation.drawn(table, trial).sample
            for method in methods:
                row = {"set": name, "fraction": fraction, "method": method, "change": 0.0}
                if is_affected(sample):
                    context, own = (
                        Context(simulation.method_seed(trial, method)),
                        plan.methods[method],
                    )
                    new, old = (
                        apply_method(x, sample, context).result.estimate
                        for x in (own, replace(own, find_restating=False))
                    )
                    row["change"] = new - old
                yield row


def run(options: Namespace) -> None:
    data = ce_2014(options.reference)
    config = make_config({"experiment": read_experiment("full"), "data": data})
    plan = make_plan(load_survey(config.data), config.study)
    for name, columns in plan.columns().items():
        with tempfile.TemporaryDirectory() as folder:
            rows = pd.DataFrame(changes(plan, name, columns, Path(folder)))
        found = rows.groupby(["set", "fraction", "method"]).change.agg(
            trials="size", changed=lambda x: (x != 0).sum(), mean_change="mean", mcse="sem"
        )
        show("The change in the estimate", found.reset_index())
