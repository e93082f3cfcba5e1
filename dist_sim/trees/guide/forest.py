"""GUIDE forests: unpruned trees on bootstrap samples of binned predictors.

A tree depends on the seed and its own number alone, and predictions add the trees in order, so a
forest is the same to the bit however its trees were shared out.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from dist_sim.support.workers import SERIAL, Workers
from dist_sim.survey.table import Table
from dist_sim.trees.core.coding import code_table
from dist_sim.trees.core.settings import ForestSettings
from dist_sim.trees.core.structure import NODES
from dist_sim.trees.core.tally import make_target
from dist_sim.trees.guide.forest_routes import places_by_leaf, route_batches
from dist_sim.trees.guide.forest_tree import TREES_PER_RING, GrownTrees, grow_batch, make_grower
from dist_sim.trees.guide.leaves import Groups, Leaves, add_to_rows, leaf_sums
from dist_sim.trees.simd.bits import independent_seeds

_BATCH_ROWS = 1 << 20  # of all the trees that share one allocation
_MOST_KEPT = 1 << 26  # rows times trees. Beyond 270 MB, leaves are found anew for each use.
_NO_ROWS = np.empty(0, np.int64)


@dataclass(frozen=True)
class _ForestJob:
    rows: np.ndarray
    target: np.ndarray
    n_classes: int
    settings: ForestSettings
    seeds: np.ndarray
    weights: np.ndarray | None
    clusters: np.ndarray | None


@dataclass(frozen=True)
class Forest:
    """Predictions have a column for each of over two classes, and otherwise one column."""

    batches: list[GrownTrees]
    target: np.ndarray
    n_classes: int

    def predict(self, table: Table) -> np.ndarray:
        """The mean over all trees."""
        return self.out_of_bag(table, _NO_ROWS)

    def out_of_bag(self, table: Table, training_rows: np.ndarray) -> np.ndarray:
        """The mean over the trees that did not draw the row, or NaN if all did.

        `training_rows` are the rows of `table` that the forest was fitted to, in that order.
        """
        places, units = places_by_leaf(table, self.batches[0]), np.arange(len(table))
        sums = np.zeros((len(self._means[0]), len(table)))
        routed = route_batches(self.batches, table, places, units, training_rows)
        for means, arrivals in zip(self._means, routed, strict=True):
            for output, values in enumerate(means):
                add_to_rows(arrivals, values, sums[output])
        n_trees = self._n_trees(units, training_rows)
        return (sums[:, places] / np.where(n_trees > 0, n_trees, np.nan)).T

    def leaves(
        self, table: Table, training_rows: np.ndarray = _NO_ROWS, clusters: np.ndarray | None = None
    ) -> Leaves:
        """To predict as `out_of_bag` does, but for any outcomes and weights.

        With the `clusters` of all rows, a row's trees are those that drew none of its cluster.
        """
        units = np.arange(len(table)) if clusters is None else clusters
        places = places_by_leaf(table, self.batches[0])
        batches = partial(self._pairs, table, places, units, training_rows)
        n_trees = self._n_trees(units, training_rows)
        if n_trees.sum() > _MOST_KEPT:
            return Leaves(batches, places, n_trees)
        return Leaves(list(batches()).copy, places, n_trees)

    @property
    def n_leaves(self) -> np.ndarray:
        return np.concatenate([(batch.trees.used[:, NODES] + 1) // 2 for batch in self.batches])

    def _pairs(
        self, table: Table, places: np.ndarray, units: np.ndarray, training_rows: np.ndarray
    ) -> Iterator[tuple[Groups, Groups]]:
        routed = route_batches(self.batches, table, places, units, training_rows)
        return zip((batch.bags for batch in self.batches), routed, strict=True)

    def _n_trees(self, units: np.ndarray, training_rows: np.ndarray) -> np.ndarray:
        n_trees, training_units = np.full(len(units), len(self.n_leaves)), units[training_rows]
        for trees, bags in self.batches if len(training_rows) else []:
            ends = bags.starts[np.cumsum((trees.used[:, NODES] + 1) // 2)]
            for drawn in np.split(training_units[bags.rows], ends[:-1]):
                n_trees[drawn] -= 1  # once for a unit, however often it is listed
        return n_trees[units]

    @cached_property
    def _means(self) -> list[np.ndarray]:
        """The leaves' mean outcomes, as `[output, leaf]` for each batch of trees."""
        outcomes = self.target[None]
        if self.n_classes > 2:
            outcomes = (outcomes == np.arange(self.n_classes)[:, None]) * 1.0
        ones = np.ones(len(self.target))
        return [
            np.array([leaf_sums(bags, x) for x in outcomes]) / leaf_sums(bags, ones)
            for _, bags in self.batches
        ]


def fit_forest(
    table: Table,
    rows: np.ndarray,
    target: np.ndarray,
    n_classes: int,
    settings: ForestSettings,
    seed: int,
    workers: Workers = SERIAL,
    weights: np.ndarray | None = None,
    clusters: np.ndarray | None = None,
) -> Forest:
    """Fit `target`. It has an entry for each of `rows`, as have any `weights`, which then choose
    the splits, and any `clusters`, which a tree then draws whole."""
    seeds, target = independent_seeds(seed, settings.n_estimators), np.array(target, np.float64)
    job = _ForestJob(rows, target, n_classes, settings, seeds, weights, clusters)
    rings = np.split(seeds, range(TREES_PER_RING, len(seeds), TREES_PER_RING))
    shares = np.array_split(np.arange(len(rings)), min(workers.width, len(rings)))
    jobs = [replace(job, seeds=np.concatenate([rings[x] for x in share])) for share in shares]
    batches = [batch for part in workers.map(_grow_job, table, jobs) for batch in part]
    return Forest(batches, target, n_classes)


def _grow_job(table: Table, job: _ForestJob) -> list[GrownTrees]:
    # Nodes keep their rows in the order of the target. Stored so, they are read from front to back.
    order = np.argsort(job.target, kind="stable")
    coded = code_table(table.take(job.rows[order]), binned=True)
    weights = None if job.weights is None else job.weights[order]
    target = make_target(job.target[order], job.n_classes, weights)
    grower = make_grower(coded, order, target, job.settings, job.clusters)
    size = TREES_PER_RING * min(max(_BATCH_ROWS // (TREES_PER_RING * len(table)), 1), 10)
    return [grow_batch(grower, x) for x in np.split(job.seeds, range(size, len(job.seeds), size))]
