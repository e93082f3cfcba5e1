"""Figures that show whether a population resembles its survey. The manifest keeps them."""

from typing import Any

import numpy as np

from dist_sim.study.population.model import PopulationModel
from dist_sim.study.population.response import draw_tables
from dist_sim.study.population.world import Population

_DRAWS = 500_000
_PERCENTILES = (10, 25, 50, 75, 90, 99)


def resemblance(
    population: Population, weights: np.ndarray | None, without_recipe: PopulationModel | None
) -> dict[str, Any]:
    """The real respondents, the simulated ones, and all simulated units."""
    model, responded = population.model, ~np.isnan(population.model.target)
    weights = np.ones(len(responded)) if weights is None else weights
    rows, drawn = draw_tables(population.targets, _DRAWS, np.random.default_rng(0))
    chances = population.chances(rows, drawn)
    facts: dict[str, Any] = {
        "survey": _described(model.target[responded], weights[responded], responded.mean()),
        "respondents": _described(drawn, weights[rows] * chances, chances.mean()),
        "everyone": _described(drawn, weights[rows], None),
    }
    if without_recipe is not None:
        facts["bias"] = large_sample_bias(population.targets.expected, model.propensity, weights)
        facts["bias_without_recipe"] = large_sample_bias(
            without_recipe.fitted, without_recipe.propensity, weights
        )
    return facts


def large_sample_bias(means: np.ndarray, propensity: np.ndarray, weights: np.ndarray) -> float:
    """That of SIM, where response does not depend on the target itself."""
    responding = np.average(means, weights=weights * propensity)
    return float(responding - np.average(means, weights=weights))


def _described(values: np.ndarray, weights: np.ndarray, rate: float | None) -> dict[str, Any]:
    values, weights = values[weights > 0], weights[weights > 0]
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
