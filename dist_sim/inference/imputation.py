"""Fill the gaps of a whole table. A value that another row holds is copied from there, so that
types and labels survive."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dist_sim.files.names import Finder, listing
from dist_sim.files.values import level_label
from dist_sim.methods.imputation.chained import NO_DESIGN
from dist_sim.methods.imputation.ruled.sample import with_rule_columns
from dist_sim.methods.protocol import Context, Method
from dist_sim.methods.registry import IMPUTERS, Trait, traits_of
from dist_sim.support.errors import InputError
from dist_sim.support.notes import warning
from dist_sim.survey.cells import is_gap, not_asked
from dist_sim.survey.design import design_of
from dist_sim.survey.rules.finding.skips import likely_skips
from dist_sim.survey.rules.questionnaire import Checked, check_table, overlaid
from dist_sim.survey.survey import Design
from dist_sim.survey.table import Table
from dist_sim.survey.typed import Typed
from dist_sim.trees.guide.chained import MAX_CLASSES


class Imputed(NamedTuple):
    """The table once for each imputation, `traces[chain, pass, column]`, and remarks."""

    copies: list[Table]
    traces: np.ndarray
    remarks: list[str]


@dataclass(frozen=True, eq=False)
class ImputationProblem:
    """The table that the models see, and those of its `columns` that are to be filled.

    Under rules, `table` has their deductions and ends in the `hidden` columns, which only the rules
    read. `given` is the same table as it came. `design_fault` says why the design is unusable,
    if it is.
    """

    table: Table
    columns: tuple[str, ...]
    notes: tuple[str, ...]
    given: Table
    checked: Checked | None = None
    hidden: tuple[str, ...] = ()
    design: Design = NO_DESIGN
    design_fault: str = ""

    @classmethod
    def of(
        cls, typed: Typed, methods: Iterable[Method], wanted: Iterable[str] | None
    ) -> "ImputationProblem":
        if not all(Trait.WHOLE_TABLE in traits_of(method) for method in methods):
            raise InputError(
                f"Only {', '.join(IMPUTERS)} can fill a whole table, or your own function of "
                "`frame`. Choose one of them."
            )
        given = table = typed.table(typed.variables())
        notes, checked, hidden = [], None, list[str]()
        if typed.settings.rules or typed.not_applicable:
            checked = check_table(typed)
            table, hidden = with_rule_columns(table, checked.rules.deduced())
            given = with_rule_columns(given, checked.given)[0]
            notes += checked.notes
        counts = (is_gap(given.values) & ~not_asked(table.values)).sum(axis=0)
        gaps = {x: y for x, y in zip(table.names, counts, strict=True) if x not in hidden}
        n_levels = dict(zip(table.names, table.n_levels, strict=True))
        if wanted is None:
            stored = {name.upper() for name in typed.raw.columns}  # a recipe may derive others
            columns = tuple(x for x in gaps if gaps[x] and x.upper() in stored)
        else:
            columns = Finder(list(typed.frame)).many(wanted, "impute.columns")
        if barred := [name for name in columns if name not in gaps]:
            raise InputError(
                f"impute.columns lists {listing(barred)}, which is excluded or part of the design."
            )
        empty = {x for x in table.names if np.isnan(table.column(x)).all()}
        if checked:
            empty = checked.rules.book.not_computable(empty)
        for names, reason in (
            ([x for x in columns if x in empty], "no observed value"),
            ([x for x in columns if n_levels[x] > MAX_CLASSES], f"over {MAX_CLASSES:,} levels"),
        ):
            if names and wanted is not None:
                raise InputError(f"impute.columns: {listing(names)} has {reason}. Leave it out.")
            notes += [warning(f"not filled, with {reason}: {listing(names)}.")] if names else []
            columns = tuple(name for name in columns if name not in names)
        if not any(gaps[name] for name in columns):
            notes.append(
                warning(
                    "there is no gap to fill. If a code marks one, list it in data.missing_codes."
                )
            )
        dates = list(typed.frame.select_dtypes(["datetime", "datetimetz"]))
        notes += likely_skips(table, {name: table.column(name) for name in columns}, dates)
        try:
            design, fault = design_of(typed.frame, typed.settings, notes, typed.n_periods), ""
        except InputError as error:  # filling a table takes no design
            design, fault = NO_DESIGN, str(error)
            notes.append(warning(f"the imputation and its checks ignore the design. {error}"))
        return cls(table, columns, tuple(notes), given, checked, tuple(hidden), design, fault)

    @property
    def variables(self) -> tuple[str, ...]:
        return self.table.names[: len(self.table.names) - len(self.hidden)]

    def require_design(self) -> None:
        if self.design_fault:
            raise InputError(self.design_fault)

    def take(self, rows: np.ndarray) -> "ImputationProblem":
        checked = self.checked and self.checked._replace(rules=self.checked.rules.take(rows))
        table, given, design = self.table.take(rows), self.given.take(rows), self.design.take(rows)
        return replace(self, table=table, given=given, checked=checked, design=design)

    def with_gaps(
        self, table: Table, names: tuple[str, ...], missing: np.ndarray
    ) -> "ImputationProblem":
        """For `table` without the cells `missing[row, name]`, and what followed from them."""
        gappy = table.with_values(table.values.copy())
        for name, cells in zip(names, missing.T, strict=True):
            gappy.column(name)[cells & ~np.isnan(gappy.column(name))] = np.nan
        if self.checked is None:
            return replace(self, table=gappy, given=gappy)
        deduced = overlaid(gappy, self.checked.rules.reopened(gappy).deduced())
        return replace(self, table=deduced, given=gappy)

    def filled_at_random(self) -> Table:
        """A stand-in for an imputation, on which a formula can be tried at once."""
        table, random = self.table.with_values(self.table.values.copy()), np.random.default_rng(0)
        for values in table.values.T:
            if len(observed := values[~np.isnan(values)]):
                values[is_gap(values)] = random.choice(observed, is_gap(values).sum())
        return table

    def gaps(self, name: str) -> np.ndarray:
        """The cells that may get a value."""
        return is_gap(self.given.column(name)) & ~not_asked(self.table.column(name))

    def complete(self, method: Any, context: Context) -> Imputed:
        book = None if self.checked is None else self.checked.rules.book
        copies, remarks = method.complete_table(self.table, context, self.design, book, self.hidden)
        tables = [self.table.with_values(copy.values) for copy in copies]
        return Imputed(tables, np.array([copy.trace for copy in copies]), remarks)

    def filled(
        self, frame: pd.DataFrame, names: list[str], completed: list[Table]
    ) -> list[pd.DataFrame]:
        """A copy of `frame`, whose columns are known here by `names`, for each imputation."""
        copies = [frame.copy() for _ in completed]
        for name in self.columns:
            position, observed, gaps = names.index(name), self.given.column(name), self.gaps(name)
            order = np.argsort(observed, kind="stable")[: np.sum(~np.isnan(observed))]
            given = frame.iloc[:, position]
            for copy, table in zip(copies, completed, strict=True):
                values = table.column(name)
                cells, levels = gaps & ~np.isnan(values), table.levels[table.names.index(name)]
                if len(order):
                    column = _with_values(given, observed, order, values, cells)
                else:
                    column = _computed(given, values, cells, levels)
                column.index = frame.index
                copy.isetitem(position, column)
        return copies


def _computed(
    column: pd.Series, values: np.ndarray, cells: np.ndarray, levels: tuple[str, ...] | None
) -> pd.Series:
    """A column without an observed value, whose `cells` the rules have computed."""
    computed = pd.Series(values).where(cells)
    if levels is not None:
        computed = computed.map(dict(enumerate(levels))).astype("str")
    elif column.dtype.kind == "M":
        computed = pd.to_datetime(computed, unit="D").dt.round("s")
    kept = column.reset_index(drop=True)[~cells].dropna()  # such as codes for "not asked"
    if not len(kept):
        return computed
    return pd.concat([computed.drop(kept.index), kept]).sort_index()


def _with_values(
    column: pd.Series,
    observed: np.ndarray,
    order: np.ndarray,
    values: np.ndarray,
    cells: np.ndarray,
) -> pd.Series:
    """`observed` is the column as encoded, and rises in the rows `order`. Its `cells` take the
    `values`."""
    holders = np.arange(len(cells))
    holders[cells] = order[np.searchsorted(observed[order[:-1]], values[cells])]
    column = pd.Series(column.array.take(holders), dtype=column.dtype, copy=False)
    if not (new := cells & (observed[holders] != values)).any():
        return column
    if column.dtype.kind in "mM":
        return column + pd.to_timedelta(np.where(new, values - observed[holders], 0), "D").round(
            "s"
        )
    if not pd.api.types.is_numeric_dtype(column.dtype):
        texts = column.astype(object).mask(new, pd.Series(values).map(level_label))
        return texts.astype("category" if column.dtype == "category" else column.dtype)
    # A date that is stored as a number has other units than its encoding, which counts days.
    stored = column.to_numpy(np.float64, na_value=np.nan)
    ends = order[[0, -1]]
    if not np.array_equal(stored[ends], observed[ends]):
        slope = np.ptp(stored[ends]) / (np.ptp(observed[ends]) or 1)
        values = stored[ends[0]] + slope * (values - observed[ends[0]])
    widened = column.astype("float64" if isinstance(column.dtype, np.dtype) else "Float64")
    widened = widened.mask(new, pd.Series(values))
    with suppress(TypeError, ValueError, OverflowError):
        if (narrow := widened.astype(column.dtype)).astype(widened.dtype).equals(widened):
            return narrow
    return widened


def long_form(
    frame: pd.DataFrame, names: list[str], problem: ImputationProblem, completed: list[Table]
) -> pd.DataFrame:
    """The layout of R's mice: the data with their gaps as imputation 0, and then each copy."""
    if taken := {".imp", ".id"} & set(frame):
        raise InputError(f"The table has a column {taken.pop()} already. Rename it.")
    incomplete = frame.copy()
    for name in problem.columns:
        column = frame.iloc[:, names.index(name)]
        if column.dtype.kind in "iub" and problem.gaps(name).any():
            column = column.convert_dtypes()  # so that a missing code can become a gap
        incomplete.isetitem(names.index(name), column.mask(problem.gaps(name)))
    copies = [incomplete, *problem.filled(incomplete, names, completed)]
    keys = {
        ".imp": np.repeat(np.arange(len(copies)), len(frame)),
        ".id": np.tile(np.arange(1, len(frame) + 1), len(copies)),
    }
    return pd.concat([pd.DataFrame(keys), pd.concat(copies, ignore_index=True)], axis=1)
