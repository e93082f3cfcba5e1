"""RATIO: ratio imputation within classes, as business surveys use it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dist_sim.files.names import Finder, listing
from dist_sim.methods.adjustment import Adjustment, ImputedMeans
from dist_sim.methods.protocol import Context, Sample
from dist_sim.support.checks import check_count
from dist_sim.support.errors import InputError, MethodFailure
from dist_sim.survey.table import Table


@dataclass(frozen=True)
class RatioImputation:
    """A gap gets x Σ w y / Σ w x, where x is `auxiliary` and the sums are over the respondents in
    its class. What is not named is chosen by leave-one-out error. `classes=[]` means one class."""

    auxiliary: str | None = None
    classes: Any = None
    min_respondents: int = 5

    def __post_init__(self) -> None:
        check_count("min_respondents", self.min_respondents)
        if isinstance(self.auxiliary, list | tuple):
            raise InputError(f"auxiliary takes one column, not {self.auxiliary!r}.")

    def __call__(self, sample: Sample, context: Context) -> Adjustment:
        table, equal = sample.predictors, np.ones(len(sample.rows))

        def fit(size: str | None, classes: tuple[str, ...], weights: np.ndarray) -> _Ratios:
            sizes = equal if size is None else table.column(size)
            return _Ratios.of(sample, weights, sizes, _cells(table, classes), self.min_respondents)

        # Unweighted, so that a replicate's weights do not change the choice.
        sizes, options = self._sizes(table), self._classes(table)
        size = min(sizes, key=lambda name: fit(name, options[0], equal).error)
        classes = min(options, key=lambda names: fit(size, names, equal).error)
        ratios = fit(size, classes, sample.weights)
        return ImputedMeans(
            fitted=ratios.fitted,
            implied_weights=ratios.implied_weights,
            averages=False,
            held_out=ratios.held_out,
            is_linear=True,
            message=self._message(size, classes, ratios.steps[~sample.responded]),
        )

    def _sizes(self, table: Table) -> list[str | None]:
        columns = zip(table.names, table.levels, table.columns(), strict=True)
        usable: list[str | None] = [x for x, y, z in columns if y is None and not (z < 0).any()]
        if self.auxiliary is None:
            return [None, *usable]
        if (name := _find(table, self.auxiliary, "auxiliary")) not in usable:
            raise MethodFailure(f"auxiliary: {name} must hold numbers, and none below 0.")
        return [name]

    def _classes(self, table: Table) -> list[tuple[str, ...]]:
        if self.classes is None:
            return [(), *((x,) for x, y in zip(table.names, table.levels, strict=True) if y)]
        names = self.classes if isinstance(self.classes, list | tuple) else [self.classes]
        return [tuple(_find(table, name, "classes") for name in names)]

    def _message(self, size: str | None, classes: tuple[str, ...], steps: np.ndarray) -> str:
        parts = []
        if self.auxiliary is None or self.classes is None:
            what = (
                "means, since no ratio fits better" if size is None else f"by the ratio to {size}"
            )
            where = f"within {listing(classes)}" if classes else "in one class"
            parts.append(f"Imputed {what}, {where}.")
        if n_borrowed := np.sum(steps % 2 == 1) * bool(classes):
            parts.append(f"Gaps in classes too small to stand alone: {n_borrowed}.")
        if n_means := np.sum(steps >= 2):
            parts.append(f"Gaps that got a mean for lack of {size}: {n_means}.")
        return " ".join(parts)


def _find(table: Table, name: object, setting: str) -> str:
    try:
        return Finder(table.names, "predictor").one(str(name), setting)
    except InputError as error:
        raise MethodFailure(str(error)) from None


def _cells(table: Table, names: tuple[str, ...]) -> np.ndarray:
    """The crossing of these columns, in which a gap is a level."""
    cells = np.zeros(len(table), np.int64)
    for name in names:
        codes = np.unique(table.column(name), return_inverse=True)[1]
        cells = np.unique(cells * (codes.max() + 1) + codes, return_inverse=True)[1]
    return cells


@dataclass(frozen=True, eq=False)
class _Ratios:
    """Each row takes the first of four steps that has enough respondents: its class's ratio, the
    overall ratio, its class's mean, the overall mean. A mean is the ratio to a size of 1.

    By step, `parts` has each row's cell, its size over its cell's Σ w x, and its donor weight w.
    """

    steps: np.ndarray
    parts: list[tuple[np.ndarray, np.ndarray, np.ndarray]]
    fitted: np.ndarray
    held_out: np.ndarray
    error: float

    @classmethod
    def of(
        cls, sample: Sample, weights: np.ndarray, sizes: np.ndarray, cells: np.ndarray, least: int
    ) -> "_Ratios":
        target, ones = np.nan_to_num(sample.target), np.ones(len(sizes))
        steps, parts = np.full(len(sizes), -1), []
        fitted, held_out = np.zeros((2, len(sizes)))
        for step in range(4):
            size, cell = sizes if step < 2 else ones, cells * (step % 2 == 0)
            donors = weights * (sample.responded & ~np.isnan(size))
            is_known, size = ~np.isnan(size), np.nan_to_num(size)
            above, below, count = (
                np.bincount(cell, x)[cell]
                for x in (donors * target, donors * size, donors * size > 0)
            )
            takes = (steps < 0) & is_known & (count >= (1 if step % 2 else least))
            shares = np.where(takes, size / np.where(takes, below, 1), 0)
            steps[takes] = step
            fitted += shares * above
            rest = below - donors * size
            has_others = takes & (rest > 1e-9 * below)
            without = size * (above - donors * target) / np.where(has_others, rest, 1)
            held_out += np.where(has_others, without, shares * above)
            parts.append((cell, shares, donors))
        errors = (target - held_out)[sample.responded] / (np.abs(target).max() or 1)
        return cls(steps, parts, fitted, held_out, float(errors @ errors))

    def implied_weights(self, masses: np.ndarray) -> np.ndarray:
        """The weights on the respondents' targets whose sum equals that of `masses * fitted`."""
        implied = [w * np.bincount(cell, masses * shares)[cell] for cell, shares, w in self.parts]
        return np.sum(implied, axis=0)
