"""Whole commands in processes of their own: killed, interrupted, and on different machines."""

import os
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
import pytest

from dist_sim.results.manifest import read_manifest
from dist_sim.results.store import Store
from tests.surveys import (
    FAULTY,
    ROOT,
    assert_same_results,
    run_command,
    start_command,
    stored,
    table_arguments,
)

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
# The method that sleeps keeps the study running for long enough to be hit.
STUDY = [
    "variable_sets=[all]",
    "fractions=[0.2,0.5]",
    "methods=[SIM,GCT,GRF,SLOW]",
    "method.GRF.n_estimators=30",
    f"method.SLOW.source={FAULTY}:sleeps",
    "method.SLOW.seconds=0.12",
    "trials=110",
]
AWAKE = "method.SLOW.seconds=0"  # the same estimates, for a run that nothing has to hit


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    """On one CPU, where the runs that are compared with it have two or more."""
    folder = tmp_path_factory.mktemp("whole")
    output = run_command(
        *table_arguments(folder), *STUDY, AWAKE, "ray.num_cpus=1", "output=out", cwd=folder
    )
    assert "remaining" in output
    assert not re.search(r"INFO|WARNING|raylet|pid=|Traceback", output)
    return stored(folder / "out")


def saved_rows(folder):
    runs = list(folder.glob("runs/*/parts/manifest.json"))
    if not runs:
        return None
    (run,) = (path.parents[1] for path in runs)
    return Store(run, pytest.fail).read(read_manifest(run))


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def wait_for_more_rows(folder, process, count):
    wait_until(
        lambda: (
            process.poll() is not None
            or len(x if (x := saved_rows(folder)) is not None else ()) > count
        )
    )


def signal_and_wait(process, number):
    """Signal the driver alone, and see every process that it started end."""
    children = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(number)

    def alive(child):
        try:
            return child.is_running() and child.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    process.wait(60)
    wait_until(lambda: not any(map(alive, children)), seconds=5)
    return process.communicate()[0]


def test_ten_kills_at_random_moments_change_no_estimate(tmp_path, uninterrupted):
    arguments, random, counts = (
        [*table_arguments(tmp_path), *STUDY, "ray.num_cpus=2"],
        np.random.default_rng(0),
        [0],
    )
    for kill in range(10):
        with start_command(*arguments, cwd=tmp_path) as process:
            # Some kills land while Ray starts or the model is fitted, and the others among trials.
            if kill % 3:
                wait_for_more_rows(tmp_path, process, counts[-1])
            time.sleep(random.uniform(0, 1) if kill % 3 else random.uniform(1, 6))
            assert process.poll() is None, process.communicate()[0]
            signal_and_wait(process, signal.SIGKILL)
        rows = saved_rows(tmp_path)
        counts.append(0 if rows is None else len(rows))
    assert counts == sorted(counts)
    assert 0 < counts[-1] < len(uninterrupted)
    assert f"Continuing from {counts[-1]:,} stored rows" in run_command(*arguments, cwd=tmp_path)
    (folder,) = tmp_path.glob("runs/*")
    assert_same_results(stored(folder), uninterrupted)


