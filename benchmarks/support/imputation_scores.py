"""Estimands on completed copies, Rubin's rules, and each imputer's bias, RMSE and coverage."""

import itertools
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from formulaic import model_matrix
from scipy import stats

from benchmarks.support.imputation_populations import ROTATIONS, Population
from benchmarks.support.peer_imputers import complete
from benchmarks.support.studies import analysis_study
from dist_sim.inference.estimands.regression import regress

_LEAST_SHARE = 0.01  # as in Wang and others (2022), a cell must expect ten rows of 1,000
_MEASURES = "difference", "squared error", "covered"


class Estimands:
    """Means and one-way shares of the incomplete columns, any two-way shares that involve one of
    them, and the slopes of the models. `kinds` says which each is."""

    def __init__(self, population: Population) -> None:
        frame, recipe, incomplete = population.frame, population.recipe, population.incomplete
        self._names, self._nominal = list(frame), recipe.nominal.split()
        self._levels = frame.max().to_numpy(int) + 1
        numbers = recipe.numbers.split()
        self._means = [self._names.index(x) for x in incomplete if x in numbers]
        tables = [(x,) for x in incomplete if x not in numbers]
        if recipe.has_two_way_shares:
            tables += [x for x in itertools.combinations(frame, 2) if set(x) & set(incomplete)]
        self._tables = [[self._names.index(x) for x in table] for table in tables]
        shares = [self._shares(frame.to_numpy(), table) for table in self._tables]
        self._cells = [(x > _LEAST_SHARE) & (x < 1 - _LEAST_SHARE) for x in shares]
        self._specs = [
            model_matrix(x, self._frame(frame.to_numpy())).model_spec for x in recipe.models
        ]
        self.kinds = ["mean"] * len(self._means)
        for table, cells in zip(tables, self._cells, strict=True):
            self.kinds += ["one-way share" if len(table) == 1 else "two-way share"] * cells.sum()
        self.kinds += ["slope" for spec in self._specs for _ in spec.rhs.column_names[1:]]

    def _frame(self, values: np.ndarray) -> pd.DataFrame:
        frame = pd.DataFrame(values, columns=self._names)
        for name in self._nominal:
            if (count := self._levels[self._names.index(name)]) > 2:
                frame[name] = pd.Categorical.from_codes(frame[name].astype(int), range(count))
        return frame

    def _shares(self, values: np.ndarray, table: list[int]) -> np.ndarray:
        cells = np.ravel_multi_index(values[:, table].T.astype(int), self._levels[table])
        return np.bincount(cells, minlength=self._levels[table].prod()) / len(values)

    def __call__(self, copies: np.ndarray) -> np.ndarray:
        """`[value or variance, copy, estimand]`, for rows that are drawn independently."""
        count, size, _ = copies.shape
        means = copies[:, :, self._means]
        values, variances = [means.mean(axis=1)], [means.var(axis=1, ddof=1) / size]
        for table, cells in zip(self._tables, self._cells, strict=True):
            values.append(np.array([self._shares(copy, table)[cells] for copy in copies]))
            variances.append(values[-1] * (1 - values[-1]) / (size - 1))
        stacked = self._frame(np.vstack(copies))
        for spec in self._specs:
            outcomes, matrices = map(np.asarray, spec.get_model_matrix(stacked))
            fits = [
                regress(matrix, outcome[:, 0], np.ones(size), np.isin(outcome, (0, 1)).all())
                for matrix, outcome in zip(
                    np.split(matrices, count), np.split(outcomes, count), strict=True
                )
            ]
            values.append(np.array([fit.values[1:] for fit in fits]))
            variances.append(np.array([(fit.scores[:, 1:] ** 2).sum(axis=0) for fit in fits]))
        return np.array([np.hstack(values), np.hstack(variances)])


@cache
def _loaded(name: str, reference: str) -> tuple[Population, Estimands, np.ndarray]:
    """The last has each estimand's truth and its variance."""
    population = Population.load(name, Path(reference))
    estimands = Estimands(population)
    return population, estimands, estimands(population.frame.to_numpy()[None])[:, 0]


def _terms(estimands: Estimands, *measures: str) -> list[str]:
    return [f"{x} {index}" for x in measures for index in range(len(estimands.kinds))]


def analyse(
    rows: np.ndarray, _: np.ndarray, seed: int, name: str, imputer: str, reference: str
) -> dict[str, float]:
    """Each measure of each estimand, as a mean over the rotations that the imputer completed.

    Errors are in standard errors of a complete sample. The difference is from that sample's
    estimate, whose own error no imputer answers for. The others are about the population's value.
    """
    population, estimands, (truth, variance) = _loaded(name, reference)
    size, n_rows = len(rows), len(population.frame)
    unit, found = np.sqrt(variance * n_rows / size), []
    whole, rotations = population.with_gaps(rows, np.random.default_rng(seed))
    samples = dict(enumerate(rotations, seed % 2**30))  # R's seeds have 31 bits
    for copies, _seconds in complete(imputer, population, samples):
        if not np.isnan(copies).any():
            values, variances = estimands(np.concatenate([whole.to_numpy()[None], copies]))
            estimate, reach = _rubin(values[1:], variances[1:] * (1 - size / n_rows), size)
            error = estimate - truth
            found.append([(estimate - values[0]) / unit, (error / unit) ** 2, abs(error) <= reach])
    means = np.nanmean(found, axis=0).ravel() if found else []
    return dict(zip(_terms(estimands, *_MEASURES), means, strict=False), completed=len(found))


def imputer_study(
    name: str, imputer: str, reference: Path, size: int, n_samples: int, output: Path
) -> pd.DataFrame:
    """A row for each sample, with the terms of `analyse`. All imputers get the same samples."""
    arguments = {"name": name, "imputer": imputer, "reference": str(reference.absolute())}
    population, estimands, _ = _loaded(name, arguments["reference"])
    return analysis_study(
        analyse,
        arguments,
        [*_terms(estimands, *_MEASURES), "completed"],
        population.frame.iloc[:, 0],
        np.ones(len(population.frame)),
        output,
        allows_nan=True,
        sizes=size,
        trials=n_samples,
    )


def score(samples: pd.DataFrame, name: str, reference: Path) -> pd.DataFrame:
    """A row for each estimand, from those of `imputer_study`."""
    estimands = _loaded(name, str(reference.absolute()))[1]
    differences, squares, covered = (samples[_terms(estimands, x)] for x in _MEASURES)

    def mean(values: pd.DataFrame) -> np.ndarray:
        counts = samples.completed.to_numpy()
        return counts @ values.fillna(0).to_numpy() / (counts @ values.notna().to_numpy())

    # Samples are independent, so the noise that they leave in the squared bias can be taken out.
    squared_bias = (differences.mean() ** 2 - differences.sem() ** 2).to_numpy()
    return pd.DataFrame(
        {"kind": estimands.kinds, "bias": np.abs(mean(differences)), "rmse": np.sqrt(mean(squares))}
        | {"coverage": 100 * mean(covered), "squared_bias": squared_bias}
        | {"failed": (ROTATIONS - samples.completed).sum()}
    )


def _rubin(values: np.ndarray, variances: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The estimates, and half the widths of their 95% intervals (Barnard and Rubin 1999)."""
    count = len(values)
    between = (1 + 1 / count) * values.var(axis=0, ddof=1)
    total = variances.mean(axis=0) + between
    share = between / np.maximum(total, 1e-300)
    df = 1 / (share**2 / (count - 1) + 1 / (size * (1 - share)))
    return values.mean(axis=0), stats.t.ppf(0.975, df) * np.sqrt(total)
