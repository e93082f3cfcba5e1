"""The tasks that end in estimates or files: advise, estimate, adjust and impute."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from dist_sim.cli.run import Run
from dist_sim.data.assemble import assemble
from dist_sim.data.describe import describe_survey
from dist_sim.data.load import load_typed
from dist_sim.data.names import listing
from dist_sim.data.original import original_of
from dist_sim.errors import InputError, MethodFailure
from dist_sim.execution.advise import AdviceRun, advice_folder
from dist_sim.execution.estimate import Applied, Wanted, estimate_all, warm_workers
from dist_sim.inference.export import adjusted_table, check_free_names
from dist_sim.inference.fit import Fit
from dist_sim.inference.imputation import Request, long_form
from dist_sim.inference.statistics import check_statistics, domains_of, parse_statistics
from dist_sim.interrupts import before_stopping
from dist_sim.methods.registry import build_method
from dist_sim.report.outputs import diagnostics_table, estimates_table, write_export, write_table
from dist_sim.results.manifest import new_manifest, to_json, write_estimates_manifest
from dist_sim.study.contest import plan_contest
from dist_sim.study.plan import whole_context

_TABLES = ("estimates.csv", "diagnostics.csv", "balance.csv")


def check_estimation(run: Run) -> None:
    survey, delivery = run.plan.survey, run.config.delivery
    check_statistics(parse_statistics(delivery.statistics), survey)
    if delivery.by is not None:
        domains_of(survey, delivery.by)
    elif run.config.task == "estimate" and delivery.statistics == ("mean",):
        survey.require_something_to_estimate()
    exported = [f"adjusted.{delivery.format}"] * (run.config.task != "estimate")
    run.protect_input(run.folder, *_TABLES, *exported)


def advise(run: Run) -> pd.DataFrame:
    config, terminal, typed = run.config, run.terminal, load_typed(run.config.data)
    contest = plan_contest(assemble(typed), config.study, config.delivery.advise, config.given)
    folder = config.output or advice_folder(contest, config.label)
    run.protect_input(folder, "advice.csv", f"adjusted.{config.delivery.format}")
    terminal.say("\n".join([*describe_survey(contest.real.survey), *contest.notes]))
    for name, reason in contest.left_out.items():
        terminal.say(f"{name} is left out: {reason}.")
    terminal.say(f"Output: {folder}")
    advice = AdviceRun(
        contest,
        original_of(typed),
        None,
        config.resolved(),
        run.command,
        folder,
        config.ray,
        run.session,
        terminal,
        config.mirror_of(folder),
    ).execute()
    terminal.say(f"\n{advice}")
    return advice.table


def estimate(run: Run) -> pd.DataFrame:
    return estimates_table([row for applied in _apply_all(run) for row in applied.rows])


def adjust(run: Run) -> pd.DataFrame:
    survey = run.plan.survey
    original = original_of(load_typed(run.config.data))
    check_free_names(original.frame, survey.target_name, run.plan.methods)
    applied = _apply_all(run)
    fits = [x.fit for x in applied if x.fit is not None]
    for fit in fits:
        if fit.weights is None and not fit.completed:
            run.terminal.warn(f"{fit.method} gives neither weights nor completed values.")
    if not any(fit.weights is not None or fit.completed for fit in fits):
        raise InputError("No method gave an adjustment, so no file was written. Choose another.")
    table = adjusted_table(original, survey, fits)
    path = run.folder / f"adjusted.{run.config.delivery.format}"
    for note in write_export(table, path):
        run.terminal.say(note)
    added = table.frame.columns[original.frame.shape[1] :]
    run.terminal.say(f"Adjusted file: {path}, with {listing(added, 5)}")
    return estimates_table([row for x in applied for row in x.rows])


def _apply_all(run: Run) -> list[Applied]:
    plan, config, terminal = run.plan, run.config, run.terminal
    run.folder.mkdir(parents=True, exist_ok=True)
    if (replicates := plan.survey.design.replicates) is not None:
        terminal.say(f"Standard errors come from the {len(replicates.scales)} replicate weights.")
    elif plan.settings.bootstrap:
        terminal.say(
            f"Standard errors without a closed form take {plan.settings.bootstrap} refits each. "
            "bootstrap=0 leaves them out."
        )
    columns, wanted = plan.columns(), Wanted(config.delivery.statistics, config.delivery.by)
    applied: list[Applied] = []

    def report() -> None:
        if applied:
            _report(run, applied, columns)

    with before_stopping(report):  # however it ends, keep the estimates that are finished
        try:
            for one in estimate_all(plan, columns, wanted, config.ray, run.session, terminal):
                applied.append(one)
        finally:
            report()
    return applied


def _report(run: Run, applied: Sequence[Applied], columns: dict[str, tuple[str, ...]]) -> None:
    from dist_sim.report import write_estimates_report

    plan, survey, terminal = run.plan, run.plan.survey, run.terminal
    estimates = estimates_table([row for x in applied for row in x.rows])
    fits: dict[tuple[str, str], Fit] = {
        (x.variable_set, x.fit.method): x.fit for x in applied if x.fit is not None
    }
    write_table(estimates, run.folder / "estimates.csv")
    diagnostics, balance = diagnostics_table(fits)
    write_table(diagnostics, run.folder / "diagnostics.csv")
    write_table(balance, run.folder / "balance.csv")
    manifest = {
        **new_manifest(plan, run.config.resolved(), columns),
        "complete": len(applied) == len(columns) * len(plan.methods),
    }
    write_estimates_manifest(run.folder, manifest)
    terminal.show_diagnostics(diagnostics)
    terminal.show_estimates(estimates, f"{survey.target_name}, {survey.source}")
    page = write_estimates_report(run.folder, estimates, fits, survey, manifest)
    terminal.say(f"Estimates: {run.folder / 'estimates.csv'}\nReport: {page}")


def impute(run: Run) -> pd.DataFrame:
    config, terminal = run.config, run.terminal
    if len(config.study.methods) > 1 or config.study.variable_sets != ("all",):
        raise InputError(
            "task=impute takes one method, GMICE or MICE, and all columns but data.exclude."
        )
    (name,) = config.study.methods
    method, typed = build_method(name, config.study.method.get(name, {})), load_typed(config.data)
    request = Request.of(typed, method, config.delivery.impute.columns)
    digest = hashlib.sha256(to_json({**config.resolved(), "ray": None}).encode()).hexdigest()[:8]
    folder = config.output or Path("runs", f"{config.label}-impute-{digest}")
    path = folder / f"imputed.{config.delivery.format}"
    run.protect_input(folder, path.name)
    terminal.say("\n".join([f"Data: {typed.source}, {len(typed.frame):,} rows.", *typed.notes]))
    for note in request.notes:
        terminal.say(note)
    workers = warm_workers(request.table, [method], config.ray, run.session)
    terminal.say(f"Filling {len(request.columns):,} columns with {name}.")
    try:
        sources = request.sources(method, whole_context(config.study.seed, name, workers))
    except MethodFailure as failure:
        raise InputError(f"{name}: {failure}") from None
    original = original_of(typed, request.columns)
    # The CE recipe knows columns in upper case.
    names = [x if x in typed.frame else x.upper() for x in original.frame]
    frame = long_form(original.frame, names, request, sources)
    for note in write_export(original.with_frame(frame), path):
        terminal.say(note)
    counts = [int(request.gaps(column).sum()) for column in request.columns]
    filled = pd.DataFrame({"variable": request.columns, "filled": counts})
    terminal.show_table(f"Gaps filled in each of {len(sources)} imputations", filled)
    terminal.say(f"Imputed file: {path}")
    return filled
