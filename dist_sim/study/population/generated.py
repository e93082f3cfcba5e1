"""data=generator: a user's function draws each sample, and one large draw gives the truth."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dist_sim.inference.estimands.catalogue import Catalogue
from dist_sim.methods.protocol import Sample
from dist_sim.study.population.base import Population
from dist_sim.study.population.gaps import with_gaps
from dist_sim.study.trial import Drawn, Trial, Trials, under_rules
from dist_sim.study.truth import LARGE_DRAW, N_GROUPS, Truths, drawn_truths, require_known
from dist_sim.support.errors import InputError
from dist_sim.support.seeds import derive_seed
from dist_sim.survey.sources.generator import Generator
from dist_sim.survey.table import Table

_MOST_CELLS = 20_000_000  # of the large draw, unless the user sets its size


class GeneratedPopulation(Population):
    description = (
        "Each sample is a new synthetic draw from the user's function. The truth comes from one "
        "large draw, whose own error is part of the Monte Carlo errors."
    )
    draws_from_function = True

    @cached_property
    def _generator(self) -> Generator:
        assert self.data is not None
        return Generator.load(self.data)

    @cached_property
    def catalogue(self) -> Catalogue:
        return self._trials.catalogue

    def identity(self) -> dict[str, Any]:
        return {"generator": self._generator.identity()}

    @staticmethod
    def report_facts(data: Mapping[str, Any]) -> dict[str, str]:
        return {"Data": data["source"], "Target": data["target"], "Design": "the generator's"}

    def stored_trials(self, variable_set: str) -> Trials:
        return self._trials

    @cached_property
    def _trials(self) -> Trials:
        """Try the generator at each size, and make the large draw."""
        generator, settings, n_columns = self._generator, self.settings, len(self.survey.names)
        for size in settings.sizes:
            generator.draw(generator.settings.seed, size)
        large = generator.settings.truth_size or min(LARGE_DRAW, _MOST_CELLS // n_columns)
        seed = derive_seed(settings.seed, "truth")
        survey, _ = generator.draw(seed, large)
        catalogue = Catalogue.of(settings.wanted, survey)
        table = survey.variables(catalogue.columns)
        weights = survey.design.weights_for(len(table))
        require_known(catalogue, table, weights, "The generator's first frame must be complete.")
        units, strata = survey.design.units(len(table))
        groups = np.random.default_rng(seed).permutation(len(strata))[units] % N_GROUPS
        truths = {
            float(size): drawn_truths(catalogue, table, weights * size / large, groups)
            for size in settings.sizes
        }
        return GeneratedTrials(settings, catalogue, generator, truths)


@dataclass(frozen=True, eq=False)
class GeneratedTrials(Trials):
    """`truths` are by size, since a total grows with the sample that it sums."""

    generator: Generator
    truths: dict[float, Truths]

    def drawn(self, table: Table, trial: Trial) -> Drawn:
        """`table` only names the predictors. Raises InputError if the generator fails."""
        survey, missing = self.generator.draw(
            self._seed(trial, "step", "sample"), int(trial.fraction)
        )
        if lost := {*table.names, *self.catalogue.columns} - set(survey.names):
            raise InputError(f"The generator left out the column {min(lost)} in this draw.")
        gaps = tuple(missing.columns), missing.to_numpy()
        complete = survey.variables(self.catalogue.columns)
        predictors = with_gaps(survey.variables(table.names), *gaps)
        variables = with_gaps(complete, *gaps)
        target = variables.column(self.catalogue.target).copy()
        sample = Sample(predictors, np.arange(len(target)), target, survey.design, survey.target)
        if survey.checked is not None:
            sample, variables = under_rules(sample, variables, survey.checked.rules, *gaps)
        return Drawn(sample, variables, complete, self.truths[trial.fraction], {})
