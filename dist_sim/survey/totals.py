"""Known population totals, and the columns of the sample that must add up to them."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dist_sim.support.checks import check_choice, check_number
from dist_sim.support.errors import InputError

DISTANCES = ("raking", "linear", "logit")
Bounds = tuple[float, float]
NO_BOUNDS = (-np.inf, np.inf)


@dataclass(frozen=True, eq=False)
class Totals:
    """`values[k]` is the total of `levels[k]` of `variables[k]`. A number's level is empty.

    `matrix[row, k]` is sparse: 1 if the row has that level, or else its number. `gaps[variable]`
    masks the rows that lack a value. `bounds` limit a calibrated weight over the weight before.
    `size` is the population's, if some variable has levels.
    """

    variables: tuple[str, ...]
    levels: tuple[str, ...]
    values: np.ndarray
    matrix: Any
    gaps: dict[str, np.ndarray]
    size: float | None = None
    distance: str = DISTANCES[0]
    bounds: Bounds = NO_BOUNDS

    def label(self, k: int) -> str:
        return f"{self.variables[k]} = {self.levels[k]}" if self.levels[k] else self.variables[k]

    @property
    def largest_margin(self) -> np.ndarray:
        """A mask of the levels of the variable that has most. No row has two of them."""
        owners = [
            x if level else None for x, level in zip(self.variables, self.levels, strict=True)
        ]
        counts = Counter(x for x in owners if x is not None)
        largest = max(counts, key=counts.__getitem__, default="")
        return np.array([x == largest for x in owners], bool)

    def take(self, rows: np.ndarray | None) -> "Totals":
        if rows is None:
            return self
        gaps = {name: mask[rows] for name, mask in self.gaps.items()}
        return replace(self, matrix=self.matrix[rows], gaps=gaps)


@dataclass(frozen=True)
class CalibrationSettings:
    """The keys `totals`, which is a path or a DataFrame, `calibration` and `bounds`."""

    totals: Any = None
    calibration: str = DISTANCES[0]
    bounds: Any = None

    def __post_init__(self) -> None:
        check_choice("calibration", self.calibration, DISTANCES)
        if self.totals is None and (self.bounds is not None or self.calibration != DISTANCES[0]):
            raise InputError("calibration and bounds need totals to calibrate to. Set totals.")
        if self.calibration == "logit" and not np.isfinite(self.limits).all():
            raise InputError("Logit calibration needs both bounds, as in bounds=[0.5,2].")
        if self.calibration == "logit" and 1 in self.limits:
            raise InputError("Logit calibration needs bounds on either side of 1, such as [0.5,2].")

    @property
    def limits(self) -> Bounds:
        """`bounds`, with an infinite one for each that is left open."""
        if self.bounds is None:
            return NO_BOUNDS
        if not isinstance(self.bounds, list | tuple | np.ndarray) or len(self.bounds) != 2:
            raise InputError(f"bounds takes two numbers, as in [0.5,2], not {self.bounds!r}.")
        low, high = (
            end if x is None or x == end else _number(x)
            for x, end in zip(self.bounds, NO_BOUNDS, strict=True)
        )
        if not low <= 1 <= high or low == high:
            raise InputError(
                f"bounds limit each calibrated weight over the weight before, so 1 must lie "
                f"between them, as in [0.5,2]. They are [{low:g},{high:g}]."
            )
        return low, high


def _number(bound: Any) -> float:
    check_number("Each of bounds", bound)
    return float(bound)


def about_the_sum(before: float, after: float) -> list[str]:
    """A warning if calibration more than doubles or halves the design weights' sum."""
    if before / 2 <= after <= 2 * before:
        return []
    advice = (
        "If the totals are percentages, write each with a % sign."
        if abs(after - 100) < 3
        else "Check the totals' units and data.decimal, unless the weights are only relative."
    )
    return [
        f"Calibration takes the sum of the weights from {round(before, 1):,.10g} to "
        f"{round(after, 1):,.10g}, and estimated totals with it. {advice}"
    ]
