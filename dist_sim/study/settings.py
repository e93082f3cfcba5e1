"""The settings of a study, checked on creation. docs/settings.md describes them."""

import pkgutil
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from dist_sim.inference.estimands.catalogue import EstimandSettings
from dist_sim.support.checks import check_choice, check_count, check_flag, check_number
from dist_sim.support.errors import InputError
from dist_sim.support.level import USUAL_LEVEL, check_level

# The class of each kind of population, in study/population/.
POPULATIONS = {
    "forest": "fitting:ForestPopulation",
    "linear": "fitting:LinearPopulation",
    "paper": "paper:PaperPopulation",
    "complete": "complete:CompletePopulation",
    "imputed": "imputed:ImputedPopulation",
    "generator": "generated:GeneratedPopulation",
}


def population_type(kind: str) -> Any:
    """A subclass of `Population`, imported by name since those classes import these settings."""
    check_choice("population.kind", kind, POPULATIONS)
    return pkgutil.resolve_name(f"dist_sim.study.population.{POPULATIONS[kind]}")


@dataclass(frozen=True)
class PopulationSettings:
    kind: str = "forest"
    n_estimators: int = 500
    truncate_at: float | str | None = "auto"
    nonignorable: float = 0.0
    response_probability: str | None = None
    response_rate: float | None = None
    response: Mapping[str, float] = field(default_factory=dict)
    gaps: Mapping[str, float] = field(default_factory=dict)
    response_correlation: float | str = "auto"

    def __post_init__(self) -> None:
        own = self.type.own_settings
        check_count("n_estimators", self.n_estimators)
        check_number("nonignorable", self.nonignorable, -10, 10)
        object.__setattr__(self, "nonignorable", float(self.nonignorable))
        if self.truncate_at != "auto":
            check_number("truncate_at, unless auto or null,", self.truncate_at, optional=True)
            if "truncate_at" not in own:
                raise InputError(
                    f"population.truncate_at belongs to population=paper. Targets in {self.kind} "
                    "keep the bounds of the real ones, so leave it out."
                )
        if self.nonignorable and "nonignorable" not in own:
            raise InputError(
                f"population={self.kind} borrows real patterns of gaps, so population.nonignorable "
                "has no effect. Leave it out, or use population=complete with population.gaps."
            )
        if self.response_correlation != "auto":
            check_number("response_correlation, unless auto,", self.response_correlation, 0, 1)
            object.__setattr__(self, "response_correlation", float(self.response_correlation))
        self._check_gaps()
        self._check_response()

    def _check_gaps(self) -> None:
        if not isinstance(self.gaps, Mapping):
            raise InputError("population.gaps maps columns to shares, as in {pay:0.25,age:0.2}.")
        for name, rate in self.gaps.items():
            check_number(f"gaps.{name} (0.25 means 25%)", rate, 0, 0.99, above=True)
        object.__setattr__(self, "gaps", {str(x): y for x, y in self.gaps.items()})
        if self.gaps and "gaps" not in self.type.own_settings:
            raise InputError(
                "population.gaps needs population=complete. For the real gaps of many columns, use "
                "population=imputed."
            )

    def _check_response(self) -> None:
        check_number("response_rate", self.response_rate, 0, 1, optional=True, above=True)
        if not isinstance(self.response, Mapping):
            raise InputError("population.response maps columns to slopes, as in {age:-0.8}.")
        for name, slope in self.response.items():
            check_number(f"response.{name}", slope)
        object.__setattr__(self, "response", {str(x): y for x, y in self.response.items()})
        by_column, by_rate = self.response_probability is not None, self.response_rate is not None
        sets_response = "response" in self.type.own_settings
        if not sets_response and (by_column or by_rate or self.response):
            raise InputError(
                "population.response, .response_rate and .response_probability need "
                f"population=complete. In {self.kind}, response is fitted to the data."
            )
        is_unclear = by_column == by_rate or (by_column and self.response)
        if sets_response and (by_column and by_rate if self.gaps else is_unclear):
            raise InputError(
                "population=complete needs either population.response_probability=<column>, or "
                "population.response_rate or .gaps with any slopes, as in "
                "'population.response={age:-0.8}'."
            )

    @property
    def type(self) -> Any:
        return population_type(self.kind)


@dataclass(frozen=True)
class SamplingSettings:
    design: str = "srs"
    strata: str | None = None
    allocation: str = "proportional"
    size: str | None = None
    weighted: bool = True
    cluster: str | None = None

    def __post_init__(self) -> None:
        check_choice("sampling.design", self.design, ("srs", "stratified", "cluster", "pps"))
        check_choice("sampling.allocation", self.allocation, ("proportional", "equal"))
        check_flag("weighted", self.weighted)
        if (self.design == "pps") != (self.size is not None):
            raise InputError("sampling.design=pps and sampling.size=<column> go together.")
        if self.design in ("srs", "pps") and (self.strata or self.allocation != "proportional"):
            raise InputError(
                "sampling.strata and .allocation need sampling.design=stratified or cluster."
            )
        if self.cluster is not None and self.design != "cluster":
            raise InputError("sampling.cluster needs sampling.design=cluster.")


