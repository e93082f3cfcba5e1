"""Gather the proposed rules. Each is read as a user's rule would be, and held against every row."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dist_sim.support.blas import ONE_THREAD
from dist_sim.support.errors import InputError
from dist_sim.survey.cells import SKIPPED, is_gap, not_asked
from dist_sim.survey.rules.book import Graph, link
from dist_sim.survey.rules.expressions import RuleColumn, parse
from dist_sim.survey.rules.finding.formulas import find_formulas
from dist_sim.survey.rules.finding.limits import EXCEPTIONS
from dist_sim.survey.rules.finding.recodes import find_constants, find_recodes
from dist_sim.survey.rules.finding.skips import Clause, Filters, flags_in, is_code
from dist_sim.survey.rules.finding.spelling import Proposal, yaml_entry
from dist_sim.survey.rules.kinds import Derived, SameWithin, Sum
from dist_sim.survey.rules.nodes import State
from dist_sim.survey.rules.reading import SECTIONS, compile_rules, fitted_to
from dist_sim.survey.table import Table
from dist_sim.survey.typed import Typed


def propose(typed: Typed) -> list[Proposal]:
    settings, frame = typed.settings, typed.frame
    names = [x for x in typed.variables() if frame[x].dtype.kind not in "mM" and "`" not in x]
    clusters = [settings.cluster] if settings.cluster else []
    others = [x for x in dict.fromkeys([*clusters, *settings.exclude]) if x not in names]
    keys = frame[others].replace([np.inf, -np.inf], np.nan)
    found = _RuleFinder(typed.marked(Table.from_frame(frame[names])).joined(Table.from_frame(keys)))
    found.add_skips(names)
    numeric = [name for name in names if found.columns[name].levels is None]
    with ONE_THREAD:
        found.add(find_formulas(found.table(numeric)))
    flags = flags_in(found.table(names))
    names = [name for name in names if name not in flags]
    found.add(find_recodes(found.table(names)))
    groups = [x for x, y in found.state.items() if x in clusters or not (y % 1 != 0).any()]
    found.add(find_constants(found.table(names), found.table(groups), clusters))
    places = {name: place for place, name in enumerate(frame.columns)}
    return sorted(found.kept, key=lambda x: (SECTIONS.index(x.section), places[x.key]))


def as_rules(proposals: Iterable[Proposal]) -> dict[str, dict[str, Any]]:
    rules: dict[str, dict[str, Any]] = {}
    for section, key, entry, _ in proposals:
        entries = rules.setdefault(section, {})
        entries[key] = [*entries.get(key, ()), *entry] if section == "same_within" else entry
    return rules


def as_yaml(proposals: Sequence[Proposal], source: str) -> str:
    """A rules file, with each rule's evidence as a comment above it."""
    lines = [
        f"# Rules proposed from {source}. Check each against the questionnaire, delete those",
        "# that are wrong, and give the file as data.rules.",
    ]
    for section, entries in as_rules(proposals).items():
        lines += ["", f"{section}:"]
        for key, entry in entries.items():
            for proposal in (x for x in proposals if x[:2] == (section, key)):
                lines.append(f"  # {' '.join(proposal.evidence.split())}")
            lines += [f"  {line}" for line in yaml_entry(key, entry).splitlines()]
    return "\n".join(lines) + "\n"


