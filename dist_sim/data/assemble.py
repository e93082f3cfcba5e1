"""From a typed frame to a survey: the target, the design, the predictors and the rest."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from dist_sim.data.limits import check_levels
from dist_sim.data.names import listing
from dist_sim.data.roles import design_columns
from dist_sim.data.settings import DataSettings
from dist_sim.data.survey import Design, Survey
from dist_sim.data.table import Table
from dist_sim.errors import InputError

_ANSWER_PAIRS = (("no", "yes"), ("n", "y"), ("false", "true"), ("f", "t"), ("0", "1"))


def assemble(
    frame: pd.DataFrame, settings: DataSettings, source: str, notes: Sequence[str]
) -> Survey:
    """Settings must spell columns as the frame does. Messages count rows by the frame's index."""
    if not len(frame):
        raise InputError(f"{source} has no rows of data.")
    if settings.target is None:
        gappy = frame.columns[frame.isna().any()]
        choices = f" Columns with missing values: {listing(gappy, 30)}." if len(gappy) else ""
        raise InputError(f"Set data.target to the column whose mean you want.{choices}")
    notes = list(notes)
    target = _target(frame[settings.target], notes)
    aside = {*design_columns(settings), *settings.exclude}
    names = [name for name in frame if name not in aside and name != settings.target]
    if not names:
        raise InputError(
            f"{source} has no predictor: every column is the target, a design column or excluded."
        )
    _check_sets(settings, set(names))
    design = _design(frame, settings, notes)
    predictors = Table.from_frame(frame[names])
    for name, n_levels in zip(names, predictors.n_levels, strict=True):
        check_levels(n_levels, name)
    others = frame[[name for name in frame if name in aside]].replace([np.inf, -np.inf], np.nan)
    return Survey(
        predictors=predictors,
        target=target,
        target_name=settings.target,
        source=source,
        design=design,
        variable_sets=dict(settings.variable_sets),
        auxiliary=Table.from_frame(others) if aside else None,
        source_rows=None if frame.index[-1] == len(frame) - 1 else frame.index.to_numpy(),
        notes=tuple(notes),
    )


def _target(column: pd.Series, notes: list[str]) -> np.ndarray:
    name = column.name
    if column.isna().all():
        raise InputError(
            f"The target {name!r} has no observed value, so its mean cannot be estimated. "
            "Check data.target and data.missing_codes."
        )
    if column.dtype.kind in "mM":
        raise InputError(f"The target {name!r} holds dates or times. It must be numeric or yes/no.")
    table = Table.from_frame(column.to_frame())
    values, levels = table.values[:, 0], table.levels[0]
    if levels is not None:
        values = _indicator(str(name), values, levels, notes)
    return np.ascontiguousarray(values)


def _indicator(name: str, codes: np.ndarray, levels: Sequence[str], notes: list[str]) -> np.ndarray:
    answers = [level.casefold() for level in levels]
    for no, yes in _ANSWER_PAIRS:
        if set(answers) <= {no, yes}:
            notes.append(f"The mean of {name} is the proportion of {yes!r}.")
            values = np.array([*(answer == yes for answer in answers), np.nan])
            return values[np.nan_to_num(codes, nan=-1).astype(np.int64)]
    raise InputError(
        f"The target {name!r} holds categories ({listing(levels, 5)}), but must be numeric or "
        "yes/no. List answers that mean missing in data.missing_codes. If the values are numbers "
        "stored as text or under value labels, list the column in data.numeric."
    )


def _check_sets(settings: DataSettings, predictors: set[str]) -> None:
    for set_name, names in settings.variable_sets.items():
        if barred := [name for name in names if name not in predictors]:
            raise InputError(
                f"data.variable_sets.{set_name} lists {listing(barred)}. The target, design "
                "columns and excluded columns cannot be predictors."
            )


def _design(frame: pd.DataFrame, settings: DataSettings, notes: list[str]) -> Design:
    weights = None if settings.weight is None else _weights(frame[settings.weight])
    strata = None if settings.strata is None else _groups(frame[settings.strata], "strata")
    clusters = None if settings.cluster is None else _groups(frame[settings.cluster], "cluster")
    if strata is not None and clusters is not None:
        n_codes = int(clusters.max()) + 1
        clusters = np.unique(strata * n_codes + clusters, return_inverse=True)[1]
        if clusters.max() >= n_codes:
            notes.append(
                f"Codes of {settings.cluster} recur across strata. "
                "Each counts as another cluster in each stratum."
            )
    return Design(weights, strata, clusters)


def _weights(column: pd.Series) -> np.ndarray:
    if column.dtype.kind != "f":
        raise InputError(f"data.weight: column {column.name!r} must hold numbers.")
    _refuse_rows(column, column.isna(), "weight", "is missing")
    _refuse_rows(column, (column <= 0) | np.isinf(column), "weight", "is not a positive number")
    return column.to_numpy(copy=True)


def _groups(column: pd.Series, role: str) -> np.ndarray:
    _refuse_rows(column, column.isna(), role, "is missing")
    codes = Table.from_frame(column.to_frame()).values[:, 0]
    return np.unique(codes, return_inverse=True)[1].astype(np.int64)


def _refuse_rows(column: pd.Series, faulty: pd.Series, role: str, fault: str) -> None:
    if faulty.any():
        raise InputError(
            f"data.{role}: column {column.name!r} {fault} in {faulty.sum():,} of the rows, first "
            f"in data row {faulty.idxmax() + 1}. Correct or remove those rows."
        )
