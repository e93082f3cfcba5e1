"""Recognise a table of imputed copies, and take the completed copies out of it.

In a long table a column numbers the copies, and 0 is usually the data before imputation. Stata's
mlong repeats only the incomplete rows. A wide table repeats columns instead of rows.
"""

import re
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dist_sim.files.read.raw import RawTable
from dist_sim.files.read.text_column import Cells
from dist_sim.support.errors import InputError
from dist_sim.support.notes import warning
from dist_sim.survey.roles import missing_codes_of
from dist_sim.survey.settings import DataSettings

# The names that mice, Stata, SPSS and SAS reserve. R puts an X before an underscore.
_NUMBER = re.compile(r"(?i)\.imp|x?_mi_m|x?_mj|(x?_)?imputation_")
_ROW = re.compile(r"\.id|X?_mi_id|X?_mi")
_INCOMPLETE = re.compile(r"X?_mi_miss")
# Names that a user's own column may have too. In Stata and SPSS, our .imp becomes imp, or imp_2.
_MAYBE_NUMBER = re.compile(r"(?i)[._]?(imp|imputation|implicate)(_\d+|_?(no|num|number))?")
_MAYBE_ROW = re.compile(r"(?i)_?id(_\d+)?")
_STATA_WIDE = re.compile(r"X?_(?P<number>\d+)_(?P<name>.+)")
_MICE_WIDE = re.compile(r"(?P<name>.+)\.(?P<number>\d+)")
_ROW_NAMES = ("column_1", "Unnamed: 0", "...1", "X", "index")
_POOL_KEYWORDS = (
    *("weight", "strata", "cluster", "fpc", "replicate_weights", "replicate_type"),
    *("replicate_scale", "fay", "missing_codes", "not_applicable", "numeric"),
)


@dataclass(frozen=True, eq=False)
class StackedCopies:
    """`parts` has the rows under each number, without the columns that a program reserves.

    `column` holds the numbers, and is None in a wide table. `row_ids` are columns that stay in
    the parts, but only tell which rows belong together.
    """

    parts: dict[int, pd.DataFrame]
    column: Hashable | None = None
    row_ids: tuple[Hashable, ...] = ()
    zero_is_original: bool = False

    def has_original(self, settings: DataSettings) -> bool:
        """Whether part 0 is the data before imputation, and not the first completed copy."""
        if 0 not in self.parts:
            return False
        zero, *others = self.parts.values()
        if self.zero_is_original or any(len(x) != len(zero) for x in others):
            return True
        return _is_original(zero, others, settings)

    def copies(self, settings: DataSettings) -> list[pd.DataFrame]:
        return list(self.parts.values())[self.has_original(settings) :]


def refuse_stack(raw: RawTable, settings: DataSettings, path: str | None = None) -> list[str]:
    """Refuse to read copies as independent rows. If the user insists, return a warning."""
    patterns = _NUMBER, _MAYBE_NUMBER, _STATA_WIDE, _MICE_WIDE
    if not any(_named(raw.columns, x) for x in patterns):
        return []
    columns = {x: y if isinstance(y, pd.Series) else _texts(y) for x, y in raw.columns.items()}
    if (stack := find_stack(pd.DataFrame(columns, copy=False))) is None:
        return []
    count, has_original = len(stack.copies(settings)), stack.has_original(settings)
    where = "side by side" if stack.column is None else f"numbered by {stack.column}"
    holds = f"holds {count} imputed cop{'y' if count == 1 else 'ies'} of its data, {where}"
    if not settings.find_copies:
        return [warning(f"the table {holds}. data.find_copies=false takes them for observations.")]
    rows = f" (the rows where {stack.column} is 0)" * (has_original and stack.column is not None)
    raise InputError(
        f"{path or 'The table'} {holds}. Taken for observations, they would give wrong estimates "
        f"and standard errors. Pool them in Python:\n  {_pool_command(settings, path)}\n"
        f"For anything else, start from the data before imputation{rows}. task=impute then pools "
        "statistics and models. If these are no copies, set data.find_copies=false."
    )


def _pool_command(settings: DataSettings, path: str | None) -> str:
    given = {x: getattr(settings, x) for x in _POOL_KEYWORDS}
    design = "".join(f", {key}={value!r}" for key, value in given.items() if value)
    options = {**settings.reading._asdict(), "decimal": settings.decimal_mark, "target": None}
    reading = "".join(f", {key}={value!r}" for key, value in options.items() if value is not None)
    table = "frame" if path is None else f"dist_sim.read_table({path!r}{reading})"
    target = settings.target or "y"
    formula = f"{target} ~ 1" if target.isidentifier() else f"`{target}` ~ 1"
    return f"dist_sim.pool({table}, {formula!r}{design})"


