"""Apply the methods to the whole data, and give each one's estimates as it is finished."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from dist_sim.execution.monitor import Monitor
from dist_sim.execution.session import Session
from dist_sim.execution.settings import RaySettings
from dist_sim.execution.warming import warm_together
from dist_sim.execution.whole_data import WholeDataWorkers
from dist_sim.inference.analysis import Analysis
from dist_sim.inference.apply import SKIPPED, Outcome, attempt
from dist_sim.inference.fit import Fit, figures_of
from dist_sim.inference.statistics import ALL_ROWS
from dist_sim.methods.protocol import Sample
from dist_sim.methods.registry import Trait, traits_of
from dist_sim.study.plan import Plan, whole_context, whole_sample
from dist_sim.support.notes import as_note
from dist_sim.support.workers import Workers


class Applied(NamedTuple):
    """One method on one variable set: its rows of estimates.csv, and its fit unless it has none."""

    variable_set: str
    rows: list[dict[str, Any]]
    fit: Fit | None


def estimate_all(
    plan: Plan,
    sets: Mapping[str, tuple[str, ...]],
    ray: RaySettings,
    session: Session,
    monitor: Monitor,
) -> Iterator[Applied]:
    """Each variable set and method, as it is finished. Progress counts the fits it may take."""
    replicates = plan.survey.design.replicates
    n_fits = 1 + (plan.settings.bootstrap if replicates is None else len(replicates.scales))
    progress = _Progress(monitor, n_fits * len(sets) * len(plan.methods))
    methods = list(plan.methods.values())
    warm_together(methods, ray.local_cpus)
    workers = WholeDataWorkers(methods, ray, session, monitor)
    for variable_set, columns in sets.items():
        sample = replace(
            whole_sample(plan.survey, columns), is_categorical=plan.catalogue.is_categorical
        )
        for name, method in plan.methods.items():
            progress.name = f"Fits, now of {name}"
            progress.reach(before := progress.n_done)
            found: tuple[Fit, list[dict[str, Any]]] | Outcome
            if plan.is_skipped(name, variable_set, 1.0, len(columns)):
                found = SKIPPED
            elif Trait.FULL_SAMPLE in traits_of(method):
                found = Outcome.failure("skipped", "FULL exists only in a simulation.")
            else:
                found = attempt(partial(_apply, plan, name, sample, workers, progress))
            if isinstance(found, Outcome):
                row = {**plan.catalogue.keys[0]._replace(term="")._asdict(), **found.as_columns()}
                row["status"] = "refused" if found.cause == "unsuitable" else row["status"]
                fit, rows = None, [row]
            else:
                fit, rows = found
            progress.n_done = before + n_fits
            keys = {"variable_set": variable_set, "method": name}
            yield Applied(variable_set, [keys | row for row in rows], fit)
    progress.reach(progress.n_total)


class _Progress:
    def __init__(self, monitor: Monitor, n_total: int) -> None:
        self.monitor, self.n_done, self.n_total = monitor, 0, n_total
        self.name = "Fits"

    def reach(self, n_done: int) -> None:
        self.n_done = n_done
        self.monitor.progress(n_done, self.n_total, self.name)

    def step(self) -> None:
        self.reach(self.n_done + 1)


def _apply(
    plan: Plan, name: str, sample: Sample, workers: Workers, progress: _Progress
) -> tuple[Fit, list[dict[str, Any]]]:
    context = whole_context(plan.settings.seed, name, workers)
    analysis = Analysis(
        plan.methods[name], sample, context, plan.settings.bootstrap, on_refit=progress.step
    )
    fit, rows, refused = Fit(name, plan.survey, analysis), [], set()
    for key, outcome in figures_of(fit, plan.catalogue).items():
        row, message = {**key._asdict(), **outcome.as_columns()}, outcome.result.message
        if outcome.cause != "unsuitable":
            row["status"] = "ok" if as_note(message).code == "no respondent" else row["status"]
            rows.append({**row, "message": f"{fit.message} {message}".strip()})
        elif key.statistic not in refused:  # one row says so for all its domains or terms
            refused.add(key.statistic)
            domain = ALL_ROWS if key.domain == ALL_ROWS else plan.settings.wanted.by
            message = f"{name} cannot give the {key.statistic}. {message}"
            rows.append(
                row | {"domain": domain, "term": "", "status": "refused", "message": message}
            )
    return fit, rows
