"""Match the columns that settings name with those of a table."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

from dist_sim.files.names import Finder, listing
from dist_sim.files.read.options import Code, Roles
from dist_sim.support.errors import InputError
from dist_sim.survey.settings import DataSettings

_SINGLE_ROLES = ("target", "weight", "strata", "cluster", "fpc")


def match_columns(settings: DataSettings, names: Sequence[str]) -> DataSettings:
    """The same settings, with each column spelled as the table spells it."""
    finder = Finder(names)
    matched: dict[str, Any] = {
        role: finder.one(name, f"data.{role}")
        for role in _SINGLE_ROLES
        if (name := getattr(settings, role)) is not None
    }
    for role in _SINGLE_ROLES[1:]:
        if role in matched and matched[role] == matched.get("target"):
            raise InputError(f"data.target and data.{role} both name {matched[role]!r}.")
    for role in ("categorical", "numeric", "exclude"):
        listed = _expanded(getattr(settings, role), names, matched.get("target"))
        matched[role] = finder.many(listed, f"data.{role}")
    if both := [name for name in matched["categorical"] if name in matched["numeric"]]:
        raise InputError(f"Column {both[0]!r} is in both data.categorical and data.numeric.")
    if matched.get("target") in matched["exclude"]:
        raise InputError(f"The target {matched['target']!r} cannot be in data.exclude.")
    for role in "missing_codes", "not_applicable":
        if isinstance(given := getattr(settings, role), Mapping):
            matched[role] = {finder.one(name, f"data.{role}"): x for name, x in given.items()}
    matched["ordered"] = {finder.one(x, "data.ordered"): y for x, y in settings.ordered.items()}
    matched["variable_sets"] = {
        name: finder.many(columns, f"data.variable_sets.{name}")
        for name, columns in settings.variable_sets.items()
    }
    if settings.replicate_weights:
        taken = {matched.get(role) for role in _SINGLE_ROLES}
        matched["replicate_weights"] = _replicates(settings.replicate_weights, names, taken)
    return replace(settings, **matched)


def _expanded(entries: Sequence[str], names: Sequence[str], target: str | None) -> list[str]:
    """An entry with * stands for the columns that fit it, other than the target. A column's own
    name is never taken for a pattern."""
    exact, found = {name.casefold() for name in names}, []
    for entry in entries:
        is_pattern = "*" in entry and entry.casefold() not in exact
        found += [x for x in names if is_pattern and x != target and _fits(x, entry)] or [entry]
    return found


def _replicates(patterns: Sequence[str], names: Sequence[str], taken: set) -> tuple[str, ...]:
    """Each entry is a name, or a pattern with * or ?."""
    found = []
    for pattern in patterns:
        matches = [name for name in names if _fits(name, pattern)]
        found += matches or [Finder(names).one(pattern, "data.replicate_weights")]
    columns = tuple(name for name in dict.fromkeys(found) if name not in taken)
    if len(columns) < 2:
        raise InputError(
            "data.replicate_weights must name at least two columns that have no other role. "
            "Give a list, or a pattern such as 'rep_*'."
        )
    return columns


def with_defaults(settings: DataSettings, defaults: Roles) -> DataSettings:
    """Add the roles that a file or a recipe gives, wherever the user's settings are silent."""
    target = settings.target or defaults.target
    claimed = {target, settings.strata, settings.cluster, *settings.exclude}
    declared = {*settings.categorical, *settings.numeric, target, settings.weight}
    categorical = [name for name in defaults.categorical if name not in declared]
    in_use = (target, settings.weight, settings.strata)
    return replace(
        settings,
        target=target,
        weight=settings.weight or (None if defaults.weight in claimed else defaults.weight),
        categorical=(*settings.categorical, *categorical),
        numeric=(*settings.numeric, *(name for name in defaults.numeric if name not in declared)),
        exclude=(*settings.exclude, *(name for name in defaults.exclude if name not in in_use)),
    )


def screened(
    settings: DataSettings, names: Sequence[str], reason: str, notes: list[str]
) -> DataSettings:
    """Leave out these columns with a note, unless they have a role or `data.keep` matches them."""
    used = {settings.target, *design_columns(settings), *settings.exclude}
    used = used.union(*settings.variable_sets.values())
    left = [x for x in names if x not in used and not any(_fits(x, y) for y in settings.keep)]
    if left:
        notes.append(f"Left out {reason}: {listing(left, 5)}. data.keep brings them back.")
    return replace(settings, exclude=(*settings.exclude, *left))


def _fits(name: str, pattern: str) -> bool:
    return fnmatchcase(name.casefold(), pattern.casefold())


def design_columns(settings: DataSettings) -> list[str]:
    names = (settings.weight, settings.strata, settings.cluster, settings.fpc)
    return [name for name in (*names, *(settings.replicate_weights or ())) if name is not None]


def design_predictors(settings: DataSettings) -> list[str]:
    """Response often depends on the stratum and the weight, so methods should see both."""
    names = (settings.strata, settings.weight) if settings.design_predictors else ()
    return [name for name in names if name is not None and name not in settings.exclude]


def missing_codes_of(name: str, settings: DataSettings) -> tuple[Code, ...]:
    """All the codes that are no value: those for nonresponse, and those for not applicable."""
    return codes_of(name, settings, "missing_codes") + codes_of(name, settings, "not_applicable")


def codes_of(name: str, settings: DataSettings, role: str) -> tuple[Code, ...]:
    given = getattr(settings, role) or ()
    if isinstance(given, Mapping):
        return given.get(name, ())
    # Design columns have no gaps, and cluster 99 is a cluster like any other.
    return given and (() if name in design_columns(settings) else given)
