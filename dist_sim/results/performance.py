"""How each method did in the studies of task=advise, measured for the rule in `choice.py`."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import bdtr, stdtrit

from dist_sim.inference.pooled_table import KEYS
from dist_sim.results.cells import errors_of
from dist_sim.results.choice import LEAST_COVERAGE, MOST_BELOW_FULL, Performance
from dist_sim.results.comparison import FLOOR, rmse_ratios
from dist_sim.results.summary import summarize
from dist_sim.study.measures import FEWEST_TRIALS, Measure


class MeanPerformance(Performance):
    """On the mean of one target. `trials` has the rows of each population's study."""

    fewest_trials = FEWEST_TRIALS

    def __init__(self, trials: Mapping[str, pd.DataFrame], methods: Sequence[str]) -> None:
        self._trials, self.rmse_columns = trials, [f"{name}_relative_rmse" for name in trials]
        self._summary = pd.concat(
            {name: summarize(rows).set_index("method") for name, rows in trials.items()}, axis=1
        ).swaplevel(axis=1)
        super().__init__(methods, self._summary.n_ok, self._summary.n_failed)
        self._coverage = self._summary.coverage.copy()
        self.is_approximate = self._coverage.isna().any(axis=1)
        self._least = np.fmin(LEAST_COVERAGE, self._coverage.loc[FLOOR] - MOST_BELOW_FULL)
        for name, rows in trials.items():
            std_errors = self._summary.mean_std_error[name]
            if models := [x for x in (*self.sound[:1], FLOOR) if std_errors[x] > 0]:
                approximate = _approximate_coverage(rows, models[0])
                self._coverage[name] = self._coverage[name].fillna(approximate)
        self.covers = (self._coverage >= self._least - 1e-9).all(axis=1)

    def clearly_undercovers(self, method: str) -> bool:
        """By a one-sided binomial test at 1%, in any population."""
        counts, shares = self._summary.n_ok.loc[method].astype(int), self._coverage.loc[method]
        return bool((bdtr((shares * counts).round(), counts, self._least) < 0.01).any())

    def table(self, default: str | None) -> pd.DataFrame:
        table = pd.DataFrame(index=pd.Index(self.methods, name="method"))
        table["failed_share"] = self.failed_share
        ratios = {x: rmse_ratios(y, default) if default else {} for x, y in self._trials.items()}
        counts = self.counts.min(axis=1)
        finished = [x for x in self.sound if counts[x] == counts[self.sound].max()]
        for name, measures in ratios.items():
            values = pd.Series({x: y.value for x, y in measures.items()}, self.methods, float)
            table[f"{name}_trials"] = self.counts[name]
            table[f"{name}_bias"] = self._summary.bias_cv[name]
            table[f"{name}_rmse"] = self._summary.rmse_cv[name]
            table[f"{name}_relative_rmse"] = values / (values[finished].min() or 1)
            table[f"{name}_coverage"] = self._coverage[name]
        table["worst_relative_rmse"] = table[self.rmse_columns].max(axis=1)
        table["covers"], table["coverage_is_approximate"] = self.covers, self.is_approximate
        pooled = {x: _pooled([own[x] for own in ratios.values()]) for x in self.methods if default}
        columns = ["rmse_ratio", "rmse_ratio_mcse", "n_pairs"]
        return table.join(pd.DataFrame.from_dict(pooled, "index", float, columns))


def _pooled(ratios: list[Measure]) -> tuple[float, float, int]:
    """The mean of the populations' ratios, its Monte Carlo SE, and the pairs in each population.

    Trials of one number share their random numbers, so their terms are averaged. Where failures
    leave them unmatched, the mean of the standard errors is an upper bound.
    """
    value, counts = float(np.mean([x.value for x in ratios])), {len(x.terms) for x in ratios}
    if len(counts) > 1:
        return value, float(np.mean([x.mcse for x in ratios])), min(counts)
    return value, Measure(value, np.mean([x.terms for x in ratios], axis=0)).mcse, min(counts)


def _approximate_coverage(trials: pd.DataFrame, model: str) -> pd.Series:
    """What each method would cover if its standard errors were as good as those of `model`.

    They are scaled to its own spread. That shows what its bias costs, without a bootstrap.
    """
    by_trial = trials.assign(error=errors_of(trials)).pivot(index="trial", columns="method")
    errors, std_errors, shares = by_trial["error"], by_trial["std_error"][model], {}
    for method, own in errors.items():
        shared = own.notna() & std_errors.notna()
        if shared.sum() > 1:
            scale = own[shared].std() / (errors[model][shared].std() or 1)
            shares[method] = np.mean(own[shared].abs() <= 1.96 * scale * std_errors[shared])
    return pd.Series(shares, dtype=float)


class ImputerPerformance(Performance):
    """On all figures of a whole file. `trials` has the columns of advice_trials.csv.

    Bias and RMSE are means over the figures, in standard errors of a complete sample. The RMSE
    includes sampling error, so it is at least 1.
    """

    # Sampling error is added by formula, so few trials can tell imputers apart.
    fewest_trials = 2

    def __init__(self, trials: pd.DataFrame, methods: Sequence[str]) -> None:
        self._trials = trials.assign(figure=trials.groupby(KEYS, sort=False).ngroup())
        by_trial, cell = trials.groupby(["method", "population", "trial"]), ["method", "population"]
        is_ok = by_trial.error.count() > 0
        super().__init__(methods, *(x.groupby(cell).sum().unstack() for x in (is_ok, ~is_ok)))
        coverage = by_trial.coverage.mean().groupby(cell)
        self._coverage, self._coverage_mcse = coverage.mean().unstack(), coverage.sem().unstack()
        self.covers = (self._coverage >= LEAST_COVERAGE).all(axis=1)
        self.rmse_columns = [f"rmse_in_{name}" for name in self._coverage]

    def clearly_undercovers(self, method: str) -> bool:
        """By a one-sided t test at 1%, in any population."""
        margin = stdtrit(self.counts.loc[method] - 1, 0.99) * self._coverage_mcse.loc[method]
        return not (self._coverage.loc[method] + margin.fillna(0) >= LEAST_COVERAGE).all()

    def table(self, default: str | None) -> pd.DataFrame:
        trials, count = self._trials, self._trials.trial.nunique()
        cells = trials.groupby(["method", "population", "figure"])
        table = pd.DataFrame(index=pd.Index(self.methods, name="method"))
        table["failed_share"] = self.failed_share
        table["bias"] = cells.error.mean().abs().groupby("method").mean()
        table["rmse"] = (by_population := _rmse(trials)).mean(axis=1)
        table["coverage"] = trials.groupby("method").coverage.mean()
        table = table.join(by_population.add_prefix("rmse_in_"))
        table["rmse_ratio"] = table.rmse / table.rmse[default] if default else np.nan
        table["rmse_ratio_mcse"], table["n_pairs"] = np.nan, count
        if default and count > 1:  # the jackknife, over trials
            rest = pd.DataFrame(_rmse(trials[trials.trial != x]).mean(axis=1) for x in range(count))
            ratios = rest.div(rest[default], axis=0)
            table["rmse_ratio_mcse"] = ratios.std(ddof=0) * np.sqrt(count - 1)
        return table


def _rmse(trials: pd.DataFrame) -> pd.DataFrame:
    """With a row for each method, and a column for each population."""
    squares = (1 + trials.error**2).groupby([trials.method, trials.population, trials.figure])
    return (squares.mean() ** 0.5).groupby(["method", "population"]).mean().unstack()
