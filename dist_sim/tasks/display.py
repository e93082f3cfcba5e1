"""What a task shows as it goes. From Python that is warnings alone, and a terminal prints more."""

import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextvars import ContextVar

import pandas as pd

from dist_sim.execution.monitor import Monitor
from dist_sim.support.notes import warnings_among

# Rewrites the settings that a message names as the keywords of the function that the user called.
IN_CALLERS_WORDS: ContextVar[Callable[[str], str]] = ContextVar("in_callers_words", default=str)


class Display(Monitor):
    def describe(self, lines: Iterable[str]) -> None:
        """Remarks on the data. Python shows the warnings among them."""
        for note in warnings_among(lines):
            warnings.warn(IN_CALLERS_WORDS.get()(note.text), stacklevel=4)

    def without_repeats(self) -> "Display":
        """For the scenarios of one study, of which only the first describes its data."""
        return _FirstOnly(self)

    def notice(self, text: str) -> None:
        """Nothing is wrong, but the user must not miss it."""
        self.warn(IN_CALLERS_WORDS.get()(text))

    def show_table(self, title: str, frame: pd.DataFrame) -> None:
        """Any table, as it is."""

    def show_summary(self, summary: pd.DataFrame, title: str, keys: Sequence[str] = ()) -> None:
        """The rows of a study's summary.csv. `keys` are the columns of a sweep's factors."""

    def show_estimates(
        self, estimates: pd.DataFrame, subject: str, keys: Sequence[str] = ()
    ) -> None:
        """The rows of estimates.csv."""

    def show_diagnostics(self, diagnostics: pd.DataFrame) -> None:
        """The rows of diagnostics.csv."""


class _FirstOnly(Display):
    def __init__(self, display: Display) -> None:
        self._display, self._seen = display, set[str]()

    def _is_new(self, text: str) -> bool:
        """Texts that differ only in their numbers or their scenario's folder are one."""
        pattern = re.sub(r"\S+=\S+:? |-?[\d.,]+", "", text)
        is_new = pattern not in self._seen
        self._seen.add(pattern)
        return is_new

    def describe(self, lines: Iterable[str]) -> None:
        self._display.describe(list(filter(self._is_new, lines)))

    def notice(self, text: str) -> None:
        if self._is_new(text):
            self._display.notice(text)

    def warn(self, text: str) -> None:
        self._display.warn(text)
