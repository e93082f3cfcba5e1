"""Performance measures for each cell of a study, each with its Monte Carlo standard error.

`MEASURES` lists them. Where the truth came from a large draw, its error joins the Monte Carlo
errors of bias, RMSE and coverage.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from dist_sim.inference.estimands.protocol import OVERALL_MEAN, Key
from dist_sim.study.controls import COLUMNS
from dist_sim.study.measures import Accuracy, Measure, accuracy

SCENARIO = ["variable_set", "fraction"]
CELL = [*SCENARIO, "method"]
ESTIMAND = list(Key._fields)
WithMcse = tuple[np.ndarray, np.ndarray]

# A number that stands alone. The digit in a name such as FAM2 tells two messages apart.
_NUMBER = re.compile(r"(?<![\w.])[-+]?\d+(?:[.,]\d+)*(?:e[-+]?\d+)?")


def with_estimands(trials: pd.DataFrame) -> pd.DataFrame:
    """Rows that name no estimand, as those of formats 1 and 2, are of the overall mean."""
    defaults = {**OVERALL_MEAN._asdict(), "truth_std_error": 0.0}
    absent = {name: value for name, value in defaults.items() if name not in trials}
    return trials.assign(**absent).fillna(defaults)


def is_estimand(rows: pd.DataFrame, key: Key) -> np.ndarray:
    return np.all(
        [(rows[name] == x).to_numpy(dtype=bool) for name, x in key._asdict().items()], axis=0
    )


def keys_in(rows: pd.DataFrame) -> list[Key]:
    """The estimands in order."""
    found = with_estimands(rows)[ESTIMAND].drop_duplicates().itertuples(index=False)
    return [Key(*key) for key in found] or [OVERALL_MEAN]


def requested_keys(rows: pd.DataFrame, manifest: Mapping[str, Any]) -> list[Key]:
    """Without a mean that is there only by default, beside models or functions."""
    keys = keys_in(rows)
    return [x for x in keys if x != OVERALL_MEAN or not manifest.get("is_mean_implied")] or keys


def with_keys(rows: pd.DataFrame, keys: Sequence[Key]) -> pd.DataFrame:
    group, found = number_groups(rows, ESTIMAND)
    is_kept = np.array([Key(*x) in keys for x in found.itertuples(index=False)], bool)
    return rows if is_kept.all() else rows[is_kept[group]]


def errors_of(trials: pd.DataFrame) -> np.ndarray:
    """NaN for a row that is not ok."""
    errors = (trials["estimate"] - trials["truth"]).to_numpy(dtype=float, na_value=np.nan)
    return np.where(has_status(trials, "ok"), errors, np.nan)


def controls_of(trials: pd.DataFrame) -> np.ndarray:
    return trials.reindex(columns=COLUMNS).to_numpy(dtype=float, na_value=np.nan)


def controls_note(summary: pd.DataFrame) -> str:
    """Which of the figures that are shown use control variates, and why the others do not."""
    cells = summary[summary["n_ok"] > 0]
    reasons = cells.loc[cells["cv_fallback"] != "", "cv_fallback"]
    listed = "; ".join(reasons.unique())
    if reasons.empty:
        return "Bias and RMSE use control variates."
    if len(reasons) == len(cells):
        return f"Bias and RMSE are plain, without control variates ({listed})."
    return (
        f"Bias and RMSE use control variates, but are plain in {len(reasons)} of {len(cells)} "
        f"cells ({listed})."
    )


def has_status(trials: pd.DataFrame, status: str) -> np.ndarray:
    return (trials["status"] == status).to_numpy(dtype=bool)


def has_warnings(trials: pd.DataFrame) -> np.ndarray:
    texts = trials["warnings"] if "warnings" in trials else pd.Series("", trials.index)
    return (texts.fillna("") != "").to_numpy(dtype=bool)


def number_groups(frame: pd.DataFrame, keys: list[str]) -> tuple[np.ndarray, pd.DataFrame]:
    """Each row's group, numbered in order of first appearance, and the keys of each group."""
    combined = np.zeros(len(frame), dtype=np.int64)
    for key in keys:
        codes, found = pd.factorize(frame[key], use_na_sentinel=False)
        combined = pd.factorize(combined * len(found) + codes)[0]
    first = np.flatnonzero(~pd.Series(combined).duplicated())
    groups = frame[keys].iloc[first].reset_index(drop=True)
    text = [key for key in keys if not is_numeric_dtype(groups[key])]
    return combined, groups.astype(dict.fromkeys(text, str))


