"""The statistics that users can ask for by name, and the domains to give them for."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from dist_sim.files.names import listing
from dist_sim.files.values import level_label
from dist_sim.support.checks import check_choice
from dist_sim.support.errors import InputError
from dist_sim.survey.assemble import MOST_CATEGORIES
from dist_sim.survey.cells import is_gap, not_asked
from dist_sim.survey.survey import Survey
from dist_sim.survey.table import Table

ALL_ROWS, MISSING, NOT_ASKED = "all", "(missing)", "(not asked)"
_MOST_DOMAINS = 1000


class Statistic(NamedTuple):
    """`share` is that of the targets at or below a quantile, and None for other statistics.
    `level` is the value of the target whose share is meant, in one term of `shares`."""

    name: str
    share: float | None = None
    level: float | None = None

    def is_proportion(self, observed: np.ndarray) -> bool:
        """Whether it lies between 0 and 1, given the values of its column."""
        is_mean = self.name == "mean"
        return self.name in ("proportion", "shares") or (is_mean and is_binary(observed))

    def of(self, values: np.ndarray, weights: np.ndarray) -> float:
        """Its value for targets without gaps."""
        if self.share is not None:
            return quantile(values, weights, self.share)
        if self.level is not None:
            values = values == self.level
        return float(weights @ values / (1 if self.name == "total" else weights.sum() or np.nan))


MEAN, SHARES = Statistic("mean"), Statistic("shares")
_NAMES = ("mean", "proportion", "total", "median", "shares")


def is_binary(observed: np.ndarray) -> bool:
    return bool(np.all((observed == 0) | (observed == 1)))


def parse_statistics(names: str | Iterable[str]) -> tuple[Statistic, ...]:
    found = []
    for name in dict.fromkeys(map(str, [names] if isinstance(names, str) else names)):
        percent = re.fullmatch(r"q(\d\d?(?:\.\d+)?)", "q50" if name == "median" else name)
        if percent is None or not float(percent[1]):
            check_choice("statistic", name, (*_NAMES, "q1 to q99"))
        if percent and float(percent[1]) < 1 and not name.startswith("q00"):
            raise InputError(
                f"Quantiles are in per cent, so {name} would be far in the tail. Write "
                f"q{100 * float(percent[1]):g}, or q0{name[1:]} if you do mean {percent[1]}%."
            )
        found.append(Statistic(name, float(percent[1]) / 100 if percent else None))
    if not found:
        raise InputError("statistics is empty. List at least one, such as mean.")
    return tuple(found)


def is_statistic(name: str) -> bool:
    """Whether it names a statistic of the target, and not a model or a function."""
    return name in _NAMES or bool(re.fullmatch(r"q[\d.]+", name))


def check_statistics(statistics: Iterable[Statistic], survey: Survey) -> None:
    if survey.is_categorical and (others := [x.name for x in statistics if x != SHARES]):
        raise InputError(
            f"The target {survey.target_name!r} holds categories "
            f"({listing(survey.categories or (), 5)}), so it has no {others[0]}. Ask for shares "
            "alone. If the values are numbers, list the column in data.numeric."
        )
    observed = survey.target[~np.isnan(survey.target)]
    if Statistic("proportion") in statistics and not is_binary(observed):
        raise InputError(
            f"A proportion needs a yes/no or 0/1 target, and {survey.target_name} has other "
            "values. Ask for its mean."
        )


def levels_of(survey: Survey) -> dict[str, float]:
    """The terms of `shares`, each with its value of the target."""
    if survey.categories is not None:
        return {label: float(code) for code, label in enumerate(survey.categories)}
    values = np.unique(survey.target[~np.isnan(survey.target)])
    if len(values) > MOST_CATEGORIES:
        raise InputError(
            f"shares takes a target of up to {MOST_CATEGORIES} categories, and "
            f"{survey.target_name} has {len(values):,} values. Group them, or ask for quantiles."
        )
    return {level_label(x): float(x) for x in values}


def domains_of(table: Table, by: str) -> dict[str, np.ndarray]:
    """A mask for each value of the column, in their order. Its gaps form a last domain."""
    values, levels = table.column(by), table.levels[table.names.index(by)]
    found = np.unique(values[~np.isnan(values)])
    if len(found) > _MOST_DOMAINS:
        raise InputError(
            f"by: {by} has {len(found):,} values, and the limit is {_MOST_DOMAINS:,}. Group them."
        )
    domains = {level_label(x) if levels is None else levels[int(x)]: values == x for x in found}
    if ALL_ROWS in domains:  # a level of that name is not the whole table
        domains = {f"{by} = {x}" if x == ALL_ROWS else x: mask for x, mask in domains.items()}
    blanks = {NOT_ASKED: not_asked(values), MISSING: is_gap(values)}
    return domains | {label: rows for label, rows in blanks.items() if rows.any()}


def quantile(values: np.ndarray, weights: np.ndarray, share: float) -> float:
    """The smallest value with at least this share of the weight at or below it."""
    if not 0 <= share <= 1 or not weights.sum() > 0:
        return np.nan
    distinct, places = np.unique(values[weights != 0], return_inverse=True)
    below = np.cumsum(np.bincount(places, weights[weights != 0]))
    return float(distinct[np.argmax(below >= (share - 1e-12) * below[-1])])
