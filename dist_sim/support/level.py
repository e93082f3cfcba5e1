"""The confidence level of every interval. Each task, trial and public function sets it."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from scipy.special import stdtrit

from dist_sim.support.checks import check_number

USUAL_LEVEL = 0.95
LEVEL = ContextVar("level", default=USUAL_LEVEL)


def check_level(level: object) -> None:
    check_number("level (0.9 means 90%)", level, 0.5, 0.9999)


@contextmanager
def at_level(level: float) -> Iterator[None]:
    check_level(level)
    token = LEVEL.set(float(level))
    try:
        yield
    finally:
        LEVEL.reset(token)


def critical_value(df: float) -> float:
    """Student's, for a two-sided interval."""
    return float(stdtrit(df, round((1 + LEVEL.get()) / 2, 12)))


def level_text() -> str:
    return f"{100 * LEVEL.get():g}%"
