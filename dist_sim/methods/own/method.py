"""A user's function, class or scikit-learn model as a method. docs/own-methods.md has the forms."""

import inspect
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from dist_sim.files.values import level_label
from dist_sim.methods.adjustment import Adjustment, ImputedDraws, OwnEstimates
from dist_sim.methods.imputation.chained import NO_DESIGN, Chains
from dist_sim.methods.imputation.ruled.chain import Completed, remarks
from dist_sim.methods.imputation.ruled.sample import conformed
from dist_sim.methods.own import scikit
from dist_sim.methods.own.copies import as_arrays, copies_in, read_copy
from dist_sim.methods.own.results import is_weights, read_estimates, read_weights
from dist_sim.methods.protocol import Context, Sample
from dist_sim.support.checks import check_count, check_flag
from dist_sim.support.errors import MethodFailure
from dist_sim.support.level import LEVEL, USUAL_LEVEL
from dist_sim.support.notes import warning
from dist_sim.support.seeds import derive_seed
from dist_sim.support.user_code import Source, UserCode, refusing
from dist_sim.survey.cells import is_gap
from dist_sim.survey.rules.book import Rulebook
from dist_sim.survey.survey import Design
from dist_sim.survey.table import Table

# What the code is given: predictors and target, the whole sample, or a matrix for `fit`.
Takes = Literal["X, y", "frame", "arrays", "model", "imputer"]
_OFFERED = "weights", "seed"
_WHOLE = "frame", "arrays"
LEGACY_FLAGS = "df_from_respondents", "run_when_complete"
_OUR_SETTINGS = "n_imputations", *LEGACY_FLAGS
_IGNORED = "Ignored the design weights: the method has no `weights` argument."
_ONE_COPY = "One completed copy. If the method draws at random, set its n_imputations."
_OWN_LEVEL = "The interval is at the method's own level: it has no `level` argument."
_NO_NEWS = DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning


