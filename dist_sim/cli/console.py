"""What the user sees: messages, a progress bar and tables. Users' text is never read as markup."""

import math
import os
import time
from collections.abc import Iterable, Sequence
from datetime import timedelta

import pandas as pd
from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn
from rich.table import Table

from dist_sim.files.names import shorten
from dist_sim.inference.apply import SKIPPED
from dist_sim.inference.statistics import is_statistic
from dist_sim.report.tables.problems import shortfalls
from dist_sim.report.text import decimals_by_term, distinct_messages, short_labels
from dist_sim.results.cells import CELL, controls_note, is_estimand, keys_in
from dist_sim.support.level import level_text
from dist_sim.support.notes import warning
from dist_sim.tasks.display import Display

# Before the first line of progress, and between lines, where the output is not a terminal.
_QUIET_SECONDS, _LOG_SECONDS = 2, 15
_LABELS = (
    "verdict",
    "step",
    "variable_set",
    "method",
    "variable",
    "population",
    "domain",
    "term",
    "estimand",
    "section",
    "rule",
)
_MOST_ESTIMANDS, _MOST_ROWS = 12, 100


class Terminal(Display):
    def __init__(self) -> None:
        self._console = Console(markup=False, emoji=False, highlight=False)
        self._bar: Progress | None = None
        self._started_at: float | None = None
        self._shown_at: float | None = None
        self._share_done, self._is_least = math.nan, False

    def __enter__(self) -> "Terminal":
        return self

    def __exit__(self, *_: object) -> None:
        self._end_progress()

    def restore_cursor(self) -> None:
        """Safe in a signal handler, which rich's own buffers and locks are not."""
        if self._bar is not None:
            os.write(self._console.file.fileno(), b"\x1b[?25h\n")

    def say(self, text: str) -> None:
        self._console.print(text, soft_wrap=True)

    def warn(self, text: str) -> None:
        self.say(warning(text))

    def describe(self, lines: Iterable[str]) -> None:
        for line in lines:
            self.say(line)

    def notice(self, text: str) -> None:
        self.say(text)

    def progress(self, n_done: int, n_total: int, step: str) -> None:
        """A terminal gets a bar. A log gets a line now and then, and none for a short step."""
        now, live = time.monotonic(), self._console.is_terminal
        if self._started_at is None:
            self._started_at, self._shown_at = now, None
        elapsed = now - self._started_at
        if self._shown_at is None:
            is_due = n_done < n_total and (live or (n_done > 0 and elapsed >= _QUIET_SECONDS))
        else:
            is_due = n_done == n_total or now - self._shown_at >= (0.1 if live else _LOG_SECONDS)
        if is_due:
            self._shown_at, times = now, f"{_clock(elapsed)} elapsed"
            if 0 < n_done < n_total:
                share = self._share_done if self._share_done > 0 else n_done / n_total
                times += (
                    f", {'at most ' * self._is_least}{_clock(elapsed / share - elapsed)} remaining"
                )
            if live:
                self._draw_bar(n_done, n_total, step, times)
            else:
                self.say(f"{step}: {n_done:,} of {n_total:,} ({n_done / n_total:.0%}), {times}")
        if n_done == n_total:
            self._end_progress()

    def forecast(self, share_done: float, is_least: bool) -> None:
        self._share_done, self._is_least = share_done, is_least

    def _draw_bar(self, n_done: int, n_total: int, step: str, times: str) -> None:
        if self._bar is None:
            name, clock = (
                TextColumn(f"{{task.fields[{x}]}}", markup=False) for x in ("step", "times")
            )
            self._bar = Progress(
                name, BarColumn(), MofNCompleteColumn(), clock, console=self._console
            )
            self._bar.add_task("", step=step, times=times)
            self._bar.start()
        task = self._bar.task_ids[0]
        self._bar.update(task, completed=n_done, total=n_total, step=step, times=times)

    def _end_progress(self) -> None:
        if self._bar is not None:
            self._bar.stop()
        self._bar = self._started_at = None
        self.forecast(math.nan, False)

    def show_table(self, title: str, frame: pd.DataFrame) -> None:
        """Never cut a number to fit: a table wider than the terminal runs over."""
        self._end_progress()
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
        for name in frame.columns:
            table.add_column(
                str(name).replace("variable_set", "set"),
                justify="left" if name in _LABELS else "right",
            )
        for row in frame.itertuples(index=False):
            table.add_row(*map(_text, row))
        self.say(f"\n{title}")
        Console(markup=False, emoji=False, highlight=False, width=1000).print(table)

    def show_summary(self, summary: pd.DataFrame, title: str, keys: Sequence[str] = ()) -> None:
        """A table for each estimand, up to a screenful. summary.csv has them all."""
        estimands = keys_in(summary)
        if len(estimands) == 1:
            shown, rest = _cells(summary, keys), ""
        else:
            shown = pd.concat(
                _cells(summary[is_estimand(summary, key)], keys).assign(estimand=label)
                for key, label in [*short_labels(estimands).items()][:_MOST_ESTIMANDS]
            )
            shown.insert(0, "estimand", shown.pop("estimand"))
            rest = f" These are the first {_MOST_ESTIMANDS}." * (len(estimands) > _MOST_ESTIMANDS)
        if keys and len(shown) > _MOST_ROWS:
            shown, rest = shown[:_MOST_ROWS], f" These are the first {_MOST_ROWS} rows."
        self.show_table(f"{title}. SE is the Monte Carlo standard error.{rest}", shown)
        self.say(controls_note(summary))
        self.describe(shortfalls(summary))
        troubled = summary[
            (summary.n_failed > 0) | ~summary.message.isin(["", SKIPPED.result.message])
        ]
        for cell in troubled.drop_duplicates([*keys, *CELL, "message"])[:_MOST_ROWS].itertuples():
            place = f"{cell.method} on {cell.variable_set} at {cell.fraction:g}"
            count = f"{cell.n_failed} failed" if cell.n_failed else f"{cell.statistic} skipped"
            self.say(f"{place}, {count}: {shorten(cell.message, 300)}")

    def show_estimates(
        self, estimates: pd.DataFrame, subject: str, keys: Sequence[str] = ()
    ) -> None:
        """A table for each statistic, rounded alike, and then each message once."""
        for statistic, rows in estimates.groupby("statistic", sort=False):
            parts = [name for name in ("domain", "term") if rows[name].nunique() > 1]
            shown = rows[[*keys, "variable_set", "method", *parts]].copy()
            decimals = decimals_by_term(rows)
            value, error, low, high = (
                [
                    "" if math.isnan(x) else f"{x:z,.{places}f}"
                    for x, places in zip(rows[name], decimals, strict=True)
                ]
                for name in ("estimate", "std_error", "ci_low", "ci_high")
            )
            heading = statistic if is_statistic(statistic) else "estimate"
            shown[heading] = [x or status for x, status in zip(value, rows.status, strict=True)]
            shown["SE"], shown[f"{level_text()} from"], shown["to"] = error, low, high
            shown["seconds"] = rows.seconds.map(seconds_text)
            title = f"Estimated {statistic} of {subject}" if is_statistic(statistic) else statistic
            self.show_table(title, shown)
        for place, message in distinct_messages(estimates):
            self.say(f"{place}: {message}")

    def show_diagnostics(self, diagnostics: pd.DataFrame) -> None:
        rows = diagnostics[diagnostics.effective_size.notna()]
        if rows.empty:
            return
        shown = rows[["variable_set", "method"]].copy()
        shown["effective n"] = rows.effective_size.map("{:,.0f}".format)
        shown["largest"] = rows.largest_weight_share.map("{:.1%}".format)
        shown["capped"] = rows.capped_share.map("{:.1%}".format)
        shown["imbalance"] = rows.imbalance_before.map("{:.2f}".format)
        shown["after"] = rows.imbalance_after.map("{:.2f}".format)
        self.show_table(f"Final weights of the {rows.n_respondents.iloc[0]:,} respondents", shown)


