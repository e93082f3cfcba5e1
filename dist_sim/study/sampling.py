"""Simple random, stratified, cluster and probability-proportional-to-size samples."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dist_sim.study.settings import SamplingSettings
from dist_sim.support.errors import InputError
from dist_sim.survey.survey import Design, Survey


@dataclass(frozen=True, eq=False)
class Sampler:
    """Draws units, which are rows or else `clusters` of rows. `strata` has an entry for each unit.

    `survey_weights`, if the survey has them, define its mean and enter the sample's.
    """

    settings: SamplingSettings
    strata: np.ndarray
    sizes: np.ndarray | None
    clusters: np.ndarray | None
    survey_weights: np.ndarray | None
    with_replacement: bool
    cluster_name: str | None = None
    _allocations: dict[float, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)

    @classmethod
    def for_survey(
        cls, survey: Survey, settings: SamplingSettings, with_replacement: bool = False
    ) -> "Sampler":
        strata, sizes, clusters = np.zeros(len(survey.target), np.int64), None, None
        if settings.design in ("stratified", "cluster"):
            labels = _labels(survey, settings.strata, survey.design.strata, "sampling.strata")
            if labels is None and settings.design == "stratified":
                raise InputError("Stratified sampling needs a column. Set sampling.strata.")
            strata = strata if labels is None else labels
        if settings.design == "cluster":
            labels = _labels(survey, settings.cluster, survey.design.clusters, "sampling.cluster")
            if labels is None:
                raise InputError("Cluster sampling needs a column. Set data.cluster.")
            nested = strata * (labels.max() + 1) + labels
            _, first_rows, clusters = np.unique(nested, return_index=True, return_inverse=True)
            strata = strata[first_rows]
        if settings.size is not None:
            sizes, levels = survey.column(settings.size, "sampling.size")
            if levels is not None or not np.all(sizes > 0):
                raise InputError(
                    f"sampling.size: {settings.size} must be a positive number in every row. "
                    "Choose another column."
                )
        weights, name = survey.design.weights, settings.cluster or survey.design.cluster_name
        return cls(settings, strata, sizes, clusters, weights, with_replacement, name)

    def sample_size(self, fraction: float) -> int:
        """The number of units. A "fraction" above 1 is that number itself."""
        n_units, n_strata = len(self.strata), len(self._counts)
        size = round(fraction if fraction > 1 else fraction * n_units)
        least = int(np.minimum(self._counts, 2).sum())
        if size > n_units and not self.with_replacement:
            raise InputError(f"sizes: {size:,} is more than the {n_units:,} units of the table.")
        if size < least:
            reason = f"two in each of {n_strata:,} strata" if n_strata > 1 else "two"
            units = "rows" if self.clusters is None else "clusters"
            raise InputError(
                f"The fraction {fraction:g} samples {size} of {n_units:,} {units}, and at least "
                f"{reason} are needed. Valid fractions run from {least / n_units:.3g} to 1."
            )
        return size

    def draw(
        self, fraction: float, random: np.random.Generator, shuffle_all: bool = False
    ) -> tuple[np.ndarray, Design]:
        """The sampled rows, in the order of their units, and their design.

        `shuffle_all` forgoes a shortcut, which changes the draws but not their distribution.
        """
        units = np.sort(self._units(fraction, random, 1, shuffle_all)[0])
        rows, design = self._rows_and_design(units, fraction)
        if not self.settings.weighted:
            share = np.full(len(rows), len(units) / len(self.strata))
            return rows, Design(sampled_share=None if self.with_replacement else share)
        return rows, design

    def draw_many(
        self, fraction: float, random: np.random.Generator, count: int
    ) -> tuple[np.ndarray, np.ndarray, Design]:
        """Where each of `count` samples starts, and their rows and design, laid end to end."""
        units = self._units(fraction, random, count, False)
        rows, design = self._rows_and_design(units.ravel(), fraction)
        starts = np.arange(count) * units.shape[1]
        if design.clusters is not None:
            starts = np.searchsorted(design.clusters, starts)
        return starts, rows, design if self.settings.weighted else Design()

    def _units(
        self, fraction: float, random: np.random.Generator, count: int, shuffle_all: bool
    ) -> np.ndarray:
        """`units[sample, draw]`."""
        quotas, chances = self._allocation(fraction)
        size = int(quotas.sum())
        if self.with_replacement and self.sizes is not None:
            return random.choice(len(chances), (count, size), p=chances / size)
        if self.with_replacement:
            order, firsts, counts = self._by_stratum
            offsets = random.random((count, size)) * np.repeat(counts, quotas)
            return order[np.repeat(firsts, quotas) + offsets.astype(np.int64)]
        if self.sizes is not None:
            return np.array([_systematic(size, chances, random) for _ in range(count)])
        return np.array([self._within_strata(quotas, random, shuffle_all) for _ in range(count)])

    def _rows_and_design(self, units: np.ndarray, fraction: float) -> tuple[np.ndarray, Design]:
        rows, clusters = units, None
        if self.clusters is not None:
            order, firsts, counts = self._by_cluster
            rows = order[_spans(firsts[units], counts[units])]
            clusters = np.repeat(np.arange(len(units)), counts[units])  # a copy is another cluster
            units = units[clusters]
        chances, strata = self._allocation(fraction)[1][units], self.strata[units]
        weights = (1 if self.survey_weights is None else self.survey_weights[rows]) / chances
        if self.with_replacement:
            return rows, Design(weights, strata, clusters)
        if self.sizes is not None:
            strata = (chances == 1).astype(np.int64)  # rows that are certain add no variance
        return rows, Design(weights, strata, clusters, chances)

    @cached_property
    def _counts(self) -> np.ndarray:
        return np.bincount(self.strata)

    @cached_property
    def _by_stratum(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return _listed(self.strata)

    @cached_property
    def _by_cluster(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        assert self.clusters is not None
        return _listed(self.clusters)

    def _allocation(self, fraction: float) -> tuple[np.ndarray, np.ndarray]:
        """The draws in each stratum, and how often each unit is drawn on average."""
        if fraction not in self._allocations:
            size, counts = self.sample_size(fraction), self._counts
            shares = counts if self.settings.allocation == "proportional" else np.ones(len(counts))
            most = np.full(len(counts), size) if self.with_replacement else counts
            quotas = _allocate(size, shares, np.minimum(counts, 2), most)
            if self.sizes is None:
                chances = (quotas / counts)[self.strata]
            elif self.with_replacement:
                chances = size * self.sizes / self.sizes.sum()
            else:
                chances = _proportional_to_size(self.sizes, size)
            self._allocations[fraction] = quotas, chances
        return self._allocations[fraction]

    def _within_strata(
        self, quotas: np.ndarray, random: np.random.Generator, shuffle_all: bool
    ) -> np.ndarray:
        if len(quotas) == 1 and not shuffle_all:
            return random.choice(len(self.strata), quotas[0], replace=False, shuffle=False)
        shuffled = random.permutation(len(self.strata))
        keys = self.strata[shuffled].astype(np.min_scalar_type(len(quotas)))  # sorted by counting
        return shuffled[np.argsort(keys, kind="stable")][_spans(self._by_stratum[1], quotas)]


def _systematic(size: int, chances: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """In random order, besides the units that are certain."""
    certain = np.flatnonzero(chances == 1)
    order = random.permutation(np.flatnonzero(chances < 1))
    points = random.random() + np.arange(size - len(certain))
    hits = np.searchsorted(np.cumsum(chances[order])[:-1], points)
    return np.concatenate([certain, order[hits]])


def _listed(groups: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Positions in the order of their groups, and each group's first place and count there."""
    counts = np.bincount(groups)
    return np.argsort(groups, kind="stable"), np.cumsum(counts) - counts, counts


def _spans(firsts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """`counts[k]` whole numbers from `firsts[k]` on, for each k."""
    return np.arange(counts.sum()) + np.repeat(firsts - (np.cumsum(counts) - counts), counts)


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


def _proportional_to_size(sizes: np.ndarray, size: int) -> np.ndarray:
    """Each row's chance without replacement. A row too large for a probability is certain."""
    chances, uncertain = np.ones(len(sizes)), np.ones(len(sizes), bool)
    while uncertain.any():
        n_open = size - np.sum(~uncertain)
        chances[uncertain] = n_open * sizes[uncertain] / sizes[uncertain].sum()
        if chances[uncertain].max() < 1 - 1e-9:
            break
        uncertain &= chances < 1 - 1e-9
        chances[~uncertain] = 1
    return chances


def _labels(
    survey: Survey, name: str | None, declared: np.ndarray | None, setting: str
) -> np.ndarray | None:
    """Codes from 0 for the named column, or else for that of the survey's own design."""
    labels = declared if name is None else survey.column(name, setting)[0]
    return None if labels is None else np.unique(labels, return_inverse=True)[1]
