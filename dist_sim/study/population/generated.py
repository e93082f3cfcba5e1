"""data=generator: a user's function draws each sample. The truth is given, or from a large draw."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import stdtrit

from dist_sim.files.names import listing
from dist_sim.inference.estimands.catalogue import Catalogue
from dist_sim.inference.estimands.protocol import OWN, Key
from dist_sim.methods.protocol import Labels, Sample
from dist_sim.study.known_truth import KnownTruth
from dist_sim.study.population.base import Population
from dist_sim.study.trial import Drawn, Trial, Trials, under_rules
from dist_sim.study.truth import (
    LARGE_DRAW,
    N_GROUPS,
    Truths,
    drawn_truths,
    require_known,
    values_in,
)
from dist_sim.support.errors import InputError
from dist_sim.support.notes import warning
from dist_sim.support.seeds import derive_seed
from dist_sim.support.user_code import UserCode
from dist_sim.survey.sources.generator import Generator
from dist_sim.survey.survey import NO_TARGET, Survey
from dist_sim.survey.table import Table

_MOST_CELLS = 20_000_000  # of the large draw, unless the user sets its size
_N_CHECKS, _CHECK_SHARE = 3, 0.1  # further draws that test the truth, and their size beside it
_FALSE_ALARMS = 0.001


class GeneratedPopulation(Population):
    description = (
        "Each sample is a new synthetic draw from the user's function. A truth that data.truth "
        "does not give comes from one large draw, whose error is part of the Monte Carlo errors."
    )
    draws_from_function = True

    @cached_property
    def _generator(self) -> Generator:
        assert self.data is not None
        return Generator.load(self.data)

    @cached_property
    def _known(self) -> KnownTruth:
        assert self.data is not None
        return KnownTruth.load(self.data)

    @property
    def codes(self) -> tuple[UserCode, ...]:
        return self._generator.code, *filter(None, [self._known.code])

    @cached_property
    def catalogue(self) -> Catalogue:
        """From the first draw. A large one may show further levels."""
        return self._catalogue(self._generator.first_draw.survey)

    def _catalogue(self, survey: Survey) -> Catalogue:
        catalogue = Catalogue.of(self.settings.wanted, survey)
        return replace(catalogue, own=self._known.own_terms(catalogue.keys, self.settings.sizes[0]))

    def check(self) -> None:
        generator = self._generator
        generator.check_varies()
        for size in self.settings.sizes:
            generator.draw(generator.settings.seed, size)
        unknown = self._unknown(self.catalogue)
        if generator.first_draw.complete is None and (unknown or "FULL" in self.settings.methods):
            fix = f"give data.truth for {listing(x.label for x in unknown)}"
            raise InputError(
                "The generator returns one table, which has gaps, so the complete sample is "
                f"unknown. Return that too, or {fix if unknown else 'leave out FULL'}."
            )

    def _unknown(self, catalogue: Catalogue) -> list[Key]:
        known = [self._known.truths(catalogue.keys, size) for size in self.settings.sizes]
        return [key for key in catalogue.keys if not all(key in own for own in known)]

    def identity(self) -> dict[str, Any]:
        return {"generator": self._generator.identity(), "truth": self._known.identity()}

    @staticmethod
    def report_facts(data: Mapping[str, Any]) -> dict[str, str]:
        target = "" if data["target"] == NO_TARGET else data["target"]
        return {"Data": data["source"], "Target": target, "Design": "the generator's"}

    def stored_trials(self, variable_set: str) -> Trials:
        return self._trials

    @cached_property
    def _trials(self) -> Trials:
        catalogue, settings, notes = self.catalogue, self.settings, ()
        drawn: dict[int, Truths] = {size: {} for size in settings.sizes}
        if self._unknown(catalogue):
            catalogue, drawn, notes = self._from_large_draw()
        truths = {
            float(size): {**drawn[size], **self._known.truths(catalogue.keys, size)}
            for size in settings.sizes
        }
        return GeneratedTrials(settings, catalogue, self._generator, truths, notes=notes)

    def _from_large_draw(self) -> tuple[Catalogue, dict[int, Truths], tuple]:
        generator, n_columns = self._generator, len(self.survey.names)
        large = generator.settings.truth_size or min(LARGE_DRAW, _MOST_CELLS // n_columns)
        seed = derive_seed(self.settings.seed, "truth")
        survey = generator.typed_draw(seed, large).survey
        catalogue = self._catalogue(survey)
        unknown, computed = self._unknown(catalogue), replace(catalogue, own=())
        if changing := [key.label for key in unknown if key.statistic == OWN]:
            raise InputError(f"data.truth gives {listing(changing)} for some sizes only.")
        table = survey.variables(catalogue.columns)
        weights = survey.design.weights_for(len(table))
        require_known(computed, table, weights, "The generator's first table must be complete.")
        units, strata = survey.design.units(len(table))
        groups = np.random.default_rng(seed).permutation(len(strata))[units] % N_GROUPS
        truths = {
            size: drawn_truths(computed, table, weights * size / large, groups)
            for size in self.settings.sizes
        }
        first = truths[self.settings.sizes[0]]
        doubtful = self._doubtful(computed, {x: first[x] for x in unknown}, large, len(strata))
        note = warning(
            f"the true value of {listing(x.label for x in doubtful)} is unreliable: large draws "
            "disagree, as they do if the number of clusters is fixed. Give it in data.truth."
        )
        return catalogue, truths, (note,) * bool(doubtful)

    def _doubtful(
        self, catalogue: Catalogue, truths: Truths, large: int, n_units: int
    ) -> list[Key]:
        """The estimands on which further draws disagree with the large one by more than chance."""
        size, found = round(large * _CHECK_SHARE), set[Key]()
        tail = _FALSE_ALARMS / (2 * _N_CHECKS * len(truths))
        limit = float(stdtrit(N_GROUPS - 1, 1 - tail)) * np.sqrt(1 + large / size)
        for number in range(_N_CHECKS):
            try:
                draw = self._generator.draw(derive_seed(self.settings.seed, "truth", number), size)
                design, table = draw.survey.design, (draw.complete or draw.observed)
                weights = design.weights_for(len(table)) * self.settings.sizes[0] / size
                values = values_in(catalogue, table.select(catalogue.columns), weights)
            except InputError:  # a small draw may lack a level, which proves nothing
                continue
            if design.clusters is not None and len(design.units(len(table))[1]) > n_units / 2:
                return list(truths)  # the clusters hardly grow in number
            for key, value in zip(catalogue.keys, values, strict=True):
                truth, error = truths.get(key, (value, 0))
                if abs(value - truth) > limit * error + 1e-9 * abs(truth):
                    found.add(key)
        return [key for key in truths if key in found]


@dataclass(frozen=True, eq=False)
class GeneratedTrials(Trials):
    """`truths` are by size, since a total grows with the sample that it sums."""

    generator: Generator
    truths: dict[float, Truths]

    def drawn(self, table: Table, trial: Trial) -> Drawn:
        """`table` only names the predictors. Raises InputError if the generator fails."""
        seed, columns = self._seed(trial, "step", "sample"), self.catalogue.columns
        observed, whole, survey = self.generator.draw(seed, int(trial.fraction))
        if lost := {*table.names, *columns} - set(observed.names):
            raise InputError(f"The generator left out the column {min(lost)} in this draw.")
        variables = observed.select(columns)
        complete = variables if whole is None else whole.select(columns)
        target, rows = variables.values[:, 0].copy(), np.arange(len(variables))
        full_target = None if whole is None else complete.values[:, 0].copy()
        sample = Sample(
            observed.select(table.names),
            rows,
            target,
            survey.design,
            full_target,
            labels=Labels.of(survey),
        )
        if survey.checked is not None:
            missing = np.isnan(observed.values) & ~np.isnan((whole or observed).values)
            rules = survey.checked.rules
            sample, variables = under_rules(sample, variables, rules, observed.names, missing)
        return Drawn(sample, variables, complete, self.truths[trial.fraction], {})
