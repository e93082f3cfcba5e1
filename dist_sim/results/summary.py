"""Performance measures for each cell of a study, each with its Monte Carlo standard error."""

import re

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from dist_sim.inference.estimands.protocol import OVERALL_MEAN, Key
from dist_sim.study.controls import COLUMNS
from dist_sim.study.measures import accuracy

SCENARIO = ["variable_set", "fraction"]
CELL = [*SCENARIO, "method"]
ESTIMAND = list(Key._fields)

# A number that stands alone. The digit in a name such as FAM2 tells two messages apart.
_NUMBER = re.compile(r"(?<![\w.])[-+]?\d+(?:[.,]\d+)*(?:e[-+]?\d+)?")


def summarize(trials: pd.DataFrame) -> pd.DataFrame:
    """A row for each cell and estimand, in order of first appearance.

    Measures use the ok trials only. One that too few trials leave undefined is NaN. Where the truth
    came from a large draw, its error joins the Monte Carlo errors of bias, RMSE and coverage.
    """
    trials = with_estimands(trials)
    cell, summary = number_groups(trials, [*CELL, *ESTIMAND])
    estimands = {name: summary.pop(name) for name in ESTIMAND}
    ok = has_status(trials, "ok")
    good = _Groups(cell[ok], len(summary))
    estimate, truth, std_error, low, high, seconds = (
        trials[name].to_numpy(dtype=float, na_value=np.nan)[ok]
        for name in ("estimate", "truth", "std_error", "ci_low", "ci_high", "seconds")
    )
    error, truth_std_error = estimate - truth, trials["truth_std_error"].to_numpy(dtype=float)[ok]

    summary["n_ok"] = np.bincount(cell[ok], minlength=len(summary))
    summary["n_failed"] = np.bincount(cell[has_status(trials, "failed")], minlength=len(summary))
    # A wild method's squared errors may overflow, and an empty cell divides 0 by 0.
    with np.errstate(all="ignore"):
        bias, truth_error = good.mean(error), good.mean(truth_std_error)
        summary["bias"], summary["bias_mcse"] = bias, np.hypot(good.mcse(error), truth_error)
        rmse = np.sqrt(good.mean(error**2))
        mse_mcse = np.hypot(good.mcse(error**2), 2 * bias * truth_error)
        summary["rmse"], summary["rmse_mcse"] = rmse, mcse_of_root(rmse, mse_mcse)
        summary["mean_seconds"] = good.mean(seconds)
        skipped = has_status(trials, "skipped")
        summary["n_skipped"] = np.bincount(cell[skipped], minlength=len(summary))
        sizes = trials["n"].to_numpy(dtype=float, na_value=np.nan)
        # A skipped trial draws no sample, and may record its size as 0.
        summary["n"] = _Groups(cell, len(summary)).mean(np.where(sizes > 0, sizes, np.nan))

        covered, if_lower, if_higher = (
            np.where(np.isnan(high - low), np.nan, (low <= x) & (x <= high))
            for x in (truth, truth - truth_std_error, truth + truth_std_error)
        )
        coverage, count = good.mean(covered), good.count(covered)
        summary["coverage"] = coverage
        summary["coverage_mcse"] = np.sqrt(
            coverage * (1 - coverage) / np.where(count > 1, count, np.nan)
            + (good.mean(if_higher - if_lower) / 2) ** 2
        )
        for name, values in (("ci_width", high - low), ("mean_std_error", std_error)):
            summary[name], summary[f"{name}_mcse"] = good.mean(values), good.mcse(values)
        # From the fourth moment, since the errors of weighting methods are far from normal.
        spread = np.sqrt(good.variance(error))
        summary["empirical_se"] = spread
        summary["empirical_se_mcse"] = mcse_of_root(spread, good.mcse_of_variance(error))
        summary["se_ratio"], summary["se_ratio_mcse"] = _se_ratio(good, error, std_error)

    causes = group_messages(trials[~ok].assign(cell=cell[~ok]), ["cell"])
    commonest = causes.drop_duplicates("cell").set_index("cell")["message"]
    summary["message"] = commonest.reindex(summary.index, fill_value="").astype(str)
    summary = summary.assign(
        **_with_controls(trials, cell, np.nan_to_num(truth_error)), **estimands
    )
    summary.loc[~is_estimand(summary, OVERALL_MEAN), "cv_fallback"] = "not the overall mean"
    truths = trials["truth"].to_numpy(dtype=float, na_value=np.nan)
    with np.errstate(all="ignore"):
        return summary.assign(truth=_Groups(cell, len(summary)).mean(truths))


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
    """The estimands in order. The first leads a report: it is the mean, unless `statistics` says
    otherwise."""
    found = with_estimands(rows)[ESTIMAND].drop_duplicates().itertuples(index=False)
    return [Key(*key) for key in found] or [OVERALL_MEAN]


