"""A table under its rules: what was asked, what can be deduced, and what breaks a rule."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dist_sim.files.names import listing, tidy
from dist_sim.files.values import level_label
from dist_sim.support.errors import InputError
from dist_sim.support.notes import Note, warning
from dist_sim.survey.answers import yes_no
from dist_sim.survey.cells import CODED, is_gap, is_skipped, not_asked
from dist_sim.survey.rules.book import Rulebook
from dist_sim.survey.rules.expressions import RuleColumn
from dist_sim.survey.rules.kinds import AskedIf, Bounds, Derived, Rule, Sum
from dist_sim.survey.rules.nodes import State
from dist_sim.survey.rules.reading import compile_rules, fitted_to, read_rules
from dist_sim.survey.table import Table
from dist_sim.survey.typed import Typed

# The share of the answers above which the rule is the likelier fault.
_LIKELY_MISTAKEN = 0.2


@dataclass(frozen=True, eq=False)
class Questionnaire:
    """`table` has the columns that the rules name, and the `target` if there is one. Its cells that
    were not asked are marked, and nothing has been deduced in it."""

    book: Rulebook
    table: Table
    target: str = ""

    def take(self, rows: np.ndarray) -> "Questionnaire":
        return replace(self, table=self.table.take(rows))

    def deduced(self) -> Table:
        state = state_of(self.table)
        self.book.deduce(state)
        return _with_state(self.table, state)

    def is_undecided(self) -> np.ndarray:
        """The rows in which a missing filter leaves it open whether the target was asked."""
        if not self.book.deciders(self.target):
            return np.zeros(len(self.table), bool)
        state = state_of(self.deduced())
        return self.book.undecided(state, self.target)

    def for_predictors(self) -> Table:
        """Without the deductions that involve the target. Those are open to respondents alone, so a
        predictor's gaps would tell who responded."""
        return replace(self, book=self.book.without(self.target)).deduced()

    def reopened(self, gappy: Table) -> "Questionnaire":
        """With the gaps that a simulation made in `gappy`. What followed from a deleted value goes
        with it: a derived value, and the knowledge that a blank was not asked."""
        table = overlaid(self.table, gappy)
        state, book = state_of(table), self.book
        for name in book.ordered(book.columns):
            if book.find(AskedIf, name):
                state[name][is_skipped(state[name])] = np.nan
            if rule := book.find(Derived, name):
                state[name][np.any([is_gap(state[x]) for x in rule.inputs], axis=0)] = np.nan
        return replace(self, table=_with_state(table, state))


class Checked(NamedTuple):
    """`exceptions` lists the observed cells that break a rule. `given` is the table as it came."""

    rules: Questionnaire
    given: Table
    notes: list[str]
    exceptions: pd.DataFrame


def state_of(table: Table) -> State:
    return dict(zip(table.names, table.columns(), strict=True))


def _with_state(table: Table, state: State) -> Table:
    return table.with_values(np.column_stack(list(state.values()))) if state else table


def overlaid(table: Table, other: Table) -> Table:
    """A copy of `table`, with the other's values in the columns that they share. An empty column
    takes the levels of its recode."""
    copy, levels = table.with_values(table.values.copy()), list(table.levels)
    for name in set(table.names) & set(other.names):
        copy.column(name)[:] = other.column(name)
        if (own := other.levels[other.names.index(name)]) and np.isnan(table.column(name)).all():
            levels[table.names.index(name)] = own
    return replace(copy, levels=tuple(levels))


def rules_text(typed: Typed) -> dict:
    if typed.settings.rules == "auto":
        # Here, since the search loads SciPy, which reading a file does not need.
        from dist_sim.survey.rules.finding.proposals import as_rules, propose

        return as_rules(propose(typed))
    return read_rules(typed.settings.rules or {})


def check_table(typed: Typed, target: Table | None = None) -> Checked:
    """Read the rules, and hold the observed values against them. `target` is its one column as
    methods see it, which for a yes/no answer is 0 and 1."""
    text, frame, is_legacy = rules_text(typed), typed.frame, typed.settings.legacy_rules
    columns = _LazyColumns(typed, target, text.get("derived", {}))
    rules = compile_rules(text, columns, is_legacy)
    own = target.names if target else ()
    names = [name for name in Rulebook(rules).columns if name not in own]
    given = typed.marked(Table.from_frame(frame[names]))
    given = given.joined(target) if target else given
    levels = zip(given.names, given.levels, strict=True)
    given = replace(given, levels=tuple(own or columns[name].levels for name, own in levels))
    state = state_of(given)
    # A stored study is known by this text, and one of version 1.2 has the rules alone.
    identity = text | {"legacy_rules": False} if text and not is_legacy else text
    book = replace(fitted_to(rules, state, columns, is_legacy), text=identity)
    notes: list[str] = []
    if typed.settings.rules == "auto":
        counts = ", ".join(f"{len(entries)} under {section}" for section, entries in text.items())
        notes.append(f"Rules found and applied: {counts or 'none'}. task=rules shows them.")
        skips = text.get("asked_if", {})
        notes += [f"{name} counts as asked only if {skips[name]}." for name in own if name in skips]
    broken = _settle_filters(book, state, notes)
    table = _with_state(given, state)
    broken |= {x: book.breaks(x, state) for x in book.rules if not isinstance(x, AskedIf)}
    book.deduce(state)
    for rule in book.of_kind(Bounds):
        _require_possible(book, rule, state, typed)
    exceptions = _exceptions(broken, given, typed)
    notes += _describe(book, table, state, broken)
    return Checked(Questionnaire(book, table, *own), given, notes, exceptions)


