"""Fit the scenarios' population models and find their truths. Of several, each is a remote task."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import ray
from ray import cloudpickle

from dist_sim.execution.nodes import Nodes
from dist_sim.execution.pieces import RayWorkers
from dist_sim.results.store import Store
from dist_sim.study.population.base import Population
from dist_sim.study.population.model import PopulationModel
from dist_sim.study.trial import Trials
from dist_sim.support.code.imports import is_own_module
from dist_sim.support.errors import InputError, MethodFailure
from dist_sim.support.workers import SERIAL
from dist_sim.survey.table import Table

Completion = tuple[dict[str, np.ndarray], np.ndarray]
Sharing = Callable[[Table], RayWorkers]


class SharedPopulation(NamedTuple):
    """A variable set's predictors and trials, which are put in the object store once."""

    table: Table
    trials: Trials
    table_reference: Any
    trials_reference: Any


class Needs(NamedTuple):
    """The `columns` of each variable set that a scenario lacks trials of. `facts` are those of its
    manifest. Scenarios with the same `identity` have the same populations."""

    population: Population
    store: Store
    columns: Mapping[str, tuple[str, ...]]
    facts: dict
    identity: str


@contextmanager
def by_value() -> Iterator[None]:
    """Send what comes from the user's own modules whole, since workers may not find those."""
    known = cloudpickle.list_registry_pickle_by_value()
    with ExitStack() as stack:
        for name, module in list(sys.modules.items()):
            if name not in (*known, "__main__") and is_own_module(name) and module.__name__ == name:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


@dataclass
class _StoreInMemory:
    """Stands for a scenario's store on a worker, which cannot reach its folder."""

    models: dict[str, PopulationModel | None]
    completion: Completion | None
    new: set[str | None] = field(default_factory=set)

    def load_population(self, variable_set: str) -> PopulationModel | None:
        return self.models[variable_set]

    def save_population(self, variable_set: str, model: PopulationModel) -> None:
        self.models[variable_set] = model
        self.new.add(variable_set)

    def load_completion(self) -> Completion | None:
        return self.completion

    def save_completion(self, values: dict[str, np.ndarray], pool: np.ndarray) -> None:
        self.completion = values, pool
        self.new.add(None)

    def save_to(self, store: Store) -> None:
        if None in self.new and self.completion:
            store.save_completion(*self.completion)
        for name, model in self.models.items():
            if name in self.new and model:
                store.save_population(name, model)


def _fit(
    population: Population,
    columns: Mapping[str, tuple[str, ...]],
    facts: dict,
    sharing: Sharing | None,
) -> dict[str, tuple[Table, Trials]]:
    found = {}
    for name, own in columns.items():
        table = population.table(own)
        workers = SERIAL if sharing is None else sharing(table)
        found[name] = table, population.trials(name, table, workers, facts)
    return found


def _fit_remotely(_: object, job: tuple) -> Any:
    try:
        return _fit(*job), job[0].store, job[2]
    except (InputError, MethodFailure) as error:
        return InputError(str(error))


def _quiet(_: str) -> None:
    """A worker has no terminal."""


def _shared(fitted: Mapping[str, tuple[Table, Trials]]) -> dict[str, SharedPopulation]:
    return {name: SharedPopulation(x, y, ray.put(x), ray.put(y)) for name, (x, y) in fitted.items()}


def prepare(
    scenarios: Sequence[Needs],
    nodes: Nodes,
    say: Callable[[str], None],
    on_fit: Callable[[int, int], None],
) -> list[dict[str, SharedPopulation] | InputError]:
    """What each scenario's trials need, or why it has none. Forests grow as tree tasks while there
    are fewer scenarios than cores."""
    distinct = list({x.identity: x for x in reversed(scenarios)}.values())[::-1]
    found: dict[str, Any] = {}
    with by_value():
        if len(scenarios) == 1:
            population, store, columns, facts, _ = scenarios[0]
            population.attach(store, say)
            return [_shared(_fit(population, columns, facts, nodes.workers))]
        for x in distinct:
            models = {name: x.store.load_population(name) for name in x.columns}
            x.population.attach(_StoreInMemory(models, x.store.load_completion()), _quiet)
        results = nodes.workers(Table(np.empty((0, 0)), (), ()))
        nested = partial(RayWorkers.sharing, width=results.width, allowed=results.allowed)
        sharing = nested if len(distinct) < results.width else None
        jobs = [(x.population, x.columns, x.facts, sharing) for x in distinct]
        for x, result in zip(
            distinct, results.map(_fit_remotely, results.table, jobs), strict=True
        ):
            if not isinstance(result, InputError):
                for alike in (y for y in scenarios if y.identity == x.identity):
                    result[1].save_to(alike.store)
                    alike.facts.update(result[2])
                result = _shared(result[0])
            found[x.identity] = result
            on_fit(len(found), len(distinct))
    return [found[x.identity] for x in scenarios]
