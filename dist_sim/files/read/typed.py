"""Parquet and Feather, which store each column's type."""

import json
from contextlib import suppress

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dist_sim.files.limits import check_bytes, check_shape
from dist_sim.files.read.raw import RawTable
from dist_sim.files.read.unpack import Content
from dist_sim.support.errors import InputError


def read_parquet(content: Content) -> RawTable:
    from pyarrow import parquet

    try:
        about = parquet.read_metadata(source := pa.BufferReader(content.data))
        check_shape(about.num_rows, about.num_columns)
        groups = (about.row_group(group) for group in range(about.num_row_groups))
        check_bytes(sum(group.total_byte_size for group in groups), content.name)
        # As dictionaries, long texts that recur are held once.
        schema = about.schema.to_arrow_schema()
        texts = [f.name for f in schema if f.type in (pa.string(), pa.large_string())]
        file = parquet.ParquetFile(source, read_dictionary=texts, coerce_int96_timestamp_unit="us")
        table = file.read(use_threads=False)
        check_bytes(sum(_text_size(table[name]) for name in texts), content.name)
        kinds = (x if x.name in texts else y for x, y in zip(schema, table.schema, strict=True))
        return _from_arrow(table.cast(pa.schema(kinds, schema.metadata)))
    except (pa.ArrowException, OSError) as error:
        raise damaged(content, "Parquet", error) from None


def _text_size(column: pa.ChunkedArray) -> int:
    lengths = (pc.binary_length(chunk.dictionary).take(chunk.indices) for chunk in column.chunks)
    return sum(pc.sum(chunk).as_py() or 0 for chunk in lengths)


def read_feather(content: Content) -> RawTable:
    from pyarrow import feather, ipc

    try:
        if content.data.startswith(b"FEA1"):
            return _from_arrow(feather.read_table(pa.BufferReader(content.data)))
        if content.data.startswith(b"ARROW1"):
            file = ipc.open_file(content.data)
            schema, stream = file.schema, map(file.get_batch, range(file.num_record_batches))
        else:
            stream = ipc.open_stream(content.data)
            schema = stream.schema
        batches, n_rows, n_bytes = [], 0, 0
        for batch in stream:
            n_rows, n_bytes = n_rows + batch.num_rows, n_bytes + batch.nbytes
            check_shape(n_rows, len(schema))
            check_bytes(n_bytes, content.name)
            batches.append(batch)
        return _from_arrow(pa.Table.from_batches(batches, schema))
    except (pa.ArrowException, OSError) as error:
        raise damaged(content, "Feather", error) from None


def _from_arrow(table: pa.Table) -> RawTable:
    # pandas stores an unnamed index as a column. A named one is a variable like any other.
    kept = [j for j, name in enumerate(table.column_names) if not name.startswith("__index_level_")]
    variables = table.select(kept)
    frame = variables.to_pandas(ignore_metadata=True, date_as_object=False, use_threads=False)
    raw = RawTable.from_frame(frame)
    with suppress(ValueError, KeyError, TypeError):
        raw.attrs = dict(json.loads(table.schema.metadata[b"PANDAS_ATTRS"]))
    raw.stored = lambda: _with_own_types(table)[list(frame.columns)]
    return raw


def _with_own_types(table: pa.Table) -> pd.DataFrame:
    try:
        frame = table.to_pandas(integer_object_nulls=True, use_threads=False)
    except (ValueError, OverflowError):  # a date beyond Python's years
        frame = table.to_pandas(integer_object_nulls=True, date_as_object=False, use_threads=False)
    return frame.reset_index(drop=not any(frame.index.names)).rename(columns=str)


def damaged(content: Content, form: str, error: Exception) -> InputError:
    cause = str(error).strip().partition("\n")[0].rstrip(".")
    return InputError(f"{content.name} cannot be read as a {form} file: {cause}. Save it again.")
