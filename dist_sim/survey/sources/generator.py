"""data=generator: a user's function draws each sample, once complete and once with its gaps."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dist_sim.files.names import listing
from dist_sim.files.read.raw import RawTable
from dist_sim.support.errors import InputError, is_machine_fault
from dist_sim.support.user_code import UserCode
from dist_sim.survey.assemble import assemble
from dist_sim.survey.cells import is_gap
from dist_sim.survey.roles import design_columns
from dist_sim.survey.settings import DataSettings
from dist_sim.survey.sources.schema import Schema
from dist_sim.survey.survey import NO_TARGET, Survey
from dist_sim.survey.table import Table
from dist_sim.survey.typed import Typed, type_table

PILOT_SIZE = 1000
DESIGN_KEYS = "strata", "cluster", "fpc", "replicate_weights"
_SEEDS_COMPARED = 3
_FORM = (
    "It must return a complete sample and the same sample with gaps, or else one table. A table is "
    "a DataFrame or a dict of arrays."
)


class Draw(NamedTuple):
    """One sample, with all of `survey.names` as columns. Only the survey's design, rules and
    labels are to be read. Of one table with gaps, no `complete` version is known."""

    observed: Table
    complete: Table | None
    survey: Survey


@dataclass(frozen=True)
class Generator:
    code: UserCode
    settings: DataSettings

    @classmethod
    def load(cls, settings: DataSettings) -> "Generator":
        if settings.source is None:
            raise InputError("data=generator needs a function, as in data.source=my.py:make.")
        if settings.rules == "auto":
            raise InputError("A generator's rules cannot be found in each draw. Give a rules file.")
        try:
            code = UserCode.load(settings.source, settings.depends_on, settings.arguments.values())
        except InputError as error:
            raise InputError(f"data.source: {error}") from None
        return cls(code, settings)

    def identity(self) -> dict[str, object]:
        """What decides a study's rows, as its manifest holds it."""
        own = {"arguments": self.settings.arguments, "truth_size": self.settings.truth_size}
        design = {x: getattr(self.settings, x) for x in DESIGN_KEYS if getattr(self.settings, x)}
        return {"source": self.code.identity(), **own, **design}

    def pilot(self) -> Typed:
        """One draw with its gaps. It stands for the data wherever a task needs a single table."""
        return self._typed(self._frames(self._call(self.settings.seed, PILOT_SIZE), PILOT_SIZE)[-1])

    def check_varies(self) -> None:
        seeds = (self.settings.seed + number for number in range(_SEEDS_COMPARED))
        first, *others = (self._frames(self._call(x, PILOT_SIZE), PILOT_SIZE) for x in seeds)
        if all(x.equals(y) for own in others for x, y in zip(first, own, strict=False)):
            own_seed = "Leave out set.seed" if self.code.is_r else "Draw from its argument `rng`"
            raise InputError(
                f"The generator {self.code.name} gives the same tables for every seed, so all "
                f"trials would be one. {own_seed}, and set no seed of your own."
            )

    def draw(self, seed: int, size: int) -> Draw:
        tables = self._call(seed, size)
        if self._schema and (found := self._schema.encode(tables)):
            observed, complete = found
            is_known = len(tables) == 2 or not np.isnan(observed.values).any()
            return Draw(observed, complete if is_known else None, self._schema.survey)
        return self._typed_draw(tables, size)

    def typed_draw(self, seed: int, size: int) -> Draw:
        """As `draw`, but slower, and its survey has the draw's own values."""
        return self._typed_draw(self._call(seed, size), size)

    @cached_property
    def first_draw(self) -> Draw:
        return self.typed_draw(self.settings.seed, PILOT_SIZE)

    @cached_property
    def _schema(self) -> Schema | None:
        frame = self._frames(self._call(self.settings.seed, PILOT_SIZE), PILOT_SIZE)[0]
        return Schema.of(frame, self.first_draw.survey, self.settings)

    def _typed_draw(self, tables: list[Any], size: int) -> Draw:
        frames = self._frames(tables, size)
        typed = self._typed(frames[0])
        missing = dict(zip(typed.raw.columns, frames[-1].isna().to_numpy().T, strict=False))
        if holed := [name for name in design_columns(typed.settings) if missing[name].any()]:
            raise self._fault(size, f"has gaps in {listing(holed)}, which is part of the design")
        survey = assemble(typed, takes_categories=True)  # the pilot was checked
        if len(frames) == 2 and is_gap(survey.target).any():
            raise self._fault(size, f"has gaps in {survey.target_name} in its first table")
        complete = survey.variables(survey.names)
        observed = complete.with_values(complete.values.copy())
        for name in missing.keys() & survey.names:
            column = observed.column(name)
            column[missing[name] & ~np.isnan(column)] = np.nan
        is_known = len(frames) == 2 or not is_gap(observed.values).any()
        return Draw(observed, complete if is_known else None, survey)

    def _typed(self, frame: pd.DataFrame) -> Typed:
        settings, source = self.settings, f"synthetic draws from {self.code.name}"
        if settings.target == NO_TARGET:
            frame = frame.assign(**{NO_TARGET: 0.0})
        return type_table(RawTable.from_frame(frame), settings, source)

    def _call(self, seed: int, size: int) -> list[Any]:
        """The one or two tables, as they came."""
        try:
            with self.code.running(seed % 2**32):
                make = self.code.resolve(seed % 2**32)
                returned = make(np.random.default_rng(seed), size, **self.settings.arguments)
        except (Exception, SystemExit) as error:
            if is_machine_fault(error):
                raise
            raise self._fault(size, f"raises {type(error).__name__}: {error}") from None
        if isinstance(returned, Mapping) and _is_table(next(iter(returned.values()), None)):
            returned = list(returned.values())  # as R's list(complete = , observed = )
        tables = list(returned) if isinstance(returned, tuple | list) else [returned]
        if len(tables) not in (1, 2) or not all(map(_is_table, tables)):
            raise self._fault(size, f"returns {listing(type(x).__name__ for x in tables)}")
        return tables

    def _frames(self, tables: list[Any], size: int) -> list[pd.DataFrame]:
        for table in (x for x in tables if isinstance(x, Mapping)):
            shapes = {name: np.shape(values) for name, values in table.items()}
            if len({*shapes.values()}) != 1 or len(max(shapes.values())) != 1:
                found = listing(f"{name} {shape}" for name, shape in shapes.items())
                raise self._fault(
                    size, f"returns arrays that are not columns of one length: {found}"
                )
        frames = [pd.DataFrame(x).reset_index(drop=True) for x in tables]
        if fault := _mismatch(frames[0], frames[-1]):
            raise self._fault(size, f"returns tables that {fault}")
        return frames

    def _fault(self, size: int, what: str) -> InputError:
        return InputError(
            f"The generator {self.code.name}(rng, {size}) {what.rstrip('.')}. {_FORM}"
        )


def _is_table(value: Any) -> bool:
    return isinstance(value, pd.DataFrame | Mapping)


def _mismatch(complete: pd.DataFrame, gappy: pd.DataFrame) -> str:
    if list(complete.columns) != list(gappy.columns):
        return f"have the columns {listing(complete.columns)} and {listing(gappy.columns)}"
    if len(complete) != len(gappy) or not len(complete):
        return f"have {len(complete):,} and {len(gappy):,} rows"
    for (name, full), (_, own) in zip(complete.items(), gappy.items(), strict=True):
        seen = own.notna().to_numpy()
        if full[seen].hasnans:
            return f"come in the wrong order, or only the first has some gaps in {name}"
        if n_other := int(np.sum(full[seen].to_numpy() != own[seen].to_numpy())):
            return f"differ in {n_other:,} observed values of {name}"
    return ""
