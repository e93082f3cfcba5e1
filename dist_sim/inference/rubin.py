"""Rubin's rules: the uncertainty of an estimate from several completed samples."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dist_sim.inference.variance import Estimate, VarianceEstimate, on_logit_scale

UNDETERMINED = (
    "The sample does not determine this term: a level is absent, columns repeat each other, or "
    "they separate the outcomes."
)


class Pooled(NamedTuple):
    estimate: float = math.nan
    std_error: float = math.nan
    ci_low: float = math.nan
    ci_high: float = math.nan
    df: float = math.nan
    missing_information: float = math.nan
    message: str = ""

    def as_estimate(self) -> Estimate:
        return Estimate(*self[:4], self.message)


def pool(
    values: np.ndarray, spreads: Sequence[VarianceEstimate], is_proportion: bool = False
) -> Pooled:
    """T = mean(U) + (1 + 1/M) var(Q), for M estimates Q with variances U (Rubin 1987).

    Only U takes the finite population correction: a census with nonresponse is still uncertain
    about the values that it imputed. The fraction of missing information is
    1 - (df + 1) / (df + 3) * mean(U) / T, which is Rubin's equation 3.1.10.
    """
    if not np.isfinite(values).all():
        return Pooled(message=UNDETERMINED)
    if len(values) == 1:
        return Pooled(float(values[0]), message="A standard error takes at least two imputations.")
    within = float(np.mean([spread.variance for spread in spreads]))
    between = (1 + 1 / len(values)) * float(np.var(values, ddof=1))
    total, df = within + between, _barnard_rubin(within, between, len(values), spreads[0].df)
    found = VarianceEstimate(total, df).around(float(values.mean()))
    found = on_logit_scale(found) if is_proportion else found
    missing = 1 - (df + 1) / (df + 3) * within / total if total > 0 else math.nan
    interval, message = (found.ci_low, found.ci_high), max(x.message for x in spreads)
    return Pooled(found.estimate, found.std_error, *interval, df, missing, message)


def _barnard_rubin(within: float, between: float, n_imputations: int, complete: float) -> float:
    """Barnard and Rubin's (1999) degrees of freedom, given the complete sample's, v.

    With g = between / total, 1 / df = g^2 / (M - 1) + (v + 3) / ((v + 1) v (1 - g)).
    """
    if not within > 0:
        # A census has no sampling variance to estimate, so only the imputations count.
        return n_imputations - 1 if within == 0 else math.nan
    total = within + between
    observed = (complete + 1) / (complete + 3) * complete * within / total
    df = 1 / ((between / total) ** 2 / (n_imputations - 1) + 1 / observed)
    # The formula tends to zero near a census, where the interval would grow without bound.
    return max(df, 1.0)
