"""Which trials are still to run, up to a precision if one is set, and how long they will take."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dist_sim.inference.estimands.protocol import Key
from dist_sim.study.controls import COLUMNS
from dist_sim.study.measures import Accuracy, accuracy
from dist_sim.study.settings import PrecisionSettings, StudySettings
from dist_sim.study.trial import Batch

SAMPLING = ""  # stands beside the methods' names for the time that drawing a sample takes


def excess_error(found: Accuracy, relative_mcse: float) -> float:
    """At most 1 if MCSE(RMSE) <= r RMSE and MCSE(bias) <= sqrt(2) r RMSE.

    K unbiased normal errors give both with r = 1 / sqrt(2 K), since MCSE(bias) is then
    RMSE / sqrt(K). Errors that are all alike, as those of a count's median can be, prove nothing.
    """
    rmse = found.mse.root()
    if not (found.bias.mcse > 0 and 0 < rmse.value < math.inf and rmse.mcse >= 0):
        return math.inf
    return max(found.bias.mcse / np.sqrt(2), rmse.mcse) / (relative_mcse * rmse.value)


class TrialQueue:
    """The trials of one variable set and fraction, whose samples all methods share.

    Trials are released up to `checkpoint`. Once those are all in, each method either stops there
    or goes on to the next. So the decisions rest on fixed counts, not on the order of arrival.
    `expected` is where each method is likely to stop, by how its errors have converged so far.
    """

    def __init__(
        self,
        key: tuple[str, float],
        methods: tuple[str, ...],
        most: int,
        precision: PrecisionSettings,
    ) -> None:
        self.key, self.methods, self.most, self.precision = key, methods, most, precision
        self.done = np.zeros((len(methods), most), bool)
        self.ends, self.expected = np.full((2, len(methods)), most)
        self.checkpoint = min(precision.min_trials, most) if precision.has_target else most
        self.cursor = self.n_running = 0
        self._errors: dict[tuple, np.ndarray] = {}
        self._has_controls: dict[tuple, np.ndarray] = {}
        self._controls = np.full((most * precision.has_target, len(COLUMNS)), np.nan)
        self._seconds, self._n_timed = Counter[str](), Counter[str]()

    def add_finished(self, rows: pd.DataFrame) -> None:
        """All rows of some methods' trials. Those that this queue does not plan are passed over."""
        methods = pd.Index(self.methods).get_indexer(pd.Index(rows["method"]))
        planned = (methods >= 0) & (rows["trial"].to_numpy() < self.most)
        rows, methods = rows[planned], methods[planned]
        numbers = rows["trial"].to_numpy()
        self.done[methods, numbers] = True
        if not self.precision.has_target:
            return
        errors = (rows["estimate"] - rows["truth"]).to_numpy(float)
        controls = rows.reindex(columns=COLUMNS).to_numpy(float)
        for key, own in rows.groupby(list(Key._fields), sort=False).indices.items():
            if key not in self._errors:
                self._errors[key] = np.full(self.done.shape, np.nan)
                self._has_controls[key] = np.zeros_like(self.done)
            self._errors[key][methods[own], numbers[own]] = errors[own]
            self._has_controls[key][methods[own], numbers[own]] = ~np.isnan(controls[own, 0])
        has_controls = ~np.isnan(controls[:, 0])
        self._controls[numbers[has_controls]] = controls[has_controls]

    def next_number(self) -> int | None:
        """None if no trial can start before more are in."""
        while self.cursor < self.checkpoint or self._pass_checkpoint():
            if (waiting := self._waiting(self.cursor + 256)).any():
                self.cursor += int(waiting.any(axis=0).argmax())
                return self.cursor
            self.cursor += waiting.shape[1]
        return None

    def _waiting(self, stop: int) -> np.ndarray:
        """`waiting[method, trial]`, from the cursor on."""
        numbers = np.arange(self.cursor, min(stop, self.checkpoint))
        return ~self.done[:, numbers] & (numbers < self.ends[:, None])

    def take(self, most: int) -> Batch:
        """The trials from `next_number` on that lack the same methods."""
        waiting = self._waiting(self.cursor + most)
        count = int(np.append((waiting == waiting[:, :1]).all(axis=0), False).argmin())
        methods = tuple(x for x, wanted in zip(self.methods, waiting[:, 0], strict=True) if wanted)
        self.cursor, self.n_running = self.cursor + count, self.n_running + count
        return Batch(*self.key, range(self.cursor - count, self.cursor), methods)

    def record(self, batch: Batch, rows: pa.Table, seconds: Mapping[str, float]) -> None:
        self.n_running -= len(batch.numbers)
        self._seconds.update(seconds)
        self._n_timed.update(dict.fromkeys(seconds, len(batch.numbers)))
        is_lost = pc.equal(rows["cause"], "infrastructure")
        if self.precision.has_target or pc.any(is_lost).as_py():
            self.add_finished(whole_trials(rows.to_pandas(), is_lost.to_numpy()))
        else:
            places = [self.methods.index(name) for name in batch.methods]
            self.done[places, batch.numbers.start : batch.numbers.stop] = True

    def _pass_checkpoint(self) -> bool:
        active = np.flatnonzero(self.ends > self.checkpoint)
        # A row lost to the machines holds the decision back until a resume fills it.
        if not len(active) or self.n_running or not self.done[active, : self.checkpoint].all():
            return False
        count, step = self.checkpoint, self.precision.check_every
        # `bias_mcse` is in the units of the first estimand, and so applies to that alone.
        watched = list(self._errors)[: None if self.precision.relative_mcse else 1]
        for place in active.tolist():
            excess = max(self._excess(place, key, key == watched[0]) for key in watched)
            if excess <= 1:
                self.ends[place] = count
            # A Monte Carlo error falls with the root of the number of trials.
            n_steps = np.ceil(count * (excess**2 - 1) / step)
            self.expected[place] = np.clip(count + step * n_steps, count, self.ends[place])
        self.checkpoint = min(count + step, self.ends.max())
        return self.cursor < self.checkpoint

    def _excess(self, method: int, key: tuple, is_first: bool) -> float:
        """The Monte Carlo error over its limit."""
        count, precision = self.checkpoint, self.precision
        has_controls = self._has_controls[key][method, :count, None]
        controls = np.where(has_controls, self._controls[:count], np.nan)
        found = accuracy(self._errors[key][method, :count], controls)
        n_ok, bias_mcse = len(found.bias.terms), precision.bias_mcse if is_first else None
        # A few successes among many failures would look precise by chance.
        if n_ok < max(precision.min_trials / 2, 2):
            return 0 if n_ok == 0 and bias_mcse is None else math.inf  # without any, no RMSE
        ratios = [found.bias.mcse / bias_mcse] if bias_mcse else []
        ratios += [excess_error(found, precision.relative_mcse)] if precision.relative_mcse else []
        return float(np.nan_to_num(ratios, nan=math.inf, posinf=math.inf).max())

    def missing(self, ends: np.ndarray | None = None) -> np.ndarray:
        """`missing[method, trial]`, up to where each method may end or up to other `ends`."""
        self.next_number()
        return ~self.done & (np.arange(self.most) < (self.ends if ends is None else ends)[:, None])

    @property
    def is_unforeseen(self) -> bool:
        """Whether cells may stop early, and none has been judged yet."""
        return self.checkpoint < self.most and self.checkpoint == self.precision.min_trials

    def seconds_of(self, name: str) -> float:
        """What a method, or `SAMPLING`, has taken in a trial. NaN before the first."""
        return self._seconds[name] / self._n_timed[name] if self._n_timed[name] else math.nan

    def work_left(self) -> tuple[int, float]:
        """The trials that are expected to come, and their seconds."""
        missing = self.missing(self.expected)
        n_trials = int(missing.any(axis=0).sum())
        counts = zip((SAMPLING, *self.methods), (n_trials, *missing.sum(axis=1)), strict=True)
        return n_trials, sum(count * self.seconds_of(name) for name, count in counts if count)


