"""Performance measures for each cell of a study, each with its Monte Carlo standard error.

`MEASURES` lists them. Where the truth came from a large draw, its error joins the Monte Carlo
errors of bias, RMSE and coverage.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd

from dist_sim.inference.estimands.protocol import OVERALL_MEAN
from dist_sim.results.cells import (
    CELL,
    ESTIMAND,
    SCENARIO,
    controls_of,
    errors_of,
    group_messages,
    has_status,
    has_warnings,
    is_estimand,
    number_groups,
    with_estimands,
)
from dist_sim.study.measures import Accuracy, Measure, accuracy

WithMcse = tuple[np.ndarray, np.ndarray]


class CellTrials:
    """A study's trials by cell and estimand. `keys` has a row for each, and `cell` numbers them.

    `column` gives a value for each ok trial. The moments turn such values into one for each cell,
    and leave out NaN. `reference` and `null_value` are those settings.
    """

    def __init__(self, trials: pd.DataFrame, reference: str | None, null_value: float) -> None:
        self.trials, self.reference, self.null_value = with_estimands(trials), reference, null_value
        self.cell, self.keys = number_groups(self.trials, [*CELL, *ESTIMAND])
        self.ok = has_status(self.trials, "ok")
        self.ok_cell = self.cell[self.ok]
        self.error = self.column("estimate") - self.column("truth")

    def column(self, name: str) -> np.ndarray:
        return self.trials[name].to_numpy(dtype=float, na_value=np.nan)[self.ok]

    def n_with_status(self, status: str) -> np.ndarray:
        return np.bincount(self.cell[has_status(self.trials, status)], minlength=len(self.keys))

    def mean_of_all_trials(self, values: pd.Series) -> np.ndarray:
        return _mean_by(self.cell, values.to_numpy(dtype=float, na_value=np.nan), len(self.keys))

    def count(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.ok_cell, ~np.isnan(values), len(self.keys))

    def mean(self, values: np.ndarray) -> np.ndarray:
        return _mean_by(self.ok_cell, values, len(self.keys))

    def squared_deviations(self, values: np.ndarray) -> np.ndarray:
        return (values - self.mean(values)[self.ok_cell]) ** 2

    def variance(self, values: np.ndarray) -> np.ndarray:
        count = self.count(values)
        return self.mean(self.squared_deviations(values)) * count / (count - 1)

    def mcse(self, values: np.ndarray) -> np.ndarray:
        return np.sqrt(self.variance(values) / self.count(values))

    def mean_and_mcse(self, values: np.ndarray) -> WithMcse:
        return self.mean(values), self.mcse(values)

    @cached_property
    def truth_error(self) -> np.ndarray:
        return self.mean(self.column("truth_std_error"))

    @cached_property
    def with_controls(self) -> list[Accuracy]:
        """Each cell's bias and MSE by control variates."""
        errors, controls = errors_of(self.trials), controls_of(self.trials)
        cell = np.where(has_status(self.trials, "skipped"), -1, self.cell)
        order = np.argsort(cell, kind="stable")
        _, *cells = np.split(order, np.searchsorted(cell[order], self.keys.index))
        pairs = zip(cells, np.nan_to_num(self.truth_error), strict=True)
        return [accuracy(errors[rows], controls[rows], truth_error) for rows, truth_error in pairs]


def _mean_by(group: np.ndarray, values: np.ndarray, n_groups: int) -> np.ndarray:
    known = ~np.isnan(values)
    sums = np.bincount(group, np.where(known, values, 0.0), n_groups)
    return sums / np.bincount(group, known, n_groups)


def _root(square: np.ndarray, mcse: np.ndarray) -> WithMcse:
    """The delta method. A root of 0 comes from errors that are all 0, which do not vary."""
    root = np.sqrt(square)
    return root, mcse / np.where(root == 0, 1.0, 2 * root)


def _as_arrays(measures: list[Measure]) -> WithMcse:
    return np.array([x.value for x in measures]), np.array([x.mcse for x in measures])


