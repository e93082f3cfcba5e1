"""`pool`: one estimate from several completed copies, by Rubin's rules."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from dist_sim.api.keywords import DATA_KEYWORDS
from dist_sim.api.messages import naming_keywords
from dist_sim.files.names import listing
from dist_sim.inference.bootstrap import DEFAULT_REPLICATES
from dist_sim.inference.estimands.functions import Function
from dist_sim.inference.estimands.models import Model
from dist_sim.inference.estimands.terms import TermsEstimand
from dist_sim.support.blas import ONE_THREAD
from dist_sim.support.checks import check_choice, check_count
from dist_sim.support.errors import InputError, MethodFailure
from dist_sim.support.level import USUAL_LEVEL, at_level
from dist_sim.support.notes import from_cell, warning
from dist_sim.support.user_code import UserCode
from dist_sim.survey.design import design_of
from dist_sim.survey.load import check_frame, frame_settings, typed_frame
from dist_sim.survey.roles import design_columns
from dist_sim.survey.settings import DataSettings
from dist_sim.survey.stacks import StackedCopies, find_stack, with_keys_as_columns
from dist_sim.survey.table import Table
from dist_sim.survey.typed import Typed
from dist_sim.tasks.display import Display


@naming_keywords(*DATA_KEYWORDS)
def pool(
    copies: Iterable[pd.DataFrame] | pd.DataFrame,
    estimand: str | Callable[[pd.DataFrame, np.ndarray], Any],
    *,
    bootstrap: int = DEFAULT_REPLICATES,
    seed: int = 0,
    level: float = USUAL_LEVEL,
    **keywords: Any,
) -> pd.DataFrame:
    """Estimate a model or a function in each completed copy, and combine them by Rubin's rules.

    Parameters
    ----------
    copies : list of pandas.DataFrame, or one DataFrame of all copies
        What `impute` returns, or a table that ``task=impute``, mice, Stata, SPSS or SAS wrote.
    estimand : str or function
        A formula such as ``"pay ~ age + region"``, which is logistic if its outcome is yes/no.
        ``"pay ~ 1"`` gives a number's mean. A function takes ``(frame, weights)``, and returns a
        number or a dict of numbers.
    bootstrap : int, default 50
        The bootstrap samples that give a function's variance, unless there are replicate weights.
    seed : int, default 0
        For those samples.
    level : float, default 0.95
        The intervals' confidence level.
    **keywords
        The design and the kinds of columns, as in `adjust`: ``weight``, ``strata``, ``cluster``,
        ``fpc``, ``replicate_weights``, ``categorical`` and so on.

    Returns
    -------
    pandas.DataFrame
        A row for each ``term``, with its ``estimate``, ``std_error``, interval (``ci_low``,
        ``ci_high``), degrees of freedom ``df`` and fraction of ``missing_information``.

    Examples
    --------
    >>> import pandas as pd
    >>> from dist_sim import pool
    >>> copies = [pd.DataFrame({"pay": [10, 12, 17, last]}) for last in (11, 13, 15)]
    >>> pool(copies, "pay ~ 1")[["term", "estimate", "std_error"]].round(2)
            term  estimate  std_error
    0  Intercept      13.0       1.63
    """
    for key in keywords:
        check_choice("setting", key, DATA_KEYWORDS)
    check_count("bootstrap", bootstrap, least=2)
    check_count("seed", seed, least=0)
    settings = frame_settings(**keywords)
    frames, row_ids = _frames(copies, settings)
    stacked = pd.concat(frames, ignore_index=True)
    typed, size = typed_frame(stacked, settings, is_stack=True), len(frames[0])
    _check_same_design(typed, size)
    notes = list(typed.notes)
    design = design_of(typed.frame.iloc[:size], typed.settings, notes)
    replicates = typed.settings.replicate_weights or ()
    table = Table.from_frame(typed.frame.drop(columns=list(replicates)))
    found = _estimand(estimand, table, tuple(x for x in typed.variables() if x not in row_ids))
    table = table.select(found.columns)
    tables = [table.with_values(x) for x in np.split(table.values, len(frames))]
    try:
        with ONE_THREAD, at_level(level):
            rows = found.fixed_on(tables[0]).from_copies(tables, design, seed, bootstrap)
    except MethodFailure as failure:
        raise InputError(str(failure)) from None
    pooled = pd.DataFrame(rows)
    pooled.insert(0, "term", found.terms)
    for message, terms in pooled[pooled.message != ""].groupby("message").term:
        notes.append(warning(f"{listing(terms) or found.name}: {from_cell(str(message)).text}"))
    Display().describe([*notes, *found.notes, *_about_gaps(tables)])
    return pooled.drop(columns="message")


def _frames(
    copies: Iterable[pd.DataFrame] | pd.DataFrame, settings: DataSettings
) -> tuple[list[pd.DataFrame], tuple[Hashable, ...]]:
    """The completed copies, and those of their columns that only number the rows."""
    if isinstance(copies, pd.DataFrame):
        if (stack := find_stack(with_keys_as_columns(copies), is_expected=True)) is None:
            raise InputError(
                "pool takes a list of completed copies, or one table whose column .imp, imp, _mi_m "
                "or Imputation_ numbers two or more copies of the same rows."
            )
    else:
        stack = _of_list(frames := [check_frame(copy) for copy in copies], settings)
    if stack is not None:
        frames = stack.copies(settings)
    if len(frames) < 2:
        raise InputError("Rubin's rules take at least two completed copies.")
    for number, frame in enumerate(frames, 1):
        if len(frame) != len(frames[0]) or not frame.columns.equals(frames[0].columns):
            raise InputError(f"Copy {number} has other rows or columns than the first.")
    return frames, stack.row_ids if stack else ()


def _of_list(frames: list[pd.DataFrame], settings: DataSettings) -> StackedCopies | None:
    """The long table that the frames were cut from, if they still have its numbers."""
    if not frames or not all(x.columns.equals(frames[0].columns) for x in frames):
        return None
    if settings.find_copies and find_stack(frames[0]):
        raise InputError("The list holds a table of several copies. Give pool that table alone.")
    stack = find_stack(pd.concat(frames, ignore_index=True))
    if stack is None or stack.column is None or len(stack.parts) != len(frames):
        return None
    return stack if all(len(x[stack.column].drop_duplicates()) == 1 for x in frames) else None


def _check_same_design(typed: Typed, size: int) -> None:
    for name in design_columns(typed.settings):
        codes = pd.factorize(typed.frame[name])[0].reshape(-1, size)
        if (codes != codes[0]).any():
            raise InputError(
                f"The design column {name!r} differs between the copies. Each must have the same "
                "rows in the same order."
            )


def _estimand(estimand: Any, table: Table, predictors: tuple[str, ...]) -> TermsEstimand:
    if isinstance(estimand, str):
        return Model.of(estimand, table, predictors)
    if not callable(estimand):
        raise InputError('pool takes one formula, such as "pay ~ age", or one function.')
    return Function.of(UserCode.load(estimand), table)


def _about_gaps(tables: list[Table]) -> list[str]:
    missing = np.any([np.isnan(table.values) for table in tables], axis=0)
    if not missing.any():
        return []
    names = listing(x for x, own in zip(tables[0].names, missing.T, strict=True) if own.any())
    count = int(missing.any(axis=1).sum())
    return [warning(f"{count:,} rows are left out, since they have no value of {names}.")]
