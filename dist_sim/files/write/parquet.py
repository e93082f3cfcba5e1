"""Write a table as Parquet, in its own types, with its labels in pandas's metadata."""

from pathlib import Path

import pandas as pd
import pyarrow as pa

from dist_sim.files.values import labels_as_text
from dist_sim.files.write.original import Original
from dist_sim.files.write.plain import Mismatch, Notes, as_text, with_portable_dates


def write_parquet(table: Original, path: Path, notes: Notes) -> None:
    columns, labels, titles = {}, {}, {}
    for column in table.columns():
        column = with_portable_dates(column, notes)
        name, values = column.name, column.values
        if len(column.missing):
            text = "Parquet has no missing codes, so they are plain gaps in {}."
            notes.add(f"{text} format=sav or dta keeps them.", name)
        if column.clock is not None:
            notes.add("Times and durations are in seconds in {}.", name)
        if not _has_one_type(values):
            notes.add("Values of several types are written as text in {}.", name)
            values = as_text(values)
        if column.labels and values.dtype.kind != "M":  # where they would label no date
            text = "The value labels of {} are in the file's metadata"
            notes.add(
                f"{text}, where only pandas finds them. format=sav or dta applies them.", name
            )
            labels[name] = column.labels
        if column.title:
            titles[name] = column.title
        columns[name] = values
    frame = pd.DataFrame(columns, copy=False)
    attrs = {"value_labels": labels_as_text(labels), "variable_labels": titles}
    frame.attrs = {key: value for key, value in attrs.items() if value}
    frame.to_parquet(path, index=False)
    _compare(path, frame)


def _has_one_type(values: pd.Series) -> bool:
    if values.dtype not in (object, "category"):
        return True
    try:
        pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        return False
    return True


def _compare(path: Path, frame: pd.DataFrame) -> None:
    from pyarrow import parquet

    with parquet.ParquetFile(path) as file:
        found = file.read(use_threads=False)
    if found.column_names != list(frame):
        raise Mismatch("names")
    for (name, values), column in zip(frame.items(), found.columns, strict=True):
        meant = pa.chunked_array(pa.array(values, from_pandas=True))
        if pa.types.is_dictionary(meant.type):
            meant = meant.cast(meant.type.value_type)
        column = column.cast(meant.type)
        # A NaN inside a list equals nothing, but prints alike.
        if not column.equals(meant) and repr(column.to_pylist()) != repr(meant.to_pylist()):
            raise Mismatch("values", str(name))