def _cells(summary: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    shown = summary[[*keys, *CELL]].copy()
    if (shown.fraction > 1).all():
        shown = shown.rename(columns={"fraction": "size"})
    shown["ok"], shown["failed"] = summary.n_ok, summary.n_failed
    for label, measure in (("bias", "bias_cv"), ("RMSE", "rmse_cv")):
        pairs = zip(summary[measure], summary[f"{measure}_mcse"], summary.n_skipped, strict=True)
        shown[f"{label} (SE)"] = [
            "skipped" if skipped and math.isnan(value) else with_error(value, error)
            for value, error, skipped in pairs
        ]
    if summary.coverage.notna().any():
        shown["covers"] = [
            "" if math.isnan(x) else f"{x:.0%}" + f" of {count:,}" * (count < n_ok)
            for x, count, n_ok in zip(
                summary.coverage, summary.n_intervals, summary.n_ok, strict=True
            )
        ]
    shown["seconds"] = [seconds_text(x) for x in summary.mean_seconds]
    return shown


def rounded(value: float, error: float) -> str:
    """A value to the two leading digits of its standard error."""
    if not 0 < error < math.inf:
        return _text(value)
    return f"{value:,.{min(max(1 - math.floor(math.log10(error)), 0), 12)}f}"


def with_error(value: float, error: float) -> str:
    if math.isnan(value):
        return ""
    text = rounded(value, error)
    return f"{text} ({rounded(error, error)})" if 0 < error < math.inf else text


def seconds_text(seconds: float) -> str:
    return "" if math.isnan(seconds) else f"{seconds:.3f}"


def _text(value: object) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:,.6g}"
    return shorten(str(value))


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))
