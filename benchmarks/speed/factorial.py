"""A factorial study of cheap trials on two cores, beside a joblib loop and R's SimDesign.

All are whole commands. DIST_SIM_RSCRIPT may name the Rscript that has SimDesign.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from argparse import Namespace

import pandas as pd

from benchmarks.support import cheap_trials
from benchmarks.support.common import python_seconds, show, timed
from benchmarks.support.release import ROOT
from dist_sim import run_study
from dist_sim.execution.simulate import StudyRun

CODE = cheap_trials.__file__
RHOS, RATES = list(cheap_trials.RHOS), list(cheap_trials.RATES)
VARY = f"vary={{data.arguments.rho:{RHOS},data.arguments.rate:{RATES}}}"


def command(n_trials: int, arrays: bool, vary: str = VARY, sizes: str = "[100,400]") -> list[str]:
    ending = "_of_arrays" * arrays
    return [
        *("-m", "dist_sim", "data=generator", f"data.source={CODE}:make{'_arrays' * arrays}"),
        *("data.target=y", *["data.truth={mean:0}"] * arrays, vary, f"sizes={sizes}"),
        f"method.MEAN.source={CODE}:mean{ending}",
        f"method.REGRESSION.source={CODE}:regression{ending}",
        *("methods=[MEAN,REGRESSION]", f"trials={n_trials}", "ray.num_cpus=2", "output=study"),
    ]


def _simdesign(n_trials: int, folder: str) -> float:
    script = os.environ.get("DIST_SIM_RSCRIPT", "Rscript"), CODE.replace(".py", ".R"), str(n_trials)
    return timed(lambda: subprocess.run(script, cwd=folder, check=True, capture_output=True))[0]


def run(options: Namespace) -> None:
    jobs = {
        "24 x 1,000, DataFrames; joblib": (
            1000,
            False,
            lambda x: python_seconds([CODE, "1000"], x),
        ),
        "24 x 5,000, arrays; SimDesign": (5000, True, lambda x: _simdesign(5000, x)),
    }
    rows = []
    for name, (n_trials, arrays, peer) in jobs.items():
        ours, theirs = [], []
        for _ in range(options.repeats):
            with tempfile.TemporaryDirectory() as folder:
                ours.append(python_seconds(command(n_trials, arrays), folder))
                theirs.append(peer(folder))
                assert pd.read_csv(f"{folder}/study/summary.csv").n_ok.tolist() == [n_trials] * 48
        ours, theirs = statistics.median(ours), statistics.median(theirs)
        rows.append((name, ours, theirs, ours / theirs))
    show("Seconds", pd.DataFrame(rows, columns=["job and peer", "ours", "peer", "ratio"]))


def driver_time(_: Namespace) -> None:
    """The driver's processor time for a cheap trial, in batches and as single tasks."""
    rows, seconds, run_trials = [], [], StudyRun._run

    def timing(*arguments: object) -> None:
        start = time.process_time()
        run_trials(*arguments)
        seconds.append(time.process_time() - start)

    StudyRun._run = timing
    data = {"source": f"{CODE}:make_arrays", "truth": {"mean": 0}}
    data["arguments"] = {"rho": 0.6, "rate": 0.2}
    methods = [cheap_trials.mean_of_arrays, cheap_trials.regression_of_arrays]
    for size, count in (None, 30_000), (1, 2000):
        with tempfile.TemporaryDirectory() as folder:
            settings = {"trials": count, "ray": {"batch_size": size}, "output": folder}
            run_study(target="y", data=data, methods=methods, sizes=100, **settings)
        rows.append((str(size or "by time"), count, 1e6 * seconds[-1] / count))
    StudyRun._run = run_trials
    show("The driver", pd.DataFrame(rows, columns=["batch", "trials", "microseconds a trial"]))


def busy_slots(_: Namespace) -> None:
    """48 scenarios of 4 trials that sleep for two seconds, on 16 slots."""
    data = {"source": f"{CODE}:make_arrays", "truth": {"start": 0, "end": 0}}
    data["arguments"] = {"rho": 0.6, "rate": 0.2}
    with tempfile.TemporaryDirectory() as folder:
        trials = run_study(
            data=data,
            method={"SLEEP": {"source": f"{CODE}:sleep", "seconds": 2}},
            vary={"method.SLEEP.scenario": list(range(48))},
            **{"sizes": 100, "trials": 4, "ray": {"num_cpus": 16}, "output": folder},
        ).trials
    start, end = (trials.estimate[trials.term == x].to_numpy() for x in ("start", "end"))
    # Sixteen workers take long to start on two cores. The last has begun when 16 trials overlap.
    is_full = (start[:, None] >= start).sum(axis=1) - (start[:, None] >= end).sum(axis=1) == 16
    rows = []
    for name, first in ("first trial", start.min()), ("last worker", start[is_full].min()):
        busy, phase = (end.clip(first) - start.clip(first)).sum(), end.max() - first
        rows.append((name, phase, 100 * busy / (16 * phase)))
    show("Until the last trial ends", pd.DataFrame(rows, columns=["from the", "seconds", "% busy"]))


def memory(_: Namespace) -> None:
    """The peak memory of task=summarize for a million trials of two methods."""
    rows = []
    for n_scenarios in 1, 20:
        with tempfile.TemporaryDirectory() as folder:
            _stored_million(folder, n_scenarios)
            words = [sys.executable, "-m", "dist_sim", "task=summarize", "output=study"]
            environment = {**os.environ, "PYTHONPATH": str(ROOT)}
            start = time.perf_counter()
            process = subprocess.Popen(
                words, cwd=folder, env=environment, stdout=subprocess.DEVNULL
            )
            _, status, usage = os.wait4(process.pid, 0)
            assert status == 0
            assert pd.read_csv(f"{folder}/study/summary.csv").n_ok.sum() == 2_000_000
        rows.append((n_scenarios, time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e9))
    show("Summary and report", pd.DataFrame(rows, columns=["scenarios", "seconds", "GB"]))


def _stored_million(folder: str, n_scenarios: int) -> None:
    """A thousand real trials, repeated under other numbers."""
    levels = [round(k / 25, 2) for k in range(n_scenarios)]
    vary = f"vary={{data.arguments.rho:{levels}}}" if n_scenarios > 1 else "data.arguments.rho=0"
    count = 1000 // n_scenarios
    python_seconds([*command(count, True, vary, "[100]"), "data.arguments.rate=0.2"], folder)
    script = f"""if True:
        import pathlib, pyarrow as pa, pyarrow.compute as pc
        from dist_sim.results.manifest import read_manifest
        from dist_sim.results.store import Store
        for parts in pathlib.Path("study").rglob("parts"):
            store = Store(parts.parent, print)
            rows = store.table(read_manifest(store.folder))
            with store.writing():
                for k in range(1, 1000):
                    store.add(rows.set_column(3, "trial", pc.add(rows["trial"], k * {count})))
                store.consolidate(read_manifest(store.folder))"""
    python_seconds(["-c", script], folder)
