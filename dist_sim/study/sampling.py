"""Simple random, stratified and probability-proportional-to-size samples, without replacement."""

from dataclasses import dataclass

import numpy as np

from dist_sim.data.names import Finder
from dist_sim.data.survey import Design, Survey
from dist_sim.errors import InputError
from dist_sim.study.settings import SamplingSettings


@dataclass(frozen=True, eq=False)
class Sampler:
    """`survey_weights`, if the survey has them, define its mean and enter the sample's."""

    settings: SamplingSettings
    strata: np.ndarray
    sizes: np.ndarray | None
    survey_weights: np.ndarray | None

    @classmethod
    def for_survey(cls, survey: Survey, settings: SamplingSettings) -> "Sampler":
        strata, sizes = np.zeros(len(survey.target), np.int64), None
        if settings.design == "stratified":
            labels = survey.design.strata
            if settings.strata is not None:
                labels = _column(survey, settings.strata, "sampling.strata")[0]
            if labels is None:
                raise InputError("Stratified sampling needs a column. Set sampling.strata.")
            strata = np.unique(labels, return_inverse=True)[1]
        if settings.size is not None:
            sizes, numeric = _column(survey, settings.size, "sampling.size")
            if not (numeric and np.all(sizes > 0)):
                raise InputError(
                    f"sampling.size: {settings.size} must be a positive number in every row. "
                    "Choose another column."
                )
        return cls(settings, strata, sizes, survey.design.weights)

    def sample_size(self, fraction: float) -> int:
        n_rows, n_strata = len(self.strata), int(self.strata.max()) + 1
        size, least = round(fraction * n_rows), int(np.minimum(np.bincount(self.strata), 2).sum())
        if size < least:
            reason = f"two in each of {n_strata:,} strata" if n_strata > 1 else "two"
            raise InputError(
                f"The fraction {fraction:g} samples {size} of {n_rows:,} rows, and at least "
                f"{reason} are needed. Valid fractions run from {least / n_rows:.3g} to 1."
            )
        return size

    def draw(self, fraction: float, random: np.random.Generator) -> tuple[np.ndarray, Design]:
        """The sampled rows, in rising order, and their design."""
        size = self.sample_size(fraction)
        if self.sizes is None:
            rows, chances = self._within_strata(size, random)
        else:
            rows, chances = _proportional_to_size(self.sizes, size, random)
        rows = np.sort(rows)
        if not self.settings.weighted:
            return rows, Design(sampled_share=np.full(size, size / len(chances)))
        weights = (1 if self.survey_weights is None else self.survey_weights) / chances
        strata = self.strata
        if self.sizes is not None:
            strata = (chances == 1).astype(np.int64)  # rows that are certain add no variance
        return rows, Design(weights, strata, None, chances).take(rows)

    def _within_strata(
        self, size: int, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        counts = np.bincount(self.strata)
        shares = counts if self.settings.allocation == "proportional" else np.ones(len(counts))
        quotas = _allocate(size, shares, np.minimum(counts, 2), counts)
        shuffled = random.permutation(len(self.strata))
        order = shuffled[np.argsort(self.strata[shuffled], kind="stable")]
        places = np.arange(len(order)) - np.repeat(np.cumsum(counts) - counts, counts)
        return order[places < np.repeat(quotas, counts)], (quotas / counts)[self.strata]


def _allocate(size: int, shares: np.ndarray, least: np.ndarray, most: np.ndarray) -> np.ndarray:
    """Whole numbers within their bounds that add up to `size`, as near to `shares` as can be."""
    if len(shares) == 1:
        return np.array([size])
    low, high = 0.0, float(np.max(most / shares))
    for _ in range(60):
        scale = (low + high) / 2
        low, high = (
            (scale, high) if np.clip(scale * shares, least, most).sum() < size else (low, scale)
        )
    exact = np.clip(low * shares, least, most)
    quotas = exact.astype(np.int64)
    quotas[np.argsort(quotas - exact, kind="stable")[: size - quotas.sum()]] += 1
    return quotas


def _proportional_to_size(
    sizes: np.ndarray, size: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Systematic sampling in random order. A row too large for a probability is taken for sure."""
    chances, uncertain = np.ones(len(sizes)), np.ones(len(sizes), bool)
    while uncertain.any():
        n_open = size - np.sum(~uncertain)
        chances[uncertain] = n_open * sizes[uncertain] / sizes[uncertain].sum()
        if chances[uncertain].max() < 1 - 1e-9:
            break
        uncertain &= chances < 1 - 1e-9
        chances[~uncertain] = 1
    order = random.permutation(np.flatnonzero(uncertain))
    points = random.random() + np.arange(size - np.sum(~uncertain))
    hits = np.searchsorted(np.cumsum(chances[order])[:-1], points)
    return np.concatenate([np.flatnonzero(~uncertain), order[hits]]), chances


def _column(survey: Survey, name: str, setting: str) -> tuple[np.ndarray, bool]:
    """A predictor or auxiliary column, and whether it is numeric."""
    tables = [table for table in (survey.predictors, survey.auxiliary) if table is not None]
    found = Finder([x for table in tables for x in table.names]).one(str(name), setting)
    column = next(table for table in tables if found in table.names).select([found])
    return column.values[:, 0], column.levels[0] is None
