"""`read_table`: a file of survey data as a DataFrame."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dist_sim.api.messages import naming_keywords
from dist_sim.files.names import listing
from dist_sim.files.read.formats import read_raw
from dist_sim.files.read.options import Code
from dist_sim.files.values import labels_as_text
from dist_sim.support.notes import warning
from dist_sim.survey.cells import CODED
from dist_sim.survey.kinds.settle import settle_kinds
from dist_sim.survey.roles import match_columns, with_defaults
from dist_sim.survey.settings import DataSettings
from dist_sim.survey.typed import Typed
from dist_sim.tasks.display import IN_CALLERS_WORDS, Display


@naming_keywords(otherwise="`{}`")
def read_table(
    path: str | os.PathLike[str],
    *,
    categorical: Iterable[str] = (),
    numeric: Iterable[str] = (),
    exclude: Iterable[str] = (),
    missing_codes: Iterable[Code] | Mapping[str, Iterable[Code]] = (),
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    date_format: str | None = None,
    header_row: int | None = None,
    sheet: str | int | None = None,
    member: str | None = None,
) -> pd.DataFrame:
    """Read a survey file as the command line does, with its value labels and missing codes.

    Parameters
    ----------
    path : str or path
        Delimited text, or a Parquet, Feather, Excel, R, Stata, SPSS, SAS or GUIDE file. It may be
        compressed, or lie in an archive.
    categorical : list of str
        Columns of numeric codes that are categories.
    numeric : list of str
        Columns to read as numbers. Any text in them counts as missing.
    exclude : list of str
        Columns to leave out.
    missing_codes : list or dict
        Values that mean missing, as in ``[-9, -8]``, or by column, as in ``{"age": [999]}``.
    encoding : str, optional
        Such as "utf-8" or "latin-1". This and the options below are detected by default.
    delimiter : str, optional
        "comma", "semicolon", "tab", "pipe", "space", or one character.
    decimal, thousands : str, optional
        The decimal mark and the thousands separator: "point" or "comma".
    date_format : str, optional
        A ``strptime`` pattern, such as "%d/%m/%Y".
    header_row : int, optional
        The line that holds the names, from 1, or 0 if none does.
    sheet : str or int, optional
        A spreadsheet's name, or its number from 1.
    member : str, optional
        The file in an archive, or the data frame in an R workspace.

    Returns
    -------
    pandas.DataFrame
        Float, date, text and category columns, with NaN for missing values. ``attrs["notes"]``
        has the notes on the reading, of which the doubtful ones are also warnings.
        ``attrs["value_labels"]`` has the codes behind labels, for the other functions. pandas
        drops ``attrs`` in some operations, such as a merge.

    Examples
    --------
    >>> import pathlib, dist_sim
    >>> _ = pathlib.Path("pay.csv").write_text("region;pay\\nnorth;12,5\\nsouth;-9\\n")
    >>> dist_sim.read_table("pay.csv", missing_codes=[-9]).pay.tolist()
    [12.5, nan]
    """
    options: dict[str, Any] = dict(locals())
    settings = DataSettings(kind="table", **options)
    raw = read_raw(Path(path).expanduser(), settings.reading)
    settings = match_columns(settings, list(raw.columns))
    as_read = replace(with_defaults(settings, raw.roles), not_applicable=False)
    frame, notes, decimal, worded, _ = settle_kinds(raw, as_read)
    _mark_not_asked(Typed(frame, settings, "", (), raw, decimal).with_not_applicable(worded), notes)
    frame = frame.drop(columns=list(settings.exclude)).copy()
    frame.attrs["notes"] = tuple(map(IN_CALLERS_WORDS.get(), notes))
    # With these, the functions that take a frame see the codes, as the command line does.
    if labels := {x: y for x, y in raw.labels.items() if x in frame and x not in settings.numeric}:
        frame.attrs["value_labels"] = labels_as_text(labels)
    Display().describe(notes)
    return frame


def _mark_not_asked(typed: Typed, notes: list[str]) -> None:
    """Only a NaN among numbers can carry the mark. A level such as "Not applicable" needs none."""
    frame, lost = typed.frame, []
    for name, cells in typed.not_applicable.items():
        if frame[name].dtype == np.float64:
            frame[name] = np.where(cells, CODED, frame[name])
        elif name not in typed.settings.exclude:
            lost.append(name)
    if lost:
        notes.append(
            warning(
                f"in {listing(lost)}, the frame cannot tell cells that were not asked from "
                "missing ones. Give rules for them, or use the command line, which can."
            )
        )
