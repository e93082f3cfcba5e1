"""A chain of GUIDE trees, one column at a time, for a caller that chooses the donors itself."""

import numpy as np

from dist_sim.survey.cells import is_gap
from dist_sim.survey.table import Table
from dist_sim.trees.core.coding import code_table
from dist_sim.trees.core.routing import by_column, empty_routes
from dist_sim.trees.core.settings import default_tree_depth
from dist_sim.trees.core.structure import empty_trees
from dist_sim.trees.guide.chained import MAX_CLASSES, ChainTrees, subsample_mask
from dist_sim.trees.guide.chained_tree import Steps, impute_each
from dist_sim.trees.guide.growing import Limits, all_slots, make_workspace
from dist_sim.trees.simd.lanes import WIDTH


class TreeSteps:
    """Gaps start as random observed values. A cell that was not asked is missing to the trees.

    A column keeps its bootstrap sample until the caller asks for another.
    """

    def __init__(self, table: Table, random: np.random.Generator, trees: ChainTrees) -> None:
        min_leaf, resample, self._most_rows, exact_quartiles = trees
        self._random, self._values = random, by_column(table)
        self._observed, self._gaps, self._repeats = {}, {}, {}
        for column, own in enumerate(self._values):
            gaps, observed = np.flatnonzero(is_gap(own)), np.flatnonzero(~np.isnan(own))
            if len(gaps) and len(observed):
                own[gaps] = own[observed[random.integers(len(observed), size=len(gaps))]]
                self._observed[column] = observed[np.argsort(own[observed], kind="stable")]
                self._gaps[column], self._repeats[column] = gaps, np.ones(len(own), np.uint8)
                if resample:
                    self.resample(column)
        coded = code_table(Table(self._values.T, table.names, table.levels), binned=True)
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
        kept = rows[subsample_mask(rows, self._most_rows if is_early else None, self._random)]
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
            own = self._values[column]
            outcomes = (
                work.coded.codes[column] * 1.0 if n_classes else own - own[donors[len(donors) // 2]]
            )
            rows = np.concatenate([donors, gaps]).astype(np.uint32)
            step = -1, n_classes, outcomes, repeats, rows, len(donors), len(donors), slots
            impute_each(
                self._values,
                work,
                Steps(*(np.asarray(part)[None] for part in step)),
                self._random.bit_generator.random_raw(1),
                Limits(self._min_leaf, self._depth, len(slots)),
                self._tree,
                self._routes,
                self._scratch,
            )
            donors, ends = self._scratch[1, : len(donors)].astype(np.int64), self._routes.ends[gaps]
            starts = self._tree.nodes["start"][ends]
            stops = starts + self._tree.nodes["size"][ends]
        counts, before = repeats[donors], np.zeros(len(donors) + 1, np.int64)
        np.cumsum(counts, out=before[1:])
        return donors.repeat(counts), before[starts], before[stops]

    def resample(self, column: int) -> None:
        """Give the column a new bootstrap sample."""
        observed = self._observed[column]
        drawn = observed[self._random.integers(len(observed), size=len(observed))]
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
