"""Value labels of Stata and SPSS files: which columns are categories, and which codes are gaps."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from dist_sim.files.codes import off_scale
from dist_sim.files.names import listing, tidy
from dist_sim.files.read.options import Roles
from dist_sim.files.read.raw import RawTable
from dist_sim.files.values import level_label
from dist_sim.support.errors import InputError
from dist_sim.support.notes import warning
from dist_sim.survey.roles import missing_codes_of
from dist_sim.survey.settings import DataSettings

_NONRESPONSE = re.compile(
    r"\b(refus|declined|(don.?t|do not|doesn.?t|does not) know|missing|unknown|no (answer|response)"
    r"|non-?response|not (ascertained|answered|applicable|asked|stated|reported|in universe)"
    r"|inapplicable|prefer not|(dk|n/?a|niu)\b)",
    re.IGNORECASE,
)
_ADVICE = (
    "List them in data.missing_codes if they mean missing, or the column in data.numeric to keep "
    "them."
)
# A scale with only its ends and middle labelled stays numeric; a list with one label lost does not.
_SHARE_LABELLED_IN_CATEGORIES = 0.75
Labels = Mapping[float | str, str]


def apply_labels(
    name: str, column: pd.Series, labels: Labels, settings: DataSettings, notes: list[str]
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
    if name == settings.target:
        _check_target_labels(name, answers, labels, settings, notes)
    elif name not in (*settings.numeric, *settings.exclude):
        _check_predictor_labels(name, answers, labels, notes)
    return column


def _check_target_labels(
    name: str, answers: list[float], labels: Labels, settings: DataSettings, notes: list[str]
) -> None:
    """Refuse or warn of labelled values in a numeric target: they may be missing codes."""
    if not (doubtful := off_scale(answers, labels)):
        return
    start = f"target {name} is numeric, but has the labelled values {_pairs(doubtful, labels)}."
    if name not in settings.numeric:
        raise InputError(f"The {start} {_ADVICE}")
    notes.append(warning(f"the {start} They count, unless you list them in data.missing_codes."))


def _check_predictor_labels(
    name: str, answers: list[float], labels: Labels, notes: list[str]
) -> None:
    """A labelled -9 or 999 beyond the plain numbers may be a gap. Others do a predictor no harm."""
    plain = [value for value in answers if value not in labels]
    low, high = min(plain, default=0), max(plain, default=np.inf)
    labelled = [value for value in answers if value in labels]
    nines = [x for x in labelled if x > high and re.fullmatch(r"9+[6-9]", level_label(x))]
    if doubtful := [x for x in labelled if x < 0 <= low or x in nines]:
        pairs = _pairs(doubtful, labels)
        notes.append(warning(f"{name} is numeric, but has the labelled values {pairs}. {_ADVICE}"))


def with_codes(raw: RawTable, texts: object) -> RawTable:
    """Undo what `read_table` did with the labels `texts`, so that they are judged anew for each
    column's role. A column keeps its kind, and one that has other values by now is left alone."""
    labels, categorical, numeric, columns = {}, [], [], dict(raw.columns)
    for name, own in texts.items() if isinstance(texts, Mapping) else ():
        column = raw.columns.get(name)
        if not isinstance(column, pd.Series) or not all(_is_number(code) for code in own):
            continue
        coded: Labels = {float(code): tidy(label) for code, label in own.items()}
        if column.dtype.kind in "fiu":
            numeric.append(name)
        elif column.dtype == "category":
            codes = {f"{label} ({level_label(code)})": code for code, label in coded.items()}
            codes |= {label: code for code, label in coded.items()}
            levels = [x for x in column.dropna().unique() if x not in codes]
            if not all(map(_is_number, levels)):
                continue
            codes |= {level: float(level) for level in levels}
            columns[name] = column.astype(object).map(codes).astype(float)
            categorical.append(name)
        else:
            continue
        labels[name] = coded
    roles = Roles(categorical=tuple(categorical), numeric=tuple(numeric))
    as_given = partial(pd.DataFrame, raw.columns)
    return replace(raw, columns=columns, labels=labels, roles=roles, stored=as_given)


def _is_number(text: object) -> bool:
    return re.fullmatch(r"-?\d+(\.\d+)?", str(text)) is not None


def _pairs(values: list[float], labels: Labels) -> str:
    return listing(f"{level_label(value)} ({labels[value]})" for value in sorted(values))


def _categories(column: pd.Series, values: list, labels: Labels) -> pd.Series:
    texts = {value: labels.get(value, level_label(value)) for value in values}
    uses = Counter(texts.values())
    distinct = {
        value: text if uses[text] == 1 else f"{text} ({level_label(value)})"
        for value, text in texts.items()
    }
    return column.astype(object).map(distinct).astype("str").astype("category")
