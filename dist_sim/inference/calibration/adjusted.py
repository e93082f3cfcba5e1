"""The step after a method's own: calibrate what it gave, in the sample and in each refit.

A method with final weights has those calibrated. For one that only imputes, every row has a value,
so the design weights of all rows are calibrated.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dist_sim.inference.adjusted import NEGLIGIBLE, Adjusted
from dist_sim.inference.calibration.scores import CalibrationSteps
from dist_sim.inference.calibration.weights import calibrate, try_calibrating
from dist_sim.inference.replicates import Refit
from dist_sim.methods.adjustment import ImputedMeans, OwnEstimates
from dist_sim.support.errors import Unsuitable
from dist_sim.survey.survey import Design
from dist_sim.survey.totals import Totals


def calibrate_sample(full: Adjusted, refits: Sequence[Refit]) -> tuple[Adjusted, list[Refit]]:
    """`refits` are those of the design's replicates, if the method takes any.

    Raises UnmetTotals if the sample or any replicate cannot be calibrated.
    """
    totals, replicates = full.design.totals, full.design.replicates
    assert totals is not None
    if isinstance(full.adjustment, OwnEstimates):
        raise Unsuitable("This method returns estimates, so it has no weights to calibrate.")
    start = _start(full) * _unit(full)
    starts = [start if x.adjusted is None else _start(x.adjusted) for x in refits]
    if replicates is not None and full.final_weights is None:
        starts = list(replicates.weights)
    weights, *others = calibrate(totals, [start, *starts])
    found = _with_weights(full, weights, totals)
    if replicates is not None and full.final_weights is None:
        replicates = replace(replicates, weights=np.array(others))
        found = replace(found, design=replace(found.design, replicates=replicates))
    return found, [
        Refit(x.adjusted and _with_weights(x.adjusted, own))
        for x, own in zip(refits, others, strict=False)
    ]


def calibrate_design(design: Design, n_rows: int) -> Design:
    """The design weights of all rows, and their replicates, before any method sees them."""
    complete = Adjusted(np.zeros(n_rows), design, ImputedMeans(np.zeros(n_rows)))
    found = calibrate_sample(complete, [])[0].design
    return replace(found, totals=None, steps=None, earlier=found.steps)


def calibrate_variant(variant: Refit, full: Adjusted, scale: float = 1) -> Refit:
    """A bootstrap sample, or another adjustment of the `full` one, with weights that are `scale`
    times too small. If it cannot be calibrated, it has failed."""
    adjusted, positions = variant
    if adjusted is None or full.design.totals is None:
        return Refit(adjusted and with_balance(adjusted), positions)
    totals = full.design.totals.take(positions)
    weights = try_calibrating(totals, _start(adjusted) * scale * _unit(full))
    if weights is None:
        return Refit(None)
    return Refit(_with_weights(adjusted, weights, totals if positions is None else None), positions)


def with_balance(adjusted: Adjusted) -> Adjusted:
    """Without totals, a variance need only know what the method's own weights balance."""
    if adjusted.balanced is None:
        return adjusted
    steps = _steps(adjusted, _start(adjusted), None)
    return replace(adjusted, design=replace(adjusted.design, steps=steps))


def _unit(full: Adjusted) -> float:
    """Without design weights, each row starts as an equal part of the population."""
    assert full.design.totals is not None
    size = full.design.totals.size
    return size / len(full.target) if size and full.design.weights is None else 1.0


def _start(adjusted: Adjusted) -> np.ndarray:
    weights = adjusted.final_weights
    return adjusted.design.weights_for(len(adjusted.target)) if weights is None else weights


def _with_weights(
    adjusted: Adjusted, weights: np.ndarray, totals: Totals | None = None
) -> Adjusted:
    """With `totals`, its linearised variance allows for the calibration."""
    steps = None if totals is None else _steps(adjusted, weights, totals)
    if adjusted.final_weights is None:
        return replace(adjusted, design=replace(adjusted.design, weights=weights, steps=steps))
    own, counted = adjusted.adjustment, weights != 0
    # A respondent that a replicate deletes can still lend its value, under a negligible weight.
    base = np.where(counted & (adjusted.weights == 0), NEGLIGIBLE, adjusted.weights)
    base = base * weights.sum() / base.sum()
    adjustment = own.as_weighting(base / np.where(counted, weights, 1))
    adjustment = replace(
        adjustment, message=own.message, warnings=own.warnings, ignores_weights=own.ignores_weights
    )
    design = replace(adjusted.design, weights=base, steps=steps)
    return Adjusted(np.where(counted, adjusted.target, np.nan), design, adjustment, weights)


def _steps(adjusted: Adjusted, after: np.ndarray, totals: Totals | None) -> CalibrationSteps:
    n_rows, adjustment = len(after), adjusted.adjustment
    design, before = adjusted.design.weights_for(n_rows), _start(adjusted)
    balanced = np.empty((0, n_rows))
    if not np.array_equal(before != 0, design != 0):
        known = [x for x in (adjustment.fitted, adjusted.balanced) if x is not None]
        balanced = np.vstack([np.ones(n_rows), *known])
        balanced /= np.abs(balanced).max(axis=1, keepdims=True).clip(np.finfo(float).tiny)
    return CalibrationSteps(design, before, after, totals, balanced)
