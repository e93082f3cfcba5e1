"""From a typed frame to a survey: the target, the design, the predictors and the rest."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from dist_sim.files.names import listing
from dist_sim.support.errors import InputError
from dist_sim.support.notes import warning
from dist_sim.survey.answers import no_and_yes, word_for_yes, yes_no
from dist_sim.survey.cells import is_gap, not_asked
from dist_sim.survey.design import design_of
from dist_sim.survey.respondents import with_respondents
from dist_sim.survey.rules.kinds import AskedIf, Sum
from dist_sim.survey.rules.questionnaire import Checked, check_table, overlaid
from dist_sim.survey.settings import DataSettings
from dist_sim.survey.survey import Survey
from dist_sim.survey.table import Table
from dist_sim.survey.typed import Typed

MOST_CATEGORIES = 100  # of a target


def assemble(typed: Typed, takes_categories: bool = False) -> Survey:
    """Messages count rows by the frame's index. A categorical target is refused unless wanted."""
    typed, responded = with_respondents(typed)
    frame, settings, source, notes = typed[:4]
    if not len(frame):
        raise InputError(f"{source} has no rows of data.")
    if settings.target is None:
        gappy = frame.columns[frame.isna().any()]
        choices = f" Columns with missing values: {listing(gappy, 30)}." if len(gappy) else ""
        raise InputError(f"Set data.target to the column whose mean you want.{choices}")
    notes = list(notes)
    column = frame[settings.target]
    if n_ignored := int(column[~responded].count()):
        notes.append(
            warning(f"{n_ignored:,} nonrespondents have a value of {column.name}. It is ignored.")
        )
        column = column.where(responded)
    if settings.rules and column.isna().all():  # the rules may compute it
        target, categories = np.full(len(column), np.nan), None
    else:
        target, categories = _target(column, notes, takes_categories)
    names = [name for name in typed.variables() if name != settings.target]
    if not names and settings.kind != "generator":
        raise InputError(
            f"{source} has no predictor: every column is the target, a design column or excluded."
        )
    _check_sets(settings, set(names))
    design = design_of(frame, settings, notes, typed.n_periods)
    taken = {*names, settings.target, *(settings.replicate_weights or ())}
    others = frame[[name for name in frame if name not in taken]].replace([np.inf, -np.inf], np.nan)
    survey = Survey(
        predictors=typed.table(names),
        target=target,
        target_name=settings.target,
        source=source,
        design=design,
        variable_sets=dict(settings.variable_sets),
        auxiliary=typed.marked(Table.from_frame(others)) if others.shape[1] else None,
        design_predictors=tuple(typed.design_predictors()),
        source_rows=None if frame.index[-1] == len(frame) - 1 else frame.index.to_numpy(),
        notes=tuple(notes),
        categories=categories,
        dates=tuple(frame.select_dtypes(["datetime", "datetimetz"])),
    )
    if settings.rules or typed.not_applicable:
        survey = _under_rules(survey, typed)
    if not responded.all() and not_asked(survey.target[~responded]).all():
        raise InputError(
            f"By the rules, no nonrespondent would have been asked {settings.target}, so nothing "
            "would be adjusted. Remove from its asked_if rule what only tells who responded."
        )
    return survey


def _under_rules(survey: Survey, typed: Typed) -> Survey:
    name = survey.target_name
    checked = check_table(typed, typed.marked(survey.variables([name])))
    rules, notes = checked.rules, [*survey.notes, *checked.notes]
    target, known = rules.deduced().column(name).copy(), rules.for_predictors()
    if np.isnan(target).all():
        _require_observed(typed.frame[name])
        raise InputError(f"By the rules, nobody who answered {name} was asked it. Check them.")
    categories = survey.categories or rules.table.levels[rules.table.names.index(name)]
    if categories != survey.categories:
        raise InputError(
            f"The target {name!r} is empty, and its rule gives it categories. Compute it with "
            "task=impute first."
        )
    predictors = overlaid(survey.predictors, known)
    auxiliary = survey.auxiliary and overlaid(survey.auxiliary, known)
    book = rules.book
    later = [x for x in book.consequences.get(name, ()) if x in predictors.names]
    if dependents := [x for x in later if not (book.find(Sum, x) or _is_own_answer(x, checked))]:
        notes.append(f"Left out as following from the target, by the rules: {listing(dependents)}.")
        aside = predictors.select(dependents)
        auxiliary = auxiliary.joined(aside) if auxiliary else aside
        predictors = predictors.select([x for x in predictors.names if x not in dependents])
        if not predictors.names:
            raise InputError(f"{survey.source} has no predictor: all follow from the target.")
    sets = {x: tuple(z for z in y if z not in dependents) for x, y in survey.variable_sets.items()}
    return replace(
        survey,
        predictors=predictors,
        target=target,
        auxiliary=auxiliary,
        variable_sets=sets,
        notes=tuple(notes),
        checked=checked,
    )


def _is_own_answer(name: str, checked: Checked) -> bool:
    """Whether a recode of the target, such as a bracket, is known for nonrespondents too. It was
    then asked and not computed, and is the best predictor that there is."""
    rules = checked.rules
    lacks, blank = (is_gap(rules.table.column(x)) for x in (rules.target, name))
    if lacks.all() or not lacks.any() or rules.book.find(AskedIf, name):
        return False
    return bool(blank[lacks].mean() <= blank[~lacks].mean() + 0.05)


def _require_observed(target: pd.Series) -> None:
    if target.isna().all():
        raise InputError(
            f"The target {target.name!r} has no observed value, so its mean cannot be estimated. "
            "Check data.target and data.missing_codes."
        )


def _target(
    column: pd.Series, notes: list[str], takes_categories: bool
) -> tuple[np.ndarray, tuple[str, ...] | None]:
    name = column.name
    _require_observed(column)
    if column.dtype.kind in "mM":
        raise InputError(f"The target {name!r} holds dates or times. It must be numeric or yes/no.")
    table = Table.from_frame(column.to_frame())
    values, levels = table.values[:, 0], table.levels[0]
    if levels is not None and (
        word_for_yes(levels) or not takes_categories or len(levels) > MOST_CATEGORIES
    ):
        values, levels = _indicator(str(name), values, levels, notes), no_and_yes(levels)
    return np.ascontiguousarray(values), levels


def _indicator(name: str, codes: np.ndarray, levels: Sequence[str], notes: list[str]) -> np.ndarray:
    if (answers := yes_no(levels)) is not None:
        notes.append(f"The mean of {name} is the proportion of {word_for_yes(levels)!r}.")
        return np.append(answers, np.nan)[np.nan_to_num(codes, nan=-1).astype(np.int64)]
    raise InputError(
        f"The target {name!r} holds categories ({listing(levels, 5)}), but must be numeric or "
        "yes/no. List answers that mean missing in data.missing_codes. If the values are numbers "
        "stored as text or under value labels, list the column in data.numeric. For the share of "
        f"each of up to {MOST_CATEGORIES} categories, ask for statistics=[shares]."
    )


def _check_sets(settings: DataSettings, predictors: set[str]) -> None:
    for set_name, names in settings.variable_sets.items():
        if barred := [name for name in names if name not in predictors]:
            raise InputError(
                f"data.variable_sets.{set_name} lists {listing(barred)}. The target, clusters, "
                "replicate weights and excluded columns cannot be predictors."
            )
