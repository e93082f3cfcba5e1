"""Numbers that stand for a missing answer, or for any other thing than an amount."""

import re
from collections.abc import Mapping

import numpy as np

from dist_sim.files.values import level_label

_USUAL_CODE = re.compile(r"-[1-9]|-?(9+[5-9]|55+|66+|77+|88+)")
_USUAL_SCALES = ((1, 5), (1, 7), (0, 10), (1, 10), (0, 100))


def likely_missing_codes(observed: np.ndarray) -> list[str]:
    """The usual codes that lie beyond all other values, if the farthest is well apart from them."""
    values = np.unique(observed)
    outer = np.concatenate([values[:12], values[-12:]])
    codes = np.unique([x for x in outer if _USUAL_CODE.fullmatch(level_label(x))])
    # A single digit is a code only beside a short scale.
    if np.isin(values, (1, 2, 3, 4, 5, 7, 8, 9)).all():
        codes = values[values > 6]
    rest = np.setdiff1d(values, codes)
    if len(rest) < 2:
        return []
    found = []
    for sign, others in (-1, -rest[::-1]), (1, rest):
        beyond = codes[sign * codes > others[-1]]
        if not len(beyond):
            continue
        gap, steps = (sign * beyond).max() - others[-1], np.diff(others[-6:])
        is_apart = gap > min(abs(others[-1]), max(np.ptp(others) / 4, 3 * steps.max()))
        if (rest[0] >= 0 > beyond[0]) or (is_apart and (sign > 0 or beyond[0] < -9)):
            found += beyond.tolist()
    return [level_label(code) for code in found]


def off_scale(values: list[float], labels: Mapping) -> list[float]:
    """The labelled values that are not points of a rating scale."""
    numbers = (code for code in labels if not isinstance(code, str))
    worded = sorted(code for code in numbers if labels[code] != level_label(code))
    plain = [value for value in values if value not in worded]
    low, high = _scale_around(plain, worded) if plain else _longest_run(worded)
    return [value for value in values if value in worded and not low <= value <= high]


def _scale_around(plain: list[float], worded: list[float]) -> tuple[float, float]:
    """The labelled ends that enclose the other values, where those make a scale."""
    low = max((x for x in worded if x <= min(plain)), default=-np.inf)
    high = min((x for x in worded if x >= max(plain)), default=np.inf)
    is_tight = min(plain) - low <= 1 and high - max(plain) <= 1 and high - low <= 20
    is_scale = is_tight or (low, high) in _USUAL_SCALES or 2 <= high == -low <= 5
    return (low, high) if is_scale else (np.inf, -np.inf)


def _longest_run(worded: list[float]) -> tuple[float, float]:
    """The ends of the longest run of codes. Negative ones count only in a symmetric run."""
    runs = np.split(worded, np.flatnonzero(np.diff(worded) != 1) + 1)
    runs = [run if not len(run) or run[0] == -run[-1] else run[run >= 0] for run in runs]
    run = max(runs, key=len)
    return (run[0], run[-1]) if len(run) else (np.inf, -np.inf)
