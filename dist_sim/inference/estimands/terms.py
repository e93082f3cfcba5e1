"""A model or a function, estimated from what a method made of a sample with gaps."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from dist_sim.files.names import listing
from dist_sim.inference.analysis import Analysis
from dist_sim.inference.estimands.protocol import Key
from dist_sim.inference.estimands.sampling_error import Evaluator, Weighting, estimate_under
from dist_sim.inference.rubin import UNDETERMINED, Pooled, pool
from dist_sim.inference.variance import Estimate, VarianceEstimate
from dist_sim.methods.adjustment import ImputedDraws, ImputedMeans, InverseWeights
from dist_sim.methods.registry import OF_WHOLE_SAMPLE, Trait, able_to
from dist_sim.support.errors import InputError, MethodFailure, Unsuitable
from dist_sim.support.notes import warning
from dist_sim.survey.cells import is_gap, not_asked
from dist_sim.survey.survey import Design
from dist_sim.survey.table import Table


class TermsEstimand:
    """An estimand whose `terms` are computed together from the `columns` that it reads.

    `name` is its entry in the column `statistic`, and `notes` warn of how it was written. If it
    `stacks_copies`, `on` takes all completed copies as one table, as in release 1.2.
    """

    name: Any
    columns: Any
    terms: Any
    notes: Any = ()
    stacks_copies: Any = False

    def on(self, table: Table) -> Evaluator:
        """Prepare a table that has the columns, and no gaps in them."""
        raise NotImplementedError

    def fixed_on(self, table: Table) -> Self:
        """With the same terms, and any knots, scales and bases taken from this table."""
        return self

    @property
    def keys(self) -> tuple[Key, ...]:
        return tuple(Key(self.name, term=term) for term in self.terms)

    def true_values(self, table: Table, weights: np.ndarray) -> list[float]:
        asked = np.count_nonzero(not_asked(table.select(self.columns).values), axis=1) == 0
        try:
            evaluate = self.on(table if asked.all() else table.take(asked))
            return evaluate(np.arange(asked.sum()), weights[asked]).values.tolist()
        except MethodFailure as failure:
            raise InputError(f"{self.name} has no true value. {failure}") from None

    def from_fit(
        self, analysis: Analysis, variables: Table, target: str, keeps_basis: bool
    ) -> list[Estimate]:
        table, adjusted = variables.select(self.columns), analysis.adjusted
        seed, notes = analysis.context.branch("estimand").seed, list(self.notes)
        gaps = is_gap(table.values) & (adjusted.weights != 0)[:, None]
        gappy = [name for name, column in zip(table.names, gaps.T, strict=True) if column.any()]
        if gappy and analysis.is_multiple_imputation:
            copies = completed_copies(analysis, table, target)
            own = self if keeps_basis else self.fixed_on(copies[0])
            pooled = own._pooled(copies, adjusted.design, seed, analysis.n_resamples)
            results = [x.as_estimate() for x in pooled]
            if unseen := [
                x for x in table.names if x not in (target, *analysis.sample.table.names)
            ]:
                notes.append(weakened(unseen))
        else:
            weighting = _weighting(analysis, is_gap(table.values).sum(axis=1) == 0, gappy, target)
            ((evaluate, places),) = self._prepared([table], adjusted.weights != 0)
            values, spreads = estimate_under(
                weighting, evaluate, places, seed, analysis.n_resamples
            )
            results = list(map(VarianceEstimate.around, spreads, values.tolist()))
        return [
            replace(x, message=" ".join([x.message, *notes]).strip())
            if np.isfinite(x.estimate)
            else Estimate(np.nan, message=UNDETERMINED)
            for x in results
        ]

    def from_copies(
        self, copies: Sequence[Table], design: Design, seed: int, n_resamples: int
    ) -> list[Pooled]:
        """Without a design, a model's variances are its own, as in R's lm and glm, and otherwise
        those of svyglm. Rows that still have a gap are left out."""
        parts = design.weights, design.strata, design.clusters, design.sampled_share
        is_plain = all(x is None for x in (*parts, design.replicates))
        tables = [copy.select(self.columns) for copy in copies]
        return self._pooled(tables, design, seed, n_resamples, is_plain)

    def _pooled(
        self,
        copies: Sequence[Table],
        design: Design,
        seed: int,
        n_resamples: int,
        model_based: bool = False,
    ) -> list[Pooled]:
        weighting = Weighting.of_all(design, len(copies[0]))
        found = [
            estimate_under(weighting, evaluate, places, seed, n_resamples, model_based)
            for evaluate, places in self._prepared(copies, weighting.weights != 0)
        ]
        values, spreads = zip(*found, strict=True)
        return list(map(pool, np.transpose(values), zip(*spreads, strict=True)))

    def _prepared(
        self, copies: Sequence[Table], counted: np.ndarray
    ) -> Iterator[tuple[Evaluator, np.ndarray]]:
        """For each copy, the estimand on its rows that count, and each row's place among those."""
        for group in [copies] if self.stacks_copies else ([copy] for copy in copies):
            values = np.vstack([copy.values for copy in group])
            kept = ~np.isnan(values).any(axis=1) & np.tile(counted, len(group))
            if not kept.any():
                raise MethodFailure("No row has all the columns that this estimand reads.")
            evaluate = self.on(group[0].with_values(values[kept]))
            places = np.where(kept, np.cumsum(kept) - 1, -1)
            yield from ((evaluate, own) for own in np.split(places, len(group)))


