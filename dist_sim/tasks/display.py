"""What a task shows as it goes. From Python that is warnings alone, and a terminal prints more."""

import warnings
from collections.abc import Callable, Iterable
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

    def notice(self, text: str) -> None:
        """Nothing is wrong, but the user must not miss it."""
        self.warn(IN_CALLERS_WORDS.get()(text))

    def show_table(self, title: str, frame: pd.DataFrame) -> None:
        """Any table, as it is."""

    def show_summary(self, summary: pd.DataFrame, title: str) -> None:
        """The rows of a study's summary.csv."""

    def show_estimates(self, estimates: pd.DataFrame, subject: str) -> None:
        """The rows of estimates.csv."""

    def show_diagnostics(self, diagnostics: pd.DataFrame) -> None:
        """The rows of diagnostics.csv."""
