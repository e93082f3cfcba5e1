"""What a study asks of a population, and the steps that the populations of a table share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from dist_sim.inference.estimands.catalogue import Catalogue, EstimandSettings
from dist_sim.methods.protocol import Labels
from dist_sim.study.population.gaps import GapModel
from dist_sim.study.population.model import PopulationModel, Targets
from dist_sim.study.population.resemblance import gap_resemblance, resemblance
from dist_sim.study.population.response import FittedPopulation
from dist_sim.study.sampling import Sampler
from dist_sim.study.settings import StudySettings
from dist_sim.study.trial import Simulation, Trials
from dist_sim.study.truth import Truths, require_known
from dist_sim.support.blas import ONE_THREAD
from dist_sim.support.errors import InputError
from dist_sim.support.seeds import derive_seed
from dist_sim.support.user_code import UserCode
from dist_sim.support.workers import Workers
from dist_sim.survey.settings import DataSettings
from dist_sim.survey.survey import Survey
from dist_sim.survey.table import Table

USE_COMPLETE = "To simulate nonresponse in a complete table, use population=complete."


class PopulationStore(Protocol):
    def load_population(self, variable_set: str) -> PopulationModel | None: ...
    def save_population(self, variable_set: str, model: PopulationModel) -> None: ...
    def load_completion(self) -> tuple[dict[str, np.ndarray], np.ndarray] | None: ...
    def save_completion(self, values: dict[str, np.ndarray], pool: np.ndarray) -> None: ...


class PopulationFit(NamedTuple):
    """`without_recipe` is, for `paper`, the model of `forest` from the same forests."""

    model: PopulationModel
    without_recipe: PopulationModel | None = None


@dataclass(eq=False)
class Population:
    """Each kind is a subclass, listed in `POPULATIONS` in study/settings.py."""

    description: ClassVar[str]  # for the report, as are the next two
    survey_label: ClassVar[str] = "Real respondents"
    recipe_caution: ClassVar[str] = ""
    own_settings: ClassVar[tuple[str, ...]] = ("nonignorable", "response_correlation")
    draws_from_function: ClassVar[bool] = False
    is_fixed: ClassVar[bool] = False  # every trial samples from the same complete table
    is_superpopulation: ClassVar[bool] = False  # each sampled row gets a new target

    survey: Survey
    settings: StudySettings
    sampler: Sampler
    data: DataSettings | None = None
    store: PopulationStore = field(init=False)
    say: Callable[[str], None] = field(init=False)

    @cached_property
    def catalogue(self) -> Catalogue:
        return Catalogue.of(self.settings.wanted, self.survey)

    @property
    def codes(self) -> tuple[UserCode, ...]:
        """Any of the user's that it runs."""
        return ()

    def check(self) -> None:
        """Raise InputError if the survey cannot be simulated."""
        _ = self.catalogue

    def identity(self) -> dict[str, Any]:
        """What else decides the rows, for the manifest."""
        return {}

    def arrays(self) -> list[np.ndarray | None]:
        """The data that decide the rows, besides the predictors, the target and the design."""
        return []

    @staticmethod
    def report_facts(data: Mapping[str, Any]) -> dict[str, str]:
        """The lines of the report's overview that differ here, from the manifest's `data`."""
        return {}

    def attach(self, store: PopulationStore, say: Callable[[str], None]) -> None:
        """Call this before the methods below, which store what they fit."""
        self.store, self.say = store, say

    @property
    def sampled_survey(self) -> Survey:
        """The survey whose rows are sampled."""
        return self.survey

    def table(self, columns: tuple[str, ...]) -> Table:
        return self.sampled_survey.predictors.select(columns)

    def stored_trials(self, variable_set: str) -> Trials | None:
        """None if the variable set's model has yet to be fitted."""
        raise NotImplementedError

    def trials(self, variable_set: str, table: Table, workers: Workers, facts: dict) -> Trials:
        """Fit what is not stored, and add to `facts` how the result compares with the survey."""
        trials = self.stored_trials(variable_set)
        assert trials is not None
        return trials


