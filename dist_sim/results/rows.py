"""The columns of trials.arrow, and its rows as an Arrow table or as a DataFrame."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dist_sim.inference.estimands.protocol import OVERALL_MEAN, Key
from dist_sim.study.controls import COLUMNS

KEY = ["variable_set", "fraction", "method", "trial"]
SCHEMA = pa.schema(
    {
        "variable_set": pa.string(),
        "fraction": pa.float64(),
        "method": pa.string(),
        **dict.fromkeys(("trial", "n"), pa.int64()),
        **dict.fromkeys(("truth", "estimate", "std_error", "seconds"), pa.float64()),
        **dict.fromkeys(("status", "message", "cause"), pa.string()),
        **dict.fromkeys(("ci_low", "ci_high"), pa.float64()),
        "node": pa.string(),
        **dict.fromkeys(COLUMNS, pa.float64()),
        **dict.fromkeys(Key._fields, pa.string()),
        "truth_std_error": pa.float64(),
        "warnings": pa.string(),
        "revision": pa.int64(),
    }
)
# Each format has added columns at the end.
_FIRST_ADDED = COLUMNS[0], Key._fields[0], "warnings"
SCHEMAS = [SCHEMA, *(pa.schema(list(SCHEMA)[: SCHEMA.names.index(x)]) for x in _FIRST_ADDED)]
_IN_EARLIER_ROWS = {**OVERALL_MEAN._asdict(), "truth_std_error": 0.0, "warnings": "", "revision": 0}


def as_table(rows: Sequence[tuple], node: str, revisions: Mapping[str, int]) -> pa.Table:
    """A row is a Trial, a method's name, the sample's size, a Key, a Truth, an Outcome, and any
    control variates. Without those, their columns are left out."""
    trials, methods, sizes, keys, truths, outcomes, controls = zip(*rows, strict=True)
    records = [outcome.as_columns() for outcome in outcomes]
    columns: dict[str, Sequence] = {
        **dict(zip(("variable_set", "fraction", "trial"), zip(*trials, strict=True), strict=False)),
        **dict(zip(Key._fields, zip(*keys, strict=True), strict=True)),
        **dict(zip(("truth", "truth_std_error"), zip(*truths, strict=True), strict=True)),
        **{name: [record[name] for record in records] for name in records[0]},
        **{name: [x[name] if x else None for x in controls] for name in COLUMNS * any(controls)},
        **{"method": methods, "n": sizes, "node": [node] * len(rows)},
        "revision": [revisions.get(name, 0) for name in methods],
    }
    present = [field for field in SCHEMA if field.name in columns]
    arrays = [pa.array(columns[field.name], field.type) for field in present]
    return pa.Table.from_arrays(arrays, schema=pa.schema(present))


def joined_rows(tables: Sequence[pa.Table]) -> pa.Table:
    """In the present format. The control variates are left out if no row has any."""
    has_controls = any(
        x[COLUMNS[0]].null_count < len(x) for x in tables if COLUMNS[0] in x.schema.names
    )
    names = [name for name in SCHEMA.names if has_controls or name not in COLUMNS]
    parts = [x.select([y for y in names if y in x.schema.names]) for x in tables]
    table = pa.concat_tables(
        [SCHEMA.empty_table().select(names), *parts], promote_options="default"
    )
    for name, value in _IN_EARLIER_ROWS.items():
        if table[name].null_count:
            table = table.set_column(names.index(name), name, table[name].fill_null(value))
    return table


def in_full(table: pa.Table) -> pa.Table:
    """With every column, and with null for NaN, which R reads as NA."""
    columns, blank = [], pa.nulls(len(table), pa.float64())
    for field in SCHEMA:
        column = table[field.name] if field.name in table.schema.names else blank
        if (
            field.type == pa.float64()
            and column is not blank
            and pc.any(is_nan := pc.is_nan(column)).as_py()
        ):
            column = pc.if_else(is_nan, None, column)
        columns.append(column)
    return pa.Table.from_arrays(columns, schema=SCHEMA)


def with_all_columns(trials: pd.DataFrame) -> pd.DataFrame:
    """Any columns that trials.arrow lacks stay in front."""
    names = [*(x for x in trials if x not in SCHEMA.names), *SCHEMA.names]
    return trials.reindex(columns=names, fill_value=np.nan)
