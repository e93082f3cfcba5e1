"""Calibrate a sample's weights and its replicates, or say why that cannot be done."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from dist_sim.files.names import listing
from dist_sim.inference.calibration.equations import NormalEquations
from dist_sim.inference.calibration.solver import TOLERANCE, find_factors, miss_scales
from dist_sim.support.errors import UnmetTotals
from dist_sim.survey.totals import NO_BOUNDS, Bounds, Totals

_N_BISECTIONS = 10


def calibrate(totals: Totals, weights: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The first weights are the sample's, and the others its replicates'. A weight of 0 stays 0.

    Raises UnmetTotals unless all of them meet every total within the bounds.
    """
    results = []
    for number, own in enumerate(weights):
        if (found := try_calibrating(totals, own)) is None:
            raise UnmetTotals(_refusal(totals, weights, number))
        results.append(found)
    return results


def try_calibrating(totals: Totals, weights: np.ndarray) -> np.ndarray | None:
    rows = np.flatnonzero(weights)
    if any(gaps[rows].any() for gaps in totals.gaps.values()):
        return None
    equations = NormalEquations(totals.matrix[rows], weights[rows], totals.largest_margin)
    if _conflicts(equations, totals.values).size:
        return None
    factors = find_factors(equations, totals.values, totals.distance, totals.bounds)
    if factors is None:
        return None
    calibrated = np.zeros(len(weights))
    calibrated[rows] = weights[rows] * factors
    return calibrated


def check_levels(totals: Totals, weights: np.ndarray, allow_gaps: bool = True) -> None:
    """Before any fitting, refuse totals that no weights on these rows can meet. `allow_gaps` is
    for where the rows with gaps may yet get no weight."""
    is_known = ~np.any(list(totals.gaps.values()), axis=0)
    if allow_gaps and is_known.any():
        weights = weights * is_known
    if fault := _fault_of_rows(totals, weights, ""):
        raise UnmetTotals(fault)


def _refusal(totals: Totals, weights: Sequence[np.ndarray], first: int) -> str:
    """A fault that no bounds would cure comes first, whichever replicate has it."""
    bounds = totals.bounds
    for number in range(first, len(weights)):
        if try_calibrating(replace(totals, bounds=bounds), own := weights[number]) is not None:
            continue
        if fault := _fault_of_rows(totals, own, _place(number)):
            return fault
        if (wider := _wider_bounds(replace(totals, bounds=bounds), own)) is None:
            return (
                f"No positive weights{_place(number)} meet the totals. {_furthest(totals, own)} "
                "Check those totals, merge small levels, or allow negative weights with linear "
                "calibration and no bounds."
            )
        bounds = wider
    everywhere = ", in the sample and in every replicate" * (len(weights) > 1)
    return (
        f"The totals cannot be met{_place(first)} within bounds={_text(totals.bounds)}. "
        f"{_furthest(totals, weights[first])} bounds={_text(bounds)} would work{everywhere}."
    )


def _place(number: int) -> str:
    return f" in replicate {number}" if number else ""


def _text(bounds: Bounds) -> str:
    return "[{},{}]".format(*(f"{x:g}" if math.isfinite(x) else "null" for x in bounds))


def _fault_of_rows(totals: Totals, weights: np.ndarray, place: str) -> str:
    for name, gaps in totals.gaps.items():
        if n_gaps := np.count_nonzero(weights[gaps]):
            return (
                f"{name} is missing in {n_gaps:,} of the rows to be calibrated{place}. Fill its "
                "gaps first, with task=impute, or leave it out of totals."
            )
    equations = NormalEquations(totals.matrix, weights, totals.largest_margin)
    is_empty = equations.is_empty & (totals.values != 0)
    if is_empty.any():
        labels = listing(totals.label(k) for k, x in enumerate(is_empty) if x)
        return (
            f"There is no respondent{place} for the total of {labels}. Merge each such level with "
            "a similar one, in the data and in totals."
        )
    if (involved := _conflicts(equations, totals.values)).size:
        return (
            f"The totals of {listing(map(totals.label, involved))} disagree{place}: among the "
            "respondents some of these follow from the others, as when one variable groups "
            "another's levels. Correct them, or leave out the coarser variable."
        )
    return ""


def _conflicts(equations: NormalEquations, totals: np.ndarray) -> np.ndarray:
    """The totals that break a linear relation which every row obeys, worst first."""
    relations, scales = equations.relations, miss_scales(equations, totals)
    # The smallest relative changes that would mend the relations.
    changes = np.abs(np.linalg.lstsq(relations.T * scales, relations.T @ totals)[0])
    changes[equations.is_empty] = totals[equations.is_empty] != 0
    order = np.argsort(-changes, kind="stable")
    return order[changes[order] > max(100 * TOLERANCE, 0.1 * changes.max())]


def _furthest(totals: Totals, weights: np.ndarray) -> str:
    sums = totals.matrix.T @ weights
    ratios = totals.values / np.where(sums == 0, np.nan, sums)
    distances = np.nan_to_num(np.abs(np.log(np.clip(ratios, 1e-9, None))))
    order = np.argsort(-distances, kind="stable")[:3]
    needs = (f"{totals.label(k)} by {ratios[k]:.3g}" for k in order if sums[k])
    return f"On average, weights must be multiplied for {listing(needs)}."


def _wider_bounds(totals: Totals, weights: np.ndarray) -> Bounds | None:
    """Round bounds that work and are little wider than they must be. None if there are none.

    The factors of an unbounded calibration span bounds that surely work. Bisection moves each end
    back toward the given one. It keeps only bounds that were tried, so the advice is certain.
    """
    rows, given = weights != 0, totals.bounds
    for distance in ("raking", "linear")[: 1 + (totals.distance == "linear")]:
        free = try_calibrating(replace(totals, distance=distance, bounds=NO_BOUNDS), weights)
        if free is not None:
            break
    else:
        return None

    @functools.cache
    def works(low: float, high: float) -> bool:
        return try_calibrating(replace(totals, bounds=(low, high)), weights) is not None

    factors = free[rows] / weights[rows]
    least = factors.min() - 0.1 * abs(factors.min())
    sure = min(given[0], _rounded(least, -1)), max(given[1], _rounded(1.1 * factors.max(), 1))
    if not works(*sure):
        return None
    for sides in (0, 1), (0,), (1,):  # both ends together, and then each alone
        goal = cast(Bounds, tuple(given[x] if x in sides else sure[x] for x in (0, 1)))
        sure = goal if works(*goal) else _bisected(goal, sure, works)
    return sure


def _bisected(failing: Bounds, sure: Bounds, works: Callable[[float, float], bool]) -> Bounds:
    for _ in range(_N_BISECTIONS):
        low, high = (
            x if x == y else _rounded((x + y) / 2, direction)
            for x, y, direction in zip(sure, failing, (-1, 1), strict=True)
        )
        if works(low, high):
            sure = low, high
        else:
            failing = low, high
    return sure


def _rounded(bound: float, direction: int) -> float:
    """To two decimals, down for -1 and up for 1."""
    return direction * math.ceil(round(100 * direction * bound, 6)) / 100 + 0.0
