"""What GMICE, MICE and HYBRID share: chains that impute one column after another.

There are three engines, and `ChainedImputation._general_chain` alone chooses between them.

- The general chain, in `ruled/chain.py`, runs HYBRID always, and the others if there are rules or
  columns that restate each other. It visits the columns with the fewest gaps first, as far as the
  rules allow, and a column predicts others only once it has been imputed.
- Otherwise GMICE runs `trees/guide/chained.py`, and MICE runs `mice/chain.py`. Both start from
  random observed values, and visit the columns from left to right, with a sample's target last.

The engines use their random numbers differently, so merging them would change stored studies.
"""

from collections.abc import Collection, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from dist_sim.methods.imputation.multiple import MultipleImputation
from dist_sim.methods.imputation.restating.finding import Restating, find_restating
from dist_sim.methods.imputation.ruled.chain import Completed, RuledChain, remarks
from dist_sim.methods.imputation.ruled.equations import Equations
from dist_sim.methods.protocol import Context, Sample
from dist_sim.support.checks import check_count, check_flag
from dist_sim.survey.rules.book import Rulebook
from dist_sim.survey.survey import Design
from dist_sim.survey.table import Table

NO_DESIGN = Design()


class Chains(NamedTuple):
    """Each chain's end, and what the user should know about them."""

    copies: list[Completed]
    remarks: list[str]


class ChainedImputation(MultipleImputation):
    """A method supplies its `equations` to the general chain. One that `has_plain_chain` also has
    a faster engine of its own: `plain_chain` for a table, and `complete_plain` for a sample."""

    has_plain_chain = False
    n_imputations: int
    n_iterations: int
    find_restating: bool

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(getattr(type(self), name), bool):
                check_flag(name, value)
            else:
                check_count(name, value, optional=name == "max_samples")

    def equations(
        self, table: Table, random: np.random.Generator, design: Design = NO_DESIGN
    ) -> Equations:
        raise NotImplementedError

    def plain_chain(self, table: Table, seed: int) -> Completed:
        raise NotImplementedError

    def complete_plain(self, sample: Sample, context: Context) -> tuple[np.ndarray, str]:
        raise NotImplementedError

    def complete(self, sample: Sample, context: Context) -> tuple[np.ndarray, str]:
        wanted = [*map(sample.table.names.index, sample.to_fill), len(sample.table.names)]
        chain = self._general_chain(_with_target(sample), wanted, sample.design)
        if chain is None:
            return self.complete_plain(sample, context)
        run = partial(_sample_chain, chain, sample.rows, sample.target, wanted)
        copies = list(context.workers.map(run, sample.table, self.seeds(context)))
        notes = chain.restating.remarks((*sample.table.names, "the target"))
        return np.array(copies), " ".join(notes)

    def complete_table(
        self,
        table: Table,
        context: Context,
        design: Design = NO_DESIGN,
        book: Rulebook | None = None,
        hidden: Collection[str] = (),
        wanted: Sequence[int] | None = None,
    ) -> Chains:
        """Under a `book` of rules, `table` has their deductions, and ends in any `hidden` columns.
        If only some columns are `wanted`, only what bears on those is looked into."""
        chain = self._general_chain(table, wanted, design, book, hidden)
        copies = list(context.workers.map(chain or self.plain_chain, table, self.seeds(context)))
        notes = chain.restating.remarks(table.names) if chain else []
        return Chains(copies, [*notes, *remarks(copies)])

    def seeds(self, context: Context) -> list[int]:
        return [context.branch(index).seed for index in range(self.n_imputations)]

    def _general_chain(
        self,
        table: Table,
        wanted: Sequence[int] | None,
        design: Design,
        book: Rulebook | None = None,
        hidden: Collection[str] = (),
    ) -> RuledChain | None:
        """Choose the engine: the general chain, or None if the method's plain one is to run."""
        seen = table.select([x for x in table.names if x not in hidden]) if hidden else table
        restating = find_restating(seen, wanted) if self.find_restating else Restating()
        if self.has_plain_chain and book is None and not restating:
            return None
        # The chain is sent to workers, so it takes only what it needs of the design.
        design = Design(design.weights, design.strata, design.clusters)
        start = partial(self.equations, design=design)
        return RuledChain(book or Rulebook(), start, self.n_iterations, hidden, None, restating)


def _sample_chain(
    chain: RuledChain,
    rows: np.ndarray,
    target: np.ndarray,
    wanted: list[int],
    table: Table,
    seed: int,
) -> np.ndarray:
    """Workers hold the whole `table` already, so only the sample's rows are named."""
    return chain(_with_target(Sample(table, rows, target)), seed).values.T[wanted]


def _with_target(sample: Sample) -> Table:
    """The predictors, and then the target. One that holds only 0 and 1 is a category."""
    is_binary = np.isin(sample.target[sample.responded], (0, 1)).all()
    target = Table(sample.target[:, None], ("(target)",), (("0", "1") if is_binary else None,))
    return sample.table.take(sample.rows).joined(target)