@dataclass(frozen=True)
class CustomMethod:
    """`offered` are those of our optional arguments that the function takes. An imputer is called,
    each time with another seed, until there are `n_imputations` copies.

    The two flags are false in studies that release 1.2 began: its intervals counted nonrespondents,
    and it gave a sample without any the plain mean.
    """

    code: UserCode
    given: Mapping[str, Any]
    arguments: Mapping[str, Any]
    takes: Takes = "X, y"
    offered: tuple[str, ...] = ()
    n_imputations: int | None = None
    df_from_respondents: bool = True
    run_when_complete: bool = True
    misses_level: bool = False

    @classmethod
    def load(
        cls, source: Source, given: Mapping[str, Any], depends_on: Iterable[str] = ()
    ) -> "CustomMethod":
        """Refuse what could not be called."""
        code = UserCode.load(source, depends_on, given.values())
        with refusing(source), code.running(0):
            found = code.resolve()
            declared, is_function = _declared_names(found), not inspect.isclass(found)
            ours = {x: given[x] for x in _OUR_SETTINGS if x in given and x not in declared}
            if (
                is_function
                and next(iter(declared), "") not in _WHOLE
                and not scikit.is_model(found)
            ):
                ours.pop("n_imputations", None)  # it is no imputer, and may take any keyword
            check_count("n_imputations", ours.get("n_imputations"), optional=True)
            for flag in LEGACY_FLAGS:
                check_flag(flag, ours.get(flag, True))
            method = cls(code, given, {x: y for x, y in given.items() if x not in ours}, **ours)
            call, bound = method._build(0)
            if not scikit.is_model(call):
                signature = inspect.signature(call)
                takes = _takes(signature, bound)
                signature.bind_partial(*[None] * (2 if takes == "X, y" else 1), **bound)
                offered = tuple(x for x in _OFFERED if x in signature.parameters)
                return replace(method, takes=takes, offered=offered)._told_level(signature)
            if not scikit.is_imputer(call):
                return replace(method, takes="model", run_when_complete=False)
            count = method.n_imputations or (5 if scikit.draws_at_random(call) else None)
            return replace(method, takes="imputer", n_imputations=count)

    def _told_level(self, signature: inspect.Signature) -> "CustomMethod":
        """A default of its own stands while ours does, since the word may mean something else."""
        level, own = LEVEL.get(), signature.parameters.get("level")
        if own is None or inspect.isclass(self.code.resolve()) or "level" in self.arguments:
            return replace(
                self, misses_level=level != USUAL_LEVEL and "level" not in self.arguments
            )
        is_told = level != USUAL_LEVEL or own.default is own.empty
        return replace(self, arguments={**self.arguments, "level": level}) if is_told else self

    @property
    def sees_whole_sample(self) -> bool:
        return self.takes in ("frame", "arrays", "imputer")

    def settings(self) -> dict[str, Any]:
        return {**self.given, "source": self.code.identity()}

    def warm_up(self) -> None:
        with self.code.running(0):
            self._build(0)

    def _build(self, seed: int) -> tuple[Any, Mapping[str, Any]]:
        """A new model or callable, and the arguments that are left for the call."""
        found = self.code.resolve(seed)
        if inspect.isclass(found):
            return found(**self.arguments), {}
        if scikit.is_model(found):
            from sklearn.base import clone

            return clone(found).set_params(**self.arguments), {}
        return found, self.arguments

    def _call(self, data: Any, weights: np.ndarray, seed: int, warned: list[str]) -> Any:
        """`data` is a Sample, or a Table for code that sees the whole sample."""
        with self.code.running(seed := seed % 2**32):
            call, arguments = self._build(seed)
            if self.takes in ("model", "imputer"):
                apply: Callable = (
                    scikit.apply_model if self.takes == "model" else scikit.apply_imputer
                )
                with _recording(warned):
                    return apply(call, data, seed)
            if self.takes == "X, y":
                inputs: list = [data.shared_predictors.to_frame(self.code.is_r), data.target.copy()]
            else:
                inputs = [data.to_frame(True) if self.takes == "frame" else as_arrays(data)]
            offered = {x: weights.copy() if x == "weights" else seed for x in self.offered}
            with _recording(warned):
                return call(*inputs, **{**offered, **arguments})

    def __call__(self, sample: Sample, context: Context) -> Adjustment:
        warned: list[str] = []
        data = self._whole(sample) if self.sees_whole_sample else sample
        call = partial(self._call, data, sample.weights, warned=warned)
        found = call(context.seed)
        if isinstance(data, Table) and (first := copies_in(found, data)):
            needed = [*sample.to_fill, *filter(None, [sample.labels.target])]
            copies = self._copies(first, call, context.seed, data, needed)
            found = _as_draws(copies, data, sample)
        elif isinstance(data, Table) and is_weights(found, len(data)):
            ignores, message = "weights" not in self.offered, self._about_weights(sample)
            found = replace(read_weights(found, sample), message=message, ignores_weights=ignores)
        elif self.takes != "model":
            terms = read_estimates(found)
            is_own = self.misses_level and any(x.ci_low <= x.ci_high for x in terms.values())
            message = f"{_OWN_LEVEL * is_own} {self._about_weights(sample)}".strip()
            ignores = "weights" not in self.offered
            return OwnEstimates(terms, self.df_from_respondents, message, tuple(warned), ignores)
        return replace(found, warnings=tuple(warned))

    def _about_weights(self, sample: Sample) -> str:
        """Of a function's weights or estimates. Completed copies are weighted afterwards."""
        is_unequal = sample.design.weights is not None and np.ptp(sample.weights) > 0
        return _IGNORED if is_unequal and "weights" not in self.offered else ""

    def _whole(self, sample: Sample) -> Table:
        """The predictors, the target, and for a function the number of each row's cluster."""
        table, (name, levels) = sample.shared_predictors, sample.labels
        if name:
            target = sample.target
            if sample.is_categorical and levels is None:
                values = _observed_values(sample)
                target = np.where(sample.responded, np.searchsorted(values, target), np.nan)
                levels = tuple(map(level_label, values))
            table = table.joined(Table(target[:, None], (name,), (levels,)))
        return self._with_clusters(table, sample.design)

    def _with_clusters(self, table: Table, design: Design) -> Table:
        name = design.cluster_name
        if self.takes == "imputer" or not name or name in table.names or design.clusters is None:
            return table
        return table.joined(Table(design.units(len(table))[0][:, None] + 1.0, (name,), (None,)))

    def _copies(
        self, first: list, call: Callable, seed: int, table: Table, needed: Collection[str]
    ) -> np.ndarray:
        """`copies[imputation, row, column]`."""
        copies = list(first)
        while len(copies) < (self.n_imputations or 1):
            if not (more := copies_in(call(derive_seed(seed, "imputation", len(copies))), table)):
                raise MethodFailure(
                    "The method returned no completed frame, so it is no imputer. Choose another."
                )
            copies += more
        return np.array([read_copy(x, table, needed) for x in copies[: self.n_imputations]])

    def complete_table(
        self,
        table: Table,
        context: Context,
        design: Design = NO_DESIGN,
        book: Rulebook | None = None,
        hidden: Collection[str] = (),
        wanted: Sequence[int] | None = None,
    ) -> Chains:
        """As in `ChainedImputation`. A value that breaks a rule gives way to a donor's."""
        warned: list[str] = []
        seen = table.select([x for x in table.names if x not in hidden])
        needed = [x for x in seen.names if 0 < is_gap(seen.column(x)).sum() < len(seen)]
        needed = [x for x in needed if wanted is None or table.names.index(x) in wanted]
        data = self._with_clusters(seen, design)
        call = partial(self._call, data, design.relative_weights(len(data)), warned=warned)
        copies = []
        for index, values in enumerate(self._copies([], call, context.seed, data, needed)):
            proposed = {x: data.with_values(values).column(x) for x in needed}
            filled = table.with_values(table.values.copy())
            for name, column in proposed.items():
                filled.column(name)[:] = column
            copy = Completed(filled.values, np.empty((0, len(table.names))))
            if book is not None and book.rules:
                copy = conformed(proposed, proposed, table, book, context.branch("rules", index))
            copies.append(copy)
        return Chains(copies, [*remarks(copies), *map(warning, warned)])


