"""One chain of imputations, which meets the questionnaire's rules if there are any.

Each pass settles the columns with the fewest gaps first, as far as the rules allow. In the first
pass a column predicts others only once it has been imputed, so no random start is ever used.

A draw must suit the observed cells and those settled earlier in the pass, so the pass ends with
rows that meet every rule. The few rows that run into a dead end are drawn again after the last
pass, from wider pools and in other orders. Before any donor will do, those that still break a rule
are solved for, in `repair.py`.
"""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from dist_sim.files.names import listing
from dist_sim.methods.imputation.restating.equations import RestatingEquations
from dist_sim.methods.imputation.restating.finding import Restating
from dist_sim.methods.imputation.ruled.choice import draw_donors, follow_up_rate, nearest_allowed
from dist_sim.methods.imputation.ruled.equations import (
    EquationsFactory,
    Pools,
    Restartable,
    draw,
    pools_around,
)
from dist_sim.methods.imputation.ruled.scaling import scale_parts
from dist_sim.methods.imputation.traces import Tracer
from dist_sim.support.blas import ONE_THREAD
from dist_sim.support.notes import warning
from dist_sim.survey.cells import SKIPPED, is_gap, is_skipped
from dist_sim.survey.rules.book import Rulebook
from dist_sim.survey.rules.kinds import AskedIf, Rule, SameWithin, Sum
from dist_sim.survey.rules.nodes import State
from dist_sim.survey.table import Table
from dist_sim.trees.guide.chained import n_early

_REDRAWS, _MOST_COPIES, _MOST_REDRAWN = 16, 512, 10_000
_NEAR_REDRAWS = 6  # those that keep to similar donors
_FARTHEST = 50  # donors on each side, after which any donor will do


class Completed(NamedTuple):
    """`values[row, column]`, and the chain's `trace`. `clipped` counts by column the values that no
    donor could give. By rule, `unmet` counts the rows that break it through an imputed value
    where no completion meets all rules, and `unsolved` those where one may."""

    values: np.ndarray
    trace: np.ndarray
    clipped: Mapping[str, int] = {}
    unmet: Mapping[str, int] = {}
    unsolved: Mapping[str, int] = {}


@dataclass(frozen=True)
class RuledChain:
    """The `hidden` columns serve the rules, and predict nothing. Only the `drawn` ones get models,
    or all if that is None."""

    book: Rulebook
    start: EquationsFactory
    n_iterations: int
    hidden: Collection[str] = ()
    drawn: Collection[str] | None = None
    restating: Restating = field(default_factory=Restating)

    def __call__(self, table: Table, seed: int) -> Completed:
        """`table` is one in which the rules' deductions have been made."""
        with ONE_THREAD:
            return _ChainState(self, table, np.random.default_rng(seed)).complete()


def remarks(copies: Sequence[Completed]) -> list[str]:
    """Notes on the values that were clipped and the rules that stay broken, over all copies."""
    clipped, unmet, unsolved = Counter[str](), Counter[str](), Counter[str]()
    for copy in copies:
        clipped.update(copy.clipped)
        unmet.update(copy.unmet)
        unsolved.update(copy.unsolved)
    texts = (
        "Imputed values that no donor could give were clipped to their bounds: {}, in all copies.",
        warning("the observed values leave no way to meet {} rows of all copies. Check the rules."),
        warning(
            "the search found no values that meet {} rows of all copies, though some may "
            "exist. It is sure to find them only under linear rules, in small groups."
        ),
    )
    return [
        text.format(listing(f"{name} in {count:,}" for name, count in counts.items()))
        for text, counts in zip(texts, (clipped, unmet, unsolved), strict=True)
        if counts
    ]


class _ColumnModel(NamedTuple):
    """A column's pools. For a filter, `answered_later` marks the rows that answered a later
    question, and `follow_up` is as in `follow_up_rate`."""

    pools: Pools
    answered_later: np.ndarray | None = None
    follow_up: float = 0.0


