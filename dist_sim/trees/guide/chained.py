"""Chained imputation: GUIDE trees predict each incomplete column from all the others in turn.

Every imputed value is copied from a donor row, so bins made once stay valid along the chain.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dist_sim.survey.cells import is_gap
from dist_sim.survey.table import Table
from dist_sim.trees.core.coding import Coded, code_table
from dist_sim.trees.core.routing import by_column, empty_routes
from dist_sim.trees.core.settings import default_tree_depth
from dist_sim.trees.core.structure import empty_trees
from dist_sim.trees.core.tally import make_target
from dist_sim.trees.guide.chained_tree import Steps, impute_each
from dist_sim.trees.guide.growing import Limits, Workspace, all_slots, make_workspace
from dist_sim.trees.simd.lanes import WIDTH

MAX_CLASSES = 1000  # memory grows with classes times levels


class ChainTrees(NamedTuple):
    """With `resample`, a column's trees and donors come from a bootstrap sample of its observed
    rows, so that chains differ by as much as the data leave open. `max_samples` caps those rows in
    the early passes. `exact_quartiles` is as in a forest."""

    min_leaf: int
    resample: bool = False
    max_samples: int | None = None
    exact_quartiles: bool = False


def n_early(n_iterations: int) -> int:
    """The number of burn-in passes, whose draws are replaced, and which may take shortcuts."""
    return 3 * n_iterations // 4


def impute_chain(
    table: Table,
    n_iterations: int,
    trees: ChainTrees,
    seed: int,
    after_pass: Callable[[np.ndarray], None] | None = None,
) -> np.ndarray:
    """One completed copy of `table.values`. A column without any observed value stays missing.

    The chain starts from random observed values, and visits the columns from left to right. A
    categorical of over MAX_CLASSES levels, which is a label and not a class, keeps that start.
    `after_pass` is shown `values[column, row]`.
    """
    random, values = np.random.default_rng(seed), by_column(table)
    missing = np.isnan(values)
    incomplete = np.flatnonzero(missing.any(axis=1) & ~missing.all(axis=1)).tolist()
    for column in incomplete:
        own, gaps = values[column], missing[column]
        own[gaps] = _resampled(own[~gaps], int(np.count_nonzero(gaps)), random)

    coded = code_table(Table(values.T, table.names, table.levels), binned=True)
    n_classes = np.where(coded.categorical, coded.n_codes, 0)
    modelled = [x for x in incomplete if coded.n_codes[x] > 1 and n_classes[x] <= MAX_CLASSES]
    if not modelled:
        return values.T
    work = make_workspace(coded, np.uint8, int(n_classes[modelled].max()), trees.exact_quartiles)
    slots, depth = all_slots(work.blocks), default_tree_depth(len(table))
    steps = _plan(work, values, missing, modelled, n_classes, random if trees.resample else None)
    min_leaf = trees.min_leaf
    tree = empty_trees(coded, min_leaf, depth)
    limits, routes = Limits(min_leaf, depth, len(slots) - 1), empty_routes(table, len(tree.nodes))
    scratch = np.empty((2, len(table)), np.uint32)
    for number in range(n_iterations):
        due = _thinned(steps, trees.max_samples if number < n_early(n_iterations) else None, random)
        states = random.integers(2**64, size=len(modelled), dtype=np.uint64)
        impute_each(values, work, due, states, limits, tree, routes, scratch)
        if after_pass is not None:
            after_pass(values)
    return values.T


def _resampled(items: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    return items[random.integers(len(items), size=count)]


def _plan(
    work: Workspace,
    values: np.ndarray,
    missing: np.ndarray,
    modelled: list[int],
    n_classes: np.ndarray,
    resampling: np.random.Generator | None,
) -> Steps:
    slots, steps = all_slots(work.blocks), []
    columns = work.blocks.columns[slots]
    for column in modelled:
        outcomes = work.coded.codes[column] if n_classes[column] else values[column]
        (observed,), (gaps,) = (~missing[column]).nonzero(), missing[column].nonzero()
        observed = observed[np.argsort(outcomes[observed], kind="stable")]
        shifted, count, _, repeats, *_ = make_target(outcomes, int(n_classes[column]))
        if resampling is not None:
            drawn = _resampled(observed, len(observed), resampling)
            repeats[:] = np.bincount(drawn, minlength=len(repeats))
        is_donor, own = repeats[observed] > 0, columns == column
        rows = np.concatenate([observed[is_donor], observed[~is_donor], gaps]).astype(np.uint32)
        sizes = is_donor.sum(), len(observed)
        steps.append((int(slots[own][0]), count, shifted, repeats, rows, *sizes, slots[~own]))
    return Steps(*map(np.array, zip(*steps, strict=True)))


def _subsample_mask(rows: np.ndarray, most: int | None, random: np.random.Generator) -> np.ndarray:
    """A mask that keeps about `most` of these rows at random, or all of them."""
    if most is None or len(rows) <= most:
        return np.ones(len(rows), bool)
    return random.random(len(rows)) < most / len(rows)


def _thinned(steps: Steps, most: int | None, random: np.random.Generator) -> Steps:
    """The steps with each column's donors cut to a subsample of about `most` observed rows."""
    if most is None or steps.n_observed.max() <= most:
        return steps
    rows, n_donors = steps.rows.copy(), steps.n_donors.copy()
    for step, own in enumerate(rows):
        is_kept = _subsample_mask(own[: steps.n_observed[step]], most, random)[: n_donors[step]]
        if len(kept := own[: n_donors[step]][is_kept]):
            own[: len(kept)], n_donors[step] = kept, len(kept)
    return steps._replace(rows=rows, n_donors=n_donors)