def find_stack(frame: pd.DataFrame, is_expected: bool = False) -> StackedCopies | None:
    """A name that a program reserves is enough. Otherwise the rows must repeat each other, in all
    columns, or in some if a stack `is_expected`."""
    for name in (*_named(frame, _NUMBER), *_named(frame, _MAYBE_NUMBER)):
        if stack := _long(frame, name, is_expected):
            return stack
    return _stata_wide(frame) or _mice_wide(frame)


def with_keys_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """pandas may hold the copies' numbers in the index."""
    levels = [x for x in frame.index.names if x not in frame]
    if not (numbers := _named(levels, _NUMBER) + _named(levels, _MAYBE_NUMBER)):
        return frame
    return frame.reset_index(numbers + _named(levels, _ROW) + _named(levels, _MAYBE_ROW))


def _named(names: Iterable[Any], pattern: re.Pattern[str]) -> list[Any]:
    return [x for x in names if pattern.fullmatch(str(x))]


def _long(frame: pd.DataFrame, column: Hashable, is_expected: bool) -> StackedCopies | None:
    numbers = _numbers(frame[column])
    distinct = np.unique(numbers[~np.isnan(numbers)])
    if not 2 <= len(distinct) < len(frame) or (distinct % 1).any() or distinct[0] < 0:
        return None
    names = list(frame)
    twins = _named(names, _NUMBER) + _named(names, _MAYBE_NUMBER)
    twins = [x for x in twins if np.array_equal(_numbers(frame[x]), numbers, equal_nan=True)]
    ids = [x for x in _named(names, _ROW) + _named(names, _MAYBE_ROW) if _is_id(frame[x], numbers)]
    ours = [x for x in ids if names.index(x) and names[names.index(x) - 1] in twins]
    reserved = [*twins, *_named(names, _NUMBER), *_named(names, _ROW), *_named(names, _INCOMPLETE)]
    if ids:
        frame = frame.set_axis(pd.factorize(frame[ids[0]])[0])

    def part(number: float) -> pd.DataFrame:
        return frame[numbers == number].drop(columns=reserved)

    is_reserved = bool(_NUMBER.fullmatch(str(column)))
    has_own_rows = not ids and bool(_named(names, _ROW))  # as if each came from another copy
    if not is_reserved or (has_own_rows and not is_expected):
        first, last = part(distinct[0]), part(distinct[-1])
        if ids:
            shared = first.index.intersection(last.index)
            first, last = (x.loc[shared].drop(columns=ids, errors="ignore") for x in (first, last))
        alike = list(_alike_columns(first, last)) if len(first) == len(last) else []
        is_most = bool(ids) and len(distinct) > 2 and 2 * sum(alike) > len(alike)
        if not (any(alike) and (all(alike) or is_most or is_expected)):
            return None
    if is_expected and (count := np.isnan(numbers).sum()):
        raise InputError(f"{column} numbers the copies, but not in {count:,} rows. Correct them.")
    parts = {int(x): part(x) for x in distinct}
    is_stata = str(column).endswith("_mi_m")
    if ids and is_stata and 0 in parts:
        parts = _with_complete_rows(parts, frame[numbers == 0])
    if ids:
        parts = {number: rows.sort_index() for number, rows in parts.items()}
    return StackedCopies(parts, column, tuple(x for x in ours if x not in reserved), is_stata)


def _numbers(column: pd.Series | pd.DataFrame) -> np.ndarray:
    """Each row's imputation number. SPSS labels its 0, as "Original data" in English."""
    if isinstance(column, pd.DataFrame):  # a repeated name
        column = column.iloc[:, 0]
    cells = Cells.from_column(column, ())
    if not len(cells.texts):
        return np.full(len(column), np.nan)
    values = np.where(np.isnan(cells.numbers["."]), cells.numbers[","], cells.numbers["."])
    if np.isnan(values).sum() == 1 and 0 not in values:
        values = np.nan_to_num(values)
    return cells.spread(values).to_numpy()


def _is_id(column: pd.Series, numbers: np.ndarray) -> bool:
    """Whether its values recur between the copies, and never within one."""
    if column.ndim > 1 or column.is_unique or column.hasnans:
        return False
    return pd.MultiIndex.from_arrays([numbers, column]).is_unique


def _with_complete_rows(
    parts: dict[int, pd.DataFrame], original: pd.DataFrame
) -> dict[int, pd.DataFrame]:
    """Turn mlong into flong. `original` is part 0 with Stata's own columns."""
    zero, *others = parts.values()
    is_repeated = zero.index.isin(np.concatenate([x.index for x in others]))
    if marks := _named(original, _INCOMPLETE):
        is_complete = _numbers(original[marks[0]]) == 0
    else:
        is_complete = ~is_repeated | zero.notna().all(axis=1).to_numpy()
    if (is_complete & is_repeated).any():
        return parts
    return {x: pd.concat([zero[is_complete], y]) if x else y for x, y in parts.items()}


