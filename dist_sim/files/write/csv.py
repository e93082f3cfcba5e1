"""Write a table as CSV: UTF-8, with commas, and a blank for each gap."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from dist_sim.files.read.numbers import matches, parse_numbers
from dist_sim.files.write.original import Original, OutputColumn
from dist_sim.files.write.plain import Mismatch, Notes, in_plain_type, is_whole, with_portable_dates

_FORMULA = r"^\s*[=+\-@\x{ff1d}\x{ff0b}\x{ff0d}\x{ff20}]|^[\t\r\n]"
_ROWS_AT_ONCE = 50_000
_GUARDED = (
    "Text that a spreadsheet would run as a formula has a leading apostrophe in {}. "
    "guard_formulas=false leaves it out."
)


def write_csv(table: Original, path: Path, notes: Notes, guard_formulas: bool) -> None:
    cells = []
    for column in table.columns():
        column = in_plain_type(with_portable_dates(column, notes))
        name, texts = pa.array([column.name]), _texts(column, table.form, notes)
        if guard_formulas:
            name = _guarded(name, column.name, notes)
            texts = _guarded(texts, column.name, notes) if column.is_text else texts
        cells.append(pa.concat_arrays([name.cast(texts.type), texts]))
    with open(path, "wb") as file:
        for start in range(0, len(cells[0]), _ROWS_AT_ONCE):
            fields = [_quoted(x.slice(start, _ROWS_AT_ONCE)) for x in cells]
            lines = pc.binary_join_element_wise(*fields, _text(",")).to_pylist()
            file.write("".join(f"{line}\n" for line in lines).encode())
    _compare(path, cells)


def _text(text: str) -> pa.Scalar:
    return pa.scalar(text, pa.large_string())


def _texts(column: OutputColumn, source: str, notes: Notes) -> pa.Array:
    values = column.values
    if column.labels:
        text = "CSV has no labels, so these have their codes alone: {}."
        notes.add(f"{text} format=sav or dta keeps them.", column.name)
    if column.clock is not None:
        notes.add("Times and durations are in seconds in {}.", column.name)
    if values.dtype.kind == "f" and is_whole(values.to_numpy(float, na_value=np.nan), 2**53):
        values = values.astype("Int64")
    if values.dtype.kind not in "iuf":
        values = values.astype("str")
    array = pa.chunked_array(pa.array(values, from_pandas=True)).combine_chunks()
    texts = array.cast(pa.large_string()).fill_null("")
    if not len(codes := column.missing):
        return texts
    if source != "text":
        text = "CSV has no missing codes, so they are blank in {}. format=sav or dta keeps them."
        notes.add(text, column.name)
        return texts
    is_coded = pa.array(values.index.isin(codes.index))
    return pc.replace_with_mask(texts, is_coded, pa.array(codes.tolist(), texts.type))


def _guarded(texts: pa.Array, name: str, notes: Notes) -> pa.Array:
    """Put an apostrophe before spreadsheet formulas. A number such as -8, or a dash, is none."""
    is_formula = matches(texts, _FORMULA) & ~matches(texts, r"^-+$")
    if is_formula.any():
        numbers = parse_numbers(texts.filter(is_formula))
        is_formula[is_formula] = np.isnan(numbers["."]) & np.isnan(numbers[","])
    if not is_formula.any():
        return texts
    notes.add(_GUARDED, name)
    return pc.if_else(is_formula, pc.binary_replace_slice(texts, 0, 0, "'"), texts)


def _quoted(texts: pa.Array) -> pa.Array:
    if not (needs := matches(texts, '[",\r\n]|^ ')).any():
        return texts
    doubled = pc.replace_substring(texts, '"', '""')
    quoted = pc.binary_join_element_wise(_text('"'), doubled, _text('"'), _text(""))
    return pc.if_else(needs, quoted, texts)


def _compare(path: Path, cells: list[pa.Array]) -> None:
    """Each array of `cells` starts with its column's name."""
    names = [str(number) for number in range(len(cells))]
    found = csv.read_csv(
        path,
        csv.ReadOptions(column_names=names, block_size=2**26, use_threads=False),
        csv.ParseOptions(newlines_in_values=True, ignore_empty_lines=False),
        csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
    )
    for meant, column in zip(cells, found.columns, strict=True):
        if not column.equals(pa.chunked_array([meant])):
            raise Mismatch("values", meant[0].as_py())