class _LazyColumns(Mapping[str, RuleColumn]):
    """Encodes a column only once a rule names it."""

    def __init__(self, typed: Typed, target: Table | None, derived: Mapping[str, Any]) -> None:
        self._typed, self._target = typed, target
        self._recodes = {
            x.strip("`").casefold(): y for x, y in derived.items() if isinstance(y, dict)
        }
        self._known: dict[str, RuleColumn] = {}

    def __iter__(self) -> Iterator[str]:
        return iter(self._typed.frame.columns)

    def __len__(self) -> int:
        return self._typed.frame.shape[1]

    def __getitem__(self, name: str) -> RuleColumn:
        if name not in self._known:
            column, target = self._typed.frame[name], self._target
            levels = Table.from_frame(column.to_frame()).levels[0]
            labels = self._typed.raw.labels.get(name, {})
            if not labels and column.isna().all():
                cases = pd.Series(list(self._recodes.get(name.casefold(), ())), dtype=object)
                has_words = pd.to_numeric(cases, errors="coerce").hasnans
                levels = tuple(sorted(set(map(tidy, cases)))) if has_words else None
            elif levels and target and (target.names, target.levels) == ((name,), (None,)):
                numbers = yes_no(levels)
                codes = range(len(levels)) if numbers is None else numbers
                labels, levels = dict(zip(codes, levels, strict=True)), None
            self._known[name] = RuleColumn(levels, labels, column.dtype.kind == "M")
        return self._known[name]


def _settle_filters(book: Rulebook, state: State, notes: list[str]) -> dict[Rule, np.ndarray]:
    """Set aside the values of those who were not asked, and give the rows that break each filter.

    A file may fill all such cells with one value, such as 0 weeks. That breaks nothing.
    """
    broken: dict[Rule, np.ndarray] = {}
    known = dict(state)
    for name in book.ordered(book.columns):
        if rule := book.find(AskedIf, name):
            asked, values = rule.condition(known), state[name]
            outside = values[asked == 0]
            commonest = pd.Series(outside).mode()
            is_filler = values == (commonest[0] if len(commonest) else np.nan)
            n_fillers = np.sum(is_filler & (asked == 0))
            is_filler &= n_fillers >= max(len(outside) / 2, 5)
            broken[rule] = rule.breaks(known) & ~is_filler
            aside = (asked == 0) & ~np.isnan(values)
            if is_filler.any():
                n_asked = int(np.sum(is_filler & (asked == 1)))
                aside |= is_filler & np.isnan(asked) & (n_fillers > n_asked)
                if name not in book.categorical:
                    notes.append(_filler_note(name, commonest[0], n_asked))
            known[name] = state[name] = np.where(aside, CODED, values)
            if n_open := int(np.sum(np.isnan(asked) & not_asked(state[name]))):
                notes.append(
                    f"In {n_open:,} rows the filter of {name} is missing, and its own code says "
                    "that it did not apply. If it says only that the filter was not answered, "
                    "list the code in data.missing_codes instead."
                )
        book.fill(known, [name])
    return broken


def _filler_note(name: str, filler: float, n_asked: int) -> str:
    note = f"{name} is {level_label(filler)} for those who were not asked"
    if not n_asked or not filler:
        return f"{note}."
    return warning(
        f"{note}, and in {n_asked:,} rows that were asked, where it counts as an answer. "
        "If it is none, list it in data.missing_codes."
    )


def _require_possible(book: Rulebook, rule: Bounds, state: State, typed: Typed) -> None:
    if len(rows := np.flatnonzero(rule.impossible(state) & book.breaks(rule, state))):
        low, high = (end[rows[0]] for end in rule.limits(state))
        raise InputError(
            f"{rule.name}: the bound is impossible in {len(rows):,} rows with a gap. In "
            f"{typed.raw.place(typed.frame.index[rows[0]])}, {rule.column} must be at least "
            f"{low:g} and at most {high:g}. Widen the bound, or add an asked_if rule for it."
        )


def _exceptions(broken: Mapping[Rule, np.ndarray], given: Table, typed: Typed) -> pd.DataFrame:
    found = []
    for rule, rows in broken.items():
        is_observed = isinstance(rule, Sum) or ~is_gap(given.column(rule.column))
        cells = typed.frame[rule.column][rows & is_observed]
        found += [(rule.name, row + 1, rule.column, value) for row, value in cells.items()]
    return pd.DataFrame(found, columns=["rule", "row", "column", "value"])


def _describe(
    book: Rulebook, table: Table, state: State, broken: Mapping[Rule, np.ndarray]
) -> list[str]:
    notes: list[str] = []
    deduced = {x: int(np.sum(is_gap(table.column(x)) & ~np.isnan(y))) for x, y in state.items()}
    if counts := [f"{count:,} in {name}" for name, count in deduced.items() if count]:
        text = f"Missing values deduced from the rules: {listing(counts)}."
        notes.append(Note(text, code="deduced"))
    if counts := [f"{rule.name} in {rows.sum():,}" for rule, rows in broken.items() if rows.any()]:
        notes.append(f"Observed values stay as they are, but break {listing(counts)} rows.")
    later = {x: book.breaks(x, state) & ~y for x, y in broken.items() if not isinstance(x, AskedIf)}
    if counts := [f"{rule.name} in {rows.sum():,}" for rule, rows in later.items() if rows.any()]:
        text = f"what follows from the observed values breaks {listing(counts)} rows."
        notes.append(warning(f"{text} Check the rules."))
    doubtful = [
        rule.name
        for rule, rows in broken.items()
        if rows.sum() > max(_LIKELY_MISTAKEN * np.sum(~np.isnan(state[rule.column]) | rows), 5)
    ]
    if doubtful:
        text = f"over a fifth of the answers break {listing(doubtful)}."
        notes.append(warning(f"{text} Check the rule."))
    return notes