def test_three_kills_of_a_grid_in_batches_on_two_cores_give_the_rows_of_one_core(tmp_path):
    code = ROOT / "tests/execution/own_code.py"
    grid = (
        f"data=generator data.source={code}:two_groups data.truth={code}:shift_of sizes=[20] "
        f"method.T.source={code}:t_test vary={{data.arguments.shift:[0,1],seed:[1,2]}} trials=2000"
    ).split()
    run_command(*grid, "ray.num_cpus=1", "output=whole", cwd=tmp_path)

    def parts():
        return {x.name for x in tmp_path.glob("killed/*/parts/*.arrow")}

    for _ in range(3):
        before = parts()
        with start_command(*grid, "ray.batch_size=2", "output=killed", cwd=tmp_path) as process:
            wait_until(lambda: parts() - before)  # noqa: B023
            assert process.poll() is None
            signal_and_wait(process, signal.SIGKILL)
    assert "Continuing from" in run_command(*grid, "output=killed", cwd=tmp_path)
    killed, whole = (stored(tmp_path / x) for x in ("killed", "whole"))
    assert killed.drop(columns=["seconds", "node"]).equals(whole.drop(columns=["seconds", "node"]))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_and_says_how_to_go_on(tmp_path, number):
    arguments = [*table_arguments(tmp_path), *STUDY, "trials=5000"]
    with start_command(*arguments, cwd=tmp_path) as process:
        wait_for_more_rows(tmp_path, process, 0)
        if number == signal.SIGINT:
            with start_command(*arguments, cwd=tmp_path) as second:
                assert "Another run is writing" in second.communicate()[0]
            assert "Running study" in run_command(*arguments, "task=summarize", cwd=tmp_path)
        output = signal_and_wait(process, number)
    assert process.returncode == 128 + number
    assert "Partial results" in output
    assert "Run the same command again" in output
    assert "Traceback" not in output
    (folder,) = tmp_path.glob("runs/*")
    assert stored(folder).equals(saved_rows(tmp_path))
    assert not read_manifest(folder)["complete"]


