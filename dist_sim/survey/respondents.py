"""Unit nonresponse: who responded, and which columns are known for the others too."""

from dataclasses import replace

import numpy as np
import pandas as pd

from dist_sim.files.names import Finder, listing
from dist_sim.files.values import distinct_values, level_label
from dist_sim.support.errors import InputError
from dist_sim.support.notes import warning
from dist_sim.survey.answers import yes_no
from dist_sim.survey.roles import design_columns, screened
from dist_sim.survey.typed import Typed

_AS_OFTEN, _ODDS_RATIO = 0.9, 4
_BY_CHANCE = 1e-4


def with_respondents(typed: Typed) -> tuple[Typed, np.ndarray]:
    """The table without the predictors that only respondents have, and the mask of respondents."""
    frame, settings, notes = typed.frame, typed.settings, list(typed.notes)
    if settings.respondent is None:
        return typed, np.ones(len(frame), bool)
    name = Finder(list(frame)).one(settings.respondent, "data.respondent")
    if name in (settings.target, *design_columns(settings)):
        raise InputError(f"data.respondent names {name!r}, which has another role. Choose another.")
    responded = _responded(typed, name)
    aside = {name, settings.target, *design_columns(settings)}
    names = [x for x in typed.variables() if x not in aside and not responded.all()]
    unknown = [x for x in names if frame[x][~responded].isna().all()]
    if unknown:
        notes.append(f"Only respondents have these, so they are no predictors: {listing(unknown)}.")
    sets = {
        key: kept
        for key, columns in settings.variable_sets.items()
        if (kept := tuple(x for x in columns if x not in (name, *unknown)))
    }
    settings = replace(settings, exclude=(*settings.exclude, name, *unknown), variable_sets=sets)
    doubtful = [
        x
        for x in names
        if _is_mostly_of_respondents(frame[x], responded) or _tells_response(frame[x], responded)
    ]
    reason = "as their gaps or codes show who responded"
    settings = screened(settings, doubtful, reason, notes)
    if left_out := [x for x in doubtful if x in settings.exclude and x not in unknown]:
        notes[-1] = warning(f"left out {reason}: {listing(left_out)}. data.keep brings them back.")
    # A code such as "not applicable" that all nonrespondents have says only that they are such.
    not_applicable = {
        column: cells & responded if cells[~responded].all() else cells
        for column, cells in typed.not_applicable.items()
    }
    return typed._replace(settings=settings, notes=notes, not_applicable=not_applicable), responded


def _responded(typed: Typed, name: str) -> np.ndarray:
    column = typed.frame[name]
    if column.hasnans:
        raise InputError(
            f"data.respondent: {name} is missing in {column.isna().sum():,} rows. Give 0 to "
            "nonrespondents, and remove the rows that were not eligible."
        )
    codes, found = distinct_values(column)
    levels = [level_label(x) for x in found]
    coded = {label: level_label(code) for code, label in typed.raw.labels.get(name, {}).items()}
    answers = yes_no(levels)
    if answers is None and (answers := yes_no([coded.get(x, x) for x in levels])) is None:
        raise InputError(
            f"data.respondent: {name} must be 1 and 0, or yes and no, and it holds "
            f"{listing(levels, 5)}. Add a column that is 1 for respondents."
        )
    if not answers.any():
        raise InputError(f"data.respondent: {name} marks no row as a respondent.")
    return answers[codes] == 1


def _is_mostly_of_respondents(column: pd.Series, responded: np.ndarray) -> bool:
    """Whether few nonrespondents have a value, as after interviews that broke off. A milder
    contrast is no sign of that: a column such as the employer's trade has gaps for a kind of unit,
    which may respond less."""
    known = column.notna().to_numpy()
    own, others = ((known[x].sum() + 0.5) / (x.sum() + 1) for x in (responded, ~responded))
    is_rarer = known[~responded].mean() < _AS_OFTEN * known[responded].mean()
    return bool(is_rarer and own * (1 - others) > _ODDS_RATIO * others * (1 - own))


def _tells_response(column: pd.Series, responded: np.ndarray) -> bool:
    """Whether most nonrespondents have codes of their own, as in a column of outcomes such as
    "refused", or all have one filler, such as 0, that chance cannot explain."""
    codes, found = distinct_values(column)
    own = np.bincount(codes[responded] + 1, minlength=len(found) + 1)
    others = np.bincount(codes[~responded] + 1, minlength=len(found) + 1)
    chances = (1 - (own + others) / len(codes)) ** own.sum()  # that no respondent has the code
    if others[(own == 0) & (chances < _BY_CHANCE)].sum() > others.sum() / 2:
        return True
    share = own[others.argmax()] / own.sum()
    is_filler = others.max() == others.sum() > 2
    return bool(is_filler and share < 0.5 and share ** others.sum() < _BY_CHANCE)
