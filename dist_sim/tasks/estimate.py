"""task=estimate: apply the methods to the whole data, and write what each gives."""

from collections.abc import Sequence

import pandas as pd

from dist_sim.execution.estimate import Applied, estimate_all
from dist_sim.inference.calibration.weights import check_levels
from dist_sim.inference.fit import Fit
from dist_sim.report.tables.estimates import diagnostics_table, estimates_table
from dist_sim.report.text import write_table
from dist_sim.results.manifest import new_manifest, write_estimates_manifest
from dist_sim.support.errors import InputError
from dist_sim.support.interrupts import before_stopping
from dist_sim.tasks.run import Run


def check(run: Run) -> None:
    if run.plan.catalogue.is_mean_only and run.config.task == "estimate":
        run.plan.survey.require_something_to_estimate()
    if (totals := (design := run.plan.survey.design).totals) is not None:
        check_levels(totals, design.weights_for(len(run.plan.survey.target)))
    run.protect_input(run.folder)


def estimate(run: Run) -> pd.DataFrame:
    run.open_folder(run.folder)
    return estimates_table([row for applied in apply_all(run) for row in applied.rows])


def apply_all(run: Run) -> list[Applied]:
    plan, config, display = run.plan, run.config, run.display
    if (replicates := plan.survey.design.replicates) is not None:
        display.say(f"Standard errors come from the {len(replicates.scales)} replicate weights.")
    elif plan.settings.bootstrap:
        display.say(
            f"Standard errors without a closed form take {plan.settings.bootstrap} refits each. "
            "bootstrap=0 leaves them out."
        )
    columns = plan.columns()
    applied: list[Applied] = []

    def report() -> None:
        if applied:
            _report(run, applied, columns)

    with before_stopping(report):  # however it ends, keep the estimates that are finished
        try:
            for one in estimate_all(plan, columns, config.ray, run.session, display):
                applied.append(one)
        finally:
            report()
    if plan.survey.design.totals is not None and not any(x.fit for x in applied):
        raise InputError(f"No method gave calibrated weights. {applied[0].rows[0]['message']}")
    return applied


def _report(run: Run, applied: Sequence[Applied], columns: dict[str, tuple[str, ...]]) -> None:
    from dist_sim.report.pages.estimates import write_estimates_report

    plan, survey, display = run.plan, run.plan.survey, run.display
    estimates = estimates_table([row for x in applied for row in x.rows])
    fits: dict[tuple[str, str], Fit] = {
        (x.variable_set, x.fit.method): x.fit for x in applied if x.fit is not None
    }
    write_table(estimates, run.folder / "estimates.csv")
    run.list_exceptions(survey.checked, run.folder)
    diagnostics, balance = diagnostics_table(fits)
    write_table(diagnostics, run.folder / "diagnostics.csv")
    write_table(balance, run.folder / "balance.csv")
    manifest = {
        **new_manifest(plan, run.config.resolved(), columns),
        "complete": len(applied) == len(columns) * len(plan.methods),
    }
    write_estimates_manifest(run.folder, manifest)
    display.show_diagnostics(diagnostics)
    display.show_estimates(estimates, f"{survey.target_name}, {survey.source}")
    page = write_estimates_report(run.folder, estimates, fits, survey, manifest, display.warn)
    display.say(f"Estimates: {run.folder / 'estimates.csv'}\nReport: {page}")
