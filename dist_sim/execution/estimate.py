"""Apply the methods to the whole data, with forests and bootstrap replicates as Ray tasks."""

from collections.abc import Iterator, Mapping

from dist_sim.execution.monitor import Monitor
from dist_sim.execution.session import Session
from dist_sim.execution.settings import RaySettings
from dist_sim.execution.warming import warm_on_node
from dist_sim.methods.apply import Outcome, attempt_method
from dist_sim.methods.means import FullMean
from dist_sim.study.plan import Plan, whole_context, whole_sample


def estimate_all(
    plan: Plan,
    sets: Mapping[str, tuple[str, ...]],
    ray: RaySettings,
    session: Session,
    monitor: Monitor,
) -> Iterator[dict[str, object]]:
    """A row for each variable set and method, as each is finished."""
    session.start(ray)
    from dist_sim.execution.dispatch import SKIPPED
    from dist_sim.execution.pieces import RayWorkers

    for method in plan.methods.values():
        warm_on_node(method)
    n_done, n_total = 0, len(plan.variable_sets) * len(plan.methods)
    for variable_set, columns in sets.items():
        sample = whole_sample(plan.survey, columns)
        workers = RayWorkers.sharing(sample.table)
        workers.map(_warm, sample.table, [list(plan.methods.values())] * workers.width)
        for name, method in plan.methods.items():
            monitor.progress(n_done, n_total)
            if plan.is_skipped(name, variable_set, 1.0, len(columns)):
                outcome = SKIPPED
            elif isinstance(method, FullMean):
                outcome = Outcome.failure("skipped", "FULL exists only in a simulation.")
            else:
                context = whole_context(plan.settings.seed, name, workers)
                outcome = attempt_method(method, sample, context, plan.settings.bootstrap)
            yield {"variable_set": variable_set, "method": name, **outcome.as_columns()}
            n_done += 1
    monitor.progress(n_total, n_total)


def _warm(_: object, methods: list) -> None:
    for method in methods:
        warm_on_node(method)
