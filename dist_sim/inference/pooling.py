"""One table of estimates from the completed copies of a survey, by Rubin's rules."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dist_sim.inference.estimands.protocol import Estimand
from dist_sim.inference.estimands.terms import UNDETERMINED, over_copies
from dist_sim.inference.rubin import missing_information, pool
from dist_sim.inference.variance import Spread
from dist_sim.support.blas import ONE_THREAD
from dist_sim.survey.survey import Design
from dist_sim.survey.table import Table


class Pooled(NamedTuple):
    estimate: float = np.nan
    std_error: float = np.nan
    ci_low: float = np.nan
    ci_high: float = np.nan
    df: float = np.nan
    missing_information: float = np.nan
    message: str = ""

    @classmethod
    def of(cls, values: np.ndarray, spreads: Sequence[Spread]) -> "Pooled":
        """From one figure's value and variance in each copy."""
        if not np.isfinite(values).all():
            return cls(message=UNDETERMINED)
        if len(values) == 1:
            return cls(float(values[0]), message="A standard error takes at least two imputations.")
        spread = pool(values.tolist(), spreads)
        found, share = spread.around(float(values.mean())), missing_information(spreads, spread)
        interval = found.ci_low, found.ci_high
        return cls(found.estimate, found.std_error, *interval, spread.df, share, spread.message)


def pool_terms(
    estimand: Estimand,
    copies: Sequence[Table],
    design: Design,
    seed: int,
    n_resamples: int = 0,
    keeps_basis: bool = False,
) -> list[Pooled]:
    """For each term of a model or a function. Without a design, a model's variances are its own,
    as in R's lm and glm, and otherwise those of svyglm.

    Knots, scales and bases come from the first copy, unless the estimand `keeps_basis`.
    """
    parts = design.weights, design.strata, design.clusters, design.sampled_share, design.replicates
    tables = [copy.select(estimand.columns) for copy in copies]
    with ONE_THREAD:
        estimand = estimand if keeps_basis else estimand.fixed_on(tables[0])
        values, spreads = over_copies(
            estimand, tables, design, seed, n_resamples, all(x is None for x in parts)
        )
    return list(map(Pooled.of, values.T, zip(*spreads, strict=True)))
