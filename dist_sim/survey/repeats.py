"""Find the rows that repeat one unit, as a household's several interviews do.

Such rows share their target and whether they responded. A model that is held out row by row still
learns both from a row's twins, and a standard error counts each twin as new evidence.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from dist_sim.survey.survey import Survey
from dist_sim.survey.table import Table

_MOST_ROWS = 12  # more rows with one value are a category or a round amount, and no unit
_FEWEST_PAIRS = 30
_LEAST_PAIRED = 0.1
_LEAST_LIKENESS = 0.4
_STANDARD_ERRORS = 4


class Repeats(NamedTuple):
    """`units` has a code for each row. `column` told them apart."""

    column: str
    units: np.ndarray


def find_repeats(survey: Survey) -> Repeats | None:
    """By the column, if any, whose equal values best mark rows alike in response and in target.

    That may be an identifier, or an amount that is carried over from one interview to the next.
    """
    responded = ~np.isnan(survey.target) * 1.0
    if not 0 < responded.mean() < 1:
        return None
    ranks, best, most = pd.Series(survey.target).rank().to_numpy(), None, 0.0
    responded, ranks = ((x - np.nanmean(x)) / (np.nanstd(x) or 1) for x in (responded, ranks))
    least_pairs = max(_FEWEST_PAIRS, _LEAST_PAIRED * len(responded))
    for table in filter(None, (survey.predictors, survey.auxiliary)):
        for name, column, rising in _candidates(table, least_pairs):
            steps = np.diff(rising)
            runs = np.append(0, np.cumsum(steps != 0))  # each gap is a run of its own
            same = (steps == 0) & (np.bincount(runs)[runs[1:]] <= _MOST_ROWS)
            next_value = steps > 0
            order = np.argsort(column, kind="stable")
            score = same.sum() * _likeness(responded[order], same, next_value)
            if score > most and _likeness(ranks[order], same, next_value):
                units = np.empty(len(runs), np.int64)
                units[order] = np.append(0, np.cumsum(~same))
                best, most = Repeats(name, units), score
    return best


def _candidates(table: Table, least_pairs: float) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Columns with enough values, and enough pairs of rows in small groups of one value.

    Each comes with its name, and then again sorted.
    """
    n_levels = table.n_levels
    for part, block in table.blocks():
        places = np.flatnonzero((n_levels[part] == 0) | (n_levels[part] > _FEWEST_PAIRS))
        rising = np.sort(block[places])
        n_steps = np.count_nonzero(rising[:, 1:] > rising[:, :-1], axis=1)
        for offset in np.flatnonzero(n_steps >= _FEWEST_PAIRS):
            x = rising[offset]
            # A run of n > _MOST_ROWS has n - 1 pairs, and n - _MOST_ROWS spans that are too long.
            spans = x[_MOST_ROWS:] == x[:-_MOST_ROWS]
            n_runs = spans[0] + np.count_nonzero(spans[1:] > spans[:-1])
            in_large = np.count_nonzero(spans) + (_MOST_ROWS - 1) * n_runs
            if np.count_nonzero(x[1:] == x[:-1]) - in_large >= least_pairs:
                yield table.names[part.start + places[offset]], block[places[offset]], x


def _likeness(values: np.ndarray, same: np.ndarray, next_value: np.ndarray) -> float:
    """The correlation of neighbouring rows with the `same` value, less that of rows with the next.

    The second takes out what the column explains as a predictor. `values` are standardised. Small
    or doubtful figures are 0.
    """
    halves = np.diff(values) ** 2 / 2
    near, far = (halves[pairs & ~np.isnan(halves)] for pairs in (same, next_value))
    if min(len(near), len(far)) < _FEWEST_PAIRS:
        return 0.0
    if (gain := far.mean() - near.mean()) <= _LEAST_LIKENESS:
        return 0.0
    error = np.nanstd(halves) * np.sqrt(1 / len(near) + 1 / len(far))
    return gain if gain > _STANDARD_ERRORS * error else 0.0
