"""task=advise: race the methods in two populations, apply the winner, and write it all down."""

import hashlib
import itertools
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from dist_sim.data.original import Original
from dist_sim.errors import InputError
from dist_sim.execution.estimate import warm_workers
from dist_sim.execution.monitor import Monitor
from dist_sim.execution.race import Race
from dist_sim.execution.session import Session
from dist_sim.execution.settings import RaySettings
from dist_sim.inference.analysis import Analysis
from dist_sim.inference.apply import Outcome, attempt
from dist_sim.inference.export import adjusted_table, check_free_names
from dist_sim.inference.fit import Fit
from dist_sim.inference.sums import Query, value_of
from dist_sim.inference.variance import Estimate
from dist_sim.report.outputs import write_export, write_table
from dist_sim.report.verdict import Advice, Findings
from dist_sim.results.manifest import has_store, new_manifest, to_json
from dist_sim.results.mirror import Mirror
from dist_sim.study.contest import Contest
from dist_sim.study.plan import whole_context, whole_sample
from dist_sim.workers import Threads


def advice_folder(contest: Contest, label: str) -> Path:
    """The same for any budget, so that a larger one goes on from the stored trials."""
    basis = [contest.simulated.basis, contest.simulated.method_settings]
    return Path("runs", f"{label}-advise-{hashlib.sha256(to_json(basis).encode()).hexdigest()[:8]}")


@dataclass
class AdviceRun:
    """`config` is the resolved configuration, and `command` what repeats the run.

    `index` is that of the user's frame, if there is one.
    """

    contest: Contest
    original: Original
    index: pd.Index | None
    config: Mapping[str, Any]
    command: str
    folder: Path
    ray: RaySettings
    session: Session
    monitor: Monitor
    mirror: Mirror

    def execute(self) -> Advice:
        from dist_sim.report import write_advice_report

        contest, plan = self.contest, self.contest.real
        check_free_names(self.original.frame, plan.survey.target_name, plan.methods)
        if has_store(self.folder):
            raise InputError(f"{self.folder} holds a study and its report. Choose another output.")
        self.folder.mkdir(parents=True, exist_ok=True)
        race = Race(
            contest, self.config, self.folder, self.ray, self.session, self.monitor, self.mirror
        )
        standing, dropped = (None, {}) if contest.obstacle else race.run()
        if standing is not None:
            race.write_reports()
        method = next(iter(plan.methods)) if standing is None else standing.method
        if method is None:
            raise InputError(
                "Every method failed on over 5% of the simulated samples. The reports in "
                f"{self.folder} say why. Add other methods."
            )
        fit, estimates = self._apply(method)
        exported = None
        if fit.weights is not None or fit.completed:
            exported = self.folder / f"adjusted.{self.config['format']}"
            for note in write_export(adjusted_table(self.original, plan.survey, [fit]), exported):
                self.monitor.say(note)
        findings = Findings(contest, standing, dropped, fit, estimates, self.command, exported)
        write_table(findings.table, self.folder / "advice.csv")
        manifest = new_manifest(plan, self.config, {plan.variable_sets[0]: contest.columns})
        write_advice_report(self.folder, findings, manifest)
        return Advice(findings, self.folder)

    def _apply(self, chosen: str) -> tuple[Fit, dict[str, Estimate]]:
        """Only the chosen method is refitted for a standard error."""
        plan = self.contest.real
        self.monitor.say(f"Applying each method to the survey, and {chosen} in full.")
        sample = whole_sample(plan.survey, self.contest.columns)
        local = Threads(self.ray.num_cpus or os.cpu_count() or 1)
        workers: Any = local
        if not self.contest.obstacle:
            workers = warm_workers(
                sample.table, list(plan.methods.values()), self.ray, self.session
            )
        replicates, steps, estimates = plan.survey.design.replicates, itertools.count(1), {}
        n_steps = len(plan.methods) + (
            plan.settings.bootstrap if replicates is None else len(replicates.scales)
        )

        def step() -> None:
            self.monitor.progress(next(steps), n_steps)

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
            fit = Fit(name, plan.survey, found[0], self.index)
            estimates[name] = replace(found[1], message=f"{fit.message} {found[1].message}".strip())
            if name == chosen:
                result = fit
                _ = fit.replicate_weights  # while the cluster is at hand
                found[0].move_to(local)
            step()
        self.monitor.progress(n_steps, n_steps)
        return result, estimates
