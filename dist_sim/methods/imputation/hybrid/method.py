"""HYBRID: for each gap, the donors in its leaf with the nearest predictions."""

from dataclasses import dataclass

import numpy as np

from dist_sim.methods.imputation.chained import NO_DESIGN
from dist_sim.methods.imputation.gmice import ChainedTrees
from dist_sim.methods.imputation.hybrid.coding import CodedColumn
from dist_sim.methods.imputation.hybrid.linear import (
    Fitted,
    Regressions,
    cluster_effects,
    standardised,
)
from dist_sim.methods.imputation.hybrid.matching import Ranks, SortedDonors, copula_uniforms, pick
from dist_sim.methods.imputation.hybrid.tilting import tilts
from dist_sim.methods.imputation.kept_bins import KeptBins
from dist_sim.methods.imputation.ruled.equations import Equations, Pools
from dist_sim.survey.survey import Design
from dist_sim.survey.table import Table
from dist_sim.trees.core.coding import MAX_BINS
from dist_sim.trees.guide.chained import ChainTrees, TreeSteps

_MOST_PREDICTIONS = 8  # of the levels of one category
_BINS_PER_DEVIATION = 20
_NEAREST, _NEAREST_TO_TILT = 10, 16
_MANY_ROWS = 2000  # with fewer, products in the early passes gain too little for their time
_LARGEST_SHIFT = 0.5  # in normal scores; more would carry a gap far out into a skewed tail
_MOST_CLASSES = 12  # a number with more values is moved, and not tilted
# The copula's variances over the regression's. A draw from a few donors takes up only part of its
# correlation, and a class less than a number. With these, the variance between imputations matched
# the true one in the populations that HYBRID was tuned on.
_OF_NUMBER, _OF_CLASS = 3.0, 5.0


@dataclass(frozen=True)
class Hybrid(ChainedTrees):
    """HYBRID's settings. Its first pass is a good start, so it needs fewer than GMICE."""

    n_iterations: int = 4
    min_samples_leaf: int = 15

    models_see_weights = True

    def equations(
        self, table: Table, random: np.random.Generator, design: Design = NO_DESIGN
    ) -> Equations:
        return _HybridEquations(table, random, design, self.trees)