def _by_number(frame: pd.DataFrame, pattern: re.Pattern[str]) -> dict[int, dict[Any, str]]:
    """For each number, its columns and their plain names."""
    found: dict[int, dict[Any, str]] = {}
    for column in frame:
        if match := pattern.fullmatch(str(column)):
            found.setdefault(int(match["number"]), {})[column] = match["name"]
    return dict(sorted(found.items()))


def _stata_wide(frame: pd.DataFrame) -> StackedCopies | None:
    """`pay` has its gaps, and `_1_pay` is its first copy."""
    found = _by_number(frame, _STATA_WIDE)
    found = {k: {x: y for x, y in own.items() if y in frame} for k, own in found.items() if k}
    if not (found := {number: own for number, own in found.items() if own}):
        return None
    marks = _named(frame, _INCOMPLETE)
    zero = frame.drop(columns=[*marks, *(x for own in found.values() for x in own)])
    first = next(iter(found.values()))
    if not marks and not all(_fills(zero[y], frame[x]) for x, y in first.items()):
        return None
    parts = {k: zero.assign(**{y: frame[x] for x, y in own.items()}) for k, own in found.items()}
    return StackedCopies({0: zero, **parts}, zero_is_original=True)


def _mice_wide(frame: pd.DataFrame) -> StackedCopies | None:
    """mice's broad and repeated forms have every column once for each copy, as in `pay.1`."""
    found = _by_number(frame, _MICE_WIDE)
    if len(found) < 2 or {*frame} - {*_ROW_NAMES} - {x for own in found.values() for x in own}:
        return None
    parts = {number: frame[list(own)].rename(columns=own) for number, own in found.items()}
    first, *others = parts.values()
    if not all(first.columns.equals(x.columns) for x in others):
        return None
    alike = list(_alike_columns(first, others[-1]))
    # Repeated measurements are alike too, but no column of them is the same throughout.
    is_copied = any(_fills(first[x], others[-1][x]) for x in first)
    return StackedCopies(parts) if alike and all(alike) and is_copied else None


def _texts(column: Any) -> pd.Series:
    cells = Cells.from_column(column, ())
    return pd.Series(np.array([*cells.texts.to_pylist(), None], object)[cells.codes])


def _codes(columns: Iterable[pd.Series]) -> np.ndarray:
    """A row for each column. Equal values have equal codes, and a gap has -1."""
    own = list(columns)
    joined = pd.concat(own, ignore_index=True)
    is_numeric = joined.dtype.kind in "fiub"
    codes = pd.factorize(joined)[0] if is_numeric else Cells.from_column(joined, ()).codes
    return codes.reshape(len(own), -1)


def _fills(before: pd.Series, after: pd.Series) -> bool:
    old, new = _codes([before, after])
    return bool(((old < 0) | (old == new)).all())


def _alike_columns(first: pd.DataFrame, last: pd.DataFrame) -> Iterator[bool]:
    """For each column that varies, whether its rows agree clearly more often than by chance.

    That takes a Cohen's kappa of a half, or four standard errors.
    """
    for place, name in enumerate(first):
        codes = _codes([first.iloc[:, place], last.iloc[:, place]])
        old, new = codes[:, (codes >= 0).all(axis=0)]
        if name in _ROW_NAMES or len({*old}) < 2:
            continue
        size, n_codes = len(old), codes.max() + 1
        chance = np.bincount(old, minlength=n_codes) @ np.bincount(new, minlength=n_codes) / size**2
        error = np.sqrt(max(chance, 1 / size) * (1 - chance) / size)
        yield bool(np.mean(old == new) - chance >= min((1 - chance) / 2, 4 * error))


def _is_original(zero: pd.DataFrame, others: list[pd.DataFrame], settings: DataSettings) -> bool:
    """The original differs from the copies only in its gaps, and a completed copy in its values.

    Either can have a few columns of the other kind: one that was derived later, or a question
    that the copies skip in different rows.
    """
    votes = 0
    for place, name in enumerate(zero):
        column = zero.iloc[:, place]
        codes = _codes([column, *(x.iloc[:, place] for x in others)])
        own, rest = codes[0], codes[1:]
        differs = (own != rest).any(axis=0)
        # A missing code is in no completed copy. Unlike a drawn value, it also recurs.
        declared = missing_codes_of(str(name), settings)
        is_gap = (own < 0) | column.isin([*declared, *map(str, declared)]).to_numpy()
        is_gap |= ~np.isin(own, rest) & column.duplicated(keep=False).to_numpy()
        if (differs & ~is_gap).any():
            votes -= 1
        elif (differs & (rest >= 0).all(axis=0)).sum() >= 5:
            return True
        else:
            votes += 2 * bool(differs.any())
    return votes > 0
