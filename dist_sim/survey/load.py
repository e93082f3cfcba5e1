"""The two ways to a survey: from settings, and from a DataFrame."""

from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dist_sim.files.read.formats import read_raw
from dist_sim.files.read.options import Roles
from dist_sim.files.read.raw import RawTable
from dist_sim.support.collection import no_collection
from dist_sim.support.errors import InputError
from dist_sim.survey.assemble import assemble
from dist_sim.survey.kinds.labels import with_codes
from dist_sim.survey.kinds.settle import settle_kinds
from dist_sim.survey.roles import match_columns, with_defaults
from dist_sim.survey.settings import DataSettings
from dist_sim.survey.sources import ce
from dist_sim.survey.sources.generator import Generator
from dist_sim.survey.sources.synthetic import synthetic_frame
from dist_sim.survey.stacks import refuse_stack, with_keys_as_columns
from dist_sim.survey.survey import Survey
from dist_sim.survey.typed import Typed, type_table


def load_survey(settings: DataSettings) -> Survey:
    """Read or generate the survey that the settings describe."""
    return assemble(load_typed(settings))


def load_typed(settings: DataSettings) -> Typed:
    if settings.kind == "synthetic":
        return _synthetic(settings)
    if settings.kind == "generator":
        return Generator.load(settings).pilot()
    if settings.path is None:
        raise InputError(f"data={settings.kind} needs a file. Set data.path.")
    path = Path(settings.path).expanduser()
    if settings.kind == "ce":
        typed = ce.load_ce(path, settings)
        return typed._replace(notes=[*typed.notes, *refuse_stack(typed.raw, settings, str(path))])
    raw = read_raw(path, settings.reading)
    raw.notes += refuse_stack(raw, settings, str(path))
    return type_table(raw, settings, path.name)


def survey_from_frame(frame: pd.DataFrame, target: Hashable, **options: Any) -> Survey:
    """A survey from a frame, which is left unchanged. Options are the `data.*` settings."""
    return assemble(typed_frame(frame, frame_settings(target=target, **options)))


def frame_settings(**options: Any) -> DataSettings:
    return DataSettings(kind="table", **column_names(options))


def column_names(options: dict[str, Any]) -> dict[str, Any]:
    """The keywords of a Python function, with each column that has a role named by text."""
    for role in ("target", "weight", "strata", "cluster", "fpc", "respondent"):
        if not isinstance(name := options.get(role), Hashable) or isinstance(name, pd.Series):
            raise InputError(f"{role} takes the name of a column, not a {type(name).__name__}.")
        if name is not None:
            options[role] = str(name)
    if isinstance(options.get("replicate_weights"), pd.DataFrame | np.ndarray):
        raise InputError("replicate_weights takes the names of columns, or a pattern: 'rep_*'.")
    return options


def check_frame(frame: object) -> pd.DataFrame:
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"The data must be a pandas DataFrame, not {type(frame).__name__}. "
            "read_table makes one from a file."
        )
    return frame


@no_collection()  # the many objects of a wide frame would set off a search of all others
def typed_frame(frame: pd.DataFrame, settings: DataSettings, is_stack: bool = False) -> Typed:
    """A table of imputed copies is refused, unless the caller knows that it `is_stack`."""
    check_frame(frame)
    if settings.path is not None:
        raise InputError("Give either a DataFrame or data.path, not both.")
    raw = RawTable.from_frame(frame)
    if not is_stack:
        keyed = with_keys_as_columns(frame)
        raw.notes += refuse_stack(raw if keyed is frame else RawTable.from_frame(keyed), settings)
    return type_table(with_codes(raw, frame.attrs.get("value_labels")), settings, "DataFrame")


def _synthetic(settings: DataSettings) -> Typed:
    if settings.path is not None:
        raise InputError(
            "data.path is set, but the data are synthetic. Add data=table, or data=ce for "
            "Consumer Expenditure files."
        )
    frame = synthetic_frame(settings.seed)
    names, raw = list(frame.columns), RawTable.from_frame(frame)
    settings = match_columns(replace(settings, target=settings.target or ce.TARGET), names)
    settings = with_defaults(settings, Roles(exclude=(ce.WEIGHT,)))
    notes: list[str] = []
    # The generated columns have their kinds already, unless the user declares others.
    if (
        settings.categorical
        or settings.numeric
        or settings.missing_codes
        or settings.not_applicable
    ):
        frame, notes, *_ = settle_kinds(raw, settings)
    settings = ce.with_core(settings, names, notes)
    typed = Typed(frame, settings, f"synthetic survey (seed {settings.seed})", notes, raw)
    return typed.with_not_applicable() if settings.not_applicable else typed
