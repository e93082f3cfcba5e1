"""population=imputed: a real incomplete survey, completed once to serve as the truth."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dist_sim.inference.estimands.catalogue import Catalogue
from dist_sim.inference.statistics import MISSING
from dist_sim.methods.features import winsorised_features
from dist_sim.methods.imputation.gmice import Gmice
from dist_sim.methods.imputation.ruled.sample import with_rule_columns
from dist_sim.methods.penalised import fit_ridge
from dist_sim.methods.protocol import Context
from dist_sim.study.population.base import USE_COMPLETE
from dist_sim.study.population.complete import FixedPopulation
from dist_sim.study.population.gaps import BorrowedGaps, GapModel
from dist_sim.study.population.similar_rows import leaves_of
from dist_sim.support.blas import ONE_THREAD
from dist_sim.support.seeds import derive_seed
from dist_sim.survey.cells import is_gap, not_asked
from dist_sim.survey.survey import Survey
from dist_sim.survey.table import Table

NEARLY_COMPLETE = 0.05  # the largest share of gaps in a column that says which rows are similar
_SMALLEST_POOL, _N_DIRECTIONS = 50, 4


@dataclass(frozen=True, eq=False)
class Completion:
    """`values[name]` is each incomplete column of the `real` survey, without its gaps. `pool`
    numbers the groups of similar rows."""

    real: Survey
    values: dict[str, np.ndarray]
    pool: np.ndarray

    @classmethod
    def of(cls, real: Survey, also: tuple[str, ...], seed: int) -> "Completion":
        """Complete the predictors, the target, and `also` these columns that estimands read."""
        wanted = dict.fromkeys([*real.predictors.names, real.target_name, *also])
        table, method = real.variables(list(wanted)), Gmice(n_imputations=1)
        if real.checked is None:
            (copy,), _ = method.complete_table(table, Context(seed))
            completed = table.with_values(copy.values)
        else:
            whole, hidden = with_rule_columns(table, real.checked.rules.deduced())
            book = real.checked.rules.book
            (copy,), _ = method.complete_table(whole, Context(seed), book=book, hidden=hidden)
            completed, table = whole.with_values(copy.values), real.variables(whole.names)
        missing = is_gap(table.values)
        counts = zip(table.names, missing.sum(axis=0), strict=True)
        names = [name for name, n_gaps in counts if 0 < n_gaps < len(table)]
        anchors = completed.select(anchors_of(real))
        with ONE_THREAD:
            pool = _pools(anchors, missing[:, np.isin(table.names, names)], is_gap(real.target))
        return cls(real, {name: completed.column(name).copy() for name in names}, pool)

    @cached_property
    def survey(self) -> Survey:
        def completed(table: Table) -> Table:
            columns = [self.values.get(name, table.column(name)) for name in table.names]
            return table.with_values(np.column_stack(columns))

        real, checked = self.real, self.real.checked
        if checked:
            rules = replace(checked.rules, table=completed(checked.rules.table))
            checked = checked._replace(rules=rules)
        return replace(
            real,
            checked=checked,
            predictors=completed(real.predictors),
            auxiliary=real.auxiliary and completed(real.auxiliary),
            target=self.values.get(real.target_name, real.target),
        )

    @cached_property
    def gaps(self) -> BorrowedGaps:
        names = tuple(self.values)
        return _borrowed(self.real.variables(names), self.survey.variables(names), self.pool)


class ImputedPopulation(FixedPopulation):
    description = (
        "The survey was completed once by GMICE, and that table is the truth. Each sampled row "
        "takes the pattern of gaps of a similar real row. Trees made the values that were missing, "
        "so this population may favour GMICE and the other tree and forest methods over MICE, AME "
        "and REG, the more so the more was missing."
    )
    own_settings = ()

    @cached_property
    def catalogue(self) -> Catalogue:
        found = Catalogue.of(self.settings.wanted, self.survey)
        return replace(found, domains=tuple(x for x in found.domains if x != MISSING))

    def check_survey(self, variables: Table) -> None:
        if not is_gap(self.survey.predictors.values).any():
            self.survey.require_nonresponse(USE_COMPLETE)

    @cached_property
    def _completion(self) -> Completion:
        if stored := self.store.load_completion():
            return Completion(self.survey, *stored)
        self.say("Completing the table once, with GMICE.")
        seed = derive_seed(self.settings.seed, "completion")
        completion = Completion.of(self.survey, self.catalogue.columns, seed)
        self.store.save_completion(completion.values, completion.pool)
        return completion

    @property
    def sampled_survey(self) -> Survey:
        return self._completion.survey

    @property
    def gaps(self) -> BorrowedGaps:
        return self._completion.gaps

    def propensity(self) -> np.ndarray:
        asked = self.sampled_survey.known_asked
        pool, responded = self._completion.pool[asked], ~np.isnan(self.survey.target[asked])
        return (np.bincount(pool, responded) / np.maximum(np.bincount(pool), 1))[pool]

    def gap_facts(self, gaps: GapModel) -> dict[str, Any]:
        n_pools = int(self._completion.pool.max()) + 1
        return super().gap_facts(gaps) | {"anchors": anchors_of(self.survey), "n_pools": n_pools}


def gaps_like_those_of(
    real: Table, completed: Table, predictors: tuple[str, ...], pool: np.ndarray | None = None
) -> BorrowedGaps:
    """For a whole table without a target, of which `completed` is an imputation. `pool` has the
    groups of similar rows, if they are stored."""
    missing = is_gap(real.values)
    shares = dict(zip(real.names, missing.mean(axis=0), strict=True))
    anchors = completed.select([x for x in predictors if shares[x] <= NEARLY_COMPLETE])
    names = [name for name, share in shares.items() if 0 < share < 1]
    real, completed = real.select(names), completed.select(names)
    if pool is None:
        with ONE_THREAD:
            pool = _pools(anchors, is_gap(real.values), missing.sum(axis=1) > 0)
    return _borrowed(real, completed, pool)


def _borrowed(real: Table, completed: Table, pool: np.ndarray) -> BorrowedGaps:
    missing, asked = is_gap(real.values), ~not_asked(completed.values)
    if asked.all():
        return BorrowedGaps(real.names, missing, pool)
    rates = pd.DataFrame(np.where(asked, missing, np.nan)).groupby(pool).transform("mean")
    return BorrowedGaps(real.names, np.where(asked, missing, rates.fillna(0)), pool)


def anchors_of(real: Survey) -> list[str]:
    """The columns that say which rows are similar. Gaps must not depend on values that go missing,
    which no method could allow for, so these are complete or nearly so."""
    shares = zip(real.predictors.names, is_gap(real.predictors.values).mean(axis=0), strict=True)
    names = [name for name, share in shares if share <= NEARLY_COMPLETE]
    return names + [real.target_name] * (not np.isnan(real.target).any())


def _pools(anchors: Table, missing: np.ndarray, target_missing: np.ndarray) -> np.ndarray:
    """The leaves of one tree for the target's gaps and the main directions of all gaps together.

    A tree misses weak effects that add up, so it is also given ridge predictions of each.
    """
    features = winsorised_features(anchors)
    if not features.shape[1]:
        return np.zeros(len(missing), np.int64)
    centred = missing - missing.mean(axis=0)
    axes = np.linalg.eigh(centred.T @ centred)[1][:, -_N_DIRECTIONS:]
    outcomes = np.column_stack([target_missing, centred @ axes])
    outcomes = outcomes[:, outcomes.std(axis=0) > 1e-9]
    outcomes /= outcomes.std(axis=0)
    linear = [fit_ridge(features, x, np.ones(len(x))).fitted for x in outcomes.T]
    features = np.column_stack([*linear, features])
    return leaves_of(features, outcomes, max(_SMALLEST_POOL, len(missing) // 200))
