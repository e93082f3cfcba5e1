"""A model or a function, estimated from what a method made of a sample with gaps."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from dist_sim.files.names import listing
from dist_sim.inference.analysis import Analysis
from dist_sim.inference.estimands.protocol import Estimand, Evaluator
from dist_sim.inference.estimands.sampling_error import Weighting, estimate_under
from dist_sim.inference.rubin import pool
from dist_sim.inference.variance import Estimate, Spread
from dist_sim.methods.adjustment import ImputedDraws, ImputedMeans, OwnEstimate
from dist_sim.methods.registry import Trait, able_to
from dist_sim.support.errors import MethodFailure, Unsuitable
from dist_sim.survey.cells import is_gap
from dist_sim.survey.survey import Design
from dist_sim.survey.table import Table

UNDETERMINED = (
    "The sample does not determine this term: a level is absent, columns repeat each other, or "
    "they separate the outcomes."
)


def estimate_terms(
    analysis: Analysis, estimand: Estimand, variables: Table, target: str, keeps_basis: bool
) -> list[Estimate]:
    """`variables` has the estimand's columns for the sample's rows, with their gaps.

    Knots, scales and bases come from the first completed copy, if there is one. A study
    `keeps_basis`, since its truth is on the estimand's own.
    """
    table, design = variables.select(estimand.columns), analysis.adjusted.design
    adjustment, seed = analysis.adjusted.adjustment, analysis.context.branch("estimand").seed
    gaps = is_gap(table.values) & (analysis.adjusted.weights != 0)[:, None]
    gappy = [name for name, column in zip(table.names, gaps.T, strict=True) if column.any()]
    if isinstance(adjustment, OwnEstimate):
        raise unsuitable("returns a number, and so gives the overall mean alone", gappy != [target])
    note = ""
    if gappy and analysis.is_multiple_imputation:
        copies = completed_copies(analysis, table, target)
        estimand = estimand if keeps_basis else estimand.fixed_on(copies[0])
        values, spreads = over_copies(estimand, copies, design, seed, analysis.n_resamples)
        results = rubins_rules(values, spreads)
        if unseen := [x for x in table.names if x not in (target, *analysis.sample.table.names)]:
            note = (
                f"Warning: {listing(unseen)} is not a predictor, so imputation weakens its effect."
            )
    else:
        complete = ~np.isnan(table.values).any(axis=1)
        weighting = _weighting(analysis, is_gap(table.values).sum(axis=1) == 0, gappy, target)
        complete &= analysis.adjusted.weights != 0
        if not complete.any():
            raise MethodFailure("No row has all the columns that this estimand reads.")
        evaluate, places = estimand.on(table.take(complete)), _places(complete)
        value, spread = estimate_under(weighting, evaluate, places, seed, analysis.n_resamples)
        results = list(zip(value, spread, strict=True))
    note = " ".join([*estimand.notes, note]).strip()
    return [_estimate(value, spread, note) for value, spread in results]


def _estimate(value: float, spread: Spread, note: str) -> Estimate:
    if not np.isfinite(value):
        return Estimate(np.nan, message=UNDETERMINED)
    return replace(spread.around(float(value)), message=f"{spread.message} {note}".strip())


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


def over_copies(
    estimand: Estimand,
    copies: Sequence[Table],
    design: Design,
    seed: int,
    n_resamples: int = 0,
    model_based: bool = False,
) -> tuple[np.ndarray, list[list[Spread]]]:
    """The values and variances in each completed copy. Rows that still have a gap are left out."""
    weighting = Weighting.of_all(design, len(copies[0]))
    found = [
        estimate_under(weighting, evaluate, places, seed, n_resamples, model_based)
        for evaluate, places in _prepared(estimand, copies, weighting.weights != 0)
    ]
    return np.array([x for x, _ in found]), [x for _, x in found]


def _prepared(
    estimand: Estimand, copies: Sequence[Table], counted: np.ndarray
) -> Iterator[tuple[Evaluator, np.ndarray]]:
    """For each copy, the estimand on its rows that count, and each row's place among those."""
    for group in [copies] if estimand.stacks_copies else ([copy] for copy in copies):
        values = np.vstack([copy.values for copy in group])
        kept = ~np.isnan(values).any(axis=1) & np.tile(counted, len(group))
        if not kept.any():
            raise MethodFailure("No row has all the columns that this estimand reads.")
        evaluate = estimand.on(group[0].with_values(values[kept]))
        yield from ((evaluate, places) for places in np.split(_places(kept), len(group)))


def rubins_rules(values: np.ndarray, spreads: list[list[Spread]]) -> list[tuple[float, Spread]]:
    """For each term, from `values[imputation, term]`."""
    if len(values) == 1:
        alone = Spread(message="A standard error takes at least two imputations.")
        return [(value, alone) for value in values[0]]
    by_term = zip(values.T, zip(*spreads, strict=True), strict=True)
    return [(float(own.mean()), pool(own.tolist(), within)) for own, within in by_term]


def _places(kept: np.ndarray) -> np.ndarray:
    return np.where(kept, np.cumsum(kept) - 1, -1)


def _weighting(
    analysis: Analysis, complete: np.ndarray, gappy: list[str], target: str
) -> Weighting:
    adjusted, design = analysis.adjusted, analysis.adjusted.design
    everyone = Weighting.of_all(design, len(complete))
    # Calibrated final weights serve every estimand, since only they add up to the totals.
    is_calibrated = design.totals is not None and adjusted.final_weights is not None
    is_sim = Trait.COMPLETE_CASES in analysis.traits
    if not gappy and not is_calibrated:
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
    if not is_sim and not complete[adjusted.responded].all():
        raise unsuitable(f"treats the gaps of {target} alone, and {others} has gaps too", True)
    if isinstance(adjusted.adjustment, ImputedMeans) or adjusted.final_weights is None:
        kind = "means" if adjusted.draws is None else "once, within broad cells"
        raise unsuitable(f"imputes {kind}, which distorts spreads and slopes", False)
    refits = [] if design.replicates is None else analysis.refits
    weights = adjusted.final_weights
    implied = np.clip(everyone.weights / np.where(weights == 0, 1, weights), 0, 1)
    others_weights = [x.adjusted.final_weights if x.adjusted else None for x in refits]
    return Weighting(
        design, weights, others_weights, design.steps.chances if design.steps else implied
    )
