"""Values on their way to and from R, in the form that `server.R` reads and writes.

A value is its type, its length and its number of attributes as three integers, then its elements,
and then its attributes' names and values. Texts are in UTF-8, each ended by a zero byte.
"""

import struct
from collections.abc import Mapping
from io import BytesIO
from typing import Any

import numpy as np
import pandas as pd

_NULL, _LOGICAL, _INTEGER, _DOUBLE, _TEXT, _LIST = range(6)
_NA_INTEGER = -(2**31)
_NA_DOUBLE = np.array([0x7FF00000000007A2]).view(np.float64)[0]  # R tells NA from other NaNs


def encode(value: Any) -> bytes:
    """A DataFrame becomes a data.frame, a category a factor, a dict a named list, and NaN NA."""
    if value is None:
        return _vector(_NULL, 0, b"")
    if isinstance(value, pd.DataFrame):
        rows = np.array([_NA_INTEGER, -len(value)], np.int32)
        own = {"names": _names(value.columns), "class": "data.frame", "row.names": rows}
        return _list([column.array for _, column in value.items()], own)
    if isinstance(value, Mapping):
        return _list(list(value.values()), {"names": _names(value)})
    if isinstance(value, pd.Categorical):
        codes = np.where(value.codes < 0, _NA_INTEGER, value.codes.astype(np.int32) + 1)
        kind = ["ordered", "factor"] if value.ordered else ["factor"]
        return _numbers(_INTEGER, codes, {"levels": _names(value.categories), "class": kind})
    if isinstance(value, list | tuple) and not _is_vector(value):
        return _list(value, {})
    array = np.atleast_1d(np.asarray(value))
    shape = {"dim": np.array(array.shape, np.int32)} if array.ndim > 1 else {}
    array = array.ravel("F")
    if array.dtype.kind == "b":
        return _numbers(_LOGICAL, array, shape)
    if array.dtype == np.int32:
        return _numbers(_INTEGER, array, shape)
    if array.dtype.kind in "iuf":
        return _numbers(_DOUBLE, np.where(np.isnan(array), _NA_DOUBLE, array.astype(float)), shape)
    if not all(isinstance(x, str) for x in array):
        raise TypeError(f"R cannot be given a {type(value).__name__}.")
    return _vector(_TEXT, len(array), b"".join(f"{x}\0".encode() for x in array), shape)


def _names(names: Any) -> np.ndarray:
    return np.array(list(map(str, names)), object)


def _is_vector(items: list | tuple) -> bool:
    """Whether all are numbers, or all texts."""
    return any(all(isinstance(x, kind) for x in items) for kind in (str, int | float))


def _numbers(kind: int, array: np.ndarray, attributes: Mapping[str, Any]) -> bytes:
    content = array.astype("=f8" if kind == _DOUBLE else "=i4", copy=False).tobytes()
    return _vector(kind, len(array), content, attributes)


def _list(items: list | tuple, attributes: Mapping[str, Any]) -> bytes:
    return _vector(_LIST, len(items), b"".join(map(encode, items)), attributes)


def _vector(kind: int, length: int, content: bytes, attributes: Mapping[str, Any] = {}) -> bytes:
    head = struct.pack("=3i", kind, length, len(attributes))
    return b"".join(
        [head, content, *(f"{x}\0".encode() + encode(y) for x, y in attributes.items())]
    )


def decode(content: bytes) -> Any:
    """The other way. A named vector or list becomes a dict, and a vector of one its element."""
    return _plain(_read(BytesIO(content)))


def _read(stream: BytesIO) -> tuple[Any, dict[str, Any]]:
    kind, length, n_attributes = struct.unpack("=3i", stream.read(12))
    values: Any = None
    if kind == _LIST:
        values = [_read(stream) for _ in range(length)]
    elif kind == _DOUBLE:
        values = np.frombuffer(stream.read(8 * length), "=f8").copy()
        values[np.isnan(values)] = np.nan
    elif kind == _TEXT:
        is_missing = np.frombuffer(stream.read(4 * length), "=i4") != 0
        values = np.array(_texts(stream, length), object)
        values[is_missing] = None
    elif kind != _NULL:
        values = np.frombuffer(stream.read(4 * length), "=i4")
        is_missing = values == _NA_INTEGER
        whole = values.astype(bool if kind == _LOGICAL else np.int64)
        values = np.where(is_missing, np.nan, values) if is_missing.any() else whole
    return values, {name: _read(stream)[0] for name in _texts(stream, n_attributes)}


def _texts(stream: BytesIO, count: int) -> list[str]:
    if not count:
        return []
    (size,) = struct.unpack("=i", stream.read(4))
    return stream.read(size).decode(errors="replace").split("\0")[:count]


def _plain(value: tuple[Any, dict[str, Any]], is_column: bool = False) -> Any:
    values, attributes = value
    kinds, names = set(attributes.get("class", ())), attributes.get("names")
    if "factor" in kinds:
        codes = np.nan_to_num(values, nan=0).astype(np.int64) - 1
        return pd.Categorical.from_codes(codes, list(attributes["levels"]), "ordered" in kinds)
    if "data.frame" in kinds:
        frame = pd.DataFrame({k: _plain(x, is_column=True) for k, x in enumerate(values)})
        return frame.set_axis(list(() if names is None else names), axis=1)
    if isinstance(values, list):
        values = list(map(_plain, values))
    elif values is None or (is_column and len(attributes.get("dim", ())) < 2):
        return values
    elif len(shape := attributes.get("dim", ())) > 1:  # a column of `scale` is a matrix
        return values if shape[1:].prod() == 1 else values.reshape(shape, order="F")
    if names is not None and all(names) and len(set(names)) == len(names):
        return dict(zip(names, values, strict=True))
    return values.item() if isinstance(values, np.ndarray) and len(values) == 1 else values
