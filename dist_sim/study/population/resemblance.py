"""Figures that show whether a population resembles its survey. The manifest keeps them."""

from typing import Any

import numpy as np
import pandas as pd

from dist_sim.study.population.gaps import GapModel
from dist_sim.study.population.model import PopulationModel
from dist_sim.study.population.response import FittedPopulation, draw_tables
from dist_sim.survey.survey import Survey

_DRAWS = 500_000
_PERCENTILES = (10, 25, 50, 75, 90, 99)


def resemblance(
    population: FittedPopulation, real: Survey, without_recipe: PopulationModel | None
) -> dict[str, Any]:
    """The real respondents, the simulated ones, and all simulated units."""
    model, responded = population.model, ~np.isnan(real.target)
    weights = real.design.weights_for(len(responded))
    rows, drawn = draw_tables(population.targets, _DRAWS, np.random.default_rng(0))
    chances = population.chances(rows, drawn)
    facts: dict[str, Any] = {
        "survey": _described(real.target[responded], weights[responded], responded.mean()),
        "respondents": _described(drawn, weights[rows] * chances, chances.mean()),
        "everyone": _described(drawn, weights[rows], None),
    }
    if population.response_correlation:
        facts["response_correlation"] = population.response_correlation
    if without_recipe is not None:
        facts["bias"] = large_sample_bias(population.targets.expected, model.propensity, weights)
        means, propensity = without_recipe.fitted, without_recipe.propensity
        facts["bias_without_recipe"] = large_sample_bias(means, propensity, weights)
    return facts


def gap_resemblance(gaps: GapModel, real: Survey, complete: Survey) -> dict[str, Any]:
    """Real gaps beside simulated ones: how many a row has, and for each column their share and the
    mean of the values that are left. For a category, that is the share of its first level."""
    table, weights = complete.variables(gaps.names), real.design.weights_for(len(real.target))
    asked = ~np.isnan(table.values)
    values = np.where(table.n_levels > 0, table.values == 0, np.nan_to_num(table.values))
    rows = np.tile(np.arange(len(table)), -(-_DRAWS // 10 // len(table)))
    missing = np.isnan(real.variables(gaps.names).values) & asked
    simulated = gaps.draw(rows, np.random.default_rng(0)) & asked[rows]

    def means(seen: np.ndarray) -> list[float]:
        seen = seen * asked
        return (weights @ (seen * values) / np.maximum(weights @ seen, 1e-300)).tolist()

    return {
        "columns": {
            "column": list(gaps.names),
            "level": [levels[0] if levels else "" for levels in table.levels],
            "real_missing": missing.mean(axis=0).tolist(),
            "simulated_missing": (gaps.chances * asked).mean(axis=0).tolist(),
            "real_mean": means(~missing),
            "simulated_mean": means(1 - gaps.chances),
            "true_mean": means(np.ones(missing.shape)),
        },
        "complete_rows": [float(np.mean(~x.any(axis=1))) for x in (missing, simulated)],
    }


def large_sample_bias(means: np.ndarray, propensity: np.ndarray, weights: np.ndarray) -> float:
    """That of SIM, where response does not depend on the target itself."""
    responding = np.average(means, weights=weights * propensity)
    return float(responding - np.average(means, weights=weights))


def _described(values: np.ndarray, weights: np.ndarray, rate: float | None) -> dict[str, Any]:
    codes, values = pd.factorize(values[weights > 0], use_na_sentinel=False)  # most draws repeat
    weights = np.bincount(codes, weights[weights > 0])
    mean = np.average(values, weights=weights)
    spread = np.sqrt(np.average((values - mean) ** 2, weights=weights))
    quantiles = np.percentile(values, _PERCENTILES, weights=weights, method="inverted_cdf")
    return {
        "response_rate": rate,
        "mean": mean,
        "sd": spread,
        "skewness": np.average(((values - mean) / (spread or 1)) ** 3, weights=weights),
        "zeros": np.average(values == 0, weights=weights),
        "minimum": values.min(),
        **{f"q{share}": value for share, value in zip(_PERCENTILES, quantiles, strict=True)},
        "maximum": values.max(),
    }