def declares(source: Source, name: str) -> bool:
    code = UserCode.load(source)
    with code.running(0):
        return name in _declared_names(code.resolve())


def _declared_names(found: Any) -> Collection[str]:
    """The arguments of a user's function, class or model."""
    if scikit.is_model(found) and not inspect.isclass(found):
        return found.get_params()
    with suppress(ValueError):  # compiled code may not tell
        return inspect.signature(found).parameters
    return ()


def _takes(signature: inspect.Signature, arguments: Collection[str]) -> Takes:
    first, others = next(iter(signature.parameters), ""), [*signature.parameters.values()][1:]
    is_open = inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD
    required = {x.name for x in others if x.default is x.empty and x.kind not in is_open}
    if first not in _WHOLE or required - {*_OFFERED, "level", *arguments}:
        return "X, y"
    return "frame" if first == "frame" else "arrays"


def _observed_values(sample: Sample) -> np.ndarray:
    return np.unique(sample.target[sample.responded])


def _as_draws(copies: np.ndarray, table: Table, sample: Sample) -> ImputedDraws:
    columns, name = (
        dict(zip(table.names, copies.transpose(2, 0, 1), strict=True)),
        sample.labels.target,
    )
    draws = columns[name] if name else np.tile(sample.target, (len(copies), 1))
    if name and sample.is_categorical and sample.labels.levels is None:
        draws = _observed_values(sample)[draws.astype(np.int64)]
    filled, message = {x: columns[x] for x in sample.to_fill}, _ONE_COPY * (len(copies) == 1)
    return ImputedDraws(np.ascontiguousarray(draws), filled, message=message)


@contextmanager
def _recording(warned: list[str]) -> Iterator[None]:
    """Add each new warning to the list. An error carries them as its notes."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            yield
        except Exception as error:
            for text in _texts(caught):
                error.add_note(text)
            raise
    if caught:
        warned += [text for text in _texts(caught) if text not in warned]


def _texts(caught: list[warnings.WarningMessage]) -> list[str]:
    news = (x.message for x in caught if not issubclass(x.category, _NO_NEWS))
    return list(dict.fromkeys(" ".join(str(message).split()) for message in news))
