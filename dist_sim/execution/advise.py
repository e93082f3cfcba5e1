"""task=advise: race the methods in two populations, apply the winner, and write it all down."""

import hashlib
import itertools
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from dist_sim.data.original import Original
from dist_sim.errors import InputError, WorkersLost
from dist_sim.execution.estimate import warm_workers
from dist_sim.execution.monitor import Monitor
from dist_sim.execution.session import Session
from dist_sim.execution.settings import RaySettings
from dist_sim.execution.simulate import StudyRun
from dist_sim.inference.analysis import Analysis
from dist_sim.inference.apply import Outcome, attempt
from dist_sim.inference.export import adjusted_table, check_free_names
from dist_sim.inference.fit import Fit
from dist_sim.inference.sums import Query, value_of
from dist_sim.inference.variance import Estimate
from dist_sim.report.outputs import write_export, write_outputs, write_table
from dist_sim.report.verdict import Advice, Findings
from dist_sim.results.choice import Standing, beaten, judge
from dist_sim.results.manifest import has_store, new_manifest, read_manifest, to_json
from dist_sim.results.store import Store
from dist_sim.study.contest import POPULATIONS, Contest
from dist_sim.study.plan import whole_context, whole_sample
from dist_sim.workers import Threads

_FEWEST_TRIALS = 50  # to judge the coverage of a method that is left alone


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

    def execute(self) -> Advice:
        from dist_sim.report import write_advice_report

        contest, plan = self.contest, self.contest.real
        check_free_names(self.original.frame, plan.survey.target_name, plan.methods)
        if has_store(self.folder):
            raise InputError(f"{self.folder} holds a study and its report. Choose another output.")
        self.folder.mkdir(parents=True, exist_ok=True)
        standing, dropped = (None, {}) if contest.obstacle else self._race()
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

    def _race(self) -> tuple[Standing, dict[str, str]]:
        """Each round extends two ordinary studies, and is judged on fixed counts of trials alone.

        So a resumed run makes the same decisions from the stored rows.
        """
        methods = list(self.contest.real.methods)
        active, dropped = list(methods), {}
        trials = dict.fromkeys(POPULATIONS, pd.DataFrame())
        checkpoints = list(self.contest.checkpoints())
        for count in checkpoints if self.config["advise"]["drop"] else checkpoints[-1:]:
            self.monitor.say(f"Up to trial {count} in each population: {', '.join(active)}.")
            for name, earlier in trials.items():
                rows = self._study(name, active, count)
                kept = [earlier[earlier.method.isin(dropped)]] if dropped else []
                trials[name] = pd.concat([rows, *kept], ignore_index=True)
            standing = judge(trials, methods, active)
            if count == checkpoints[-1] or (len(active) == 1 and count >= _FEWEST_TRIALS):
                break
            dropped |= beaten(trials, standing)
            if not (active := [name for name in methods if name not in dropped]):
                break
        for name in POPULATIONS:
            store, manifest = (
                Store(self.folder / name, self.monitor.warn),
                read_manifest(self.folder / name),
            )
            assert manifest is not None
            with store.writing():
                write_outputs(store.folder, store.read(manifest), manifest)
        return standing, dropped

    def _study(self, population: str, methods: list[str], count: int) -> pd.DataFrame:
        plan = self.contest.study(population, methods, count)
        config = {**self.config, **asdict(plan.settings)}
        quiet, folder = _Quiet(self.monitor), self.folder / population
        study = StudyRun(plan, config, folder, self.ray, self.session, quiet, with_report=False)
        rows = study.execute().trials
        if (lost := rows[rows.cause == "infrastructure"]).size:
            raise WorkersLost(
                f"Trials were lost, on which the advice must not depend. {lost.message.iloc[0]} "
                "Run the command again."
            )
        return rows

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


class _Quiet(Monitor):
    """Passes on warnings and progress, but not the steps of each of the many rounds."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor

    def warn(self, text: str) -> None:
        self._monitor.warn(text)

    def progress(self, n_done: int, n_total: int) -> None:
        self._monitor.progress(n_done, n_total)
