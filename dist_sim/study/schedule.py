"""Which trials are still to run: round-robin over the grid, and up to a precision if one is set."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dist_sim.inference.estimands.protocol import OVERALL_MEAN, Key
from dist_sim.study.controls import COLUMNS
from dist_sim.study.measures import Accuracy, accuracy
from dist_sim.study.settings import PrecisionSettings, StudySettings
from dist_sim.study.trial import Trial

_DEFAULT_KEY = OVERALL_MEAN._asdict()


def is_precise(found: Accuracy, relative_mcse: float) -> bool:
    """Whether MCSE(RMSE) <= r RMSE and MCSE(bias) <= sqrt(2) r RMSE.

    K unbiased normal errors give both with r = 1 / sqrt(2 K), since MCSE(bias) is then
    RMSE / sqrt(K). Errors that are all alike, as those of a count's median can be, prove nothing.
    """
    rmse = found.mse.root()
    limit = relative_mcse * rmse.value
    return 0 < found.bias.mcse <= np.sqrt(2) * limit and rmse.mcse <= limit


class _Scenario:
    """The cells of one variable set and fraction, which share their samples.

    Trials are released up to `checkpoint`. Once those are all in, each method either stops there
    or goes on to the next. So the decisions rest on fixed counts, not on the order of arrival.
    """

    def __init__(
        self,
        key: tuple[str, float],
        methods: tuple[str, ...],
        most: int,
        precision: PrecisionSettings,
        n_estimands: int,
    ) -> None:
        self.key, self.methods, self.most, self.precision = key, methods, most, precision
        self.done = np.zeros((len(methods), most), bool)
        n_kept = most if precision.has_target else 0
        self.errors = np.full((len(methods), n_estimands, n_kept), np.nan)
        self.controls = np.full((n_kept, len(COLUMNS)), np.nan)
        self.has_controls = np.zeros(self.errors.shape, bool)
        self.ends = np.full(len(methods), most)
        self.checkpoint = min(precision.min_trials, most) if precision.has_target else most
        self.cursor = self.n_running = 0

    def record(self, method: str, estimand: int, numbers: Any, rows: Any) -> None:
        """One row with its trial's number, or a frame of rows with theirs."""
        place = self.methods.index(method), estimand, numbers
        self.done[place[0], numbers] |= estimand == 0
        if self.precision.has_target:
            controls = np.array([rows.get(name, np.nan) for name in COLUMNS], float).T
            self.errors[place] = rows["estimate"] - rows["truth"]
            self.has_controls[place] = ~np.isnan(controls[..., 0])
            self.controls[numbers] = np.fmax(self.controls[numbers], controls)

    def peek(self) -> Trial | None:
        while self.cursor < self.checkpoint or self._pass_checkpoint():
            missing = ~self.done[:, self.cursor] & (self.cursor < self.ends)
            if missing.any():
                methods = tuple(
                    x for x, wanted in zip(self.methods, missing, strict=True) if wanted
                )
                return Trial(*self.key, self.cursor, methods)
            self.cursor += 1
        return None

    def _pass_checkpoint(self) -> bool:
        active = np.flatnonzero(self.ends > self.checkpoint)
        # A row lost to the machines holds the decision back until a resume fills it.
        if not len(active) or self.n_running or not self.done[active, : self.checkpoint].all():
            return False
        for place in active.tolist():
            if all(self._may_stop(place, x) for x in range(self.errors.shape[1])):
                self.ends[place] = self.checkpoint
        self.checkpoint = min(self.checkpoint + self.precision.check_every, self.ends.max())
        return self.cursor < self.checkpoint

    def _may_stop(self, method: int, estimand: int) -> bool:
        """`bias_mcse` is in the units of the first estimand, and so applies to that alone."""
        count, precision = self.checkpoint, self.precision
        has_controls = self.has_controls[method, estimand, :count, None]
        controls = np.where(has_controls, self.controls[:count], np.nan)
        found = accuracy(self.errors[method, estimand, :count], controls)
        n_ok, bias_mcse = len(found.bias.terms), precision.bias_mcse if estimand == 0 else None
        # A few successes among many failures would look precise by chance.
        if n_ok < max(precision.min_trials / 2, 2):
            return n_ok == 0 and bias_mcse is None  # without any estimate there is no RMSE
        return (bias_mcse is None or found.bias.mcse <= bias_mcse) and (
            precision.relative_mcse is None or is_precise(found, precision.relative_mcse)
        )

    def missing(self) -> np.ndarray:
        self.peek()
        return ~self.done & (np.arange(self.most) < self.ends[:, None])


