"""Any method, applied to a sample or a whole table so that its draws follow the rules."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dist_sim.methods.adjustment import Adjustment, ImputedDraws
from dist_sim.methods.imputation.chained import ChainedImputation
from dist_sim.methods.imputation.ruled.chain import Completed, RuledChain, remarks
from dist_sim.methods.imputation.ruled.equations import Pools, pools_around
from dist_sim.methods.protocol import Context, Method, Sample
from dist_sim.survey.cells import is_gap
from dist_sim.survey.rules.book import Rulebook
from dist_sim.survey.rules.questionnaire import overlaid
from dist_sim.survey.table import Table

_NEIGHBOURS = 10


def with_rule_columns(table: Table, deduced: Table) -> tuple[Table, list[str]]:
    """`table` with the deductions, and after it the columns that only the rules read. Also their
    names, since they must predict nothing."""
    hidden = [name for name in deduced.names if name not in table.names]
    return overlaid(table, deduced).joined(deduced.select(hidden)), hidden


def adjust_by_rules(method: Method, sample: Sample, context: Context) -> Adjustment:
    """Every row of the sample counts as asked the target. A chained method follows the rules all
    along. Any other that draws values keeps those that the rules allow."""
    if (rules := sample.rules) is None:
        return method(sample, context)
    own = None
    if not isinstance(method, ChainedImputation):
        found = method(sample, context)
        if not (isinstance(found, ImputedDraws) and rules.book.rules):
            return found
        own = found
    table, hidden = with_rule_columns(sample.predictors, rules.deduced())
    table.column(rules.target)[:] = sample.target
    hidden.remove(rules.target)
    book = rules.book.asking_all(rules.target)
    if own is None:
        assert isinstance(method, ChainedImputation)
        table = table.select([*(x for x in table.names if x not in hidden), *hidden])
        needed = [table.names.index(x) for x in (*sample.to_fill, rules.target)]
        copies, notes = method.complete_table(table, context, sample.design, book, hidden, needed)
        wanted = {*sample.to_fill, *book.columns} - {rules.target}
    else:
        copies, wanted = _conformed(own, table, book, rules.target, context), set(own.filled)
        notes = remarks(copies)
    filled = {
        name: np.array([copy.values[:, table.names.index(name)] for copy in copies])
        for name in (*sorted(wanted), rules.target)
    }
    # A computed target is lost where a source of it cannot be filled, or was not asked after all.
    draws, random = filled.pop(rules.target), np.random.default_rng(context.branch("lost").seed)
    lost = np.isnan(draws)
    if own is None:
        draws[lost] = random.choice(sample.target[sample.responded], lost.sum())
        return ImputedDraws(draws, filled, message=" ".join(notes))
    draws[lost] = own.draws[lost]
    return replace(own, draws=draws, filled=filled, message=" ".join([own.message, *notes]).strip())


def _conformed(
    own: ImputedDraws, table: Table, book: Rulebook, target: str, context: Context
) -> list[Completed]:
    copies = []
    for index, draws in enumerate(own.draws):
        proposed = {name: values[index] for name, values in own.filled.items()} | {target: draws}
        likeness = proposed | ({} if own.fitted is None else {target: own.fitted})
        copies.append(conformed(proposed, likeness, table, book, context.branch("rules", index)))
    return copies


def conformed(
    proposed: dict[str, np.ndarray],
    likeness: dict[str, np.ndarray],
    table: Table,
    book: Rulebook,
    context: Context,
) -> Completed:
    """`table` with the `proposed` columns, as far as the rules allow. See `_OwnDraws`."""
    chain = RuledChain(book, partial(_OwnDraws, proposed, likeness), 1, drawn=proposed.keys())
    return chain(table, context.seed)


@dataclass(frozen=True, eq=False)
class _OwnDraws:
    """Offers a method's own draws. One that is refused gives way to a donor that is close to it in
    `likeness`, which is the expected value if the method has one, and otherwise the value."""

    proposed: dict[str, np.ndarray]
    likeness: dict[str, np.ndarray]
    table: Table
    random: np.random.Generator

    def pools(self, column: int, barred: np.ndarray, is_early: bool) -> Pools:
        name, values = self.table.names[column], self.table.values[:, column]
        scores, gaps = self.likeness[name], is_gap(values)
        donors = self.random.permutation(np.flatnonzero(~np.isnan(values)))
        donors = donors[np.argsort(scores[donors], kind="stable")]
        first, last = (np.searchsorted(scores[donors], scores[gaps], x) for x in ("left", "right"))
        starts, stops = pools_around(first, donors, _NEIGHBOURS)[1:3]
        tied = last - first >= _NEIGHBOURS
        starts, stops = np.where(tied, first, starts), np.where(tied, last, stops)
        return Pools(donors, starts, stops, self.proposed[name][gaps])

    def put(self, column: int, rows: np.ndarray, values: np.ndarray) -> None:
        """The draws are made already."""
