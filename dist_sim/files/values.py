"""The distinct values of a column, and their text."""

from collections.abc import Mapping
from itertools import compress

import numpy as np
import pandas as pd


def level_label(value: object) -> str:
    """A level's text. The number 3.0 is "3": a gap in a column of codes must not rename them."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def distinct_values(column: pd.Series) -> tuple[np.ndarray, list]:
    """Each row's position among the column's values, or -1 if it is missing, and those values."""
    if _is_arrow_text(dtype := column.dtype):  # this and the next take a fraction of pandas's time
        encoded = column.array.__arrow_array__().combine_chunks().dictionary_encode()
        indices = encoded.indices.fill_null(-1) if encoded.null_count else encoded.indices
        return indices.to_numpy().astype(np.intp), encoded.dictionary.to_pylist()
    if not isinstance(dtype, pd.CategoricalDtype):
        codes, found = pd.factorize(column)
        return codes, found.tolist()
    codes, given = column.array.codes.astype(np.intp) + 1, dtype.categories
    is_text = _is_arrow_text(given.dtype)
    levels = given.array.__arrow_array__().to_pylist() if is_text else given.tolist()
    is_used = np.bincount(codes, minlength=len(levels) + 1)[1:] > 0
    if is_used.all():
        return codes - 1, levels
    return np.concatenate([[-1], is_used.cumsum() - 1])[codes], list(compress(levels, is_used))


def _is_arrow_text(dtype: object) -> bool:
    return isinstance(dtype, pd.StringDtype) and dtype.storage == "pyarrow"


def labels_as_text(labels: Mapping[str, Mapping[float | str, str]]) -> dict[str, dict[str, str]]:
    """As `frame.attrs` and Parquet's metadata hold them."""
    return {name: {level_label(k): x for k, x in own.items()} for name, own in labels.items()}
