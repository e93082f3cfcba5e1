import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from dist_sim.inference.estimands.protocol import Key
from dist_sim.results.rows import SCHEMA
from dist_sim.study.schedule import Schedule, TrialQueue
from dist_sim.study.settings import MoreTrials, PrecisionSettings, StudySettings
from dist_sim.support.seeds import derive_seed

NOTHING = SCHEMA.empty_table().to_pandas()
SPREADS = {"tight": 0.1, "loose": 0.7, "wild": 50, "failing": np.nan}


def rows_of(batch, errors=None):
    """`errors` has each method's, by estimand and trial."""
    rows = []
    for trial in batch.trials():
        cell = dict(zip(["variable_set", "fraction", "trial"], trial, strict=False))
        noise = np.random.default_rng(derive_seed(*trial[:3])).normal()
        for name in trial.methods:
            found = [x[trial.number] for x in errors[name]] if errors else [noise * SPREADS[name]]
            rows += [
                {**cell, "method": name, **key._asdict(), "estimate": x, "truth": 0.0, "cause": ""}
                for key, x in zip([Key("mean"), Key("median")], found, strict=False)
            ]
    return rows


def run(settings, finished, window, limit=10**6, errors=None):
    """Finish running batches of random sizes in a random order, as workers would."""
    schedule, random = (
        Schedule(settings, settings.variable_sets, finished),
        np.random.default_rng(window),
    )
    running, rows = [], finished.to_dict("records")
    for _ in range(limit):
        while len(running) < window and (
            ready := [x for x in schedule.queues.values() if x.next_number() is not None]
        ):
            running.append(min(ready, key=TrialQueue.next_number).take(random.integers(window) + 1))
        if not running:
            assert not schedule.unfinished_sets()
            break
        batch = running.pop(random.integers(len(running)))
        rows += (new := rows_of(batch, errors))
        schedule.queues[batch[:2]].record(batch, pa.Table.from_pylist(new), {})
    return pd.DataFrame(rows)


def test_trials_go_round_the_cells_and_one_cell_may_have_more():
    settings = StudySettings(
        ("a", "b"), (0.1, 0.2), ("tight",), 3, more_trials=(MoreTrials("a", 0.1, 5),)
    )
    assert run(settings, NOTHING, window=1).trial.tolist() == [0] * 4 + [1] * 4 + [2] * 4 + [3, 4]


@pytest.mark.parametrize(("window", "interrupt_at"), [(1, 1), (7, 13), (50, 11)])
def test_where_a_cell_stops_depends_on_its_errors_alone(window, interrupt_at):
    precision = PrecisionSettings(bias_mcse=0.1, min_trials=20, max_trials=95, check_every=10)
    settings = StudySettings(("a", "b"), (0.1,), tuple(SPREADS), 5, precision=precision)
    rows = run(settings, run(settings, NOTHING, window, interrupt_at), window)
    assert not rows.duplicated(["variable_set", "method", "trial"]).any()
    for (_, method), cell in rows.sort_values("trial").groupby(["variable_set", "method"]):
        reached = (count for count in range(20, 95, 10) if cell.estimate[:count].sem() <= 0.1)
        assert cell.trial.tolist() == list(range(next(reached, 95)))
        assert {"tight": len(cell) == 20, "loose": 20 < len(cell) < 95}.get(method, len(cell) == 95)


def test_a_relative_precision_waits_for_every_estimand_that_the_method_gives():
    noise = np.random.default_rng(0).normal(size=400)
    errors = {
        "biased": (5 + noise, 5 + noise),
        "noisy median": (5 + noise, noise),
        "no median": (5 + noise, np.nan * noise),
        "constant median": (5 + noise, 0 * noise),
    }
    precision = PrecisionSettings(relative_mcse=0.06)
    settings = StudySettings(("a",), (0.1,), tuple(errors), 400, precision=precision)
    rows = run(settings, NOTHING, 1, errors=errors)

    def is_enough(x):
        mse, limit = np.mean(x**2), 0.06 * len(x) ** 0.5
        return (x**2).std(ddof=1) <= 2 * mse * limit and x.std(ddof=1) <= (2 * mse) ** 0.5 * limit

    needed = next(count for count in range(30, 400, 10) if is_enough(noise[:count]))
    assert 100 < needed < 200  # 1 / (2 * 0.06^2) is 139
    assert (rows.groupby("method", sort=False).trial.max() + 1).tolist() == [30, needed, 30, 400]
    assert not Schedule(settings, ["a"], rows).unfinished_sets()


def test_the_trials_left_are_foreseen_from_how_fast_the_errors_converge():
    precision = PrecisionSettings(bias_mcse=0.05, min_trials=60, check_every=10)
    settings = StudySettings(("a",), (0.1,), ("tight", "loose"), 5000, precision=precision)
    whole = run(settings, NOTHING, 5)
    (queue,) = Schedule(settings, ["a"], whole[whole.trial < 60]).queues.values()
    assert 60 + queue.work_left()[0] == pytest.approx(whole.trial.max() + 1, rel=0.3)
    assert not queue.is_unforeseen
