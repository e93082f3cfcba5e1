"""The rows of a study by scenario, cell and estimand, and their errors and messages."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from dist_sim.inference.estimands.protocol import OVERALL_MEAN, Key
from dist_sim.study.controls import COLUMNS

SCENARIO = ["variable_set", "fraction"]
CELL = [*SCENARIO, "method"]
ESTIMAND = list(Key._fields)

# A number that stands alone. The digit in a name such as FAM2 tells two messages apart.
_NUMBER = re.compile(r"(?<![\w.])[-+]?\d+(?:[.,]\d+)*(?:e[-+]?\d+)?")


def with_estimands(trials: pd.DataFrame) -> pd.DataFrame:
    """Rows that name no estimand, as those of formats 1 and 2, are of the overall mean."""
    defaults = {**OVERALL_MEAN._asdict(), "truth_std_error": 0.0}
    absent = {name: value for name, value in defaults.items() if name not in trials}
    gappy = {x: y for x, y in defaults.items() if x in trials and trials[x].hasnans}
    return trials.assign(**absent).fillna(gappy) if absent or gappy else trials


def is_estimand(rows: pd.DataFrame, key: Key) -> np.ndarray:
    return np.all(
        [(rows[name] == x).to_numpy(dtype=bool) for name, x in key._asdict().items()], axis=0
    )


def keys_in(rows: pd.DataFrame) -> list[Key]:
    """The estimands in order."""
    found = number_groups(with_estimands(rows), ESTIMAND)[1].itertuples(index=False)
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
    if COLUMNS[0] not in trials:
        return np.full((len(trials), 1), np.nan)
    return trials[COLUMNS].to_numpy(dtype=float, na_value=np.nan)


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
    combined, levels = np.zeros(len(frame), dtype=np.int64), {}
    for key in keys:
        codes, found = levels[key] = pd.factorize(frame[key].array, use_na_sentinel=False)
        if len(found) > 1:
            combined = pd.factorize(combined * len(found) + codes)[0]
    first = np.flatnonzero(np.diff(np.maximum.accumulate(combined), prepend=-1))
    columns = {key: found.take(codes[first]) for key, (codes, found) in levels.items()}
    typed = {x: y if is_numeric_dtype(y) else y.astype("str") for x, y in columns.items()}
    return combined, pd.DataFrame(typed)


def message_pattern(message: str) -> str:
    return _NUMBER.sub("#", message)


def group_messages(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Count the messages that differ only in their numbers, within `keys`, commonest first.

    Each group has its `count`, its first `message`, and the `pattern` that its messages share.
    """
    codes, found = pd.factorize(rows["message"])
    # factorize gives a missing message the code -1, which picks the empty text at the end.
    messages = np.array([*map(str, found), ""], dtype=object)
    kinds, patterns = pd.factorize(np.array(list(map(message_pattern, messages)), object))
    keyed = rows[keys].assign(pattern=pd.Categorical.from_codes(kinds[codes], patterns))
    group, groups = number_groups(keyed, [*keys, "pattern"])
    groups["count"] = np.bincount(group, minlength=len(groups))
    groups["message"] = messages[codes[~pd.Series(group).duplicated().to_numpy()]]
    return groups.sort_values("count", ascending=False, kind="stable", ignore_index=True)
