"""The two ways to a survey: from settings, and from a DataFrame."""

from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dist_sim.data import ce
from dist_sim.data.assemble import Typed, assemble
from dist_sim.data.read import read_raw
from dist_sim.data.read.kinds import settle_kinds
from dist_sim.data.read.labels import with_codes
from dist_sim.data.read.raw import RawTable
from dist_sim.data.roles import match_columns, screened, with_defaults
from dist_sim.data.settings import DataSettings
from dist_sim.data.survey import Survey
from dist_sim.data.synthetic import synthetic_frame
from dist_sim.errors import InputError


def load_survey(settings: DataSettings) -> Survey:
    """Read or generate the survey that the settings describe."""
    return assemble(load_typed(settings))


def load_typed(settings: DataSettings) -> Typed:
    if settings.kind == "synthetic":
        return _synthetic(settings)
    if settings.path is None:
        raise InputError(f"data={settings.kind} needs a file. Set data.path.")
    path = Path(settings.path).expanduser()
    if settings.kind == "ce":
        return ce.load_ce(path, settings)
    return _typed(read_raw(path, settings), settings, path.name)


def survey_from_frame(frame: pd.DataFrame, target: Hashable, **options: Any) -> Survey:
    """A survey from a frame, which is left unchanged. Options are the `data.*` settings."""
    return assemble(typed_frame(frame, frame_settings(target=target, **options)))


def frame_settings(**options: Any) -> DataSettings:
    for role in ("target", "weight", "strata", "cluster", "fpc"):
        name = options.get(role)
        if not isinstance(name, Hashable) or isinstance(name, pd.Series):
            raise InputError(f"{role} takes the name of a column, not a {type(name).__name__}.")
        options[role] = None if name is None else str(name)
    if isinstance(options.get("replicate_weights"), pd.DataFrame | np.ndarray):
        raise InputError("replicate_weights takes the names of columns, or a pattern: 'rep_*'.")
    return DataSettings(kind="table", **options)


def typed_frame(frame: pd.DataFrame, settings: DataSettings) -> Typed:
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"The data must be a pandas DataFrame, not {type(frame).__name__}. "
            "read_table makes one from a file."
        )
    if settings.path is not None:
        raise InputError("Give either a DataFrame or data.path, not both.")
    return _typed(
        with_codes(RawTable.from_frame(frame), frame.attrs.get("value_labels")),
        settings,
        "DataFrame",
    )


def _typed(raw: RawTable, settings: DataSettings, source: str) -> Typed:
    settings = with_defaults(match_columns(settings, list(raw.columns)), raw.roles)
    frame, notes = settle_kinds(raw, settings)
    settings = screened(settings, _row_numbers(frame), "as row numbers", notes)
    return Typed(frame, settings, source, notes, raw)


def _row_numbers(frame: pd.DataFrame) -> list[str]:
    """The unnamed first column that R and pandas write, under the names that readers give it."""
    names = list(frame.columns[:2])
    if names[:1] not in (["column_1"], ["Unnamed: 0"], ["...1"]) or "column_2" in names:
        return []
    column = frame[names[0]]
    is_whole = column.dtype.kind != "f" or (column % 1 == 0).all()
    return names[:1] if column.is_unique and is_whole else []


def _synthetic(settings: DataSettings) -> Typed:
    if settings.path is not None:
        raise InputError(
            "data.path is set, but the data are synthetic. Add data=table, or data=ce for "
            "Consumer Expenditure files."
        )
    frame = synthetic_frame(settings.seed)
    names, raw = list(frame.columns), RawTable.from_frame(frame)
    settings = match_columns(replace(settings, target=settings.target or ce.TARGET), names)
    settings = with_defaults(settings, DataSettings(exclude=(ce.WEIGHT,)))
    notes: list[str] = []
    # The generated columns have their kinds already, unless the user declares others.
    if settings.categorical or settings.numeric or settings.missing_codes:
        frame, notes = settle_kinds(raw, settings)
    settings = ce.with_core(settings, names, notes)
    return Typed(frame, settings, f"synthetic survey (seed {settings.seed})", notes, raw)