class _RuleFinder:
    """In `state`, undeclared codes are blanks, and the skips found so far are marked."""

    def __init__(self, table: Table) -> None:
        self.columns = {x: RuleColumn(y) for x, y in zip(table.names, table.levels, strict=True)}
        self.state: State = dict(zip(table.names, table.columns(), strict=True))
        self.n_rows, self.codes = len(table), dict[str, np.ndarray]()
        for name, values in self.state.items():
            if self.columns[name].levels is None and (coded := is_code(values)).any():
                self.codes[name] = np.unique(values[coded])
                values[coded] = np.nan
        self.kept: list[Proposal] = []
        self.graph: Graph = {name: [] for name in table.names}
        self.filters: dict[str, str] = {}
        self.settled: set[str] = set()

    def table(self, names: Sequence[str]) -> Table:
        values = np.array([self.state[x] for x in names]).reshape(len(names), self.n_rows).T
        return Table(values, tuple(names), tuple(self.columns[x].levels for x in names))

    def add_skips(self, names: Sequence[str]) -> None:
        filters, everyone = Filters(self.table(names)), np.ones(self.n_rows, bool)
        clauses = {x: filters.clauses(x, np.isnan(self.state[x]), everyone) for x in names}
        # A filter is blank in fewer rows than its questions, so this order settles it first.
        for name in sorted(names, key=lambda x: np.isnan(self.state[x]).sum()):
            if clauses[name]:
                self._add_skip(name, clauses[name])

    def _add_skip(self, name: str, clauses: list[Clause]) -> None:
        values = self.state[name]
        texts, skipped = {}, {}
        for place, clause in enumerate(clauses):
            # Those who were not asked the filter mostly skip its question too, but need not.
            beyond = not_asked(self.state[clause.column])
            goes_on = np.sum(beyond & ~np.isnan(values)) > 5 * EXCEPTIONS * beyond.sum()
            texts[place] = f"not {clause.skipped}" if goes_on else clause.asked
            skipped[place] = clause.rows | (beyond & ~goes_on)
        for place in list(texts):  # the filter of a filter goes without saying
            others = np.any([y for x, y in skipped.items() if x != place], axis=0)
            if np.sum(skipped[place] & ~others) <= EXCEPTIONS * skipped[place].sum():
                del texts[place], skipped[place]
        text = " and ".join(texts.values())
        try:
            condition = parse(text, self.columns, name, "condition")
            link(self.graph, name, condition.columns, name)
        except InputError:
            return
        asked, blank = condition(self.state), np.isnan(values)
        evidence = (
            f"Blank in {np.sum(blank & (asked == 0)):,} of the {np.sum(asked == 0):,} other rows, "
            f"and answered in {np.sum(~blank & (asked == 1)):,} of these {np.sum(asked == 1):,}."
        )
        if name in self.codes:
            evidence += f" Read as blank: {', '.join(f'{x:g}' for x in self.codes[name])}."
        if not (blank & (asked == 1)).any():
            evidence += " No nonresponse is left: make sure that this is a filter, and no flag."
        self.state[name] = np.where(is_gap(values) & (asked == 0), SKIPPED, values)
        self.filters[name] = text
        self.kept.append(Proposal("asked_if", name, text, evidence))

    def add(self, proposals: Iterable[Proposal]) -> None:
        """Keep those that hold, form no cycle, and are the first to settle their column."""
        for proposal in proposals:
            section, key, entry, _ = proposal
            name = entry[0] if isinstance(entry, list) and section == "same_within" else key
            if name in self.settled:
                continue
            try:
                evidence = self._evidence(name, {section: {key: entry}})
            except InputError:
                continue
            if evidence:
                self.settled.add(name)
                self.kept.append(proposal._replace(evidence=evidence))

    def _evidence(self, name: str, text: dict[str, dict[str, Any]]) -> str:
        own = {"asked_if": {name: self.filters[name]}} if name in self.filters else {}
        rule = compile_rules(text | own, self.columns)[-1]
        state = {x: self.state[x] for x in (name, *rule.sources)}
        (rule,) = fitted_to((rule,), state, self.columns).rules
        tested = ~np.isnan(state[name])
        if isinstance(rule, SameWithin):
            keys = pd.Series(state[rule.group]).where(tested)
            tested &= keys.duplicated(keep=False).to_numpy()
        elif isinstance(rule, Sum | Derived):
            inputs = rule.parts if isinstance(rule, Sum) else rule.inputs
            if self.codes.keys() & {name, *inputs}:  # a formula would count them as numbers
                return ""
            tested &= ~np.any([is_gap(state[x]) for x in inputs], axis=0)
        n_broken, n_rows = np.sum(rule.breaks(state) & tested), tested.sum()
        if n_broken > EXCEPTIONS * n_rows:
            return ""
        link(self.graph, name, [x for x in rule.sources if x not in self.graph[name]], rule.name)
        subject = f"{name}: holds" if isinstance(rule, SameWithin) else "Holds"
        return f"{subject} in {n_rows - n_broken:,} of the {n_rows:,} rows that can show it."
