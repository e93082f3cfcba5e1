"""The estimands that a user asks for, checked against a survey."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

from dist_sim.inference.estimands.column_statistic import ColumnStatistic
from dist_sim.inference.estimands.formula.earlier import EarlierFormula
from dist_sim.inference.estimands.functions import Function
from dist_sim.inference.estimands.models import Model
from dist_sim.inference.estimands.own import OwnEstimand
from dist_sim.inference.estimands.protocol import OVERALL_MEAN, Estimand, Key
from dist_sim.inference.estimands.terms import TermsEstimand
from dist_sim.inference.statistics import (
    MISSING,
    SHARES,
    Statistic,
    check_statistics,
    domains_of,
    levels_of,
    parse_statistics,
)
from dist_sim.support.checks import listed
from dist_sim.support.errors import InputError
from dist_sim.support.user_code import Source, UserCode, absolute_source
from dist_sim.survey.survey import NO_TARGET, Survey
from dist_sim.survey.table import Table


@dataclass(frozen=True)
class EstimandSettings:
    """The settings `statistics`, `by`, `models` and `estimands`. One value may stand for a list.

    Without `r_formulas`, models are read as in release 1.2. With `is_mean_implied`, the mean is
    there only by default.
    """

    statistics: tuple[str, ...] = ("mean",)
    by: str | None = None
    models: tuple[str, ...] = ()
    estimands: tuple[Source, ...] = ()
    r_formulas: bool = True
    depends_on: tuple[str, ...] = field(default=(), compare=False, repr=False)
    is_mean_implied: bool = field(default=False, compare=False, repr=False)

    @classmethod
    def of(
        cls,
        statistics: Any = None,
        by: Any = None,
        models: Any = (),
        estimands: Any = (),
        r_formulas: Any = True,
        depends_on: tuple[str, ...] = (),
        has_own_terms: bool = False,
    ) -> "EstimandSettings":
        names = listed("mean" if statistics is None else statistics)
        formulas, sources = listed(models), listed(estimands)
        if len(listed(by)) > 1:
            raise InputError("by takes one column. To cross two, add a column that joins them.")
        if not all(isinstance(x, str) for x in formulas):
            raise InputError("""models takes formulas in quotes: 'models=["pay ~ age + sex"]'.""")
        if not all(isinstance(x, str) or callable(x) for x in sources):
            raise InputError("estimands takes functions, as in estimands=my.py:gini.")
        if not isinstance(r_formulas, bool):
            raise InputError("r_formulas takes true or false.")
        has_others = bool(formulas or sources or has_own_terms)
        parsed = parse_statistics(names) if names or not has_others else ()
        return cls(
            tuple(statistic.name for statistic in parsed),
            next(map(str, listed(by)), None),
            tuple(dict.fromkeys(formulas)),
            tuple(dict.fromkeys(map(absolute_source, sources))),
            r_formulas or not formulas,
            depends_on,
            statistics is None and by is None,
        )

    @cached_property
    def codes(self) -> tuple[UserCode, ...]:
        """Those of `estimands`."""
        try:
            return tuple(UserCode.load(source, self.depends_on) for source in self.estimands)
        except InputError as error:
            raise InputError(f"estimands: {error}") from None

    def settings(self) -> dict[str, Any]:
        return {x.name: getattr(self, x.name) for x in fields(self) if x.repr}

    def identity(self) -> dict[str, Any]:
        """What decides a study's rows, as its manifest holds it."""
        identity = {**self.settings(), "estimands": [code.identity() for code in self.codes]}
        if not (self.models and self.r_formulas):
            del identity["r_formulas"]  # release 1.2 lacks the key
        return identity


@dataclass(frozen=True, eq=False)
class Catalogue:
    """`statistics` of the `target` are given over all rows, and in each of the `domains` of the
    column `by`. The `others` are models and functions. `levels` are the terms of `shares`.

    With `is_categorical`, nothing asks for the target as a number, so methods fit categories.
    `own` are the terms that only `data.truth` defines.
    """

    target: str
    statistics: tuple[Statistic, ...]
    by: str | None = None
    domains: tuple[str, ...] = ()
    others: tuple[TermsEstimand, ...] = ()
    levels: Mapping[str, float] = field(default_factory=dict)
    is_categorical: bool = False
    own: tuple[str, ...] = ()

    @classmethod
    def of(cls, wanted: EstimandSettings, survey: Survey) -> "Catalogue":
        statistics = parse_statistics(wanted.statistics) if wanted.statistics else ()
        check_statistics(statistics, survey)
        by = None if wanted.by is None else survey.name_of(wanted.by, "by")
        domains = () if by is None else tuple(domains_of(survey.variables([by]), by))
        others: list[TermsEstimand] = []
        if wanted.models or wanted.estimands:
            table = survey.variables([x for x in survey.names if x != NO_TARGET])
            dot = tuple(x for x in (*survey.predictors.names, survey.target_name) if x != NO_TARGET)
            others = models_and_functions(wanted, table, dot, is_completed=False)
        names = [*wanted.statistics, *(estimand.name for estimand in others)]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise InputError(f"Two estimands are named {repeated[0]}. Rename the function.")
        levels = levels_of(survey) if SHARES in statistics else {}
        are_codes = statistics == (SHARES,) and not others and not set(levels.values()) <= {0, 1}
        is_categorical = survey.is_categorical or are_codes
        return cls(
            survey.target_name, statistics, by, domains, tuple(others), levels, is_categorical
        )

    @cached_property
    def estimands(self) -> tuple[Estimand, ...]:
        found: list[Estimand] = []
        for statistic in self.statistics:
            own = ColumnStatistic(
                statistic, self.target, self.levels if statistic == SHARES else {}
            )
            found += [own, *[replace(own, by=self.by, domains=self.domains)] * bool(self.domains)]
        return (*found, *self.others, *[OwnEstimand(self.own)] * bool(self.own))

    @cached_property
    def keys(self) -> tuple[Key, ...]:
        return tuple(key for estimand in self.estimands for key in estimand.keys)

    @cached_property
    def is_mean_only(self) -> bool:
        return self.keys == (OVERALL_MEAN,)

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """All that the estimands read, with the target first."""
        named = [name for estimand in self.others for name in estimand.columns]
        return tuple(dict.fromkeys([self.target, *filter(None, [self.by]), *named]))

    @cached_property
    def columns_to_fill(self) -> tuple[str, ...]:
        """Gaps in `by` are left open if they form a domain."""
        named = [name for estimand in self.others for name in estimand.columns]
        is_filled = self.by is not None and MISSING not in self.domains
        return tuple(dict.fromkeys([*[str(self.by)] * is_filled, *named]))


def models_and_functions(
    wanted: EstimandSettings, table: Table, dot: tuple[str, ...], is_completed: bool = True
) -> list[TermsEstimand]:
    """`dot` has the columns that a dot in a formula stands for."""
    models: list[TermsEstimand] = [
        Model.of(text, table, dot, is_completed)
        if wanted.r_formulas
        else Model(text, EarlierFormula.of(text, table, dot))
        for text in wanted.models
    ]
    return models + [Function.of(code, table) for code in wanted.codes]