@contextmanager
def loopback_cluster(folder):
    """Yield the environment and address to join it, and the pipe to its keeper."""
    home = folder / "home"
    home.mkdir()
    # Without this file a head would ask the cloud providers' metadata addresses where it runs.
    (home / "ray_bootstrap_config.yaml").write_text("provider: {type: local}\n")
    shared = {"RAY_AUTH_TOKEN": os.urandom(16).hex(), "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
    private = {
        "HOME": str(home),
        "PYTHONPATH": str(ROOT),
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:1",
    }
    with subprocess.Popen(
        [sys.executable, ROOT / "tests/execution/cluster_keeper.py"],
        cwd=home,
        env={**os.environ, **shared, **private},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as keeper:
        yield shared, keeper.stdout.readline().strip(), keeper


def test_a_cluster_that_loses_a_node_gives_the_same_estimates(tmp_path, uninterrupted):
    with loopback_cluster(tmp_path) as (environment, address, keeper):
        arguments = [*table_arguments(tmp_path), *STUDY, f"ray.address={address}"]
        with start_command(*arguments, cwd=tmp_path, **environment) as process:
            wait_for_more_rows(tmp_path, process, 0)
            wait_until(lambda: saved_rows(tmp_path).node.nunique() == 2)
            (tmp_path / "survey.csv").unlink()
            print("remove a node", file=keeper.stdin, flush=True)
            removed = keeper.stdout.readline().strip()
            assert len(saved_rows(tmp_path)) < len(uninterrupted) / 2
            output = process.communicate(timeout=300)[0]
    assert process.returncode == 0, output
    sizes = re.findall(r"The cluster has (.*)\.", output)
    assert sizes == ["3 nodes and 2 cores", "2 nodes and 1 core"]
    trials = saved_rows(tmp_path)
    assert 0 < (trials.node == removed[:8]).mean() < 0.5
    assert_same_results(trials, uninterrupted)


def test_a_batch_machines_long_folder_and_nameless_user_work_and_leave_nothing(tmp_path):
    long, site = tmp_path / ("scratch" * 12), tmp_path / "site"
    for folder in long, site:
        folder.mkdir()
    (site / "sitecustomize.py").write_text(
        "import os, pwd\n"
        "pwd.getpwuid = {}.__getitem__\n"
        "for name in 'HOME', 'USER', 'LOGNAME', 'LNAME', 'USERNAME':\n"
        "    if 'dist_sim-' not in os.environ.get(name, ''):\n"
        "        os.environ.pop(name, None)\n"
    )
    arguments = [*table_arguments(tmp_path), *STUDY, "trials=10"]
    environment = {"TMPDIR": str(long), "PYTHONPATH": f"{site}{os.pathsep}{ROOT}"}
    with start_command(*arguments, cwd=tmp_path, **environment) as process:
        assert any("remaining" in line for line in process.stdout)
        children = psutil.Process(process.pid).children()
        (sockets,) = (
            x.split("=")[1] for y in children for x in y.cmdline() if "--raylet_socket" in x
        )
        assert Path(sockets).exists()
        output = process.communicate()[0]
    assert process.returncode == 0, output
    assert (saved_rows(tmp_path).status == "ok").all()
    assert not Path(sockets).parents[2].exists()
    assert not [*long.glob("*ray*"), *tmp_path.glob("~")]


def test_ctrl_c_at_any_moment_ends_quietly(tmp_path):
    """benchmarks/speed/interrupts.py does this 100 times. Here, once in each stage of a run."""
    arguments = [*table_arguments(tmp_path), *STUDY, "trials=5000"]
    for after, seconds in ("", 0.8), ("Output", 1), ("Fitting", 0), ("remaining", 0.5):
        with start_command(*arguments, cwd=tmp_path) as process:
            assert not after or any(after in line for line in process.stdout)
            time.sleep(seconds)
            os.killpg(process.pid, signal.SIGINT)
            output = process.communicate(timeout=60)[0]
        assert process.returncode == 130, output
        assert output.endswith("Run the same command again to go on.\n")
        assert not re.search("Traceback|Exception|stack trace", output)


def test_an_interrupt_that_arrives_inside_a_finaliser_is_not_lost(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import signal\n"
        "class Short:\n"
        "    def __del__(self):\n"
        "        signal.raise_signal(signal.SIGINT)\n"
        "Short()\n"
    )
    with start_command("method.MINE.source=mine.py:mine", cwd=tmp_path) as process:
        output = process.communicate(timeout=60)[0]
    assert (process.returncode, "Traceback" in output) == (130, False)


def test_a_ray_that_does_not_start_is_a_short_error(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import ray\n"
        "def init(**_):\n"
        "    raise Exception('The current node timed out during startup.')\n"
        "ray.init = init\n"
        "def mine(X, y):\n"
        "    return 0\n"
    )
    arguments = [*table_arguments(tmp_path), "method.MINE.source=mine.py:mine"]
    with start_command(*arguments, cwd=tmp_path) as process:
        output = process.communicate(timeout=120)[0]
    assert (process.returncode, "Traceback" in output) == (1, False)
    assert "Error: Ray did not start (The current node timed out" in output


def test_a_local_run_connects_to_loopback_alone(tmp_path):
    if not shutil.which("strace"):
        pytest.skip("strace is not installed")
    home, log = tmp_path / "home", tmp_path / "calls.txt"
    home.mkdir()
    trace = [
        "strace",
        "-f",
        "-qq",
        "--seccomp-bpf",
        "-e",
        "trace=connect,sendto,sendmsg",
        "-o",
        log,
    ]
    command = [
        *trace,
        sys.executable,
        "-m",
        "dist_sim",
        *table_arguments(tmp_path),
        *STUDY,
        AWAKE,
        "trials=10",
    ]
    environment = {**os.environ, "HOME": str(home), "PYTHONPATH": str(ROOT)}
    subprocess.run(command, cwd=tmp_path, env=environment, check=True, capture_output=True)
    addresses = set(re.findall(r'(?:inet_addr\(|AF_INET6, )"([^"]+)"', log.read_text()))
    assert addresses
    assert addresses <= {"127.0.0.1", "::ffff:127.0.0.1", "::1"}
    assert not list(home.glob("*ray*"))


def test_advice_is_the_same_to_the_bit_after_a_kill(tmp_path):
    settings = [x for x in STUDY if x.startswith("method")]
    arguments = ["task=advise", *table_arguments(tmp_path), *settings, "trials=30", "bootstrap=4"]
    with start_command(*arguments, "output=killed", cwd=tmp_path) as process:
        assert any("Up to trial 20" in line for line in process.stdout)
        time.sleep(0.4)
        signal_and_wait(process, signal.SIGKILL)
    assert not (tmp_path / "killed/advice.csv").exists()
    run_command(*arguments, "output=killed", cwd=tmp_path)
    run_command(*arguments, AWAKE, "output=whole", "ray.num_cpus=1", cwd=tmp_path)
    for name in "advice.csv", "adjusted.parquet":
        assert (tmp_path / "killed" / name).read_bytes() == (tmp_path / "whole" / name).read_bytes()