class _ChainState:
    def __init__(self, chain: RuledChain, table: Table, random: np.random.Generator) -> None:
        self.chain, self.book, self.table, self.random = chain, chain.book, table, random
        self.given = dict(zip(table.names, table.columns(), strict=True))
        self.gaps = {x: np.flatnonzero(is_gap(values)) for x, values in self.given.items()}
        self.places = {name: place for place, name in enumerate(table.names)}
        counts = [len(gaps) for gaps in self.gaps.values()]
        self.open = [table.names[x] for x in chain.restating.order(counts) if counts[x]]
        self.groups = sorted({rule.group for rule in self.book.of_kind(SameWithin)})
        wanted = [x for x in self.open if chain.drawn is None or x in chain.drawn]
        computed = set(filter(self.book.is_computed, wanted))
        has_donors = {name for name in wanted if not np.isnan(self.given[name]).all()}
        self.drawn = has_donors - computed - set(self.groups)
        self.working = self.drawn | computed
        start = table.with_values(table.values.copy())
        for name in set(self.open) - self.working:
            start.column(name)[self.gaps[name]] = SKIPPED
        self.equations = chain.start(start, random)
        self.restart = (
            self.equations.restarted
            if isinstance(self.equations, Restartable)
            else lambda table: chain.start(table, random)
        )
        self.latest = start.with_values(start.values.copy(order="F"))
        if chain.restating:
            self.equations = RestatingEquations(
                self.equations, chain.restating, start, random, self.book.columns
            )
        self.barred = np.array([x in chain.hidden for x in table.names])
        self.unstarted = np.array([x in self.working for x in table.names])
        self.models: dict[str, _ColumnModel] = {}
        self.is_early = False

    def complete(self) -> Completed:
        order = self.book.ordered([*self.open, *self.book.columns])
        tracer = Tracer(self.table)
        n_passes = self.chain.n_iterations if len(self.drawn) > 1 else 1
        for number in range(n_passes):
            self.is_early = number < n_early(n_passes)
            state, clipped = self._pass(self.given, np.arange(len(self.table)), order)
            tracer.add([state[name] for name in self.table.names])
        before, impossible = self.book.broken(self.given), np.zeros(len(self.table), bool)

        def faults() -> dict[Rule, np.ndarray]:
            return {x: rows & ~before[x] for x, rows in self.book.broken(state).items()}

        for attempt in range(_REDRAWS + 1):
            self.book.align(state, self.given)
            broken = faults()
            is_due = attempt == _NEAR_REDRAWS and not self.book.is_legacy
            if is_due and any(rows.any() for rows in broken.values()):
                state, impossible = self._repaired(state, clipped)
                broken = faults()
            if attempt == _REDRAWS or not any(x[~impossible].any() for x in broken.values()):
                break
            if attempt % 2:
                order = self.book.ordered(self.random.permutation(order).tolist(), strictly=True)
            waiting = np.any(list(broken.values()), axis=0) & ~impossible
            rows, *again = self._redrawn(waiting, order, attempt)
            for old, new in zip((state, clipped), again, strict=True):
                for name in set(old) & set(self.open):
                    old[name] = old[name].copy()
                    old[name][rows] = new[name]
        return Completed(
            np.column_stack([state[name] for name in self.table.names]),
            tracer.trace,
            +Counter({name: int(clipped[name].sum()) for name in sorted(clipped)}),
            +Counter({x.name: int(rows[impossible].sum()) for x, rows in broken.items()}),
            +Counter({x.name: int(rows[~impossible].sum()) for x, rows in broken.items()}),
        )

    def _repaired(self, state: State, clipped: State) -> tuple[State, np.ndarray]:
        """Solve for the rows that still break a rule. A value that no donor has is `clipped`."""
        # Here, since it loads SciPy's solvers, which few chains need.
        from dist_sim.methods.imputation.ruled.repair import repair

        new, impossible = repair(self.book, self.given, state, self.drawn, self._units, self.random)
        for name in clipped:
            is_new = ~np.isnan(new[name]) & ~np.isin(new[name], self.given[name])
            clipped[name] = np.where(new[name] == state[name], clipped[name], is_new)
        return new, impossible

    @cached_property
    def _units(self) -> np.ndarray:
        """Each row's connected component, where a `same_within` rule links a group's rows."""
        units, last = pd.Series(np.arange(len(self.table))), pd.Series()
        while not units.equals(last):
            last = units
            for name in self.groups:
                units = units.groupby(self.given[name]).transform("min").fillna(units)
        return units.to_numpy(np.int64)

    def _redrawn(
        self, broken: np.ndarray, order: list[str], attempt: int
    ) -> tuple[np.ndarray, State, State]:
        """Draw many copies of the broken units at once, and keep the best copy of each."""
        rows = np.flatnonzero(np.isin(self._units, self._units[broken]))
        n_copies = max(min(2**attempt, _MOST_COPIES, _MOST_REDRAWN // len(rows)), 1)
        copies, places = np.divmod(np.arange(n_copies * len(rows)), len(rows))
        given = {name: values[rows[places]] for name, values in self.given.items()}
        for name in self.groups:
            given[name] = given[name] + copies * (np.nanmax(np.abs(self.given[name])) + 1) * 2
        state, clipped = self._pass(given, rows[places], order, 2**attempt - 1)
        faults = np.sum(list(self.book.broken(state).values()), axis=0).reshape(n_copies, -1)
        by_unit = pd.DataFrame(faults.T).groupby(self._units[rows]).transform("sum")
        best = by_unit.to_numpy().argmin(axis=1) * len(rows) + np.arange(len(rows))
        state |= {name: self.given[name][rows[places]] for name in self.groups}
        state, clipped = ({x: y[best] for x, y in own.items()} for own in (state, clipped))
        return rows, state, clipped

    def _pass(
        self, given: State, rows: np.ndarray, order: list[str], widening: int | None = None
    ) -> tuple[State, State]:
        """Impute each column once, and return the completed `rows` and which values were clipped.
        The models are refitted, unless the last pools are to be reused with a `widening`."""
        book, state, clipped, is_fitting = self.book, dict(given), {}, widening is None
        free = {name: is_gap(state[name]) for name in book.columns}
        last_steps: dict[str, list[Sum]] = {}
        turns = {name: turn for turn, name in enumerate(order)}
        for rule in book.of_kind(Sum):
            last = max([rule.column, *book.below(rule.column)], key=turns.__getitem__)
            last_steps.setdefault(last, []).append(rule)
        for name in order:
            book.fill(state, [name])
            changed = {name}
            if name in self.drawn:
                waiting = np.flatnonzero(is_gap(state[name]))
                if is_fitting:
                    self.models[name] = self._fit(name, waiting)
                clipped[name] = np.zeros(len(rows), bool)
                clipped[name][waiting] = self._draw(state, name, rows, waiting, widening or 0)
            for rule in last_steps.get(name, ()):
                scale_parts(book, rule, state, free, self.random if widening else None)
                changed |= book.below(rule.column)
            for own in sorted(changed & self.working) if is_fitting else ():
                self.equations.put(self.places[own], self.gaps[own], state[own][self.gaps[own]])
                self.latest.values[:, self.places[own]] = state[own]
                self.unstarted[self.places[own]] = False
        return state, clipped

    def _fit(self, name: str, waiting: np.ndarray) -> _ColumnModel:
        """What follows from a column's imputed value must not predict it, or the chain would stay
        at its random start. An observed answer to a later question may."""
        book, given, gaps = self.book, self.given, self.gaps[name]
        later = book.consequences.get(name, [])
        questions = [x for x in later if book.find(AskedIf, x)]
        dependents = [x for x in later if not book.find(Sum, x) or is_gap(given[x][gaps]).any()]
        pools = self._pools(name, [*dependents, *questions])
        if not questions:
            return _ColumnModel(pools)
        answers = [~is_gap(given[x]) & ~is_skipped(given[x]) for x in questions]
        answered_later, asked = np.any(answers, axis=0), np.searchsorted(gaps, waiting)
        follow_up = follow_up_rate(pools.of_gaps(asked), answered_later, waiting)
        is_blank = ~answered_later[gaps]
        if not is_blank.all() and len(np.unique(given[name][pools.donors])) > 2:
            barred = [x for x in dependents if x not in questions or book.is_computed(x)]
            pools = pools.replaced(~is_blank, self._pools(name, barred).of_gaps(~is_blank))
        if follow_up == 1 and 0 < is_blank.sum() < min(len(gaps), np.sum(~answered_later)):
            alike = self._pools_among(~answered_later, name, [*dependents, *questions])
            pools = pools.replaced(is_blank, alike)
        return _ColumnModel(pools, answered_later, follow_up)

    def _mask(self, name: str, barred: list[str]) -> np.ndarray:
        mask = self.barred | self.unstarted
        mask[[self.places[x] for x in (name, *barred)]] = True
        return mask

    def _pools(self, name: str, barred: list[str]) -> Pools:
        return self.equations.pools(self.places[name], self._mask(name, barred), self.is_early)

    def _pools_among(self, rows: np.ndarray, name: str, barred: list[str]) -> Pools:
        """Donor pools from a model of these rows alone. If a missing filter never stopped the
        interview, a row with blank follow-up questions needs donors with blank ones too."""
        table = self.latest.with_values(self.latest.values.copy(order="F"))
        mask = self._mask(name, barred)
        table.values[:, mask] = SKIPPED
        table.column(name)[:] = np.where(rows, self.given[name], SKIPPED)
        return self.restart(table).pools(self.places[name], mask, self.is_early)

    def _draw(
        self, state: State, name: str, rows: np.ndarray, waiting: np.ndarray, widening: int
    ) -> np.ndarray:
        """Impute the column at the positions `waiting`, and return which values were clipped.
        `state` holds these `rows` of the table."""
        book, observed, random = self.book, self.given[name], self.random
        pools, answered_later, follow_up = self.models[name]
        pools = pools.of_gaps(np.searchsorted(self.gaps[name], rows[waiting]))
        if name not in book.needs:  # no rule names it
            state[name] = state[name].copy()
            state[name][waiting] = draw(pools, observed, random)
            return np.zeros(len(waiting), bool)
        if widening > _FARTHEST:  # the pools may lack some donors altogether
            everyone = np.flatnonzero(~np.isnan(observed))
            pools = pools_around(pools.starts, everyone, len(everyone))

        def allows(gaps: np.ndarray, values: np.ndarray) -> np.ndarray:
            return book.allows(state, name, waiting[gaps], values)

        def accepts(gaps: np.ndarray, donors: np.ndarray) -> np.ndarray:
            allowed = allows(gaps, observed[donors])
            if answered_later is None or widening > 1:
                return allowed
            # Had a blank row been like this donor, it would have answered if it had gone on.
            unlike = answered_later[donors] & ~answered_later[rows[waiting[gaps]]]
            return allowed & ~(unlike & (random.random(len(gaps)) < follow_up))

        donors = draw_donors(pools, accepts, random, min(widening, len(pools.donors)))
        values = np.where(donors < 0, np.nan, observed[donors])
        clipped = np.zeros(len(donors), bool)
        if pools.proposals is not None and not widening:
            is_allowed = allows(np.arange(len(values)), pools.proposals)
            values = np.where(is_allowed, pools.proposals, values)
        if len(left := np.flatnonzero(np.isnan(values))):
            wanted = observed[pools.donors[random.integers(pools.starts[left], pools.stops[left])]]
            found = nearest_allowed(
                observed[~np.isnan(observed)], wanted, lambda x, y: allows(left[x], y)
            )
            if (lacking := np.isnan(found)).any() and name not in book.categorical:
                found[lacking] = book.nearest(state, name, waiting[left[lacking]], wanted[lacking])
                clipped[left] = lacking & ~np.isnan(found)
            values[left] = np.where(np.isnan(found), wanted, found)
        if rule := book.find(SameWithin, name):
            values = values[_representatives(state[rule.group][waiting], random)]
        state[name] = state[name].copy()
        state[name][waiting] = values
        return clipped


def _representatives(groups: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """For each row, one random member of its group."""
    order = random.permutation(len(groups))
    _, firsts, places = np.unique(groups[order], True, True, equal_nan=False)
    return order[firsts[places]][np.argsort(order)]
