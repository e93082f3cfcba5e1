"""A statistic of the target in samples without gaps, such as a multiple imputation's copies."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from dist_sim.inference.adjusted import Adjusted
from dist_sim.inference.replicates import Refit, replicate_variance, values_in
from dist_sim.inference.rubin import Pooled, pool
from dist_sim.inference.statistics import Statistic, quantile
from dist_sim.inference.sums import Query, linearised, linearised_variance, value_of
from dist_sim.inference.variance import Estimate, VarianceEstimate
from dist_sim.support.level import critical_value
from dist_sim.support.notes import Note
from dist_sim.survey.survey import Design

# From a sample, a mean or total in it, and which one that is.
VarianceOf = Callable[[Adjusted, float, Query], VarianceEstimate]
NO_RESPONDENT = Note("There is no respondent in this domain.", code="no respondent")
ONE_UNIT = VarianceEstimate(
    message="There is no standard error: all respondents are in one sampling unit, so nothing "
    "shows how units differ."
)


def complete_variance(df: int, complete: Adjusted, value: float, query: Query) -> VarianceEstimate:
    """Imputation models ignore the weights, so replicates enter within each imputation."""
    if not df:
        return ONE_UNIT
    if (replicates := complete.design.replicates) is None:
        return VarianceEstimate(linearised_variance(complete, linearised(complete, query)), df)
    others = [
        Refit(replace(complete, design=Design(x), known_weights=x)) for x in replicates.weights
    ]
    return replicate_variance(value, values_in(others, query), replicates, df)


def pool_statistic(
    statistic: Statistic,
    copies: Iterable[tuple[Adjusted, Query]],
    variance_of: VarianceOf,
    is_proportion: bool,
) -> Pooled:
    values, spreads = [], []
    for complete, query in copies:
        if statistic.share is None:
            values.append(value_of(complete, query))
            spreads.append(variance_of(complete, values[-1], query))
        else:
            result, spread = woodruff_quantile(complete, statistic.share, query, variance_of)
            values.append(result.estimate)
            spreads.append(spread)
    return pool(np.array(values), spreads, is_proportion)


def woodruff_quantile(
    adjusted: Adjusted, share: float, query: Query, variance_of: VarianceOf
) -> tuple[Estimate, VarianceEstimate]:
    """The interval is that of the share below the quantile, mapped back to the target."""
    draws = adjusted.draws
    source = adjusted if draws is None else Adjusted.complete(draws[0], adjusted.design)
    assert source.final_weights is not None
    rows = query.within(source.responded)
    targets, weights = source.target[rows], source.final_weights[rows]
    query = query._replace(at_most=(value := quantile(targets, weights, share)))
    reached = value_of(adjusted, query)
    spread = variance_of(adjusted, reached, query)
    shares, message = spread.around(reached), spread.message
    low, high = (quantile(targets, weights, x) for x in (shares.ci_low, shares.ci_high))
    if math.isnan(high - low) and not math.isnan(shares.std_error):
        message = f"{message} Too few respondents lie beyond this quantile to bound it.".strip()
    std_error = (high - low) / (2 * critical_value(spread.df))
    return Estimate(value, std_error, low, high, message), VarianceEstimate(
        std_error**2, spread.df, message
    )
