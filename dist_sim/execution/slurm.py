"""Ray on the nodes of a Slurm allocation. The driver holds the head, and `srun` starts the rest."""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import NamedTuple

from dist_sim.execution.private_home import private_home
from dist_sim.support.errors import InputError

_GRACE_SECONDS = 15
_FREE_PORTS = "min-worker-port", "max-worker-port", "dashboard-agent-listen-port"  # 0 means any


class Allocation(NamedTuple):
    """`hosts` are Slurm's names, with the cores of each. `here` is one of them."""

    hosts: dict[str, int]
    here: str

    @classmethod
    def of_this_job(cls) -> "Allocation":
        if "SLURM_JOB_NODELIST" not in os.environ or not shutil.which("scontrol"):
            raise InputError("ray=slurm needs an allocation. Submit it with cluster/slurm.sbatch.")
        command = ["scontrol", "show", "hostnames", os.environ["SLURM_JOB_NODELIST"]]
        names = subprocess.check_output(command, text=True).split()
        hosts = dict(zip(names, cores_of(os.environ["SLURM_JOB_CPUS_PER_NODE"]), strict=True))
        here = os.environ.get("SLURMD_NODENAME", socket.gethostname())
        if here not in hosts:
            raise InputError(f"{here} is not a node of this allocation. Use cluster/slurm.sbatch.")
        return cls(hosts, here)


def cores_of(text: str) -> list[int]:
    """Slurm writes 16, 16 and 8 as `16(x2),8`."""
    found = re.findall(r"(\d+)(?:\(x(\d+)\))?", text)
    return [int(cores) for cores, times in found for _ in range(int(times or 1))]


def own_address(peer: tuple[str, int] | None = None) -> str:
    """That by which this machine reaches `peer`, and otherwise that of its name. Ray would ask the
    kernel for a route to a public address."""
    if peer is not None:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            probe.connect(peer)  # which sends nothing
            return probe.getsockname()[0]
    return socket.gethostbyname(socket.gethostname())


def head_address(allocation: Allocation) -> str:
    """Some systems list a machine's own name under loopback, so the route to another node tells."""
    for other in allocation.hosts.keys() - {allocation.here}:
        with suppress(OSError):
            return own_address((other, 1))
    return own_address()


@contextmanager
def other_nodes(allocation: Allocation, head: str) -> Iterator[list[subprocess.Popen]]:
    """Each runs until this process closes its input, or dies."""
    with ExitStack() as stack:
        steps = []
        for host, cores in allocation.hosts.items():
            if host != allocation.here:
                place = f"--nodelist={host}", f"--cpus-per-task={cores}", "--export=ALL"
                node = sys.executable, "-m", __name__, head, str(cores)
                command = ["srun", "--nodes=1", "--ntasks=1", "--quiet", *place, *node]
                steps.append(subprocess.Popen(command, stdin=subprocess.PIPE))
                stack.callback(_wait, steps[-1])
        try:
            yield steps
        finally:
            for step in steps:
                assert step.stdin is not None
                with suppress(OSError):
                    step.stdin.close()


def _wait(step: subprocess.Popen) -> None:
    try:
        step.wait(_GRACE_SECONDS)
    except subprocess.TimeoutExpired:
        step.terminate()


def _serve(head: str, cores: str) -> None:
    """One node, with a folder and ports of its own. The guardian ends its processes alone."""
    host, _, port = head.rpartition(":")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    with private_home() as (home, variables):
        options = {
            "address": head,
            "node-ip-address": own_address((host, int(port))),
            "temp-dir": home,
            "num-cpus": cores,
            **dict.fromkeys(("num-gpus", *_FREE_PORTS), 0),
        }
        command = [sys.executable, "-m", "ray.scripts.scripts", "start", "--disable-usage-stats"]
        started = subprocess.run(
            command + [f"--{name}={value}" for name, value in options.items()],
            env={**os.environ, **variables},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        if started.returncode:
            sys.exit(f"Ray did not start on {socket.gethostname()}: {started.stderr[-500:]}")
        sys.stdin.read()


if __name__ == "__main__":
    _serve(*sys.argv[1:])