class Schedule:
    """`finished` are the stored rows that need no rerun. Memory is a byte for each planned row.

    A method's rows for a trial are stored together, so the first of `keys` stands for them all.
    """

    def __init__(
        self,
        settings: StudySettings,
        variable_sets: Iterable[str],
        finished: pd.DataFrame,
        keys: Sequence[Key] = (OVERALL_MEAN,),
    ) -> None:
        watched = keys if settings.precision.relative_mcse else keys[:1]
        self._estimands = {key: number for number, key in enumerate(watched)}
        self._scenarios = {
            (name, fraction): _Scenario(
                (name, fraction),
                settings.methods,
                settings.most_trials(name, fraction),
                settings.precision,
                len(watched),
            )
            for name in variable_sets
            for fraction in settings.fractions
        }
        finished = finished.assign(**{x: y for x, y in _DEFAULT_KEY.items() if x not in finished})
        for (name, fraction, method, *key), rows in finished.groupby(
            ["variable_set", "fraction", "method", *_DEFAULT_KEY]
        ):
            estimand = self._estimands.get(Key(*key))
            scenario = self._scenarios.get((name, fraction))
            if scenario and method in scenario.methods and estimand is not None:
                rows = rows[rows.trial < scenario.most]
                scenario.record(method, estimand, rows.trial.to_numpy(), rows)

    def take(self) -> Trial | None:
        """The waiting trial with the lowest number. None if none can start before more are in."""
        waiting = [trial for scenario in self._scenarios.values() if (trial := scenario.peek())]
        if not waiting:
            return None
        trial = min(waiting, key=lambda trial: trial.number)
        scenario = self._scenarios[trial[:2]]
        scenario.cursor += 1
        scenario.n_running += 1
        return trial

    def record(self, trial: Trial, rows: Iterable[Mapping[str, Any]]) -> None:
        scenario = self._scenarios[trial[:2]]
        scenario.n_running -= 1
        for row in rows:
            estimand = self._estimands.get(Key(*(row.get(*x) for x in _DEFAULT_KEY.items())))
            if estimand is not None and row["cause"] != "infrastructure":
                scenario.record(row["method"], estimand, trial.number, row)

    def n_missing(self) -> dict[tuple[str, float], int]:
        """The trials that each variable set and fraction may still need."""
        return {key: int(x.missing().any(axis=0).sum()) for key, x in self._scenarios.items()}

    def cells(self, finished: bool) -> dict[tuple[str, float, str], int]:
        """The cells that need no more rows, or else the others, each with its limit of trials."""
        return {
            (*key, method): scenario.most
            for key, scenario in self._scenarios.items()
            for method, missing in zip(scenario.methods, scenario.missing(), strict=True)
            if missing.any() != finished
        }

    def select(self, trials: pd.DataFrame) -> pd.DataFrame:
        """The rows that these settings ask for, out of a folder that may hold more."""
        ends = {
            (*key, method): end
            for key, scenario in self._scenarios.items()
            for method, end in zip(scenario.methods, scenario.ends, strict=True)
        }
        cells = pd.MultiIndex.from_frame(trials[["variable_set", "fraction", "method"]])
        limits = pd.Series(ends).reindex(cells, fill_value=0).to_numpy()
        return trials[trials.trial.to_numpy() < limits].reset_index(drop=True)
