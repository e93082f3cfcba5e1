"""The two ways to a survey: from settings, and from a DataFrame."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from dist_sim.data import ce
from dist_sim.data.assemble import assemble
from dist_sim.data.read import read_raw
from dist_sim.data.read.kinds import settle_kinds
from dist_sim.data.read.raw import RawTable
from dist_sim.data.roles import match_columns, with_defaults
from dist_sim.data.settings import Code, DataSettings
from dist_sim.data.survey import Survey
from dist_sim.data.synthetic import synthetic_frame
from dist_sim.errors import InputError


def load_survey(settings: DataSettings) -> Survey:
    """Read or generate the survey that the settings describe."""
    if settings.kind == "synthetic":
        return _synthetic_survey(settings)
    if settings.path is None:
        raise InputError(f"data={settings.kind} needs a file. Set data.path.")
    path = Path(settings.path).expanduser()
    if settings.kind == "ce":
        return ce.load_ce(path, settings)
    return _survey(read_raw(path, settings), settings, path.name)


def survey_from_frame(
    frame: pd.DataFrame,
    target: Hashable,
    *,
    weight: Hashable | None = None,
    strata: Hashable | None = None,
    cluster: Hashable | None = None,
    categorical: Iterable[Hashable] = (),
    numeric: Iterable[Hashable] = (),
    exclude: Iterable[Hashable] = (),
    missing_codes: Iterable[Code] | Mapping[Any, Iterable[Code]] = (),
    variable_sets: Mapping[str, Iterable[Hashable]] | None = None,
    date_format: str | None = None,
) -> Survey:
    """A survey from a frame, which is left unchanged. Options are the `data.*` settings."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"The data must be a pandas DataFrame, not {type(frame).__name__}. "
            "read_table makes one from a file."
        )
    single = {"target": target, "weight": weight, "strata": strata, "cluster": cluster}
    for role, name in single.items():
        if not isinstance(name, Hashable) or isinstance(name, pd.Series):
            raise InputError(f"{role} takes the name of a column, not a {type(name).__name__}.")
    options: dict[str, Any] = {
        **{role: None if name is None else str(name) for role, name in single.items()},
        "categorical": categorical,
        "numeric": numeric,
        "exclude": exclude,
        "missing_codes": missing_codes,
        "variable_sets": variable_sets,
        "date_format": date_format,
    }
    return _survey(RawTable.from_frame(frame), DataSettings(kind="table", **options), "DataFrame")


def _survey(raw: RawTable, settings: DataSettings, source: str) -> Survey:
    settings = with_defaults(match_columns(settings, list(raw.columns)), raw.roles)
    frame, notes = settle_kinds(raw, settings)
    return assemble(frame, settings, source, notes)


def _synthetic_survey(settings: DataSettings) -> Survey:
    if settings.path is not None:
        raise InputError(
            "data.path is set, but the data are synthetic. Add data=table, or data=ce for "
            "Consumer Expenditure files."
        )
    frame = synthetic_frame(settings.seed)
    names = list(frame.columns)
    settings = match_columns(replace(settings, target=settings.target or ce.TARGET), names)
    settings = with_defaults(settings, DataSettings(exclude=(ce.WEIGHT,)))
    notes: list[str] = []
    # The generated columns have their kinds already, unless the user declares others.
    if settings.categorical or settings.numeric or settings.missing_codes:
        frame, notes = settle_kinds(RawTable.from_frame(frame), settings)
    settings = ce.with_core(settings, names, notes)
    return assemble(frame, settings, f"synthetic survey (seed {settings.seed})", notes)
