"""The remote task that runs one trial, and the rows that it returns."""

import faulthandler
import math
import sys
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import ray

from dist_sim.execution.isolation import attempt_isolated
from dist_sim.execution.pieces import RayWorkers
from dist_sim.execution.warming import failure_to_load
from dist_sim.inference.apply import Outcome, attempt
from dist_sim.inference.estimands.figures import Figures
from dist_sim.inference.estimands.protocol import OVERALL_MEAN
from dist_sim.methods.protocol import Context, Method
from dist_sim.study.trial import Trial, Trials
from dist_sim.support.errors import InputError
from dist_sim.support.workers import SERIAL, Workers
from dist_sim.survey.table import Table

Row = dict[str, Any]


class TrialOptions(NamedTuple):
    """How to run a trial. `decided` has the outcomes of the methods that are not to be run.

    `isolated` methods get a process each. With `table_reference`, forests grow as tree tasks.
    """

    decided: Mapping[str, Outcome]
    isolated: frozenset[str] = frozenset()
    table_reference: Any = None
    width: int = 1


def run_trial(
    table: Table,
    simulation: Trials,
    methods: Mapping[str, Method],
    trial: Trial,
    options: TrialOptions,
) -> list[Row]:
    settings, keys, workers = simulation.settings, simulation.keys, _workers(table, options)
    common = {
        "variable_set": trial.variable_set,
        "fraction": trial.fraction,
        "trial": trial.number,
        "node": ray.get_runtime_context().get_node_id()[:8],
    }
    try:
        drawn = simulation.drawn(table, trial)
    except InputError as error:  # a sample is never redrawn
        failure = Outcome.failure("generator", str(error)).as_columns()
        return [
            {**common, "n": 0, "truth": math.nan, "method": name, **key._asdict(), **failure}
            for name in trial.methods
            for key in keys
        ]

    def outcomes_of(name: str) -> Figures | Outcome:
        if name in options.decided:
            return options.decided[name]
        method, seed = methods[name], simulation.method_seed(trial, name)
        score = simulation.scorer(method, drawn)
        if name in options.isolated:
            return attempt_isolated(method, partial(score, Context(seed)), settings.time_limit)
        if failure := failure_to_load(method):
            return failure
        if settings.time_limit:
            # Nothing but ending the process can stop compiled code. The driver then runs the
            # trial again with each method isolated.
            faulthandler.dump_traceback_later(
                settings.time_limit, exit=True, file=sys.__stderr__ or 2
            )
        try:
            return attempt(partial(score, Context(seed, workers)))
        finally:
            faulthandler.cancel_dump_traceback_later()

    rows = []
    for name in trial.methods:
        found = outcomes_of(name)
        for key in keys:
            outcome, truth = found if isinstance(found, Outcome) else found[key], drawn.truths[key]
            own = {"method": name, "n": len(drawn.sample.rows), **key._asdict()}
            own |= {"truth": truth.value, "truth_std_error": truth.std_error}
            controls = drawn.controls if key == OVERALL_MEAN else {}
            rows.append({**common, **own, **controls, **outcome.as_columns()})
    return rows


# The driver retries, since it changes the options when it does.
run_trial_task = ray.remote(max_retries=0)(run_trial)


def _workers(table: Table, options: TrialOptions) -> Workers:
    if options.table_reference is None:
        return SERIAL
    return RayWorkers(table, options.table_reference, options.width)