class TablePopulation(Population):
    """Samples are rows of the survey, and a model gives their targets and response."""

    shuffles_all_rows: ClassVar[bool] = False  # changes the draws, but not their distribution

    def fit(self, table: Table, seed: int, workers: Workers) -> PopulationFit:
        """`table` has one variable set's predictors, for the rows that were asked the target."""
        raise NotImplementedError

    def targets(
        self, model: PopulationModel, weights: np.ndarray | None, clusters: np.ndarray | None
    ) -> Targets:
        raise NotImplementedError

    def truths(self, variable_set: str, variables: Table, targets: Targets) -> Truths:
        """Empty if each trial completes the table anew, and so has truths of its own."""
        return {}

    @property
    def gaps(self) -> GapModel | None:
        """Those of columns other than the target."""
        return None

    def check(self) -> None:
        variables = self.survey.variables(self.catalogue.columns)
        for fraction in self.settings.fractions:
            self.sampler.sample_size(fraction)
        self.check_survey(variables)
        if np.sum(~np.isnan(self.survey.target)) < 2:
            raise InputError("A simulation needs at least two observed values of the target.")

    def check_survey(self, variables: Table) -> None:
        """`variables` has the columns that the estimands read."""
        weights = self.survey.design.weights_for(len(variables)) * self.survey.known_asked
        advice = "Use population=imputed, which fills those gaps."
        require_known(self.catalogue, variables, weights, advice)
        if not self.is_fixed:
            self.survey.require_nonresponse(USE_COMPLETE)

    def arrays(self) -> list[np.ndarray | None]:
        if self.settings.wanted == EstimandSettings():
            return []
        return [self.survey.variables(self.catalogue.columns).values]

    def stored_trials(self, variable_set: str) -> Simulation | None:
        model = self.store.load_population(variable_set)
        return None if model is None else self.simulation(variable_set, model)

    def trials(self, variable_set: str, table: Table, workers: Workers, facts: dict) -> Trials:
        if variable_set in facts and (stored := self.stored_trials(variable_set)):
            return stored
        real, asked = self.survey, np.flatnonzero(self.sampled_survey.known_asked)
        size = f"{len(table.names):,} predictors"
        self.say(f"Fitting the population model for {variable_set} ({size}).")
        if len(asked) < len(table):
            real, table = real.take(asked), table.take(asked)
        seed = derive_seed(self.settings.seed, variable_set, "population")
        with ONE_THREAD:
            fit = self.fit(table, seed, workers)
        model = self.store.load_population(variable_set)
        if model is None:  # a stored model stays, even if it lacks its description
            self.store.save_population(variable_set, model := fit.model)
        simulation = self.simulation(variable_set, model)
        facts[variable_set] = resemblance(simulation.population, real, fit.without_recipe)
        if self.gaps is not None:
            facts[variable_set]["gaps"] = self.gap_facts(self.gaps)
        return simulation

    def gap_facts(self, gaps: GapModel) -> dict[str, Any]:
        return gap_resemblance(gaps, self.survey, self.sampled_survey)

    def simulation(self, variable_set: str, model: PopulationModel) -> Simulation:
        survey, settings, catalogue = self.sampled_survey, self.settings, self.catalogue
        asked, variables = survey.known_asked, survey.variables(catalogue.columns)
        weights, clusters = (
            None if x is None else x[asked] for x in (survey.design.weights, self.sampler.clusters)
        )
        targets = self.targets(model, weights, clusters)
        rules = survey.checked and survey.checked.rules
        if rules and not self.is_fixed:
            # Targets that are drawn anew meet no sum or bound with the real values of their rows.
            rules = replace(rules, book=rules.book.without(rules.target))
        return Simulation(
            settings,
            catalogue,
            FittedPopulation.of(model, targets, settings, clusters),
            self.sampler,
            variables,
            self.gaps,
            Truths() if catalogue.is_mean_only else self.truths(variable_set, variables, targets),
            None if asked.all() else np.where(asked, np.cumsum(asked) - 1, -1),
            rules,
            self.shuffles_all_rows,
            Labels.of(survey),
        )
