"""Settings checked against a survey. Whatever can be refused is refused here, before any work."""

import hashlib
import json
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dist_sim.inference.estimands.catalogue import Catalogue, EstimandSettings
from dist_sim.methods.own.method import CustomMethod
from dist_sim.methods.protocol import Context, Labels, Method, Sample
from dist_sim.methods.registry import BUILT_IN, build_method, settings_of
from dist_sim.study.population.base import Population
from dist_sim.study.sampling import Sampler
from dist_sim.study.settings import StudySettings
from dist_sim.study.variable_sets import columns_of, set_names
from dist_sim.support.checks import check_choice
from dist_sim.support.code.bundle import read_files
from dist_sim.support.code.fingerprint import digest_of
from dist_sim.support.errors import InputError
from dist_sim.support.level import USUAL_LEVEL, at_level
from dist_sim.support.seeds import derive_seed
from dist_sim.support.user_code import UserCode
from dist_sim.support.workers import Workers
from dist_sim.survey.cells import not_asked
from dist_sim.survey.describe import describe_survey
from dist_sim.survey.settings import DataSettings
from dist_sim.survey.survey import NO_TARGET, Survey


@dataclass(frozen=True, eq=False)
class Plan:
    survey: Survey
    settings: StudySettings
    variable_sets: tuple[str, ...]
    methods: Mapping[str, Method]
    sampler: Sampler
    population: Population

    @property
    def catalogue(self) -> Catalogue:
        return self.population.catalogue

    @cached_property
    def method_settings(self) -> dict[str, dict[str, Any]]:
        given = self.settings.method
        return {name: settings_of(x, given.get(name, {})) for name, x in self.methods.items()}

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the data as encoded, whichever file they came from."""
        table, design = self.survey.predictors, self.survey.design
        digest = hashlib.sha256(json.dumps([table.names, table.levels]).encode())
        arrays = (
            table.values,
            self.survey.target,
            design.weights,
            self.sampler.strata,
            self.sampler.sizes,
        )
        # Later releases append to these only where a setting that they added is in use.
        added = [self.sampler.clusters, *self.population.arrays()]
        if (totals := design.totals) is not None:
            digest.update(json.dumps([totals.variables, totals.distance, totals.bounds]).encode())
            added.append(totals.values)
        if (checked := self.survey.checked) is not None:
            added += [not_asked(table.values), not_asked(self.survey.target), checked.given.values]
        for array in (*arrays, *(x for x in added if x is not None)):
            for part in np.array_split(np.zeros(1) if array is None else array, 16):
                # NaN and zero each have several bit patterns.
                digest.update(np.nan_to_num(part + 0.0, nan=np.inf).tobytes())
        return digest.hexdigest()[:16]

    @cached_property
    def basis(self) -> dict[str, Any]:
        """What every row of a study depends on. It names the folder, so a setting that the first
        releases lack is here only if it is in use."""
        settings, book = self.settings, self.survey.checked and self.survey.checked.rules.book
        added = {
            "estimands": settings.wanted != EstimandSettings() and settings.wanted.identity(),
            "rules": book and book.text,
            "legacy_rules": "false" if book and book.text and not book.is_legacy else None,
            **self.population.identity(),
            "level": settings.level != USUAL_LEVEL and settings.level,
            "depends_on": self._files_of_all(),
        }
        population = asdict(settings.population)
        population["response_correlation"] = settings.response_correlation
        later = "gaps", "response_correlation"
        return {
            "data": self.fingerprint,
            "seed": settings.seed,
            "population": {x: y for x, y in population.items() if x not in later or y},
            "sampling": asdict(settings.sampling),
            "bootstrap": settings.bootstrap,
            **{name: value for name, value in added.items() if value},
        }

    @cached_property
    def codes(self) -> tuple[UserCode, ...]:
        """All of the user's code that the study runs."""
        own = [x.code for x in self.methods.values() if isinstance(x, CustomMethod)]
        return (*own, *self.settings.wanted.codes, *self.population.codes)

    def _files_of_all(self) -> dict[str, str]:
        """Those of `depends_on` that no code mentions may be read by any."""
        files = read_files(self.settings.depends_on)
        others = [x for x in files if not any(x in code.reads for code in self.codes)]
        return {os.path.relpath(x): digest_of([files[x].replace(b"\r\n", b"\n")]) for x in others}

    def columns(self, known: Mapping[str, Any] | None = None) -> dict[str, tuple[str, ...]]:
        """Each variable set's columns. A `known` ranking is kept, as rounding could change it."""
        known = known or {}
        return {
            name: tuple(known[name])
            if name == "ranked" and name in known
            else columns_of(self.survey, name)
            for name in self.variable_sets
        }

    def description(self) -> list[str]:
        sets_gaps = self.population.is_fixed or self.population.draws_from_function
        return describe_survey(self.survey, expects_gaps=not sets_gaps)

    def is_skipped(
        self, method: str, variable_set: str, fraction: float, n_predictors: int
    ) -> bool:
        return any(
            x.matches(method, variable_set, fraction, n_predictors) for x in self.settings.skip
        )


def checked_methods(settings: StudySettings) -> dict[str, Method]:
    """Those that are to run. The settings of the others are checked too."""
    known = [*BUILT_IN, *(name for name, given in settings.method.items() if "source" in given)]
    for name in (*settings.methods, *settings.method):
        check_choice("method", name, known)
    for skip in settings.skip:
        check_choice("method in skip", skip.method or "SIM", known)
    check_choice("reference", settings.reference or "SIM", known)
    for name in settings.redo:
        check_choice("method in redo", name, [*settings.methods])
    with at_level(settings.level):
        built = {
            x: build_method(x, settings.method.get(x, {}), settings.depends_on)
            for x in {*settings.methods, *settings.method}
        }
    return {name: built[name] for name in settings.methods}


def make_plan(survey: Survey, settings: StudySettings, data: DataSettings | None = None) -> Plan:
    """`data` are the settings that the survey came from, which may name a generator."""
    available = set_names(survey)
    wanted = settings.variable_sets
    if settings.optional_sets:
        wanted = tuple(name for name in wanted if name in available) or wanted
    for name in wanted:
        check_choice("variable set", name, available)
    for skip in settings.skip:
        check_choice("variable set in skip", skip.variable_set or "all", available)
    methods = checked_methods(settings)
    for name, method in methods.items():
        if survey.target_name == NO_TARGET and getattr(method, "takes", "") in ("X, y", "model"):
            raise InputError(
                f"{name} takes predictors and a target. Set data.target, or name its first "
                "argument `frame`."
            )
    kind = settings.population.type
    sampler = Sampler.for_survey(survey, settings.sampling, kind.is_superpopulation)
    return Plan(survey, settings, wanted, methods, sampler, kind(survey, settings, sampler, data))


def whole_sample(survey: Survey, columns: tuple[str, ...]) -> Sample:
    """The survey itself as a sample, for an estimate on the whole data."""
    table = (
        survey.predictors
        if columns == survey.predictors.names
        else survey.predictors.select(columns)
    )
    return Sample(
        table,
        np.arange(len(table)),
        survey.target,
        survey.design,
        is_categorical=survey.is_categorical,
        rules=survey.checked and survey.checked.rules,
        labels=Labels.of(survey),
    )


def whole_context(seed: int, method: str, workers: Workers) -> Context:
    return Context(derive_seed(int(seed), "estimate", method), workers)
