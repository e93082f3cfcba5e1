"""What task=advise simulates: which methods, on how many rows, in which populations."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from dist_sim.inference.imputation import ImputationProblem
from dist_sim.inference.pooled_table import PooledEstimands
from dist_sim.methods.registry import BUILT_IN, PREFERENCE, Trait, able_to, build_method
from dist_sim.study.plan import Plan, make_plan
from dist_sim.study.population.whole_file import WholeFilePopulation
from dist_sim.study.settings import (
    PopulationSettings,
    SamplingSettings,
    StudySettings,
    check_replicates,
)
from dist_sim.study.variable_sets import columns_of
from dist_sim.support.checks import check_count, check_flag
from dist_sim.support.errors import InputError
from dist_sim.support.level import USUAL_LEVEL
from dist_sim.support.seeds import derive_seed
from dist_sim.support.user_code import source_name
from dist_sim.survey.survey import Survey
from dist_sim.survey.table import Table

POPULATIONS = ("forest", "linear")
FIRST_IMPUTER = "GMICE"  # completes a whole file for its first population, and names that study
N_TREES = 100  # in a simulated forest, unless the user sets it
_FEWEST_RESPONDENTS, _FEWEST_NONRESPONDENTS = 30, 5
_MOST_PREDICTORS, _MOST_CELLS, _ALWAYS_ROWS = 100, 500_000, 5000
_MOST_INCOMPLETE, _MOST_COLUMNS = 20, 100
_RESAMPLES = 20  # for the variance of a user's function, in a trial of imputers


@dataclass(frozen=True)
class AdviseSettings:
    max_rows: int | None = None
    bootstrap: int = 0
    drop: bool = True

    def __post_init__(self) -> None:
        check_count("max_rows", self.max_rows, least=100, optional=True)
        check_replicates(self.bootstrap)
        check_flag("drop", self.drop)


@dataclass(frozen=True, eq=False)
class AdvicePlan:
    """The plans of advice on a target: `real` for the survey itself, and `simulated` for trials.

    `left_out` has the reason for each method that does not suit the table. `notes` say what was
    scaled down. `obstacle` says why nothing can be simulated, if so.
    """

    real: Plan
    columns: tuple[str, ...]
    simulated: Plan
    left_out: Mapping[str, str]
    notes: tuple[str, ...]
    obstacle: str

    def checkpoints(self) -> Iterator[int]:
        """The counts of trials after which methods may be dropped. A larger budget adds to them."""
        count, budget = 5, self.real.settings.trials
        while count < budget:
            yield count
            count += max(min(count, 10), count // 20 * 10)
        yield budget

    def study(self, population: str, methods: list[str], n_trials: int, is_first: bool) -> Plan:
        """Only the first round takes `redo`. The later ones go on from it."""
        settings = self.simulated.settings
        settings = settings if is_first else replace(settings, redo=())
        own = replace(settings.population, kind=population)
        wanted = replace(settings, population=own, methods=(*methods, "FULL"), trials=n_trials)
        return make_plan(self.simulated.survey, wanted)


def plan_advice(
    survey: Survey, settings: StudySettings, advise: AdviseSettings, given: Mapping[str, object]
) -> AdvicePlan:
    """Choose `methods`, `variable_sets` and `sampling` to suit the survey, unless `given`."""
    survey.require_nonresponse()
    notes, (variable_set,) = [], settings.variable_sets
    n_predictors = len(survey.predictors.names)
    if given.get("variable_sets") is None and n_predictors > _MOST_PREDICTORS:
        variable_set = "ranked"
    make_plan(survey, settings)  # to refuse a wrong name before it is used
    columns = columns_of(survey, variable_set)
    if variable_set not in settings.variable_sets:
        notes.append(
            f"Of {n_predictors:,} predictors, the {len(columns)} of the set ranked were used, "
            "in the simulation and in the estimate. 'variable_sets=[all]' uses all."
        )
    table = survey.predictors.select(columns)
    left_out = {} if given.get("methods") is not None else _unsuitable(table)
    methods = [name for name in settings.methods if name not in (*left_out, "FULL")]
    if not methods:
        raise InputError("task=advise needs a method other than FULL. List one in methods.")
    methods.sort(key=lambda x: PREFERENCE.index(x) if x in PREFERENCE else len(PREFERENCE))
    settings = replace(settings, variable_sets=(variable_set,), methods=tuple(methods))

    part = replace(survey, predictors=table)
    most = advise.max_rows or max(_MOST_CELLS // len(columns), _ALWAYS_ROWS)
    if len(table) > most:
        part = _part_of(part, most, derive_seed(settings.seed, "advise", "rows"))
        notes.append(
            f"The simulation used {most:,} of the {len(table):,} rows, drawn at random, and the "
            "estimate used all. Bias weighs more in the whole table, so intervals may cover less "
            "than the simulation shows. advise.max_rows raises the limit."
        )
    simulated = replace(
        settings,
        variable_sets=("all",),
        skip=(),
        method={name: _with_fewer_trees(name, settings.method.get(name, {})) for name in methods},
        sampling=settings.sampling if given.get("sampling") else _own_design(survey),
        bootstrap=advise.bootstrap,
        level=USUAL_LEVEL,  # which the judge's limits on coverage are for
    )
    real, obstacle = make_plan(survey, settings), _obstacle(part.among_asked())
    return AdvicePlan(real, columns, make_plan(part, simulated), left_out, tuple(notes), obstacle)


def plan_imputer_advice(
    problem: ImputationProblem,
    questions: PooledEstimands,
    settings: StudySettings,
    source: str,
    n_rows: int,
) -> dict[str, Plan]:
    """A study for each of two imputers that complete the file, since each copy favours its own."""
    target = np.zeros(len(problem.table))  # a survey has one, but these studies do not read it
    survey = Survey(problem.table, target, "", source, problem.design, checked=problem.checked)
    settings = replace(settings, population=PopulationSettings("imputed"), bootstrap=_RESAMPLES)
    settings = replace(settings, level=USUAL_LEVEL)
    random = np.random.default_rng(derive_seed(settings.seed, "advise", "rows"))
    rows = np.sort(random.permutation(len(problem.table))[:n_rows])
    problem, questions, plan = problem.take(rows), questions.take(rows), make_plan(survey, settings)
    # Errors are measured in standard errors, which a census would not have.
    problem = replace(problem, design=replace(problem.design, sampled_share=None))
    figures = questions.pooled([problem.filled_at_random()], problem.design, settings.seed)
    population = partial(
        WholeFilePopulation, survey, settings, plan.sampler, problem=problem, questions=questions
    )
    second = "HYBRID" if too_wide(problem.table.select(problem.variables)) else "MICE"
    return {
        name: replace(plan, population=population(figures=figures, imputer=name))
        for name in (FIRST_IMPUTER, second)
    }


def too_wide(table: Table) -> dict[str, str]:
    """The methods to leave out for the number of dummy-coded columns, each with that reason."""
    if (n_columns := _n_dummy_coded(table)) <= _MOST_COLUMNS:
        return {}
    reason = f"too slow for {n_columns:,} dummy-coded columns"
    return dict.fromkeys(able_to(Trait.DUMMY_CODING), reason)


def _n_dummy_coded(table: Table) -> int:
    return int(np.maximum(table.n_levels - 1, 1).sum())


def _unsuitable(table: Table) -> dict[str, str]:
    reasons, n_columns = too_wide(table), _n_dummy_coded(table)
    n_incomplete = int(np.isnan(table.values).any(axis=0).sum())
    if n_incomplete > _MOST_INCOMPLETE:
        reason = f"too slow for {n_incomplete:,} incomplete predictors"
        reasons |= dict.fromkeys(able_to(Trait.COPIES), reason)
    if len(table) < 2 * n_columns:
        reason = f"too few rows for {n_columns:,} dummy-coded columns"
        reasons |= dict.fromkeys(able_to(Trait.MANY_ROWS), reason)
    return reasons


def _obstacle(survey: Survey) -> str:
    counted = survey.target[survey.design.weights_for(len(survey.target)) > 0]
    observed = counted[~np.isnan(counted)]
    n_missing = len(counted) - len(observed)
    if len(observed) < _FEWEST_RESPONDENTS or n_missing < _FEWEST_NONRESPONDENTS:
        return (
            f"The table is too small to simulate: it has {len(observed):,} respondents and "
            f"{n_missing:,} nonrespondents, and needs {_FEWEST_RESPONDENTS} and "
            f"{_FEWEST_NONRESPONDENTS}."
        )
    return "" if np.ptp(observed) else "There is nothing to simulate: all respondents agree."


def _own_design(survey: Survey) -> SamplingSettings:
    if survey.design.clusters is not None:
        return SamplingSettings("cluster")
    return SamplingSettings("srs" if survey.design.strata is None else "stratified")


def _with_fewer_trees(name: str, given: Mapping[str, Any]) -> Mapping[str, Any]:
    is_built_in = source_name(given.get("source", name)) in BUILT_IN
    is_forest = is_built_in and hasattr(build_method(name, given), "n_estimators")
    return {"n_estimators": N_TREES, **given} if is_forest else given


def _part_of(survey: Survey, size: int, seed: int) -> Survey:
    rows = np.random.default_rng(seed).choice(len(survey.target), size, replace=False)
    return survey.take(np.sort(rows))
