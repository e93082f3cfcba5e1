"""A fully observed table as the truth, with the response that the user sets."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from dist_sim.files.names import Finder
from dist_sim.study.population.base import PopulationFit, TablePopulation
from dist_sim.study.population.fitting import Forests
from dist_sim.study.population.gaps import IndependentGaps
from dist_sim.study.population.model import PopulationModel, Targets
from dist_sim.study.population.response import with_rate
from dist_sim.study.settings import PopulationSettings
from dist_sim.study.truth import Truths, exact_truths
from dist_sim.support.errors import InputError
from dist_sim.support.workers import Workers
from dist_sim.survey.cells import is_gap
from dist_sim.survey.survey import Survey
from dist_sim.survey.table import Table

_ROWS_FOR_CONTROLS = 5000


@dataclass(frozen=True, eq=False)
class FixedTargets:
    expected: np.ndarray
    weights: np.ndarray | None

    @cached_property
    def _mean(self) -> float:
        return float(np.average(self.expected, weights=self.weights))

    def draw(
        self, rows: np.ndarray, clusters: np.ndarray | None, random: np.random.Generator
    ) -> tuple[np.ndarray, float]:
        return self.expected[rows], self._mean


class FixedPopulation(TablePopulation):
    """A table without gaps is the truth. A subclass gives each row's `propensity` to respond."""

    is_fixed = True

    def propensity(self) -> np.ndarray:
        raise NotImplementedError

    def fit(self, table: Table, seed: int, workers: Workers) -> PopulationFit:
        target = self.sampled_survey.among_asked().target
        forests = Forests(table, target, self.settings.population.n_estimators, seed, workers)
        # Only the control variates use these means, so a part of a large table will do.
        rows = np.random.default_rng(seed).permutation(len(table))[:_ROWS_FOR_CONTROLS]
        means = forests.predictions("target", rows, target[rows], 0)[1]
        return PopulationFit(PopulationModel(target, means, self.propensity()))

    def targets(
        self, model: PopulationModel, weights: np.ndarray | None, clusters: np.ndarray | None
    ) -> Targets:
        return FixedTargets(model.target, weights)

    def truths(self, variable_set: str, variables: Table, targets: Targets) -> Truths:
        weights = self.survey.design.weights_for(len(variables))
        return exact_truths(self.catalogue, variables, weights)


class CompletePopulation(FixedPopulation):
    description = "The table is the truth, and its rows respond with the given probabilities."
    survey_label = "The table"
    own_settings = (*FixedPopulation.own_settings, "gaps", "response")

    def propensity(self) -> np.ndarray:
        return _propensity(self.survey.among_asked(), self.settings.population)

    @cached_property
    def gaps(self) -> IndependentGaps | None:
        return other_gaps(self.survey, self.settings.population)

    def check_survey(self, variables: Table) -> None:
        super().check_survey(variables)
        self.arrays()  # refuses a response that the table cannot have

    def arrays(self) -> list[np.ndarray | None]:
        own = self.propensity(), None if self.gaps is None else self.gaps.chances
        return [*(x.round(9) for x in own if x is not None), *super().arrays()]

    @staticmethod
    def report_facts(data: Mapping[str, Any]) -> dict[str, str]:
        return {"Target": data["target"]}


def _propensity(survey: Survey, settings: PopulationSettings) -> np.ndarray:
    _require_complete(survey, survey.target_name)
    rate = _gap_rates(survey, settings).get(survey.target_name)
    if rate is not None and (settings.response_rate or settings.response_probability):
        raise InputError(
            f"population.gaps lists the target {survey.target_name}, whose response is set "
            "already. Leave out population.response_rate and .response_probability."
        )
    if settings.response_probability is not None:
        return _given(survey, settings.response_probability)
    if response_rate := settings.response_rate or (rate and 1 - rate):
        return with_rate(_log_odds(survey, settings), response_rate)
    return np.ones(len(survey.target))


def other_gaps(survey: Survey, settings: PopulationSettings) -> IndependentGaps | None:
    """Those that `population.gaps` sets, besides the target's."""
    rates = _gap_rates(survey, settings)
    rates.pop(survey.target_name, None)
    if not rates:
        return None
    log_odds, chances = _log_odds(survey, settings), []
    for name, rate in rates.items():
        ranks = pd.Series(_require_complete(survey, name)).rank()
        scores = np.nan_to_num(ndtri((ranks.to_numpy() - 0.5) / ranks.count()))
        chances.append(1 - with_rate(log_odds + settings.nonignorable * scores, 1 - rate))
    given = settings.response_correlation
    correlation = 0.0 if isinstance(given, str) else given
    return IndependentGaps(tuple(rates), np.column_stack(chances), correlation)


def _gap_rates(survey: Survey, settings: PopulationSettings) -> dict[str, float]:
    finder = Finder(survey.names)
    return {finder.one(name, "population.gaps"): rate for name, rate in settings.gaps.items()}


def _require_complete(survey: Survey, name: str) -> np.ndarray:
    values = survey.variables([name]).values[:, 0]
    if n_missing := int(is_gap(values).sum()):
        other = "forest" if name == survey.target_name else "imputed"
        raise InputError(
            f"population=complete takes the table as the truth, but {name} is missing in "
            f"{n_missing:,} rows. Remove those rows, or use population={other}."
        )
    return values


def _given(survey: Survey, name: str) -> np.ndarray:
    values, levels = survey.column(name, "population.response_probability")
    if levels is not None or not np.all((values >= 0) & (values <= 1)) or not values.any():
        raise InputError(
            f"population.response_probability: {name} must be a number from 0 to 1 in every row, "
            "and above 0 in some. Choose another column."
        )
    return values


def _log_odds(survey: Survey, settings: PopulationSettings) -> np.ndarray:
    """Of response, up to a constant. A real gap in a column counts as its mean."""
    log_odds, deleted = np.zeros(len(survey.target)), set(_gap_rates(survey, settings))
    if settings.response_rate or settings.response_probability:
        deleted.add(survey.target_name)
    for given, slope in settings.response.items():
        name = Finder(survey.names).one(given, "population.response")
        if name in deleted and not settings.nonignorable:
            raise InputError(
                f"population.response: {name} gets gaps itself, so response would depend on unseen "
                "values. Name a column that stays observed, or set population.nonignorable."
            )
        column = survey.variables([name])
        values, levels = column.values[:, 0], column.levels[0]
        if levels is not None or len(np.unique(values[~np.isnan(values)])) < 2:
            raise InputError(
                f"population.response: {name} must be a number that varies. For categories, give "
                "a column of probabilities as population.response_probability."
            )
        log_odds += slope * np.nan_to_num((values - np.nanmean(values)) / np.nanstd(values))
    return log_odds
