"""The few lines that tell the user what was read, and what looks wrong, before a run."""

import math
import re

import numpy as np
import pandas as pd

from dist_sim.files.codes import likely_missing_codes
from dist_sim.files.names import listing, shorten
from dist_sim.support.notes import Note, as_note, remarks_among, warning, warnings_among
from dist_sim.survey.cells import is_gap, not_asked
from dist_sim.survey.repeats import find_repeats
from dist_sim.survey.replicates import likely_replicates
from dist_sim.survey.rules.finding.skips import likely_skips
from dist_sim.survey.screens import may_be_distinct, may_restate
from dist_sim.survey.survey import NO_TARGET, Survey

_IDENTIFIER_NAME = re.compile(
    r"(?i:(^|[\W_])(id|key|serial|index)$|^(case|resp|respondent|person|row|record|hh|new)_?(id|no)$"
    r"|^unnamed|^column_1$)|[a-z]I[Dd]$"
)
# In fewer rows, chance alone makes columns distinct or alike.
_FEWEST_ROWS = 20
_NEARLY_ALL = 0.98


def describe_survey(survey: Survey, expects_gaps: bool = True) -> list[str]:
    """Remarks on the data, and then warnings."""
    asked = survey.among_asked()
    lines = [*_overview(survey), *survey.notes, *_warnings(asked)]
    lines += likely_skips(asked.predictors, {survey.target_name: asked.target}, survey.dates)
    given = survey.checked.given.column(survey.target_name) if survey.checked else survey.target
    if expects_gaps and not is_gap(given).any():
        lines.append(
            warning(
                f"{survey.target_name} has no missing value. If a code marks nonresponse, "
                "list it in data.missing_codes."
            )
        )
    if survey.target_name == NO_TARGET:
        lines = [x for x in lines if as_note(x).code != "target"]
    return [x.reworded(shorten(x.text, 1000)) for x in remarks_among(lines) + warnings_among(lines)]


def _overview(survey: Survey) -> list[str]:
    table, missing = survey.predictors, np.isnan(survey.target[survey.known_asked])
    observed = survey.target[~np.isnan(survey.target)]
    n_categorical = np.count_nonzero(table.n_levels)
    rates = is_gap(table.values).mean(axis=0)
    kind = "proportion" if np.isin(observed, (0, 1)).all() else "mean"
    summary = f"unweighted {kind} of respondents {observed.mean():,.6g}"
    if survey.is_categorical:
        summary = f"categories {listing(survey.categories or ())}"
    levels = f" (up to {table.n_levels.max():,} levels)" if n_categorical else ""
    ends = dict.fromkeys(
        f"{x:.1%}" for x in (rates[rates > 0].min(initial=1), rates.max(initial=0))
    )
    gaps = (
        f"{np.count_nonzero(rates):,} with missing values ({' to '.join(ends)} of rows)"
        if rates.any()
        else "none with missing values"
    )
    rate = f"missing in {missing.sum():,} rows ({missing.mean():.1%})"
    lines = [
        f"Data: {survey.source}, {len(table):,} rows.",
        Note(f"Target: {survey.target_name}, {rate}; {summary}.", code="target"),
        f"Predictors: {len(rates) - n_categorical:,} numeric and {n_categorical:,} categorical"
        f"{levels}; {gaps}.",
    ]
    if n_others := len(table) - len(missing):
        n_open = n_others - not_asked(survey.target).sum()
        lines.append(
            f"{survey.target_name} was asked in {len(missing):,} rows, and estimates are for those "
            f"who were asked.{f' In {n_open:,} more its filter is missing.' * bool(n_open)}"
        )
    if design := _design(survey):
        lines.append(f"Design: {', '.join(design)}.")
    if survey.design_predictors:
        lines.append(f"Also predictors: {listing(survey.design_predictors)}.")
    if survey.auxiliary is not None:
        lines.append(f"Not used as predictors: {listing(survey.auxiliary.names)}.")
    return lines


def _design(survey: Survey) -> list[str]:
    parts = []
    if (weights := survey.design.weights) is not None:
        parts.append(f"weights with coefficient of variation {weights.std() / weights.mean():.3f}")
    for noun, codes in (("strata", survey.design.strata), ("clusters", survey.design.clusters)):
        if codes is not None:
            parts.append(f"{len(np.unique(codes)):,} {noun}")
    if weights is not None and not weights.all():
        parts.append(f"{np.sum(weights == 0):,} rows of weight 0")
    if survey.design.sampled_share is not None:
        parts.append("a finite population correction")
    if (replicates := survey.design.replicates) is not None:
        parts.append(f"{len(replicates.scales)} replicate weights ({replicates.kind})")
    return parts