class _HybridEquations:
    """The trees see the table's columns, then any of the design, then one for each prediction."""

    def __init__(
        self,
        table: Table,
        random: np.random.Generator,
        design: Design,
        trees: ChainTrees,
        earlier: dict[int, CodedColumn] | None = None,
        bins: KeptBins | None = None,
    ) -> None:
        """`earlier` has the columns of a like table, by position, and takes those that differ."""
        self._bins = KeptBins()
        self._design, self._settings, self._earlier = design, trees, dict[int, CodedColumn]()
        self._n_own, table = len(table.names), _with_design(table, design)
        coded = _coded(table, {} if earlier is None else earlier)
        self._codings, self._gaps = [x.basis for x in coded], [x.gaps for x in coded]
        self._places, self._random = [x.places for x in coded], random
        self._ranks: dict[int, Ranks] = {}
        self._clusters = None if design.clusters is None else design.units(len(table))[0]
        counts = [x.n_outcomes for x, y in zip(self._codings, self._gaps, strict=True) if len(y)]
        self._n_spare = min(max(counts, default=0), _MOST_PREDICTIONS)
        scores = [x.scores for x in coded]
        levels = [
            y if x.is_nominal else None for x, y in zip(self._codings, table.levels, strict=True)
        ]
        spare = [np.arange(len(table)) % MAX_BINS] * self._n_spare
        names = (*table.names, *[""] * self._n_spare)
        seen = Table(np.array([*scores, *spare]).T, names, (*levels, *[None] * self._n_spare))
        self._trees = TreeSteps(seen, random, trees, bins)
        self._regressions = Regressions(self._codings, self._places)
        self._n_bins, self._resample = min(len(table), MAX_BINS), trees.resample

    def restarted(self, table: Table) -> Equations:
        """A chain restarts for each filter, and few columns change from one to the next."""
        return _HybridEquations(
            table, self._random, self._design, self._settings, self._earlier, self._bins
        )

    def put(self, column: int, rows: np.ndarray, values: np.ndarray) -> None:
        coding = self._codings[column]
        places = coding.places(values)
        self._trees.put(column, rows, coding.scores[places])
        self._regressions.put(column, rows, places)

    def pools(self, column: int, barred: np.ndarray, is_early: bool) -> Pools:
        n_columns, coding, gaps = len(self._codings), self._codings[column], self._gaps[column]
        mask = np.ones(n_columns + self._n_spare, bool)
        mask[: self._n_own], mask[self._n_own : n_columns] = barred, False
        if self._resample:  # anew in each pass, so that the chains differ by no more than they move
            self._trees.resample(column)
        observed = self._trees.observed(column, is_early)
        if not coding.n_outcomes:  # a constant
            return Pools(*self._trees.leaves(column, mask, observed))
        fitted = self._fit(column, mask, observed, is_early)
        scores = standardised(fitted.predictions, self._n_spare, fitted.rows)
        mask[n_columns : n_columns + len(scores)] = False
        bins = (scores * _BINS_PER_DEVIATION + self._n_bins / 2).clip(0, self._n_bins - 1)
        for offset, own in enumerate(bins.astype(np.uint8)):
            self._trees.put_codes(n_columns + offset, own)
        donors, starts, stops = self._trees.leaves(column, mask, observed)
        ranked = SortedDonors.of(donors, starts, stops, scores[0])
        if coding.is_nominal or len(coding.distinct) <= _MOST_CLASSES:
            if is_early:
                return ranked.around_gaps(gaps, starts, _NEAREST)
            pools = ranked.around_gaps(gaps, starts, _NEAREST_TO_TILT)
            return pools._replace(picks=self._pick_class(column, pools, ranked, fitted))
        pools = ranked.around_gaps(gaps, starts, _NEAREST)
        return pools._replace(picks=self._pick_number(column, pools, fitted, is_early))

    def _fit(self, column: int, barred: np.ndarray, observed: np.ndarray, is_early: bool) -> Fitted:
        outcomes = self._regressions.outcomes(column)
        has_products = not is_early or len(observed) >= _MANY_ROWS
        known, gaps = np.sort(observed), self._gaps[column]
        fitted = self._regressions.fit(outcomes, barred, known, gaps, column, has_products)
        if self._clusters is not None:
            is_known = np.zeros(len(self._clusters), bool)
            is_known[observed] = True
            for own, outcome in zip(fitted.predictions, outcomes, strict=True):
                own += cluster_effects(outcome - own, is_known, self._clusters)
        return fitted

    def _uniforms(self, fitted: Fitted, n_gaps: int, emphasis: float) -> np.ndarray:
        if not self._resample:
            return self._random.random(n_gaps)
        return copula_uniforms(fitted.errors_of_last(n_gaps) * emphasis**0.5, self._random)

    def _pick_number(self, column: int, pools: Pools, fitted: Fitted, is_early: bool) -> np.ndarray:
        """Draw a donor, and move its value by as much as its prediction differs from the gap's."""
        gaps, random, (predicted,) = self._gaps[column], self._random, fitted.predictions
        places = self._places[column]
        if column not in self._ranks:
            self._ranks[column] = Ranks.of(self._codings[column].scores[places], random)
        ranks = self._ranks[column]
        if is_early:
            donors = pools.donors[random.integers(pools.starts, pools.stops)]
        else:
            uniforms = self._uniforms(fitted, len(gaps), _OF_NUMBER)
            donors = pick(pools, ranks.places, uniforms, random)
        # Where all donors agree, as on an amount of 0 among those who have none, nothing moves.
        values = places[pools.donors]
        n_changes = np.append(0, np.cumsum(values[1:] != values[:-1]))
        varies = n_changes[pools.stops - 1] > n_changes[pools.starts]
        shifts = (predicted[gaps] - predicted[donors]).clip(-_LARGEST_SHIFT, _LARGEST_SHIFT)
        return ranks.moved(donors, shifts * varies)

    def _pick_class(
        self, column: int, pools: Pools, ranked: SortedDonors, fitted: Fitted
    ) -> np.ndarray:
        coding, places, n_gaps = self._codings[column], self._places[column], len(pools.starts)
        counts = np.bincount(places[ranked.donors], minlength=len(coding.scores))
        # The rarest of many levels share a class. Unordered classes line up at random.
        common = np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts), _MOST_CLASSES)]
        order = common[np.argsort(coding.scores[common])]
        order = self._random.permutation(order) if coding.is_nominal else order
        classes = np.full(len(counts), -1)
        classes[order] = range(len(order))
        classes = np.where(classes < 0, len(common), classes)[places]
        within = np.empty(len(places), np.int64)
        within[fitted.rows] = np.arange(len(fitted.rows))
        main = fitted.matrix[: fitted.n_main]
        odds = tilts(
            ranked.around_donors(_NEAREST_TO_TILT),
            classes[ranked.donors],
            main.take(within[ranked.donors], axis=1),
            main[:, main.shape[1] - n_gaps :],
        )
        return pick(pools, classes, self._uniforms(fitted, n_gaps, _OF_CLASS), self._random, odds)


def _coded(table: Table, known: dict[int, CodedColumn]) -> list[CodedColumn]:
    for place, values in enumerate(table.columns()):
        if place not in known or not known[place].holds(values):
            known[place] = CodedColumn.of(values, table.levels[place])
    return [known[place] for place in range(len(table.names))]


def _with_design(table: Table, design: Design) -> Table:
    """Add the weights and the strata as predictors, unless the table has them already."""
    for values, is_category in (design.weights, False), (design.strata, True):
        if values is not None and not (table.values == values[:, None]).all(axis=0).any():
            labels = tuple(map(str, range(values.max() + 1))) if is_category else None
            table = table.joined(Table(values[:, None], ("",), (labels,)))
    return table
