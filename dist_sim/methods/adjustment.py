"""What a method returns: how the respondents stand in for the rest. There is a class for each form.

A statistic is a design-weighted sum of m + g (y - m), where m is a row's `fitted` value, and its
weight factor g is 0 for a nonrespondent. Arrays end in an axis for the sample's rows.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

# From masses on all rows to the weights on the respondents' targets whose sum equals that of
# `masses * fitted`.
ImpliedWeights = Callable[[np.ndarray], np.ndarray]


class Adjustment:
    """A form sets those of these that it has.

    `is_linear` tells that the sum's linearised variance is valid, so that no refit is needed.
    `capped` marks the rows whose propensity was raised to a floor. `cluster_effects` are added to
    `fitted` where it fills a gap; any weights hold them already. `response_correlation` is that of
    two rows in one cluster. `less_biased` is a variant whose interval joins the method's own.
    `warnings` are those that a user's code raised, which also may have no argument for weights.
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]
    message: str = ""
    warnings: tuple[str, ...] = ()
    ignores_weights: bool = False
    propensity: np.ndarray | None = None
    fitted: np.ndarray | None = None
    is_linear: bool = False
    capped: np.ndarray | None = None
    cluster_effects: np.ndarray | None = None
    response_correlation: float = 0.0
    less_biased: "Adjustment | None" = None

    def weights(self, design_weights: np.ndarray, factors: np.ndarray) -> np.ndarray | None:
        """Weights on the respondents that give the method's mean and a distribution, if any do."""
        return None

    def as_weighting(self, propensity: np.ndarray) -> "InverseWeights":
        """Weighting by `propensity`, with what else a variance needs to know of this adjustment."""
        return InverseWeights(
            propensity,
            is_linear=self.is_linear,
            capped=self.capped,
            response_correlation=self.response_correlation,
        )

    def for_refit(self) -> Self:
        """Without the models, which are too large to keep for each replicate."""
        heavy = {"implied_weights", "less_biased"} & vars(self).keys()
        return replace(self, **dict.fromkeys(heavy))

    def widened(self, kept: np.ndarray) -> Self:
        """From the rows under the mask `kept` to all rows. The others get harmless entries."""

        def widen(value: Any, filler: float = 0) -> Any:
            if isinstance(value, np.ndarray):
                wide = np.full((*value.shape[:-1], len(kept)), filler, value.dtype)
                wide[..., kept] = value
                return wide
            if isinstance(value, Adjustment):
                return value.widened(kept)
            if isinstance(value, Mapping):
                return {name: widen(x) for name, x in value.items()}
            return (lambda masses: widen(value(masses[kept]))) if callable(value) else value

        return replace(self, **{x: widen(y, x == "propensity") for x, y in vars(self).items()})


@dataclass(frozen=True, eq=False)
class InverseWeights(Adjustment):
    """g is 1 / `propensity`, and m is 0. Any `fitted` values give the same overall mean.

    `balanced[k, row]` are variables whose sum the weights keep at that of the whole sample.
    """

    propensity: np.ndarray = field()
    fitted: np.ndarray | None = None
    is_linear: bool = False
    capped: np.ndarray | None = None
    response_correlation: float = 0.0
    less_biased: Adjustment | None = None
    balanced: np.ndarray | None = None
    message: str = ""
    warnings: tuple[str, ...] = ()
    ignores_weights: bool = False

    def weights(self, design_weights: np.ndarray, factors: np.ndarray) -> np.ndarray:
        return design_weights * factors


@dataclass(frozen=True, eq=False)
class ImputedMeans(Adjustment):
    """g is 1. With `averages`, each fitted value is an average of respondents, so the implied
    weights also give a distribution. `held_out` replaces `fitted` in a variance's residuals."""

    fitted: np.ndarray = field()
    implied_weights: ImpliedWeights | None = None
    averages: bool = True
    held_out: np.ndarray | None = None
    is_linear: bool = False
    cluster_effects: np.ndarray | None = None
    response_correlation: float = 0.0
    message: str = ""
    warnings: tuple[str, ...] = ()

    def weights(self, design_weights: np.ndarray, factors: np.ndarray) -> np.ndarray | None:
        if self.implied_weights is None or not self.averages:
            return None
        return design_weights * factors + self.implied_weights(design_weights * (1 - factors))


@dataclass(frozen=True, eq=False)
class DoublyRobust(Adjustment):
    """Uses both g and m. Without `implied_weights`, the weights must be calibrated on `fitted`."""

    propensity: np.ndarray = field()
    fitted: np.ndarray = field()
    implied_weights: ImpliedWeights | None = None
    capped: np.ndarray | None = None
    cluster_effects: np.ndarray | None = None
    response_correlation: float = 0.0
    less_biased: Adjustment | None = None
    is_linear = True

    def weights(self, design_weights: np.ndarray, factors: np.ndarray) -> np.ndarray:
        if self.implied_weights is None:
            return design_weights * factors
        return design_weights * factors + self.implied_weights(design_weights * (1 - factors))


@dataclass(frozen=True, eq=False)
class ImputedDraws(Adjustment):
    """`draws[imputation, row]` are completed targets, and any `fitted` are their expectations.
    `filled[name][imputation, row]` are the completed predictors that the sample asked for."""

    draws: np.ndarray
    filled: Mapping[str, np.ndarray] = field(default_factory=dict)
    fitted: np.ndarray | None = None
    message: str = ""
    warnings: tuple[str, ...] = ()


class ReportedEstimate(NamedTuple):
    """What a user's analysis gave for one term. The rest is NaN."""

    estimate: float
    std_error: float = math.nan
    df: float = math.nan
    ci_low: float = math.nan
    ci_high: float = math.nan


@dataclass(frozen=True, eq=False)
class OwnEstimates(Adjustment):
    """A user's analysis gave the estimates themselves. One without a name has the term "".

    Release 1.2 took the degrees of freedom from all rows, and not `df_from_respondents`.
    """

    terms: Mapping[str, ReportedEstimate]
    df_from_respondents: bool = True
    message: str = ""
    warnings: tuple[str, ...] = ()
    ignores_weights: bool = False

    def value_of(self, term: str) -> float:
        return self.terms[term].estimate if term in self.terms else math.nan
