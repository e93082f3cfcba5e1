"""Find the typed columns that need no judgement, as most in a DataFrame do.

Arrow is slow to start on a column, so the texts of all columns are examined together, once.
"""

from collections.abc import Mapping
from itertools import chain, compress
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from dist_sim.files.read.numbers import matches, parse_numbers
from dist_sim.files.read.text_column import Cells, cell_text
from dist_sim.files.values import distinct_values
from dist_sim.survey.kinds.dates import like_dates_or_times
from dist_sim.survey.kinds.not_applicable import texts_that_say_so

TRUTH_VALUE = "(?i)^(true|false)$"
MOST_NUMERALS = 49  # more distinct numbers that are stored as text may well be amounts
_MOST_TEXTS = 1000  # a column with more gains nothing from the company of others


class Plain(NamedTuple):
    """A settled column, and the levels that occur in it."""

    series: pd.Series
    levels: list[str]


def plain_columns(columns: Mapping[str, pd.Series], has_date_format: bool) -> dict[str, Plain]:
    """Those that are numbers, or whose texts are levels just as they are written.

    No setting or label may bear on the kinds of `columns`.
    """
    found, coded = {}, {}
    for name, column in columns.items():
        dtype = column.dtype
        if isinstance(dtype, np.dtype):
            if dtype == np.float64 or dtype.kind in "iub":
                found[name] = Plain(column if dtype.kind == "f" else column.astype(np.float64), [])
        elif dtype.name == "category" or (dtype.name == "str" and not has_date_format):
            codes, values = distinct_values(column)
            if 0 < len(values) <= _MOST_TEXTS:
                coded[name] = codes, list(map(cell_text, values))
    if not coded:
        return found
    final = _final_texts({*chain.from_iterable(texts for _, texts in coded.values())})
    as_text = [texts for name, (_, texts) in coded.items() if columns[name].dtype.name == "str"]
    words, numerals = _words_and_numerals(final.intersection(chain.from_iterable(as_text)))
    for name, (codes, texts) in coded.items():
        column = columns[name]
        if column.dtype.name == "category":
            if final.issuperset(texts):
                found[name] = Plain(_as_category(column, codes, texts), sorted(set(texts)))
        elif words.issuperset(texts) or (
            numerals.issuperset(texts) and len(texts) <= MOST_NUMERALS
        ):
            found[name] = Plain(column, texts)
    return found


def _final_texts(found: set[str]) -> set[str]:
    """Those that are neither missing nor changed on their way to a level, nor a list of ticks."""
    texts = pa.array(listed := list(found), pa.string())
    cells = Cells.from_column(pa.chunked_array([texts]), ())
    levels = cells.without(texts_that_say_so(cells.texts)).to_categories().tolist()
    may_be_ticks = matches(texts, r"^\d.*,")
    return {
        x for x, y, ticks in zip(listed, levels, may_be_ticks, strict=True) if x == y and not ticks
    }


def _words_and_numerals(found: set[str]) -> tuple[set[str], set[str]]:
    """Those that can be read as nothing but text, and the whole numbers."""
    if not found:
        return found, found
    texts = pa.array(listed := list(found), pa.string())
    is_other = like_dates_or_times(texts) | matches(texts, TRUTH_VALUE)
    for numbers in parse_numbers(texts).values():
        is_other |= ~np.isnan(numbers)
    return set(compress(listed, ~is_other)), set(compress(listed, matches(texts, r"^\d{1,15}$")))


def _as_category(column: pd.Series, codes: np.ndarray, texts: list[str]) -> pd.Series:
    """Unordered, with the texts that occur as its sorted levels."""
    given = column.dtype.categories
    is_so = len(texts) == len(given) and given.dtype.name == "str" and texts == sorted(texts)
    if is_so and not column.dtype.ordered:
        return column
    return Cells(pa.array(texts, pa.string()), codes).to_categories()
