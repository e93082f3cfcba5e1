"""A node that joins a study, and one that dies. Run it as .ci/run runs tests/hosts."""

import tempfile
import time
from argparse import Namespace
from pathlib import Path

import pandas as pd
from llvmlite import binding

from benchmarks.support.common import show
from dist_sim.results.manifest import read_manifest
from dist_sim.results.store import Store
from tests.hosts.launch import Hosts, wait_for

# All hosts share this machine's cores, so trials mostly sleep. The estimate is the time of day
# at which the sleep began, and so that at which any forest had ended.
_CODE = """
import time

def clock(X, y, seconds):
    now = time.time()
    time.sleep(seconds)
    return now
"""
_STUDY = (
    "python -m dist_sim ray=cluster variable_sets=[all] fractions=[0.1] trials=100000 "
    "population.n_estimators=20 method.GRF.n_estimators=20 method.CLOCK.source=clock.py:clock"
)
_PACE_SECONDS = 15


def _times(study: Path) -> dict[str, pd.Series]:
    """When each node's trials began to sleep."""
    if not (manifest := read_manifest(study)):
        return {}
    rows = Store(study, print).read(manifest).query("method == 'CLOCK'")
    return {node: own["estimate"] for node, own in rows.groupby("node", observed=True)}


def _start(hosts: Hosts, name: str, settings: str, n_nodes: int) -> tuple[Path, str]:
    """Returns the study's folder and its driver's process, once every node has run a trial."""
    driver = hosts.on(1, f"{_STUDY} {settings} output={name} &> {name}.log & echo $!")
    wait_for(lambda: len(_times(hosts.home(1) / name)) == n_nodes)
    return hosts.home(1) / name, driver.split()[-1]


def _dying(hosts: Hosts) -> None:
    study, driver = _start(hosts, "dying", "methods=[CLOCK] method.CLOCK.seconds=0.5", 3)
    time.sleep(_PACE_SECONDS + 5)
    hosts.pull_plug(3)
    death, log = time.time(), hosts.home(1) / "dying.log"
    wait_for(lambda: log.read_text().count("The cluster has") > 1)
    noticed = time.time() - death
    hosts.on(1, f"kill {driver}; tail --pid={driver} -f /dev/null")
    times = pd.concat([x for x in _times(study).values() if x.max() > death + 1]) - death
    before = times.between(-_PACE_SECONDS, 0).sum() / _PACE_SECONDS
    after = times.between(0, noticed).sum() / noticed
    pace = {"before": before, "until noticed": after, "ratio": after / before}
    show(f"The others' trials a second. Ray noticed in {noticed:.0f} s", pd.DataFrame([pace]))


def _joining(hosts: Hosts, study: Path, name: str, variables: str = "") -> float:
    known, start = set(_times(study)), time.time()
    join = f"ray start --address={hosts.addresses[0]}:6379 --num-cpus=2 --disable-usage-stats"
    ports = "--min-worker-port=0 --max-worker-port=0 --dashboard-agent-listen-port=0"
    hosts.on(2, f"RAY_AUTH_MODE=token NUMBA_CACHE_DIR=~/{name} {variables} {join} {ports}")
    (node,) = wait_for(lambda: set(_times(study)) - known)
    return _times(study)[node].min() - start


def run(_: Namespace) -> None:
    with tempfile.TemporaryDirectory() as folder:
        hosts = Hosts(Path(folder)).launch()
        (hosts.home(1) / "clock.py").write_text(_CODE)
        _dying(hosts)
        study, _driver = _start(hosts, "joining", "methods=[GRF,CLOCK] method.CLOCK.seconds=1", 2)
        # Its features in another order are the same processor to LLVM, and another one to us.
        features = ",".join(reversed(binding.get_host_cpu_features().flatten().split(",")))
        seconds = {
            "is sent the kernels": _joining(hosts, study, "sent"),
            "compiles": _joining(hosts, study, "compiled", f"NUMBA_CPU_FEATURES={features}"),
        }
        table = pd.Series(seconds).rename_axis("the node").reset_index(name="seconds")
        show("From `ray start` to the end of a new node's first forest", table)