def _with_controls(
    trials: pd.DataFrame, cell: np.ndarray, truth_errors: np.ndarray
) -> dict[str, pd.Series]:
    errors, controls, rows = errors_of(trials), controls_of(trials), []
    cell = np.where(has_status(trials, "skipped"), -1, cell)
    order = np.argsort(cell, kind="stable")
    ends = np.searchsorted(cell[order], np.arange(len(truth_errors) + 1))
    for index, truth_error in enumerate(truth_errors):
        ran = order[ends[index] : ends[index + 1]]
        bias, mse, fallback = accuracy(errors[ran], controls[ran], truth_error)
        with np.errstate(all="ignore"):
            rmse = mse.root()
            rows.append((bias.value, bias.mcse, rmse.value, rmse.mcse, fallback))
    names = ["bias_cv", "bias_cv_mcse", "rmse_cv", "rmse_cv_mcse", "cv_fallback"]
    kinds = {**dict.fromkeys(names, float), "cv_fallback": str}
    return dict(pd.DataFrame(rows, columns=names).astype(kinds).items())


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


def mcse_of_root(root: np.ndarray, mcse_of_square: np.ndarray) -> np.ndarray:
    """The delta method. A root of 0 comes from errors that are all 0, which do not vary."""
    return mcse_of_square / np.where(root == 0, 1.0, 2 * root)


class _Groups:
    """Moments of values within numbered groups. NaN values are left out."""

    def __init__(self, group: np.ndarray, n_groups: int) -> None:
        self.group, self.n_groups = group, n_groups

    def count(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.group, ~np.isnan(values), self.n_groups)

    def mean(self, values: np.ndarray) -> np.ndarray:
        known = np.where(np.isnan(values), 0.0, values)
        return np.bincount(self.group, known, self.n_groups) / self.count(values)

    def squared_deviations(self, values: np.ndarray) -> np.ndarray:
        return (values - self.mean(values)[self.group]) ** 2

    def variance(self, values: np.ndarray) -> np.ndarray:
        count = self.count(values)
        return self.mean(self.squared_deviations(values)) * count / (count - 1)

    def mcse(self, values: np.ndarray) -> np.ndarray:
        return np.sqrt(self.variance(values) / self.count(values))

    def mcse_of_variance(self, values: np.ndarray) -> np.ndarray:
        count = self.count(values)
        fourth = self.mean(self.squared_deviations(values) ** 2)
        excess = fourth - self.variance(values) ** 2 * (count - 3) / (count - 1)
        return np.sqrt(np.maximum(excess, 0) / count)


def _se_ratio(
    good: _Groups, error: np.ndarray, std_error: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Mean reported SE over empirical SE, on the trials that report one, and its Monte Carlo SE."""
    error = np.where(np.isnan(std_error), np.nan, error)
    reported, variance = good.mean(std_error), good.variance(error)
    variance[variance == 0] = np.nan
    # Each trial's influence on the ratio: its two terms come from the same samples and covary.
    relative_square = good.squared_deviations(error) / variance[good.group]
    influence = std_error - reported[good.group] * relative_square / 2
    return reported / np.sqrt(variance), good.mcse(influence) / np.sqrt(variance)