def group_messages(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Count the messages that differ only in their numbers, within `keys`, commonest first.

    Each group has its `count`, its first `message`, and the `pattern` that its messages share.
    """
    codes, found = pd.factorize(rows["message"])
    # factorize gives a missing message the code -1, which picks the empty text at the end.
    messages = np.array([*map(str, found), ""], dtype=object)
    kinds, patterns = pd.factorize(np.array([_NUMBER.sub("#", x) for x in messages], dtype=object))
    keyed = rows[keys].assign(pattern=pd.Categorical.from_codes(kinds[codes], patterns))
    group, groups = number_groups(keyed, [*keys, "pattern"])
    groups["count"] = np.bincount(group, minlength=len(groups))
    groups["message"] = messages[codes[~pd.Series(group).duplicated().to_numpy()]]
    return groups.sort_values("count", ascending=False, kind="stable", ignore_index=True)


class CellTrials:
    """A study's trials by cell and estimand. `keys` has a row for each, and `cell` numbers them.

    `column` gives a value for each ok trial. The moments turn such values into one for each cell,
    and leave out NaN.
    """

    def __init__(self, trials: pd.DataFrame) -> None:
        self.trials = with_estimands(trials)
        self.cell, self.keys = number_groups(self.trials, [*CELL, *ESTIMAND])
        self.ok = has_status(self.trials, "ok")
        self.ok_cell = self.cell[self.ok]
        self.error = self.column("estimate") - self.column("truth")

    def column(self, name: str) -> np.ndarray:
        return self.trials[name].to_numpy(dtype=float, na_value=np.nan)[self.ok]

    def n_with_status(self, status: str) -> np.ndarray:
        return np.bincount(self.cell[has_status(self.trials, status)], minlength=len(self.keys))

    def mean_of_all_trials(self, values: pd.Series) -> np.ndarray:
        return _mean_by(self.cell, values.to_numpy(dtype=float, na_value=np.nan), len(self.keys))

    def count(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.ok_cell, ~np.isnan(values), len(self.keys))

    def mean(self, values: np.ndarray) -> np.ndarray:
        return _mean_by(self.ok_cell, values, len(self.keys))

    def squared_deviations(self, values: np.ndarray) -> np.ndarray:
        return (values - self.mean(values)[self.ok_cell]) ** 2

    def variance(self, values: np.ndarray) -> np.ndarray:
        count = self.count(values)
        return self.mean(self.squared_deviations(values)) * count / (count - 1)

    def mcse(self, values: np.ndarray) -> np.ndarray:
        return np.sqrt(self.variance(values) / self.count(values))

    def mean_and_mcse(self, values: np.ndarray) -> WithMcse:
        return self.mean(values), self.mcse(values)

    @cached_property
    def truth_error(self) -> np.ndarray:
        return self.mean(self.column("truth_std_error"))

    @cached_property
    def with_controls(self) -> list[Accuracy]:
        """Each cell's bias and MSE by control variates."""
        errors, controls = errors_of(self.trials), controls_of(self.trials)
        cell = np.where(has_status(self.trials, "skipped"), -1, self.cell)
        order = np.argsort(cell, kind="stable")
        _, *cells = np.split(order, np.searchsorted(cell[order], self.keys.index))
        pairs = zip(cells, np.nan_to_num(self.truth_error), strict=True)
        return [accuracy(errors[rows], controls[rows], truth_error) for rows, truth_error in pairs]


def _mean_by(group: np.ndarray, values: np.ndarray, n_groups: int) -> np.ndarray:
    known = ~np.isnan(values)
    sums = np.bincount(group, np.where(known, values, 0.0), n_groups)
    return sums / np.bincount(group, known, n_groups)


def _root(square: np.ndarray, mcse: np.ndarray) -> WithMcse:
    """The delta method. A root of 0 comes from errors that are all 0, which do not vary."""
    root = np.sqrt(square)
    return root, mcse / np.where(root == 0, 1.0, 2 * root)


def _as_arrays(measures: list[Measure]) -> WithMcse:
    return np.array([x.value for x in measures]), np.array([x.mcse for x in measures])


def _bias(cells: CellTrials) -> WithMcse:
    return cells.mean(cells.error), np.hypot(cells.mcse(cells.error), cells.truth_error)


def _mse(cells: CellTrials) -> WithMcse:
    mse, mcse = cells.mean_and_mcse(cells.error**2)
    return mse, np.hypot(mcse, 2 * cells.mean(cells.error) * cells.truth_error)


def _coverage(cells: CellTrials) -> WithMcse:
    low, high, truth, error = map(cells.column, ("ci_low", "ci_high", "truth", "truth_std_error"))
    covered, if_lower, if_higher = (
        np.where(np.isnan(high - low), np.nan, (low <= x) & (x <= high))
        for x in (truth, truth - error, truth + error)
    )
    share, count = cells.mean(covered), cells.count(covered)
    binomial = share * (1 - share) / np.where(count > 1, count, np.nan)
    return share, np.sqrt(binomial + (cells.mean(if_higher - if_lower) / 2) ** 2)


def _empirical_se(cells: CellTrials) -> WithMcse:
    """Its Monte Carlo SE uses the fourth moment, since weighting gives errors far from normal."""
    variance, count = cells.variance(cells.error), cells.count(cells.error)
    fourth = cells.mean(cells.squared_deviations(cells.error) ** 2)
    excess = fourth - variance**2 * (count - 3) / (count - 1)
    return _root(variance, np.sqrt(np.maximum(excess, 0) / count))


def _se_ratio(cells: CellTrials) -> WithMcse:
    """Mean reported SE over empirical SE, on the trials that report one."""
    std_error = cells.column("std_error")
    error = np.where(np.isnan(std_error), np.nan, cells.error)
    reported, variance = cells.mean(std_error), cells.variance(error)
    variance[variance == 0] = np.nan
    # Each trial's influence on the ratio: its two terms come from the same samples and covary.
    relative_square = cells.squared_deviations(error) / variance[cells.ok_cell]
    influence = std_error - reported[cells.ok_cell] * relative_square / 2
    return reported / np.sqrt(variance), cells.mcse(influence) / np.sqrt(variance)


def _commonest_problem(cells: CellTrials) -> pd.Series:
    causes = group_messages(cells.trials[~cells.ok].assign(cell=cells.cell[~cells.ok]), ["cell"])
    commonest = causes.drop_duplicates("cell").set_index("cell")["message"]
    return commonest.reindex(cells.keys.index, fill_value="").astype(str)


def _cv_fallback(cells: CellTrials) -> pd.Series:
    reasons = pd.Series([x.fallback for x in cells.with_controls], dtype=str)
    return reasons.where(is_estimand(cells.keys, OVERALL_MEAN), "not the overall mean")


# The columns of summary.csv after CELL. A pair adds the column `<name>_mcse`. New ones go last.
MEASURES: dict[str, Callable[[CellTrials], np.ndarray | pd.Series | WithMcse]] = {
    "n_ok": lambda x: x.n_with_status("ok"),
    "n_failed": lambda x: x.n_with_status("failed"),
    "bias": _bias,
    "rmse": lambda x: _root(*_mse(x)),
    "mean_seconds": lambda x: x.mean(x.column("seconds")),
    "n_skipped": lambda x: x.n_with_status("skipped"),
    # A skipped trial draws no sample, and may record its size as 0.
    "n": lambda x: x.mean_of_all_trials(x.trials["n"].where(x.trials["n"] > 0)),
    "coverage": _coverage,
    "ci_width": lambda x: x.mean_and_mcse(x.column("ci_high") - x.column("ci_low")),
    "mean_std_error": lambda x: x.mean_and_mcse(x.column("std_error")),
    "empirical_se": _empirical_se,
    "se_ratio": _se_ratio,
    "message": _commonest_problem,
    "bias_cv": lambda x: _as_arrays([cell.bias for cell in x.with_controls]),
    "rmse_cv": lambda x: _as_arrays([cell.mse.root() for cell in x.with_controls]),
    "cv_fallback": _cv_fallback,
    "statistic": lambda x: x.keys["statistic"],
    "domain": lambda x: x.keys["domain"],
    "term": lambda x: x.keys["term"],
    "truth": lambda x: x.mean_of_all_trials(x.trials["truth"]),
    "n_intervals": lambda x: x.count(x.column("ci_high") - x.column("ci_low")).astype(np.int64),
    "n_warned": lambda x: np.bincount(x.cell[has_warnings(x.trials)], minlength=len(x.keys)),
}


def summarize(trials: pd.DataFrame) -> pd.DataFrame:
    """A row for each cell and estimand, in order of first appearance.

    Measures use the ok trials only. One that too few trials leave undefined is NaN.
    """
    # A wild method's squared errors may overflow, and an empty cell divides 0 by 0.
    with np.errstate(all="ignore"):
        cells = CellTrials(trials)
        summary = cells.keys[CELL].copy()
        for name, measure in MEASURES.items():
            if isinstance(values := measure(cells), tuple):
                summary[name], summary[f"{name}_mcse"] = values
            else:
                summary[name] = values
    return summary
