"""What GMICE, MICE and HYBRID share: chains that impute one column after another."""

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

_TARGET = "(target)"
NO_DESIGN = Design()


class Chains(NamedTuple):
    """Each chain's end, and what the user should know about them."""

    copies: list[Completed]
    remarks: list[str]


class ChainedImputation(MultipleImputation):
    """A method supplies its `equations`. Where there are no rules and no column restates another,
    it may run faster chains of its own, in `plain_chain` and `complete_plain`."""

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

    def plain_chain(self, design: Design, table: Table, seed: int) -> Completed:
        return self._chain(design, Restating())(table, seed)

    def complete_plain(self, sample: Sample, context: Context) -> tuple[np.ndarray, str]:
        return self._complete(sample, Restating(), context)

    def complete(self, sample: Sample, context: Context) -> tuple[np.ndarray, str]:
        if restating := self._restating(_with_target(sample), _wanted(sample)):
            return self._complete(sample, restating, context)
        return self.complete_plain(sample, context)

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
        seen = table.select([x for x in table.names if x not in hidden]) if hidden else table
        restating = self._restating(seen, wanted)
        if restating or book is not None:
            chain = self._chain(design, restating, book, hidden)
            copies = list(context.workers.map(chain, table, self.seeds(context)))
        else:
            plain = partial(self.plain_chain, _for_workers(design))
            copies = list(context.workers.map(plain, table, self.seeds(context)))
        return Chains(copies, [*restating.remarks(table.names), *remarks(copies)])

    def seeds(self, context: Context) -> list[int]:
        return [context.branch(index).seed for index in range(self.n_imputations)]

    def _restating(self, table: Table, wanted: Sequence[int] | None) -> Restating:
        return find_restating(table, wanted) if self.find_restating else Restating()

    def _chain(
        self,
        design: Design,
        restating: Restating,
        book: Rulebook | None = None,
        hidden: Collection[str] = (),
    ) -> RuledChain:
        start = partial(self.equations, design=_for_workers(design))
        return RuledChain(book or Rulebook(), start, self.n_iterations, hidden, None, restating)

    def _complete(
        self, sample: Sample, restating: Restating, context: Context
    ) -> tuple[np.ndarray, str]:
        chain = partial(
            _sample_chain,
            self._chain(sample.design, restating),
            sample.rows,
            sample.target,
            _wanted(sample),
        )
        copies = context.workers.map(chain, sample.table, self.seeds(context))
        return np.array(list(copies)), " ".join(
            restating.remarks((*sample.table.names, "the target"))
        )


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
    levels = ("0", "1") if is_binary else None
    return sample.table.take(sample.rows).joined(
        Table(sample.target[:, None], (_TARGET,), (levels,))
    )


def _for_workers(design: Design) -> Design:
    """All that a chain needs of it."""
    return Design(design.weights, design.strata, design.clusters)


def _wanted(sample: Sample) -> list[int]:
    return [*map(sample.table.names.index, sample.to_fill), len(sample.table.names)]