def _warnings(survey: Survey) -> list[str]:
    table, missing = survey.predictors, np.isnan(survey.target)
    found: dict[str, list[str]] = {}
    rising = np.argsort(survey.target, kind="stable")[: np.count_nonzero(~missing)]
    in_order, may_tell = survey.target[rising], _may_tell_missingness(table.values, missing)
    may_match = may_restate(table, rising, in_order, _FEWEST_ROWS)
    may_identify = may_be_distinct(table) | (table.n_levels >= _FEWEST_ROWS)
    may_identify |= np.array([bool(_IDENTIFIER_NAME.search(x)) for x in table.names], bool)
    for place in np.flatnonzero(may_match | may_identify | may_tell):
        name, levels = table.names[place], table.levels[place]
        if len(table) < _FEWEST_ROWS or name in survey.design_predictors:
            continue
        column = table.values[:, place].copy()
        if may_match[place] and _restates_target(column[rising], levels is not None, in_order):
            if _is_filter(column, survey.target):
                continue
            remark = "predictors that restate the target: {}"
        elif may_identify[place] and _is_identifier(name, column, levels):
            remark = "predictors that look like identifiers: {}"
        elif may_tell[place] and _restates_missingness(column, levels is not None, missing):
            remark = "predictors that restate whether the target is missing: {}"
        else:
            continue
        found.setdefault(remark + ". Consider data.exclude", []).append(name)
    lines = [warning(f"{remark.format(listing(names))}.") for remark, names in found.items()]
    if replicates := likely_replicates(survey):
        lines.append(
            warning(
                f"predictors that look like replicate weights: {listing(replicates, 3)}. "
                "Set data.replicate_weights and data.replicate_type, or list them in data.exclude."
            )
        )
    is_clustered = survey.design.clusters is not None or survey.design.replicates is not None
    if not is_clustered and (repeats := find_repeats(survey)):
        lines.append(
            warning(
                f"rows with the same {repeats.column} are so alike in target and response "
                "that they look like one unit asked again, or one cluster. Standard errors on the "
                "whole data are too small unless data.cluster names the column that identifies "
                "these."
            )
        )
    if not survey.is_categorical and (codes := likely_missing_codes(survey.target[~missing])):
        lines.append(
            warning(
                f"the target holds {listing(codes)}, apart from its other values. If that means "
                "missing, list it in data.missing_codes. If it means that the question was not "
                "asked, list it in data.not_applicable."
            )
        )
    return lines


def _is_identifier(name: str, column: np.ndarray, levels: tuple[str, ...] | None) -> bool:
    if levels is not None and len(levels) < _FEWEST_ROWS:
        return False
    observed = column[~np.isnan(column)]
    if len(observed) < _FEWEST_ROWS:
        return False
    if levels is not None:
        return len(levels) > 0.5 * len(observed)
    if (observed != np.rint(observed)).any():
        return False
    steps = np.diff(np.sort(observed))
    if _IDENTIFIER_NAME.search(name):
        return bool(np.count_nonzero(steps) + 1 > 0.2 * len(observed))
    # Amounts can be distinct too, but they are neither consecutive nor in the order of the rows.
    return bool(steps.all() and (steps.sum() < 2 * len(observed) or (np.diff(observed) > 0).all()))


def _restates_target(column: np.ndarray, is_categorical: bool, target: np.ndarray) -> bool:
    """Whether the column is a copy, a monotone function or a set of brackets of the target.

    Both are of the respondents, in the order of the target.
    """
    known = ~np.isnan(column)
    x, y = column[known], target[known]
    if len(x) < _FEWEST_ROWS or y[0] == y[-1] or (x == x[0]).all():
        return False
    if is_categorical:
        codes = x.astype(np.int64)
        sizes = np.bincount(codes)
        if np.count_nonzero(sizes) > len(x) / 5:
            return False
        x = (np.bincount(codes, y) / np.maximum(sizes, 1))[codes]
        if x.min() == x.max():
            return False
    first, second = ((z - z.mean()) / np.ptp(z) for z in (x, y))
    correlation = first @ second / math.sqrt((first @ first) * (second @ second))
    if abs(correlation) > 0.995:
        return True
    if abs(correlation) < 0.1 or ((x[1:] < x[:-1]) if correlation > 0 else (x[1:] > x[:-1])).any():
        return False
    # A rare answer can coincide with the few largest values by chance.
    return bool(np.count_nonzero(x != np.median(x)) >= _FEWEST_ROWS / 2)


def _is_filter(column: np.ndarray, target: np.ndarray) -> bool:
    """Whether the column only tells who has one value of the target, as employment tells who
    worked 0 weeks. That is so if nonrespondents have it too, and it orders no other values."""
    missing, gaps = np.isnan(target), np.isnan(column)
    if missing.any() and gaps[missing].mean() > 0.5:
        return False
    cells = pd.Series(target[~missing]).groupby(column[~missing]).agg(["min", "max"])
    varying = cells["min"] < cells["max"]
    return bool(varying.sum() == 1 and cells["min"][~varying].nunique() == 1)


def _may_tell_missingness(values: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Rules out most columns at once: a respondent and a nonrespondent with the same value are an
    error in any grouping of the values."""
    groups = np.flatnonzero(missing), np.flatnonzero(~missing)
    rarer = min(map(len, groups))
    first, second = (values[rows[: rarer // 4]] for rows in groups)
    alike = (first == second) | np.isnan(first) & np.isnan(second)
    return alike.sum(axis=0) <= (1 - _NEARLY_ALL) * rarer


def _restates_missingness(column: np.ndarray, is_categorical: bool, missing: np.ndarray) -> bool:
    """Whether the column's gaps or its few values tell respondents from nonrespondents."""
    gaps = np.isnan(column)
    groupings = [gaps * 1] if gaps.any() else []
    if is_categorical:
        groupings.append(np.fmax(column + 1, 0).astype(np.int64))
    elif not gaps.all():
        # Catches indicators, small codes, and a filler such as 0 in place of every missing value.
        values, filler = np.unique(column), column == column[missing.argmax()]
        groupings.append(values.searchsorted(column) if len(values) <= 10 else filler * 1)
    rarer = min(np.count_nonzero(missing), np.count_nonzero(~missing))
    for groups in groupings:
        sizes, nonrespondents = np.bincount(groups), np.bincount(groups, missing)
        errors = np.minimum(nonrespondents, sizes - nonrespondents).sum()
        if rarer >= 3 and len(sizes) <= len(column) / 5 and errors <= (1 - _NEARLY_ALL) * rarer:
            return True
    return False