class TreeSteps:
    """The same chain, one column at a time, for a caller that chooses the donors itself.

    Gaps start as random observed values. A cell that was not asked is missing to the trees. A
    column keeps its bootstrap sample until the caller asks for another. `binned` may stand in for
    `code_table`.
    """

    def __init__(
        self,
        table: Table,
        random: np.random.Generator,
        trees: ChainTrees,
        binned: Callable[[Table], Coded] | None = None,
    ) -> None:
        min_leaf, resample, self._most_rows, exact_quartiles = trees
        self._random, self._values = random, by_column(table)
        self._observed, self._gaps, self._repeats = {}, {}, {}
        for column, own in enumerate(self._values):
            gaps = np.flatnonzero(is_gap(own))
            if len(gaps) and len(observed := np.flatnonzero(~np.isnan(own))):
                own[gaps] = own[_resampled(observed, len(gaps), random)]
                self._observed[column] = observed[np.argsort(own[observed], kind="stable")]
                self._gaps[column], self._repeats[column] = gaps, np.ones(len(own), np.uint8)
                if resample:
                    self.resample(column)
        started = table.with_values(self._values.T)
        coded = binned(started) if binned else code_table(started, binned=True)
        self._n_classes = np.where(coded.categorical, coded.n_codes, 0)
        counts = [x for x in self._n_classes[list(self._gaps)] if x <= MAX_CLASSES]
        self._work = make_workspace(coded, np.uint8, int(max(counts, default=0)), exact_quartiles)
        self._slots, self._depth = all_slots(self._work.blocks), default_tree_depth(len(table))
        self._tree, self._min_leaf = empty_trees(coded, min_leaf, self._depth), min_leaf
        blocks = self._work.blocks
        self._lanes = {x: slot for slot, x in enumerate(blocks.columns[: blocks.n_lanes].tolist())}
        self._routes = empty_routes(table, len(self._tree.nodes))
        self._scratch = np.empty((2, len(table)), np.uint32)

    def observed(self, column: int, is_early: bool) -> np.ndarray:
        """The rows that the column's next tree may learn from, in the order of their values."""
        rows = self._observed[column]
        kept = rows[_subsample_mask(rows, self._most_rows if is_early else None, self._random)]
        return kept if self._repeats[column][kept].any() else rows

    def leaves(
        self, column: int, barred: np.ndarray, observed: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The donors in the order of the tree, with repeats, and where each gap's leaf lies."""
        work, gaps, repeats = self._work, self._gaps[column], self._repeats[column]
        donors, n_classes = observed[repeats[observed] > 0], self._n_classes[column]
        slots = self._slots[~barred[work.blocks.columns[self._slots]]]
        starts, stops = np.zeros(len(gaps), np.int64), np.full(len(gaps), len(donors))
        if len(slots) and work.coded.n_codes[column] > 1 and n_classes <= MAX_CLASSES:
            # Less their median, numbers keep their sums precise.
            own, codes = self._values[column], work.coded.codes[column]
            outcomes = codes * 1.0 if n_classes else own - own[donors[len(donors) // 2]]
            rows = np.concatenate([donors, gaps]).astype(np.uint32)
            step = -1, n_classes, outcomes, repeats, rows, len(donors), len(donors), slots
            steps = Steps(*(np.asarray(part)[None] for part in step))
            states = self._random.bit_generator.random_raw(1)
            limits = Limits(self._min_leaf, self._depth, len(slots))
            tree, routes, scratch = self._tree, self._routes, self._scratch
            impute_each(self._values, work, steps, states, limits, tree, routes, scratch)
            donors, ends = scratch[1, : len(donors)].astype(np.int64), routes.ends[gaps]
            starts = tree.nodes["start"][ends]
            stops = starts + tree.nodes["size"][ends]
        counts, before = repeats[donors], np.zeros(len(donors) + 1, np.int64)
        np.cumsum(counts, out=before[1:])
        return donors.repeat(counts), before[starts], before[stops]

    def resample(self, column: int) -> None:
        """Give the column a new bootstrap sample."""
        observed = self._observed[column]
        drawn = _resampled(observed, len(observed), self._random)
        self._repeats[column][:] = np.bincount(drawn, minlength=self._values.shape[1])

    def put(self, column: int, rows: np.ndarray, values: np.ndarray) -> None:
        """Write imputed values. One that lies between two bins goes to the higher."""
        coded, blocks, missing = self._work.coded, self._work.blocks, np.isnan(values)
        n_codes = coded.n_codes[column]
        if not n_codes:
            return
        codes = np.minimum(np.searchsorted(coded.highest[column, :n_codes], values), n_codes - 1)
        self._values[column, rows] = values
        coded.codes[column, rows] = np.where(missing, n_codes, codes)
        if (slot := self._lanes.get(column)) is not None:
            blocks.codes[slot // WIDTH, rows, slot % WIDTH] = np.where(missing, 255, codes)

    def put_codes(self, column: int, codes: np.ndarray) -> None:
        """Replace a whole column whose values are its own bins: 0, 1, 2 and so on."""
        self._values[column] = self._work.coded.codes[column] = codes
        if (slot := self._lanes.get(column)) is not None:
            self._work.blocks.codes[slot // WIDTH, :, slot % WIDTH] = codes