@dataclass(frozen=True)
class PrecisionSettings:
    """When a cell may stop early. The defaults of the counts depend on the kind of target."""

    bias_mcse: float | None = None
    min_trials: int = None  # type: ignore[assignment]
    max_trials: int | None = None
    check_every: int = None  # type: ignore[assignment]
    relative_mcse: float | None = None

    def __post_init__(self) -> None:
        check_number("bias_mcse", self.bias_mcse, 0, optional=True, above=True)
        check_number("relative_mcse", self.relative_mcse, 0, 1, optional=True, above=True)
        defaults = (30, 10) if self.relative_mcse else (50, 25)
        for key, default in zip(("min_trials", "check_every"), defaults, strict=True):
            if getattr(self, key) is None:
                object.__setattr__(self, key, default)
        check_count("min_trials", self.min_trials, least=2)
        check_count("max_trials", self.max_trials, least=self.min_trials, optional=True)
        check_count("check_every", self.check_every)
        if self.max_trials and not self.has_target:
            raise InputError(
                "precision.max_trials needs a target. Set precision.relative_mcse or "
                "precision.bias_mcse."
            )

    @property
    def has_target(self) -> bool:
        return bool(self.bias_mcse or self.relative_mcse)


@dataclass(frozen=True)
class Skip:
    """Matches the cells that agree with every field given."""

    method: str | None = None
    variable_set: str | None = None
    fraction: float | None = None
    min_predictors: int = 0

    def __post_init__(self) -> None:
        check_count("min_predictors", self.min_predictors, least=0)
        check_number("fraction", self.fraction, 0, 1, optional=True)

    def matches(self, method: str, variable_set: str, fraction: float, n_predictors: int) -> bool:
        return (
            self.method in (None, method)
            and self.variable_set in (None, variable_set)
            and self.fraction in (None, fraction)
            and n_predictors >= self.min_predictors
        )


@dataclass(frozen=True)
class MoreTrials:
    variable_set: str
    fraction: float
    trials: int

    def __post_init__(self) -> None:
        check_count("trials", self.trials)


@dataclass(frozen=True)
class StudySettings:
    """`method` holds what the user set for each method. With `optional_sets`, as in a ready-made
    experiment, a variable set that the data lack is passed over. Any `sizes` of samples take the
    place of the `fractions`, so a "fraction" above 1 is a number of units."""

    variable_sets: tuple[str, ...]
    fractions: tuple[float, ...]
    methods: tuple[str, ...]
    trials: int
    seed: int = 0
    optional_sets: bool = False
    more_trials: tuple[MoreTrials, ...] = ()
    skip: tuple[Skip, ...] = ()
    method: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    population: PopulationSettings = field(default_factory=PopulationSettings)
    sampling: SamplingSettings = field(default_factory=SamplingSettings)
    precision: PrecisionSettings = field(default_factory=PrecisionSettings)
    bootstrap: int = 0
    time_limit: float | None = 3600
    sizes: tuple[int, ...] = ()
    wanted: EstimandSettings = field(default_factory=EstimandSettings)
    depends_on: tuple[str, ...] = ()
    redo: tuple[str, ...] = ()
    level: float = USUAL_LEVEL
    reference: str | None = None
    null_value: float = 0.0

    def __post_init__(self) -> None:
        check_count("trials", self.trials)
        check_count("seed", self.seed, least=0)
        check_replicates(self.bootstrap)
        check_level(self.level)
        check_number("null_value", self.null_value)
        check_number("time_limit", self.time_limit, 0, 1e6, optional=True, above=True)
        for size in self.sizes:
            check_count("Each of sizes", size, least=2)
        object.__setattr__(self, "fractions", self.sizes or self.fractions)
        for key in ("variable_sets", "fractions", "methods"):
            if not getattr(self, key):
                raise InputError(f"{key} is empty. List at least one.")
        for fraction in () if self.sizes else self.fractions:
            check_number("Each of fractions (0.25 means 25%)", fraction, 0, 1, above=True)
        # Seeds are hashed from the text of these, in which 1 and 1.0 would differ.
        object.__setattr__(self, "fractions", tuple(map(float, self.fractions)))
        for key in ("seed", "trials", "bootstrap"):
            object.__setattr__(self, key, int(getattr(self, key)))
        takes_it = "response_correlation" in self.population.type.own_settings
        if self.response_correlation and not (takes_it and self.sampling.design == "cluster"):
            raise InputError(
                "population.response_correlation needs sampling.design=cluster, and any population "
                "but imputed. Set those, or leave it out."
            )

    @property
    def response_correlation(self) -> float | str:
        """It stays "auto" only where it can be fitted: in a superpopulation, by cluster."""
        given = self.population.response_correlation
        is_fitted = self.sampling.design == "cluster" and self.population.type.is_superpopulation
        return 0.0 if given == "auto" and not is_fitted else given

    def resolved(self) -> dict[str, Any]:
        """Each under the key that sets it."""
        values = asdict(replace(self, method={}, wanted=EstimandSettings()))
        for key in "optional_sets", "wanted", "redo":
            del values[key]
        return {**values, "method": self.method, **self.wanted.settings()}

    def most_trials(self, variable_set: str, fraction: float) -> int:
        for more in self.more_trials:
            if (more.variable_set, more.fraction) == (variable_set, fraction):
                return self.precision.max_trials or more.trials
        return self.precision.max_trials or self.trials


def check_replicates(bootstrap: int) -> None:
    check_count("bootstrap", bootstrap, least=0)
    if bootstrap == 1:
        raise InputError("bootstrap is the number of replicates: 0 for none, or at least 2.")
