"""One trial: a pure function of the population model, the settings and the trial's names."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dist_sim.inference.estimands.catalogue import Catalogue
from dist_sim.inference.estimands.figures import Figures
from dist_sim.inference.estimands.protocol import OVERALL_MEAN, Key
from dist_sim.methods.protocol import Context, Labels, Method, Sample
from dist_sim.study.controls import (
    N_ROUNDS,
    SAMPLES_IN_A_ROUND,
    Samples,
    as_columns,
    control_errors,
)
from dist_sim.study.population.copula import clustered_uniforms
from dist_sim.study.population.gaps import GapModel, with_gaps
from dist_sim.study.population.response import FittedPopulation
from dist_sim.study.sampling import Sampler
from dist_sim.study.scoring import Drawn, score_method
from dist_sim.study.settings import StudySettings
from dist_sim.study.truth import Truth, Truths, exact_truths
from dist_sim.support.seeds import derive_seed
from dist_sim.survey.cells import SKIPPED
from dist_sim.survey.rules.questionnaire import Questionnaire, overlaid
from dist_sim.survey.table import Table


class Trial(NamedTuple):
    """A sample to draw, and the methods to run on it."""

    variable_set: str
    fraction: float
    number: int
    methods: tuple[str, ...]


class Batch(NamedTuple):
    """Trials that are sent as one task."""

    variable_set: str
    fraction: float
    numbers: range
    methods: tuple[str, ...]

    def trials(self) -> list[Trial]:
        return [Trial(self.variable_set, self.fraction, x, self.methods) for x in self.numbers]


@dataclass(frozen=True, eq=False)
class Trials:
    """All that the trials of one variable set need, besides its predictors."""

    settings: StudySettings
    catalogue: Catalogue
    notes: tuple[str, ...] = field(default=(), kw_only=True)  # about the truths

    @property
    def keys(self) -> tuple[Key, ...]:
        return self.catalogue.keys

    def drawn(self, table: Table, trial: Trial) -> Drawn:
        raise NotImplementedError

    def scorer(self, method: Method, drawn: Drawn) -> Callable[[Context], Figures]:
        """A function that applies the method to the sample, and can be sent to another process."""
        return partial(score_method, method, drawn, self.catalogue, self.settings.bootstrap)

    def method_seed(self, trial: Trial, method: str) -> int:
        return self._seed(trial, "method", method)

    def _seed(self, trial: Trial, *names: str) -> int:
        return derive_seed(
            self.settings.seed, trial.variable_set, trial.fraction, trial.number, *names
        )

    def _random(self, trial: Trial, step: str) -> np.random.Generator:
        return np.random.default_rng(self._seed(trial, "step", step))


@dataclass(frozen=True, eq=False)
class Simulation(Trials):
    """Samples from the rows of a table. `variables` has the catalogue's columns for all of them.

    `truths` is empty if each trial has a population of its own, or the mean is the only estimand.
    The `population` holds the rows that were asked the target. If some were not, `places` has each
    row's position in it, or -1.
    """

    population: FittedPopulation
    sampler: Sampler
    variables: Table
    gaps: GapModel | None = None
    truths: Truths = field(default_factory=dict)
    places: np.ndarray | None = None
    rules: Questionnaire | None = None
    shuffles_all_rows: bool = False
    labels: Labels = field(default_factory=Labels)

    def _within(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray | bool]:
        """Each row's position in the population, and whether it was asked. If not, that is 0."""
        if self.places is None:
            return rows, True
        return np.maximum(self.places[rows], 0), self.places[rows] >= 0

    def draw(self, table: Table, trial: Trial) -> tuple[Sample, float]:
        """The trial's sample, with gaps in the target alone, and the mean of its population."""
        for_targets, for_response, for_rows = (
            self._random(trial, step) for step in ("P1", "P2", "sample")
        )
        rows, design = self.sampler.draw(trial.fraction, for_rows, self.shuffles_all_rows)
        own, asked = self._within(rows)
        targets, truth = self.population.targets.draw(own, design.clusters, for_targets)
        if self.shuffles_all_rows and not self.population.response_correlation:
            uniforms = for_response.random(len(table))[rows]
        else:
            uniforms = self._uniforms(design.clusters, for_response, rows.shape)
        observed = np.where(uniforms < self.population.chances(own, targets), targets, np.nan)
        observed, targets = (np.where(asked, x, SKIPPED) for x in (observed, targets))
        design = replace(design, cluster_name=self.sampler.cluster_name)
        return Sample(table, rows, observed, design, targets, labels=self.labels), truth

    def _uniforms(
        self, clusters: np.ndarray | None, random: np.random.Generator, shape: tuple[int, ...]
    ) -> np.ndarray:
        return clustered_uniforms(shape, clusters, self.population.response_correlation, random)

    def drawn(self, table: Table, trial: Trial) -> Drawn:
        sample, mean = self.draw(table, trial)
        sample_rows = sample.rows
        complete, target = self.variables.take(sample.rows), self.catalogue.target
        complete.column(target)[:] = sample.full_target
        if self.gaps is not None:
            missing = self.gaps.draw(
                sample.rows, self._random(trial, "gaps"), sample.design.clusters
            )
            variables = with_gaps(complete, self.gaps.names, missing)
        else:
            variables = complete.with_values(complete.values.copy())
        if self.gaps is not None and target in self.gaps.names:
            sample = replace(sample, target=variables.column(target).copy())
        variables.column(target)[:] = sample.target
        controls = self.controls(trial, sample, mean)
        if self.gaps is not None:
            predictors = with_gaps(sample.predictors, self.gaps.names, missing)
            sample = replace(sample, table=predictors, rows=np.arange(len(predictors)))
        if self.rules is not None:
            gaps = () if self.gaps is None else (self.gaps.names, missing)
            sample, variables = under_rules(sample, variables, self.rules.take(sample_rows), *gaps)
        truths = {**self._truths(trial), OVERALL_MEAN: Truth(mean)}
        return Drawn(sample, variables, complete, truths, controls)

    def _truths(self, trial: Trial) -> Truths:
        if self.truths or self.catalogue.is_mean_only:
            return self.truths
        table = self.variables.with_values(self.variables.values.copy())
        rows, weights = np.arange(len(table)), self.sampler.survey_weights
        own, asked = self._within(rows)
        targets, _ = self.population.targets.draw(own, None, self._random(trial, "P1"))
        table.column(self.catalogue.target)[:] = np.where(asked, targets, SKIPPED)
        return exact_truths(
            self.catalogue, table, np.ones(len(rows)) if weights is None else weights
        )

    def controls(self, trial: Trial, sample: Sample, truth: float) -> dict[str, float]:
        """The control variates of the sample that `draw` gave, as columns of the trial's row."""
        assert sample.full_target is not None
        model, weights = self.population.model, sample.design.weights_for(len(sample.rows))
        (rows, asked), targets = self._within(sample.rows), np.nan_to_num(sample.full_target)
        own = Samples(np.array([0]), rows, weights * asked, targets, sample.responded, truth)
        random = self._random(trial, "controls")
        further = [
            control_errors(self._further(trial.fraction, random), model) for _ in range(N_ROUNDS)
        ]
        return as_columns(control_errors(own, model)[0], np.concatenate(further))

    def _further(self, fraction: float, random: np.random.Generator) -> Samples:
        starts, rows, design = self.sampler.draw_many(fraction, random, SAMPLES_IN_A_ROUND)
        rows, asked = self._within(rows)
        targets, truth = self.population.targets.draw(rows, design.clusters, random)
        responded = self._uniforms(design.clusters, random, rows.shape) < self.population.chances(
            rows, targets
        )
        weights = design.weights_for(len(rows)) * asked
        return Samples(starts, rows, weights, targets, responded, truth)


def under_rules(
    sample: Sample,
    variables: Table,
    rules: Questionnaire,
    names: tuple[str, ...] = (),
    missing: np.ndarray | None = None,
) -> tuple[Sample, Table]:
    """A sample with simulated gaps, and its variables, as an analyst with the rules would see them.

    `rules` are for its rows before the columns `names` lost their `missing` cells.
    """
    gappy = with_gaps(rules.table, names, np.empty((0, 0)) if missing is None else missing)
    gappy.column(rules.target)[:] = sample.target
    rules = rules.reopened(gappy)
    target, known = rules.deduced().column(rules.target).copy(), rules.for_predictors()
    predictors, variables = overlaid(sample.predictors, known), overlaid(variables, known)
    variables.column(rules.target)[:] = target
    rows = np.arange(len(target))
    return replace(sample, table=predictors, rows=rows, target=target, rules=rules), variables
