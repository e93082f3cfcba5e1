"""A survey's rules together: the order in which columns are settled, and what follows from what."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from dist_sim.support.errors import InputError
from dist_sim.survey.cells import is_gap
from dist_sim.survey.rules.kinds import AskedIf, Bounds, Conditional, Derived, Rule, SameWithin, Sum
from dist_sim.survey.rules.nodes import State

Kind = TypeVar("Kind", bound=Rule)
# For each column, those that must be settled before it.
Graph = dict[str, list[str]]
_SECANT_STEPS = 40


@dataclass(frozen=True, eq=False)
class Rulebook:
    """`whole` names the numeric columns without fractions. `text` is the rules as given.
    `is_legacy` is `data.legacy_rules`."""

    rules: tuple[Rule, ...] = ()
    whole: frozenset[str] = frozenset()
    categorical: frozenset[str] = frozenset()
    text: Mapping | None = None
    is_legacy: bool = False

    def of_kind(self, kind: type[Kind]) -> list[Kind]:
        return [rule for rule in self.rules if isinstance(rule, kind)]

    def find(self, kind: type[Kind], name: str) -> Kind | None:
        return next((x for x in self.own.get(name, ()) if isinstance(x, kind)), None)

    @cached_property
    def own(self) -> dict[str, list[Rule]]:
        """Each column's rules, with its filter first."""
        found: dict[str, list[Rule]] = {}
        for rule in sorted(self.rules, key=lambda x: not isinstance(x, AskedIf)):
            found.setdefault(rule.column, []).append(rule)
        return found

    @cached_property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(x for rule in self.rules for x in (rule.column, *rule.sources)))

    def without(self, name: str) -> "Rulebook":
        """The rulebook without any rule that reads or constrains this column."""
        rules = [x for x in self.rules if name not in (x.column, *x.sources)]
        return replace(self, rules=tuple(rules))

    def asking_all(self, name: str) -> "Rulebook":
        """The rules without this column's filter, as if every row had been asked it."""
        rules = [
            replace(x, asked=None) if x.column == name and isinstance(x, Conditional) else x
            for x in self.rules
            if x is not self.find(AskedIf, name)
        ]
        return replace(self, rules=tuple(rules))

    @cached_property
    def needs(self) -> Graph:
        """A filter comes before its question, and sources before what is computed from them.

        A total comes after its parts, unless it decides whether one of them is asked.
        """
        graph: Graph = {name: [] for name in self.columns}
        for rule in *self.of_kind(AskedIf), *self.of_kind(Derived):
            link(graph, rule.column, rule.sources, rule.name)
        totals: Graph = {name: [] for name in self.columns}
        for total in self.of_kind(Sum):
            link(totals, total.column, total.parts, total.name)
            if total.column not in _reached(graph, total.parts):
                graph[total.column] += total.parts
        return graph

    @cached_property
    def _prefers(self) -> Graph:
        """`needs`, plus soft edges: scale parts before their use, and settle bounds early."""
        graph = {name: list(before) for name, before in self.needs.items()}
        totals, above = self.of_kind(Sum), dict[str, list[int]]()
        for place, total in enumerate(totals):
            for name in self.below(total.column):
                above.setdefault(name, []).append(place)
        wishes = [
            (rule.column, totals[place].column)
            for rule in self.rules
            for place in _listed_under(above, rule.sources)
        ]
        wishes += [(x.column, name) for x in self.of_kind(Bounds) for name in x.sources]
        for later, earlier in wishes:
            if later != earlier and later not in _reached(graph, [earlier]):
                graph[later].append(earlier)
        return graph

    def below(self, total: str) -> set[str]:
        """The parts of a total, and their parts in turn."""
        return _reached(self._parts, [total])

    @cached_property
    def _parts(self) -> Graph:
        return {x.column: list(x.parts) for x in self.of_kind(Sum)}

    def ordered(self, names: Iterable[str], strictly: bool = False) -> list[str]:
        """In the given order, as far as the rules allow. `strictly` ignores mere preferences."""
        graph, done = self.needs if strictly else self._prefers, dict[str, None]()
        for first in (names := list(names)):
            path = [first]
            while path:
                if waiting := [x for x in graph.get(path[-1], ()) if x not in done]:
                    path.append(waiting[0])
                else:
                    done[path.pop()] = None
        wanted = set(names)
        return [name for name in done if name in wanted]

    def is_computed(self, name: str) -> bool:
        """Whether its gaps are worked out from other columns, and never drawn."""
        total = self.find(Sum, name)
        is_added = total is not None and set(total.parts) <= set(self.needs[name])
        return is_added or self.find(Derived, name) is not None

    def not_computable(self, empty: Collection[str]) -> set[str]:
        """Of columns without any value, those that cannot be worked out from the others."""
        left = set(empty)
        for name in self.ordered(empty, strictly=True):
            if self.is_computed(name) and not left.intersection(self.needs[name]):
                left.remove(name)
        return left

    @cached_property
    def consequences(self) -> Graph:
        """For each column, those that are asked or computed according to it, in order."""
        found: Graph = {name: [] for name in self.ordered(self.columns)}
        for later in found:
            for name in _reached(self.needs, [later]):
                found[name].append(later)
        return found

    def deciders(self, name: str) -> set[str]:
        """The columns that decide whether this one was asked."""
        found, derived = set(), self.find(Derived, name)
        if rule := self.find(AskedIf, name):
            found = {*rule.sources, *_reached(self.needs, rule.sources)}
        return found.union(*map(self.deciders, derived.inputs if derived else ()))

    def undecided(self, state: State, name: str) -> np.ndarray:
        """The column's gaps whose filter is still unknown, so that they may prove to be skips."""
        rows = np.zeros(len(state[name]), bool)
        if rule := self.find(AskedIf, name):
            rows |= rule.condition(state) != 1
        for source in derived.inputs if (derived := self.find(Derived, name)) else ():
            rows |= self.undecided(state, source)
        return rows & is_gap(state[name])

    def fill(self, state: State, names: Iterable[str], across_rows: bool = True) -> None:
        for name in names:
            for rule in self.own.get(name, ()):
                if not isinstance(rule, SameWithin):
                    rule.fill(state)
                elif across_rows:
                    is_open = not self.is_legacy and self.undecided(state, name)
                    rule.fill(state)
                    state[name] = np.where(is_open, np.nan, state[name])

    @cached_property
    def tests(self) -> dict[str, list[Rule]]:
        """For each column, the rules that one value in it can break within its own row.

        Parts are drawn freely and then scaled, so a sum tests nothing but a total that is drawn.
        """
        found, naming = {}, dict[str, list[int]]()
        for place, rule in enumerate(self.rules):
            for name in () if isinstance(rule, SameWithin) else (rule.column, *rule.sources):
                naming.setdefault(name, []).append(place)
        for name, later in self.consequences.items():
            rules = (self.rules[place] for place in _listed_under(naming, [name, *later]))
            found[name] = [x for x in rules if not isinstance(x, Sum) or x.column == name]
        return found

    def allows(self, state: State, name: str, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Whether each value may stand in its row. A rule that is broken anyway does not count."""
        allowed = np.ones(len(rows), bool)
        if tests := self.tests.get(name):
            tried, blank = self._tried(state, name, rows, values), None
            for rule in tests:
                if (broken := rule.breaks(tried)).any():
                    blank = blank or self._tried(state, name, rows, np.full(len(rows), np.nan))
                    allowed &= ~broken | rule.breaks(blank)
        return allowed

    def _tried(self, state: State, name: str, rows: np.ndarray, values: np.ndarray) -> State:
        tried = _RowSubset(state, rows, name, values)
        self.fill(tried, self.consequences[name], across_rows=False)
        return tried

    def nearest(self, state: State, name: str, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The closest number to each value that just meets a bound or a formula, or else NaN."""
        best, distances = np.full(len(rows), np.nan), np.full(len(rows), np.inf)
        for rule in self.tests.get(name, ()):
            for edge in range(len(rule.edges(self._tried(state, name, rows, values)))):
                root = self._root(state, name, rows, values, rule, edge)
                step = 1e-12 * np.maximum(np.abs(root), 1)
                options = [(0, np.round(root, 9)), (1e-6, root)]
                options += [(1e-3, root + step), (1e-3, root - step)]
                if name in self.whole:
                    options += [(-1e9, np.floor(root + step)), (-1e9, np.ceil(root - step))]
                penalties, tried = (np.array(x) for x in zip(*options, strict=True))
                distance = np.abs(tried - values) + penalties[:, None]
                kinds, places = np.nonzero(distance < distances)
                if len(places):
                    barred = ~self.allows(state, name, rows[places], tried[kinds, places])
                    distance[kinds[barred], places[barred]] = np.inf
                for option, own in zip(tried, distance, strict=True):
                    better = own < distances
                    best[better], distances[better] = option[better], own[better]
        return best

    def _root(
        self, state: State, name: str, rows: np.ndarray, start: np.ndarray, rule: Rule, edge: int
    ) -> np.ndarray:
        """The values at which the rule is just met, by the secant method: one step if linear."""

        def miss(values: np.ndarray) -> np.ndarray:
            return rule.edges(self._tried(state, name, rows, values))[edge]

        last, now = start, start + 1e-3 * np.maximum(np.abs(start), 1)
        missed, misses = miss(last), miss(now)
        moves = np.abs(misses - missed) > 0
        for _ in range(_SECANT_STEPS):
            with np.errstate(all="ignore"):
                step = np.nan_to_num(misses * (now - last) / (misses - missed), posinf=0, neginf=0)
            if not (np.abs(step) > 1e-15 * np.abs(now)).any():
                break
            last, now = now, now - step
            missed, misses = misses, miss(now)
        return np.where(moves, now, np.nan)

    def deduce(self, state: State) -> None:
        """Fill every gap that the rules decide, and mark the blanks that were not asked."""
        order, n_gaps, given = self.ordered(self.columns), -1, dict(state)
        while n_gaps != (n_gaps := sum(int(is_gap(state[name]).sum()) for name in order)):
            self.fill(state, order)
            for total in self.of_kind(Sum):
                rest = total.remainders(state)
                for name in total.parts:
                    # Where the filter is open, 0 may as well mean that the part was not asked.
                    rule = self.find(AskedIf, name)
                    is_open = rule is not None and np.isnan(rule.condition(state)) & (rest == 0)
                    if not self.is_legacy:  # a derived part goes with its sources
                        is_open = self.undecided(state, name) & (rest == 0)
                    self._offer(state, name, np.where(is_open, np.nan, rest))
            for derived in self.of_kind(Derived):
                self._solve(state, derived)
        self.align(state, given)

    def _offer(self, state: State, name: str, values: np.ndarray) -> None:
        rows = np.flatnonzero(is_gap(state[name]) & ~np.isnan(values))
        rows = rows[self.allows(state, name, rows, values[rows])]
        state[name] = state[name].copy()
        state[name][rows] = values[rows]

    def align(self, state: State, given: State) -> None:
        """Rows of a group that work out their shared value apart differ in its last digits. Give
        the gaps of `given` the very same value."""
        for rule in () if self.is_legacy else self.of_kind(SameWithin):
            values, shared = state[rule.column], rule.shared(given)
            shared = np.where(np.isnan(shared), rule.shared(state), shared)
            is_close = is_gap(given[rule.column]) & np.isclose(values, shared, 1e-11, 1e-8)
            state[rule.column] = np.where(is_close, shared, values)

    def _solve(self, state: State, rule: Derived) -> None:
        """Where a formula's result is observed and one input is missing, solve for that input."""
        if not rule.edges(state):
            return
        gaps = np.array([is_gap(state[name]) for name in rule.inputs])
        is_decided = (gaps.sum(axis=0) == 1) & ~np.isnan(state[rule.column])
        for name, own in zip(rule.inputs, gaps, strict=True):
            observed, rows = state[name][~np.isnan(state[name])], np.flatnonzero(own & is_decided)
            if len(rows) and len(observed) and name not in self.categorical:
                start, values = np.full(len(rows), np.median(observed)), np.full(len(own), np.nan)
                root = self._root(state, name, rows, start, rule, 0)
                is_whole = name in self.whole and self.allows(state, name, rows, np.round(root))
                values[rows] = np.where(is_whole, np.round(root), np.round(root, 10))
                self._offer(state, name, values)

    def broken(self, state: State) -> dict[Rule, np.ndarray]:
        return {rule: self.breaks(rule, state) for rule in self.rules}

    def breaks(self, rule: Rule, state: State) -> np.ndarray:
        """The rows that surely break the rule. Bounds that cross are no fault in a derived gap
        whose source may prove to be a skip, since it then needs no value."""
        rows = rule.breaks(state)
        if isinstance(rule, Bounds) and not self.is_legacy and rows.any():
            return rows & ~self.undecided(state, rule.column)
        return rows


class _RowSubset(dict):
    """Some rows of a state, with other values in one column. Columns are cut when first read."""

    def __init__(self, state: State, rows: np.ndarray, name: str, values: np.ndarray) -> None:
        super().__init__({name: values})
        self._state, self._rows = state, rows

    def __missing__(self, name: str) -> np.ndarray:
        return self.setdefault(name, self._state[name][self._rows])


def _listed_under(index: Mapping[str, list[int]], names: Iterable[str]) -> list[int]:
    """The positions that the index has for any of these columns, in rising order."""
    return sorted({place for name in names for place in index.get(name, ())})


def _reached(graph: Graph, starts: Collection[str]) -> set[str]:
    """The columns on which these depend, directly or not."""
    found: set[str] = set()
    waiting = list(starts)
    while waiting:
        new = set(graph.get(waiting.pop(), ())) - found
        found |= new
        waiting += new
    return found


def link(graph: Graph, name: str, sources: Sequence[str], rule: str) -> None:
    """Record that the column rests on these sources, unless that closes a cycle."""
    if circular := [x for x in sources if x == name or name in _reached(graph, [x])]:
        through = "" if circular[0] == name else f", through {circular[0]}"
        raise InputError(
            f"{rule}: the rules form a cycle, as {name} depends on itself{through}. "
            "Remove one of them."
        )
    graph[name] += sources