def _bias(cells: CellTrials) -> WithMcse:
    return cells.mean(cells.error), np.hypot(cells.mcse(cells.error), cells.truth_error)


def _mse(cells: CellTrials) -> WithMcse:
    mse, mcse = cells.mean_and_mcse(cells.error**2)
    return mse, np.hypot(mcse, 2 * cells.mean(cells.error) * cells.truth_error)


def _coverage(cells: CellTrials) -> WithMcse:
    truth, error = cells.column("truth"), cells.column("truth_std_error")
    (share, mcse), lower, higher = (_share_covering(cells, truth + k * error) for k in (0, -1, 1))
    return share, np.hypot(mcse, (higher[0] - lower[0]) / 2)


def _empirical_se(cells: CellTrials) -> WithMcse:
    """Its Monte Carlo SE uses the fourth moment, since weighting gives errors far from normal."""
    variance, count = cells.variance(cells.error), cells.count(cells.error)
    fourth = cells.mean(cells.squared_deviations(cells.error) ** 2)
    excess = fourth - variance**2 * (count - 3) / (count - 1)
    return _root(variance, np.sqrt(np.maximum(excess, 0) / count))


def _se_ratio(cells: CellTrials) -> WithMcse:
    """Mean reported SE over empirical SE, on the trials that report one."""
    std_error = cells.column("std_error")
    error = np.where(np.isnan(std_error), np.nan, cells.error)
    reported, variance = cells.mean(std_error), cells.variance(error)
    variance[variance == 0] = np.nan
    # Each trial's influence on the ratio: its two terms come from the same samples and covary.
    relative_square = cells.squared_deviations(error) / variance[cells.ok_cell]
    influence = std_error - reported[cells.ok_cell] * relative_square / 2
    return reported / np.sqrt(variance), cells.mcse(influence) / np.sqrt(variance)


def _relative_bias(cells: CellTrials) -> WithMcse:
    truth = cells.column("truth")
    bias, mcse = cells.mean_and_mcse(cells.error / np.where(truth == 0, np.nan, truth))
    return bias, np.hypot(mcse, (1 + bias) * cells.truth_error / cells.mean(truth))


def _relative_precision(cells: CellTrials) -> WithMcse:
    """The per cent by which the precision, 1 / variance, exceeds that of the reference method."""
    variance, count = cells.variance(cells.error), cells.count(cells.error)
    place = number_groups(cells.keys, [*SCENARIO, *ESTIMAND])[0]
    is_reference = (cells.keys["method"] == reference_in(cells.keys, cells.reference)).to_numpy()
    other = (
        pd.Series(np.flatnonzero(is_reference), place[is_reference])
        .reindex(place, fill_value=-1)
        .to_numpy()
    )
    ratio = np.where((other >= 0) & (variance > 0), variance[other] / variance, np.nan)
    # Each trial's influence on its cell's log variance. Two cells covary in the trials they share.
    own = (cells.squared_deviations(cells.error) / variance[cells.ok_cell] - 1) / count[
        cells.ok_cell
    ]
    numbers = cells.column("trial").astype(np.int64) * len(variance)
    rows = pd.Index(numbers + cells.ok_cell).get_indexer(numbers + other[cells.ok_cell])
    squares, products = (count * cells.mean(own * x) for x in (own, np.append(own, 0)[rows]))
    spread = np.sqrt(np.maximum(squares + squares[other] - 2 * products, 0) * count / (count - 1))
    return 100 * (ratio - 1), 100 * ratio * spread


def reference_in(rows: pd.DataFrame, reference: str | None) -> str:
    """The method that relative precision is against: by default the first but FULL."""
    return reference or next((x for x in rows["method"].unique() if x != "FULL"), "FULL")


