"""An estimand on one table without gaps, with the variance that the design gives it."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from dist_sim.inference.bootstrap import DEFAULT_REPLICATES, resample, variance_over_resamples
from dist_sim.inference.replicates import replicate_variance
from dist_sim.inference.variance import VarianceEstimate, design_df, variance_of_sum
from dist_sim.support.errors import MethodFailure, is_machine_fault
from dist_sim.survey.survey import Design


class TermEstimates(NamedTuple):
    """A value for each term, which is NaN if the table does not determine it.

    `scores[row, term]` is the linearisation, if there is one: a term's error is about the sum of
    its scores. `model_variances` hold for independent rows of equal weight, if the model is true.
    """

    values: np.ndarray
    scores: np.ndarray | None = None
    model_variances: np.ndarray | None = None


# From positions in the table, with any repeats, and a weight for each of those.
Evaluator = Callable[[np.ndarray, np.ndarray], TermEstimates]


class Weighting(NamedTuple):
    """How the rows of a sample count: `weights`, which are 0 for a row that is left out.

    `replicates` are the same weights for each of the design's replicates, or None for one that
    failed. `chances` are those of not being left out: a finite population correction does not
    shrink the variance that this second phase adds.
    """

    design: Design
    weights: np.ndarray
    replicates: Iterable[np.ndarray | None] = ()
    chances: np.ndarray | float = 1.0

    @classmethod
    def of_all(cls, design: Design, n_rows: int) -> "Weighting":
        replicates = () if design.replicates is None else design.replicates.weights
        return cls(design, design.weights_for(n_rows), replicates)


def estimate_under(
    weighting: Weighting,
    evaluate: Evaluator,
    places: np.ndarray,
    seed: int,
    n_resamples: int = 0,
    model_based: bool = False,
) -> tuple[np.ndarray, list[VarianceEstimate]]:
    """Each term's value and variance. `places` has each row's position for `evaluate`, or -1.

    The variance comes from the design's replicates, or else from the linearisation, or else from
    Rao and Wu's bootstrap with the weights held fixed. With `model_based` it is a model's own.
    """
    design, weights, replicates, chances = weighting
    used = (weights != 0) & (places >= 0)
    if not used.any():
        raise MethodFailure("No row has all the columns that this estimand reads.")
    found = evaluate(places[used], weights[used])
    df = design_df(design, used)
    if not df:
        return found.values, [VarianceEstimate(message=_ONE_UNIT)] * len(found.values)
    if found.scores is not None:
        df = max(df + 1 - int(np.isfinite(found.values).sum()), 1)  # as in R's svyglm and lm
    if model_based and found.model_variances is not None:
        return found.values, [VarianceEstimate(x, df) for x in found.model_variances]
    rows, shares = np.arange(len(weights)), design.sampled_share
    if design.replicates is not None:
        others = _values_under(((rows, x) for x in replicates), evaluate, places, found)
        spreads = [
            replicate_variance(value, column, design.replicates, df)
            for value, column in zip(found.values, others.T, strict=True)
        ]
        return found.values, [_IGNORES_WEIGHTS if x.variance == 0 else x for x in spreads]
    if found.scores is not None:
        scores = np.zeros((len(weights), len(found.values)))
        scores[used] = found.scores
        second_phase = 0 if shares is None else shares * (1 - chances)
        own = scores.T if design.steps is None else map(design.steps.of_response, scores.T)
        variances = [
            variance_of_sum(x, design) + np.sum(second_phase * y**2)
            for x, y in zip(scores.T, own, strict=True)
        ]
        return found.values, [VarianceEstimate(float(x), df) for x in variances]
    random, count = np.random.default_rng(seed), n_resamples or DEFAULT_REPLICATES
    drawn = (_resampled(weighting, random) for _ in range(count))
    correction = 1 if shares is None else 1 - design.mean(shares * chances)
    others = _values_under(drawn, evaluate, places, found)
    spreads = [variance_over_resamples(x, df) for x in others.T]
    return found.values, [x._replace(variance=correction * x.variance) for x in spreads]


_ONE_UNIT = "There is no standard error: all rows that count are in one sampling unit."
_IGNORES_WEIGHTS = VarianceEstimate(
    message="There is no standard error: every replicate gives the same value. Use the weights."
)


def _resampled(
    weighting: Weighting, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray | None]:
    """The rows that count still stand for the whole resample, or add up to the totals."""
    design, n_rows = weighting.design, len(weighting.weights)
    rows, relative = resample(design, n_rows, random)
    if not relative.any():
        return rows, None
    base = design.weights_for(n_rows)
    resampled = relative * base.mean()
    weights = resampled * (weighting.weights / np.where(base != 0, base, 1))[rows]
    weights = weights * resampled.sum() / (weights.sum() or 1)
    return rows, weights if design.steps is None else design.steps.again(rows, weights)


def _values_under(
    variants: Iterable[tuple[np.ndarray, np.ndarray | None]],
    evaluate: Evaluator,
    places: np.ndarray,
    found: TermEstimates,
) -> np.ndarray:
    """`values[variant, term]`, with NaN for a variant that fails."""
    values = []
    for rows, weights in variants:
        values.append(np.full(len(found.values), np.nan))
        if weights is None:
            continue
        used = (weights != 0) & (places[rows] >= 0)
        try:
            values[-1] = evaluate(places[rows[used]], weights[used]).values
        except Exception as error:  # counted in the message; it must not cost the estimate itself
            if is_machine_fault(error):
                raise
    return np.where(np.isfinite(values), values, np.nan)
