"""Value labels of Stata and SPSS files: which columns are categories, and which codes are gaps."""

import re
from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from dist_sim.data.names import listing, tidy
from dist_sim.data.roles import missing_codes_of
from dist_sim.data.settings import DataSettings
from dist_sim.data.table import level_label
from dist_sim.errors import InputError

_NONRESPONSE = re.compile(
    r"\b(refus|declined|(don.?t|do not|doesn.?t|does not) know|missing|unknown|no (answer|response)"
    r"|non-?response|not (ascertained|answered|applicable|asked|stated|reported|in universe)"
    r"|inapplicable|prefer not|(dk|n/?a|niu)\b)",
    re.IGNORECASE,
)
# A scale with only its ends and middle labelled stays numeric; a list with one label lost does not.
_SHARE_LABELLED_IN_CATEGORIES = 0.75


def apply_labels(
    name: str,
    column: pd.Series,
    labels: Mapping[float | str, str],
    settings: DataSettings,
    notes: list[str],
) -> pd.Series:
    """Categories under their labels if nearly all values have one; otherwise the numbers."""
    declared = {tidy(code).casefold() for code in missing_codes_of(name, settings)}
    labels = {code: tidy(label) for code, label in labels.items() if tidy(label)}
    column = column.mask(column.isin([c for c in labels if labels[c].casefold() in declared]))
    values = column.dropna().unique().tolist()
    if name in settings.categorical or column.dtype.kind not in "fiu":
        return _categories(column, values, labels)
    gaps = [value for value in values if _NONRESPONSE.search(labels.get(value, ""))]
    answers = [value for value in values if value not in gaps]
    labelled = [value for value in answers if value in labels]
    categorical = (
        bool(labelled)
        and len(labelled) >= _SHARE_LABELLED_IN_CATEGORIES * len(answers)
        and name not in (*settings.numeric, settings.weight)
    )
    if categorical and name != settings.target:
        return _categories(column, values, labels)
    if gaps:
        notes.append(f"{name}: took {_pairs(gaps, labels)} as missing, going by the value labels.")
        column = column.mask(column.isin(gaps))
    if categorical:
        is_yes_no = {labels.get(value, "").casefold() for value in answers} <= {"yes", "no"}
        is_indicator = set(answers) <= {0, 1} and not is_yes_no
        return column if is_indicator else _categories(column, answers, labels)
    if name not in (*settings.numeric, *settings.exclude):
        _question_codes(name, answers, labels, settings, notes)
    return column


def _question_codes(
    name: str,
    answers: list[float],
    labels: Mapping[float | str, str],
    settings: DataSettings,
    notes: list[str],
) -> None:
    """A labelled -9 or 999 beyond the plain numbers may be a gap, in any language."""
    plain = [value for value in answers if value not in labels]
    low, high = min(plain, default=0), max(plain, default=np.inf)
    doubtful = [
        value
        for value in answers
        if value in labels
        and (value < 0 <= low or (value > high and re.fullmatch(r"9+[6-9]", level_label(value))))
    ]
    if not doubtful:
        return
    message = (
        f"{name} is numeric, but has the labelled values {_pairs(doubtful, labels)}. List them in "
        "data.missing_codes if they mean missing, or the column in data.numeric to keep them."
    )
    if name == settings.target:
        raise InputError(f"The target {message}")
    notes.append(f"Warning: {message}")


def _pairs(values: list[float], labels: Mapping[float | str, str]) -> str:
    return listing(f"{level_label(value)} ({labels[value]})" for value in sorted(values))


def _categories(column: pd.Series, values: list, labels: Mapping[float | str, str]) -> pd.Series:
    texts = {value: labels.get(value, level_label(value)) for value in values}
    uses = Counter(texts.values())
    distinct = {
        value: text if uses[text] == 1 else f"{text} ({level_label(value)})"
        for value, text in texts.items()
    }
    return column.astype(object).map(distinct).astype("str").astype("category")