def _share_covering(cells: CellTrials, values: np.ndarray | float) -> WithMcse:
    low, high = cells.column("ci_low"), cells.column("ci_high")
    covered = np.where(np.isnan(high - low), np.nan, (low <= values) & (values <= high))
    share, count = cells.mean(covered), cells.count(covered)
    return share, np.sqrt(share * (1 - share) / np.where(count > 1, count, np.nan))


def _bias_eliminated_coverage(cells: CellTrials) -> WithMcse:
    return _share_covering(cells, cells.column("truth") + cells.mean(cells.error)[cells.ok_cell])


def _power(cells: CellTrials) -> WithMcse:
    share, mcse = _share_covering(cells, cells.null_value)
    return 1 - share, mcse


def _commonest_problem(cells: CellTrials) -> pd.Series:
    causes = group_messages(cells.trials[~cells.ok].assign(cell=cells.cell[~cells.ok]), ["cell"])
    commonest = causes.drop_duplicates("cell").set_index("cell")["message"]
    return commonest.reindex(cells.keys.index, fill_value="").astype(str)


def _cv_fallback(cells: CellTrials) -> pd.Series:
    reasons = pd.Series([x.fallback for x in cells.with_controls], dtype=str)
    return reasons.where(is_estimand(cells.keys, OVERALL_MEAN), "not the overall mean")


# The columns of summary.csv after CELL. A pair adds the column `<name>_mcse`. New ones go last.
MEASURES: dict[str, Callable[[CellTrials], np.ndarray | pd.Series | WithMcse]] = {
    "n_ok": lambda x: x.n_with_status("ok"),
    "n_failed": lambda x: x.n_with_status("failed"),
    "bias": _bias,
    "rmse": lambda x: _root(*_mse(x)),
    "mean_seconds": lambda x: x.mean(x.column("seconds")),
    "n_skipped": lambda x: x.n_with_status("skipped"),
    # A skipped trial draws no sample, and may record its size as 0.
    "n": lambda x: x.mean_of_all_trials(x.trials["n"].where(x.trials["n"] > 0)),
    "coverage": _coverage,
    "ci_width": lambda x: x.mean_and_mcse(x.column("ci_high") - x.column("ci_low")),
    "mean_std_error": lambda x: x.mean_and_mcse(x.column("std_error")),
    "empirical_se": _empirical_se,
    "se_ratio": _se_ratio,
    "message": _commonest_problem,
    "bias_cv": lambda x: _as_arrays([cell.bias for cell in x.with_controls]),
    "rmse_cv": lambda x: _as_arrays([cell.mse.root() for cell in x.with_controls]),
    "cv_fallback": _cv_fallback,
    "statistic": lambda x: x.keys["statistic"],
    "domain": lambda x: x.keys["domain"],
    "term": lambda x: x.keys["term"],
    "truth": lambda x: x.mean_of_all_trials(x.trials["truth"]),
    "relative_bias": _relative_bias,
    "mse": _mse,
    "model_se": lambda x: _root(*x.mean_and_mcse(x.column("std_error") ** 2)),
    "relative_precision": _relative_precision,
    "bias_eliminated_coverage": _bias_eliminated_coverage,
    "power": _power,
    "n_intervals": lambda x: x.count(x.column("ci_high") - x.column("ci_low")).astype(np.int64),
    "n_warned": lambda x: np.bincount(x.cell[has_warnings(x.trials)], minlength=len(x.keys)),
}


def summarize(
    trials: pd.DataFrame, reference: str | None = None, null_value: float = 0.0
) -> pd.DataFrame:
    """A row for each cell and estimand, in order of first appearance.

    Measures use the ok trials only. One that too few trials leave undefined is NaN.
    """
    # A wild method's squared errors may overflow, and an empty cell divides 0 by 0.
    with np.errstate(all="ignore"):
        cells = CellTrials(trials, reference, null_value)
        summary = cells.keys[CELL].copy()
        for name, measure in MEASURES.items():
            if isinstance(values := measure(cells), tuple):
                summary[name], summary[f"{name}_mcse"] = values
            else:
                summary[name] = values
    return summary
