"""The bytes of a Stata file, in the format 118 that Stata 14 and later read (`help dta`).

pandas cannot write .a to .z. pyreadstat can give two columns' labels the same name, as for q1 and
q11, and Stata then shows one column under the other's labels.
"""

import struct
from pathlib import Path

import numpy as np
import pandas as pd

from dist_sim.files.missing import Value
from dist_sim.files.write.original import OutputColumn
from dist_sim.files.write.plain import is_whole

LARGEST_LONG = 2_147_483_620
LARGEST_DOUBLE = float(np.nextafter(2.0**1023, 0))
# Byte, int and long: each type's number, its dtype and its largest value. The next is the plain
# gap, and .a to .z follow.
_INTEGERS = ((65530, "<i1", 100), (65529, "<i2", 32_740), (65528, "<i4", LARGEST_LONG))
_DOUBLE, _LONG_TEXT, _LONGEST_FIXED_TEXT = 65526, 32768, 2045


def write_dta(columns: dict[str, OutputColumn], path: Path) -> None:
    """Names and labels must be valid, and values must be floats, or text without gaps."""
    long_texts: list[tuple[int, int, bytes]] = []
    stored = [
        _texts(column, number, long_texts) if column.is_text else _numbers(column)
        for number, column in enumerate(columns.values(), start=1)
    ]
    kinds, displays, arrays = zip(*stored, strict=True)
    n_columns, n_rows = len(columns), len(arrays[0])
    sections = {
        "variable_types": np.array(kinds, "<u2").tobytes(),
        "varnames": _fixed(list(columns), 129),
        "sortlist": bytes(2 * (n_columns + 1)),
        "formats": _fixed(list(displays), 57),
        "value_label_names": _fixed([x if y.labels else "" for x, y in columns.items()], 129),
        "variable_labels": _fixed([column.title for column in columns.values()], 321),
        "characteristics": b"",
        "data": np.rec.fromarrays(arrays).tobytes(),
        "strls": b"".join(
            b"GSO" + struct.pack("<IQBI", number, row, 130, len(text) + 1) + text + b"\0"
            for row, number, text in sorted(long_texts)
        ),
        "value_labels": b"".join(_label_table(x, y) for x, y in columns.items() if y.labels),
    }
    header = {
        "release": b"118",
        "byteorder": b"LSF",
        "K": struct.pack("<H", n_columns),
        "N": struct.pack("<Q", n_rows),
        "label": bytes(2),
        "timestamp": bytes(1),
    }
    parts = [
        b"<stata_dta>" + _tagged("header", b"".join(_tagged(*x) for x in header.items())),
        _tagged("map", bytes(14 * 8)),
        *(_tagged(*section) for section in sections.items()),
        b"</stata_dta>",
    ]
    parts[1] = _tagged("map", np.cumsum([0, *map(len, parts)]).astype("<u8").tobytes())
    with open(path, "wb") as file:
        file.writelines(parts)


def _tagged(tag: str, content: bytes) -> bytes:
    return b"".join([f"<{tag}>".encode(), content, f"</{tag}>".encode()])


def _fixed(texts: list[str], width: int) -> bytes:
    return np.array([text.encode() for text in texts], f"S{width}").tobytes()


def _place_of(tag: Value) -> int:
    """1 for .a, up to 26 for .z."""
    return ord(str(tag)[1]) - ord("a") + 1


def _numbers(column: OutputColumn) -> tuple[int, str, np.ndarray]:
    """The smallest type that holds them, their display format, and their stored form."""
    values = column.values.to_numpy()
    gaps, places = np.isnan(values), np.zeros(len(values), np.int64)
    places[column.missing.index] = column.missing.map(_place_of)
    for kind, dtype, largest in _INTEGERS:
        if is_whole(values, largest):
            stored = np.where(gaps, largest + 1 + places, values).astype(dtype)
            return kind, column.display or ("%12.0g" if dtype == "<i4" else "%8.0g"), stored
    stored = np.where(gaps, 2.0**1023 * (1 + places / 4096), values).astype("<f8")
    return _DOUBLE, column.display or "%10.0g", stored


def _texts(
    column: OutputColumn, number: int, long_texts: list[tuple[int, int, bytes]]
) -> tuple[int, str, np.ndarray]:
    """A long text joins `long_texts` once, and its cells hold the column and row of its first."""
    codes, found = pd.factorize(column.values)
    texts = [text.encode() for text in found]
    width = max([1, *map(len, texts)])
    if width <= _LONGEST_FIXED_TEXT:
        return width, f"%{min(max(width, 9), 244)}s", np.array(texts, f"S{width}")[codes]
    rows = (np.unique(codes, return_index=True)[1] + 1).tolist()
    long_texts += [(row, number, text) for row, text in zip(rows, texts, strict=True) if text]
    places = [number | row << 16 if text else 0 for row, text in zip(rows, texts, strict=True)]
    return _LONG_TEXT, "%9s", np.array(places, "<u8")[codes]


def _label_table(name: str, column: OutputColumn) -> bytes:
    labels = {
        LARGEST_LONG + 1 + _place_of(code) if isinstance(code, str) else int(code): label
        for code, label in column.labels.items()
    }
    codes = sorted(labels)
    texts = [labels[code].encode() + b"\0" for code in codes]
    *starts, length = np.cumsum([0, *map(len, texts)])
    table = np.array([len(codes), length, *starts, *codes], "<i4").tobytes() + b"".join(texts)
    return _tagged("lbl", struct.pack("<i", len(table)) + _fixed([name], 129) + bytes(3) + table)
