"""What Ray and the store cost: scaling with CPUs and with trials, and the share of worker time."""

import tempfile
from argparse import Namespace

import pandas as pd

from benchmarks.support.common import Watched, show, watch


def trial_phase(*arguments: str) -> tuple[float, Watched, pd.DataFrame]:
    """The seconds of the trials, as the last line of progress gives them, and the rows."""
    with tempfile.TemporaryDirectory() as folder:
        watched = watch([*arguments, f"output={folder}"])
        trials = pd.read_feather(f"{folder}/trials.arrow")
    elapsed = pd.Timedelta(watched.lines[-1][0].split()[-2])
    return elapsed.total_seconds(), watched, trials


def run(options: Namespace) -> None:
    full, rows = ["data=ce", f"data.path={options.ce}", "experiment=full", "trials=10"], []
    for cpus in 1, 2:
        seconds, _, trials = trial_phase(*full, f"ray.num_cpus={cpus}")
        rows.append((cpus, seconds, 100 * (1 - trials.seconds.sum() / (cpus * seconds))))
    frame = pd.DataFrame(rows, columns=["CPUs", "seconds", "% of worker time outside methods"])
    show(
        "Trial phase of experiment=full trials=10",
        frame.assign(speedup=frame.seconds[0] / frame.seconds),
    )

    rows = []
    for count in 10_000, 100_000:
        seconds, watched, _ = trial_phase(
            "methods=[SIM]", "variable_sets=[core]", "fractions=[0.05]", f"trials={count}"
        )
        (*_, cpu_before, memory_before), (*_, cpu_after, memory_after) = (
            watched.lines[0],
            watched.lines[-1],
        )
        n_timed = count - int(watched.lines[0][0].split()[1].replace(",", ""))
        rows.append(
            (count, seconds, 1000 * (cpu_after - cpu_before) / n_timed, memory_before, memory_after)
        )
    columns = ["trials", "seconds", "driver ms a trial", "driver MB at the start", "at the end"]
    show("Trial phase of SIM alone, synthetic survey", pd.DataFrame(rows, columns=columns))