def whole_trials(rows: pd.DataFrame, is_void: np.ndarray) -> pd.DataFrame:
    """Without all rows of a method's trial, if any of them `is_void`."""
    if not is_void.any():
        return rows
    trials = [rows[name] for name in ("variable_set", "fraction", "method", "trial")]
    return rows[~pd.Series(is_void, rows.index).groupby(trials).transform("any")]


class Schedule:
    """`finished` are the stored rows that need no rerun. Memory is a byte for each planned row."""

    def __init__(
        self, settings: StudySettings, variable_sets: Iterable[str], finished: pd.DataFrame
    ) -> None:
        cells = [(name, fraction) for name in variable_sets for fraction in settings.fractions]
        self.queues = {
            key: TrialQueue(key, settings.methods, settings.most_trials(*key), settings.precision)
            for key in cells
        }
        for key, rows in finished.groupby(["variable_set", "fraction"]) if len(finished) else ():
            if key in self.queues:
                self.queues[key].add_finished(rows)

    def unfinished_sets(self) -> list[str]:
        return list(dict.fromkeys(key[0] for key, x in self.queues.items() if x.missing().any()))

    def cells(self, finished: bool) -> dict[tuple[str, float, str], int]:
        """The cells that need no more rows, or else the others, each with its limit of trials."""
        return {
            (*key, method): queue.most
            for key, queue in self.queues.items()
            for method, missing in zip(queue.methods, queue.missing(), strict=True)
            if missing.any() != finished
        }

    def select(self, trials: pd.DataFrame) -> pd.DataFrame:
        """The rows that these settings ask for, out of a folder that may hold more."""
        cells = trials.groupby(["variable_set", "fraction", "method"], sort=False)
        ends = {
            (*key, method): end
            for key, queue in self.queues.items()
            for method, end in zip(queue.methods, queue.ends, strict=True)
        }
        limits = np.array([ends.get(cell, 0) for cell in cells.size().index], np.int64)
        is_asked = trials["trial"].to_numpy() < limits[cells.ngroup().to_numpy()]
        return trials if is_asked.all() else trials[is_asked].reset_index(drop=True)
