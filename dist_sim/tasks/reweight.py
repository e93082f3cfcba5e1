"""task=reweight: hand the table back with one weight for all its items."""

import itertools
import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from dist_sim.execution.whole_data import WholeDataWorkers
from dist_sim.files.names import listing
from dist_sim.inference.reweighting import Reweighted, reweight_sample, weighting_method
from dist_sim.methods.protocol import Method
from dist_sim.report.tables.weights import steps_on_screen
from dist_sim.report.text import write_table
from dist_sim.study.plan import whole_context, whole_sample
from dist_sim.study.variable_sets import columns_of
from dist_sim.support.checks import check_choice
from dist_sim.support.errors import InputError, MethodFailure
from dist_sim.support.notes import warning
from dist_sim.survey.original import original_of
from dist_sim.survey.read_totals import with_totals
from dist_sim.survey.survey import Survey
from dist_sim.survey.totals import CalibrationSettings
from dist_sim.survey.typed import Typed
from dist_sim.survey.units import describe_units, survey_of_units
from dist_sim.tasks.export import Export
from dist_sim.tasks.run import Run

_TABLES = ("diagnostics.csv", "balance.csv", "margins.csv")
_ADDED = re.compile(r"weight_final|repweight_final_\d+")


def reweight(run: Run) -> pd.DataFrame:
    from dist_sim.report.pages.weights import write_weights_report

    config, display = run.config, run.display
    if len(config.study.methods) > 1:
        raise InputError("task=reweight makes one weight, so it takes one method. Choose one.")
    (name,) = config.study.methods
    settings = config.study.method.get(name, {})
    method, survey = method_and_units(name, settings, run.typed, config.calibration)
    display.describe(lines := describe_units(survey))
    folder, original = run.open_alone(config.own_folder), original_of(run.typed)
    if taken := [x for x in original.frame if _ADDED.fullmatch(str(x))]:
        raise InputError(f"The table already has a column {taken[0]}, which this adds. Rename it.")
    export = Export.checked(run, original, folder, "reweighted")
    done = _weights(run, name, method, survey)
    tables = done.diagnostics, done.balance.reset_index(), done.margins
    for file, table in zip(_TABLES, tables, strict=True):
        write_table(table, folder / file)
    display.show_table("The respondents' weights after each step", steps_on_screen(done))
    display.describe(map(warning, done.warnings))
    page = write_weights_report(
        folder, done, name, survey.source, lines, config.resolved(), display.warn
    )
    display.say(f"Report: {page}")
    added = done.weights.to_frame("weight_final")
    if done.replicate_weights is not None:
        added = added.join(done.replicate_weights.add_prefix("repweight_final_"))
    path = export.write(original.with_frame(pd.concat([original.frame, added], axis=1)))
    display.say(f"Reweighted file: {path}, with {listing(added, 3)}")
    return done.diagnostics


def method_and_units(
    name: str, settings: Mapping[str, Any], typed: Typed, calibration: CalibrationSettings
) -> tuple[Method, Survey]:
    method, with_target = weighting_method(name, settings, typed.settings)
    return method, with_totals(survey_of_units(typed, with_target), typed, calibration)


def _weights(run: Run, name: str, method: Method, survey: Survey) -> Reweighted:
    study, replicates = run.config.study, survey.design.replicates
    (variable_set,) = study.variable_sets
    check_choice("variable set", variable_set, [*survey.variable_sets, "all"])
    sample = whole_sample(survey, columns_of(survey, variable_set))
    workers = WholeDataWorkers([method], run.config.ray, run.session, run.display)
    n_refits = study.bootstrap if replicates is None else len(replicates.scales)
    counter = itertools.count(1)

    def step() -> None:
        run.display.progress(next(counter), n_refits, "Replicates")

    context = whole_context(study.seed, name, workers)
    try:
        return reweight_sample(name, method, sample, context, study.bootstrap, on_refit=step)
    except MethodFailure as failure:
        raise InputError(f"{name}: {failure}") from None
