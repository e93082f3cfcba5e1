"""The population in which task=advise compares imputers: a whole file, completed once.

That copy is the truth. A trial gives it gaps like the real ones, and each imputer fills them.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dist_sim.inference.apply import Outcome
from dist_sim.inference.estimands.catalogue import Catalogue
from dist_sim.inference.estimands.figures import Figures
from dist_sim.inference.estimands.protocol import Key
from dist_sim.inference.imputation import ImputationProblem
from dist_sim.inference.pooled_table import KEYS, PooledEstimands
from dist_sim.inference.variance import Estimate
from dist_sim.methods.protocol import Context, Method, Sample
from dist_sim.methods.registry import build_method
from dist_sim.study.population.base import Population
from dist_sim.study.population.gaps import BorrowedGaps
from dist_sim.study.population.imputed import gaps_like_those_of
from dist_sim.study.scoring import Drawn
from dist_sim.study.settings import StudySettings
from dist_sim.study.trial import Trial, Trials
from dist_sim.study.truth import Truth, Truths
from dist_sim.support.errors import InputError, MethodFailure
from dist_sim.support.seeds import derive_seed
from dist_sim.survey.table import Table


def keys_of(figures: pd.DataFrame) -> list[Key]:
    """A study's rows have no column `variable`, so it joins the statistic: "mean of pay"."""
    return [
        Key(f"{statistic} of {variable}" if variable else statistic, domain, term)
        for variable, statistic, domain, term in figures[KEYS].itertuples(index=False)
    ]


def split_statistic(names: pd.Series) -> dict[str, pd.Series]:
    """The columns `variable` and `statistic` that `keys_of` joined."""
    parts = names.str.extract(r"(?s)^(?:([\w.]+) of (.*)|(.*))$")
    return {"variable": parts[1].fillna(""), "statistic": parts[0].fillna(parts[2])}


@dataclass(eq=False, kw_only=True)
class WholeFilePopulation(Population):
    """`problem` and `questions` are for the simulated rows of `survey`. `figures` names what the
    questions ask, and `imputer` is the method that makes the truth."""

    problem: ImputationProblem
    questions: PooledEstimands
    figures: pd.DataFrame
    imputer: str

    def identity(self) -> dict[str, Any]:
        own = {"imputer": self.imputer, "n_rows": len(self.problem.table)}
        return {"whole_file": own | {"figures": derive_seed(str(tuple(keys_of(self.figures))))}}

    def arrays(self) -> list[np.ndarray | None]:
        design = self.survey.design
        return [design.strata, design.clusters, self.questions.outside.values]

    def table(self, columns: tuple[str, ...]) -> Table:
        return self.problem.table

    def stored_trials(self, variable_set: str) -> Trials:
        problem, (completed, gaps) = self.problem, self._completion()
        # Two equal copies pool to the complete sample's own standard error.
        figures = _pooled(self.questions, [completed] * 2, problem, self.settings)
        if not has_std_error(figures.estimate, figures.std_error).any():
            raise InputError(
                "No figure has a standard error, so imputers cannot be compared. Use task=impute."
            )
        truths = map(Truth, figures.estimate, figures.std_error)
        return WholeFileTrials(
            self.settings,
            Catalogue("", ()),
            problem,
            self.questions,
            self.imputer,
            completed,
            gaps,
            dict(zip(keys_of(figures), truths, strict=True)),
        )

    def _completion(self) -> tuple[Table, BorrowedGaps]:
        real, variables = self.problem.table, self.problem.variables
        if stored := self.store.load_completion():
            completed = real.with_values(np.column_stack(list(stored[0].values())))
            return completed, gaps_like_those_of(real, completed, variables, stored[1])
        method = build_method(self.imputer, {"n_imputations": 1})
        context = Context(derive_seed(self.settings.seed, "truth", self.imputer))
        try:
            (completed,) = self.problem.complete(method, context).copies
        except MethodFailure as failure:
            raise InputError(str(failure)) from None
        gaps = gaps_like_those_of(real, completed, variables)
        self.store.save_completion({x: completed.column(x) for x in real.names}, gaps.pool)
        return completed, gaps


def has_std_error(truth: pd.Series, std_error: pd.Series) -> pd.Series:
    """Errors are measured in standard errors, so only these figures count."""
    return std_error > 1e-9 * truth.abs()


@dataclass(frozen=True, eq=False)
class WholeFileTrials(Trials):
    """Every trial has the same rows: in a bootstrap sample, a row could be its own copy's donor.
    Each of the `truths` has the standard error of the `completed` table's estimate."""

    problem: ImputationProblem
    questions: PooledEstimands
    imputer: str
    completed: Table
    gaps: BorrowedGaps
    truths: Truths

    @property
    def keys(self) -> tuple[Key, ...]:
        return tuple(self.truths)

    def _seed(self, trial: Trial, *names: str) -> int:
        return derive_seed(self.settings.seed, self.imputer, trial.number, *names)

    def method_seed(self, trial: Trial, method: str) -> int:
        return derive_seed(self._seed(trial), method)

    def drawn(self, table: Table, trial: Trial) -> Drawn:
        rows = np.arange(len(table))
        missing = self.gaps.draw(rows, np.random.default_rng(self._seed(trial)))
        problem = self.problem.with_gaps(self.completed, self.gaps.names, missing)
        sample = Sample(problem.table, rows, np.zeros(len(rows)), problem.design)
        return Drawn(sample, problem.given, self.completed, self.truths, {})

    def scorer(self, method: Method, drawn: Drawn) -> Callable[[Context], Figures]:
        problem = replace(self.problem, table=drawn.sample.table, given=drawn.variables)
        return partial(self._score, method, problem)

    def _score(self, method: Method, problem: ImputationProblem, context: Context) -> Figures:
        start = time.perf_counter()
        copies = problem.complete(method, context).copies
        seconds = time.perf_counter() - start
        found = _pooled(self.questions, copies, problem, self.settings)
        figures = dict.fromkeys(self.truths, Outcome.failure("method", "No row is in this domain."))
        for key, x in zip(keys_of(found), found.itertuples(), strict=True):
            result = Estimate(x.estimate, x.std_error, x.ci_low, x.ci_high, x.message)
            figures[key] = Outcome(result, seconds, "method" if np.isnan(result.estimate) else "")
        return figures


def _pooled(
    questions: PooledEstimands,
    copies: list[Table],
    problem: ImputationProblem,
    settings: StudySettings,
) -> pd.DataFrame:
    return questions.pooled(copies, problem.design, settings.seed, settings.bootstrap)
