"""The main performance measures, as the figures and tables of a study show them."""

import math
from typing import NamedTuple

import pandas as pd

from dist_sim.support.level import LEVEL


class ShownMeasure(NamedTuple):
    """`name` is that of its files, and `column` is in the summary. `scale` is 100 for per cent."""

    name: str
    column: str
    title: str
    ideal: float = math.nan
    scale: float = 1

    def values(self, summary: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
        """With their Monte Carlo standard errors."""
        return self.scale * summary[self.column], self.scale * summary[f"{self.column}_mcse"]


def main_measures(
    summary: pd.DataFrame, null_value: float, has_one_level: bool
) -> list[ShownMeasure]:
    """Those that any cell has."""
    nominal = 100 * LEVEL.get() if has_one_level else math.nan
    null = f"{null_value:g}" if math.isfinite(null_value) else "the null value"
    measures = [
        ShownMeasure("bias", "bias_cv", "Bias", 0),
        ShownMeasure("empirical_se", "empirical_se", "Empirical standard error"),
        ShownMeasure("rmse", "rmse_cv", "Root mean squared error"),
        ShownMeasure("coverage", "coverage", "Coverage (%)", nominal, 100),
        ShownMeasure("se_ratio", "se_ratio", "Reported over empirical standard error", 1),
        ShownMeasure("power", "power", f"Intervals that exclude {null} (%)", scale=100),
    ]
    return [x for x in measures if summary[x.column].notna().any()]
