"""How much of the differences between scenarios each factor accounts for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtri

_BY_CHANCE = 0.01


class FactorEffect(NamedTuple):
    """`share` is of the variance over the scenarios. The levels' means run from `low` to `high`.
    It `is_clear` if Monte Carlo error alone would seldom set them so far apart."""

    factor: str
    share: float
    low: float
    high: float
    is_clear: bool


def factor_effects(cells: pd.DataFrame, factors: Sequence[str], measure: str) -> list[FactorEffect]:
    """The main effects of an analysis of variance, largest first. `cells` has a row for each
    scenario. In a full cross, what they leave belongs to interactions and Monte Carlo error.

    Scenarios share their seeds, and so their Monte Carlo errors. The test therefore takes a level's
    mean for no more precise than one scenario's figure.
    """
    cells = cells[np.isfinite(cells[measure])]
    values, found = cells[measure], []
    total, noise = np.sum((values - values.mean()) ** 2), (cells[f"{measure}_mcse"] ** 2).mean()
    for factor in factors if total > 0 else ():
        levels = values.groupby(cells[factor], dropna=False)
        if (df := len(means := levels.mean()) - 1) > 0:
            between = np.sum(levels.size() * (means - values.mean()) ** 2)
            is_clear = bool(means.var() * df > noise * chdtri(df, _BY_CHANCE))
            found.append(FactorEffect(factor, between / total, means.min(), means.max(), is_clear))
    return sorted(found, key=lambda effect: -effect.share)