def weakened(unseen: Sequence[str]) -> str:
    return warning(f"{listing(unseen)} is not a predictor, so imputation weakens its effect.")


def unsuitable(reason: str, needs_copies: bool) -> Unsuitable:
    able = able_to(Trait.COPIES) + ([] if needs_copies else able_to(Trait.MODELS))
    return Unsuitable(
        f"This method {reason}. These can give the estimand: {', '.join(able)}, and SIM from the "
        "complete cases."
    )


def completed_copies(analysis: Analysis, table: Table, target: str) -> list[Table]:
    """`table`, once for each of the method's imputations."""
    adjustment, counted = analysis.adjusted.adjustment, analysis.adjusted.weights != 0
    assert isinstance(adjustment, ImputedDraws)
    filled = {**adjustment.filled, target: adjustment.draws}
    copies = [table.with_values(table.values.copy()) for _ in adjustment.draws]
    for name in table.names:
        gaps = is_gap(table.column(name)) & counted
        if gaps.any() and name not in filled:
            raise Unsuitable(
                f"{name} has gaps, and the method cannot fill them, since it is not a predictor. "
                "Add it to the variable set, or take the complete cases with SIM."
            )
        for copy, values in zip(copies, filled.get(name, ()), strict=False):
            copy.column(name)[gaps] = values[gaps]
        if is_gap(copies[0].column(name)[gaps]).any():
            raise MethodFailure(f"The sample has no observed value of {name}.")
    return copies


def _weighting(
    analysis: Analysis, complete: np.ndarray, gappy: list[str], target: str
) -> Weighting:
    adjusted, design = analysis.adjusted, analysis.adjusted.design
    everyone = Weighting.of_all(design, len(complete))
    # Calibrated final weights serve every estimand, since only they add up to the totals.
    is_calibrated = design.totals is not None and adjusted.final_weights is not None
    is_sim = Trait.COMPLETE_CASES in analysis.traits
    is_own = analysis.traits is OF_WHOLE_SAMPLE
    is_own_weighting = is_own and isinstance(adjusted.adjustment, InverseWeights)
    if not (gappy or is_calibrated or is_own_weighting):
        return everyone
    if is_sim and not is_calibrated:
        weights, *replicates = (
            x * complete * x.sum() / (x[complete].sum() or 1)
            for x in (everyone.weights, *everyone.replicates)
            if x is not None
        )
        # Under the user's own design, complete cases are a domain, as they are in R.
        chances = 1.0 if design.is_declared else design.mean(complete)
        return Weighting(design, weights, replicates, chances)
    others = listing([name for name in gappy if name != target])
    counted = adjusted.factors != 0 if is_own_weighting else adjusted.responded
    if not is_sim and not complete[counted].all():
        raise unsuitable(f"treats the gaps of {target} alone, and {others} has gaps too", True)
    if isinstance(adjusted.adjustment, ImputedMeans) or adjusted.final_weights is None:
        kind = "means" if adjusted.draws is None else "once, within broad cells"
        raise unsuitable(f"imputes {kind}, which distorts spreads and slopes", False)
    if design.replicates is not None and adjusted.adjustment.ignores_weights:
        raise Unsuitable("Replicate weights need a method with a `weights` argument.")
    refits = [] if design.replicates is None else analysis.refits
    weights = adjusted.final_weights
    implied = np.clip(everyone.weights / np.where(weights == 0, 1, weights), 0, 1)
    others_weights = [x.adjusted.final_weights if x.adjusted else None for x in refits]
    return Weighting(
        design, weights, others_weights, design.steps.chances if design.steps else implied
    )
