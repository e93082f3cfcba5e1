"""Warn of blanks that look like a skip, where no rule says so."""

import re
from collections.abc import Collection, Mapping

import numpy as np

from dist_sim.files.names import listing
from dist_sim.support.notes import warning
from dist_sim.survey.cells import not_asked
from dist_sim.survey.rules.finding.skips import Clause, Filters, is_code
from dist_sim.survey.rules.finding.spelling import FEWEST_ROWS, spelled, yaml_entry
from dist_sim.survey.table import Table

_MOST_QUOTED = 10


def likely_skips(
    table: Table, questions: Mapping[str, np.ndarray], dates: Collection[str] = ()
) -> list[str]:
    """`table` has the possible filters, of which some are `dates`. `questions` are the columns
    whose gaps will be treated."""
    found, filters = {}, None
    for name, values in questions.items():
        known, blank = ~not_asked(values), np.isnan(values)
        if name not in table.names or table.levels[table.names.index(name)] is None:
            blank |= is_code(values)
        if np.sum(blank & known) < FEWEST_ROWS:
            continue
        filters = filters or Filters(table)
        if clauses := filters.clauses(name, blank, known):
            clauses = [_with_dates(x) if x.column in dates else x for x in clauses]
            skipped = known & np.any([clause.rows for clause in clauses], axis=0)
            found[name] = warning(
                f"{name} has no answer in {np.sum(blank & skipped):,} of the "
                f"{skipped.sum():,} rows where {' or '.join(x.skipped for x in clauses)}. If it "
                "was not asked there, set data.rules=auto, or add this rule under asked_if: "
                + yaml_entry(name, " and ".join(x.asked for x in clauses))
            )
    lines = list(found.values())[:_MOST_QUOTED]
    if others := list(found)[_MOST_QUOTED:]:
        lines.append(warning(f"{listing(others)} look like skips too. task=rules lists them all."))
    return lines


def _with_dates(clause: Clause) -> Clause:
    """With dates in place of its numbers, which count days since 1970."""

    def date(found: re.Match[str]) -> str:
        if found[1] is None:
            return found[0]
        moment = np.datetime64(round(float(found[1]) * 86_400), "s")
        return str(moment).removesuffix("T00:00:00")

    pattern = re.compile(rf"{re.escape(spelled(clause.column))}|(-?\d+(?:\.\d+)?)")
    return clause._replace(
        asked=pattern.sub(date, clause.asked), skipped=pattern.sub(date, clause.skipped)
    )
