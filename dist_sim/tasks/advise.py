"""task=advise: compare the methods in two populations, apply the winner, and write it all down."""

import itertools
from dataclasses import replace
from functools import partial
from pathlib import Path

from dist_sim.execution.whole_data import WholeDataWorkers
from dist_sim.inference.analysis import Analysis
from dist_sim.inference.apply import Outcome, attempt
from dist_sim.inference.export import adjusted_table, check_free_names
from dist_sim.inference.fit import Fit
from dist_sim.inference.sums import Query, value_of
from dist_sim.inference.variance import Estimate
from dist_sim.report.text import write_table
from dist_sim.report.verdict import Findings
from dist_sim.results.manifest import new_manifest, read_manifest
from dist_sim.results.store import Store
from dist_sim.study.advice import FIRST_IMPUTER, POPULATIONS, AdvicePlan, plan_advice
from dist_sim.study.plan import whole_context, whole_sample
from dist_sim.support.errors import InputError
from dist_sim.support.workers import Threads
from dist_sim.survey.assemble import assemble
from dist_sim.survey.describe import describe_survey
from dist_sim.survey.original import original_of
from dist_sim.tasks.advise_imputation import (
    ImputationAdvice,
    advice_folder,
    advice_studies,
    advise_imputation,
)
from dist_sim.tasks.export import Export
from dist_sim.tasks.placement import with_stored_settings
from dist_sim.tasks.run import Run
from dist_sim.tasks.simulate import report_study
from dist_sim.tasks.table import ESTIMAND_KEYS


class Advice:
    """The recommended method and the evidence for it. `advise` returns it, and has an example.

    Printed, or shown in a notebook, it gives the answer in words.

    Attributes
    ----------
    method : str
        The recommended method.
    fit : Fit
        That method applied to the survey.
    table : pandas.DataFrame
        Each method's estimate and its record in the simulation, as in advice.csv.
    output : pathlib.Path
        The folder with report.html and the adjusted file.
    """

    def __init__(self, findings: Findings, output: Path) -> None:
        self._findings, self.output = findings, output
        self.method, self.fit, self.table = findings.fit.method, findings.fit, findings.table

    def __repr__(self) -> str:
        findings = self._findings
        files = [f"Adjusted file: {findings.exported}"] if findings.exported else []
        text = "\n".join([*findings.lines(), *files, f"Report: {self.output / 'report.html'}"])
        return text.replace("\N{MINUS SIGN}", "-")

    def _repr_html_(self) -> str:
        from dist_sim.report.pages.advice import notebook_view

        return notebook_view(self._findings, self.output)


def advise(run: Run) -> Advice | ImputationAdvice:
    for study in POPULATIONS[0], FIRST_IMPUTER:
        run.config, note = with_stored_settings(run.config, study)
        if note:
            run.display.notice(note)
    data = run.config.data
    # A file in GUIDE's format names a target of its own.
    if data.kind == "table" and data.target is None and run.typed.settings.target is None:
        return advise_imputation(run)
    if others := [x for x in (*ESTIMAND_KEYS, "impute") if run.config.given.get(x) is not None]:
        raise InputError(
            f"With a target, task=advise compares methods on its mean. Leave out {others[0]}, or "
            "leave out data.target to compare imputers on the whole file."
        )
    return _advise_on_target(run)


def _advise_on_target(run: Run) -> Advice:
    from dist_sim.report.pages.advice import write_advice_report

    config, display, resolved = run.config, run.display, run.config.resolved()
    plans = plan_advice(assemble(run.typed), config.study, config.delivery.advise, config.given)
    plan, original, folder = plans.real, original_of(run.typed), _folder_of(run, plans)
    check_free_names(original.frame, plan.survey.target_name, plan.methods)
    export = Export.checked(run, original, folder, "adjusted")
    choice = None if plans.obstacle else advice_studies(run, folder).compare(plans)
    if choice is not None:
        _report_studies(run, folder)
    method = next(iter(plan.methods)) if choice is None else choice.method
    if method is None:
        raise InputError(
            "Every method failed on over 5% of the simulated samples. The reports in "
            f"{folder} say why. Add other methods."
        )
    fit, estimates = _apply(run, plans, method)
    exported = None
    if fit.weights is not None or fit.completed:
        exported = export.write_or_warn(adjusted_table(original, plan.survey, [fit]))
    findings = Findings(plans, choice, fit, estimates, run.command, exported)
    write_table(findings.table, folder / "advice.csv")
    run.list_exceptions(plan.survey.checked, folder)
    manifest = new_manifest(plan, resolved, {plan.variable_sets[0]: plans.columns})
    write_advice_report(folder, findings, manifest, display.warn)
    advice = Advice(findings, folder)
    display.say(f"\n{advice}")
    return advice


def _folder_of(run: Run, plans: AdvicePlan) -> Path:
    folder = advice_folder(run, plans.simulated)
    run.display.describe([*describe_survey(plans.real.survey), *plans.notes])
    for name, reason in plans.left_out.items():
        run.display.say(f"{name} is left out: {reason}.")
    run.display.say(f"Output: {folder}")
    return run.open_alone(folder)


def _report_studies(run: Run, folder: Path) -> None:
    for name in POPULATIONS:
        store = Store(folder / name, run.display.warn)
        with store.writing():
            manifest = read_manifest(store.folder)
            assert manifest is not None
            report_study(run, store.folder, store.read(manifest), manifest)


def _apply(run: Run, plans: AdvicePlan, chosen: str) -> tuple[Fit, dict[str, Estimate]]:
    """Only the chosen method is refitted for a standard error."""
    plan = plans.real
    run.display.say(f"Applying each method to the survey, and {chosen} in full.")
    sample = whole_sample(plan.survey, plans.columns)
    ray = run.config.ray
    workers = WholeDataWorkers(list(plan.methods.values()), ray, run.session, run.display)
    replicates, steps, estimates = plan.survey.design.replicates, itertools.count(1), {}
    n_steps = len(plan.methods) + (
        plan.settings.bootstrap if replicates is None else len(replicates.scales)
    )

    def step() -> None:
        run.display.progress(next(steps), n_steps, "Fits to the survey")

    def apply(name: str) -> tuple[Analysis, Estimate]:
        context = whole_context(plan.settings.seed, name, workers)
        analysis = Analysis(
            plan.methods[name], sample, context, plan.settings.bootstrap, on_refit=step
        )
        if name != chosen and analysis.needs_refits:
            return analysis, Estimate(value_of(analysis.adjusted, Query()))
        return analysis, analysis.estimate()

    for name in plan.methods:
        found = attempt(partial(apply, name))
        if isinstance(found, Outcome):
            if name == chosen:
                raise InputError(
                    f"{name} is the choice, but fails on the survey itself: "
                    f"{found.result.message} Leave it out of methods."
                )
            estimates[name] = found.result
            continue
        fit = Fit(name, plan.survey, found[0], None if run.frame is None else run.frame.index)
        estimates[name] = replace(found[1], message=f"{fit.message} {found[1].message}".strip())
        if name == chosen:
            result = fit
            _ = fit.replicate_weights  # while the cluster is at hand
            found[0].move_to(Threads(ray.local_cpus))
        step()
    run.display.progress(n_steps, n_steps, "Fits to the survey")
    return result, estimates
