"""data.truth: the true values that the user knows, as a dict or as a function that returns one."""

import inspect
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import pandas as pd

from dist_sim.inference.estimands.own import matched
from dist_sim.inference.estimands.protocol import Key
from dist_sim.study.truth import Truth, Truths
from dist_sim.support.errors import InputError
from dist_sim.support.user_code import UserCode, refusing
from dist_sim.survey.settings import DataSettings


@dataclass(frozen=True, eq=False)
class KnownTruth:
    """Either `values` or `code`, which gets those of the generator's `arguments` that it declares,
    and the size `n` if it declares that."""

    values: Mapping[str, float]
    code: UserCode | None = None
    arguments: Mapping[str, Any] = field(default_factory=dict)
    _by_size: dict[int, Mapping[str, float]] = field(default_factory=dict)

    @classmethod
    def load(cls, data: DataSettings) -> "KnownTruth":
        if data.truth is None or isinstance(data.truth, Mapping):
            return cls(_checked(data.truth) if data.truth else {})
        try:
            code = UserCode.load(data.truth, data.depends_on, data.arguments.values())
        except InputError as error:
            raise InputError(f"data.truth: {error}") from None
        return cls({}, code, data.arguments)

    def identity(self) -> object:
        return self.values if self.code is None else self.code.identity()

    def truths(self, keys: Sequence[Key], size: int) -> Truths:
        """For those of the keys that it names."""
        values = self._at(size)
        return {x: Truth(values[name]) for x, name in matched(tuple(values), tuple(keys)).items()}

    def own_terms(self, keys: Sequence[Key], size: int) -> tuple[str, ...]:
        """Its names that stand for none of the keys."""
        names = tuple(self._at(size))
        found = tuple(x for x in names if x not in matched(names, tuple(keys)).values())
        for name in found:
            if shared := [key for key in keys if matched((name,), (key,))]:
                raise InputError(
                    f"data.truth: {name} does not name one estimand of its own. Give each once, "
                    f'under a name such as "{shared[0].label}", in a function or a config file.'
                )
        return found

    def _at(self, size: int) -> Mapping[str, float]:
        if self.code is None:
            return self.values
        if size not in self._by_size:
            with refusing(self.code.source), self.code.running(0):
                declared = inspect.signature(function := self.code.resolve()).parameters
                takes_all = any(x.kind == x.VAR_KEYWORD for x in declared.values())
                given = {x: y for x, y in self.arguments.items() if takes_all or x in declared}
                returned = function(**given, **({"n": size} if "n" in declared else {}))
            self._by_size[size] = _checked(returned)
        return self._by_size[size]


def _checked(values: Any) -> dict[str, float]:
    if not isinstance(values, Mapping | pd.Series) or not len(values):
        raise InputError("data.truth must give a dict from term to value, such as {x:0.5}.")
    for name, value in values.items():
        if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(
                f"data.truth: {name} has the value {value!r}, which is no number. A command cannot "
                "hold a term such as a:b. Give those in a function, as in data.truth=my.py:truth, "
                "or in a config file."
            )
    return {str(name).strip(): float(value) for name, value in values.items()}
