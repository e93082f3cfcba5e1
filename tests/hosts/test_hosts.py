"""The commands of docs/cluster.md on three hosts. .ci/run shows how to run this file."""

import json
import os
import re
from pathlib import Path

import pytest

from dist_sim.cli.main import main
from dist_sim.results.manifest import read_manifest
from dist_sim.results.store import Store
from tests.hosts.launch import ROOT, Hosts, output_of, wait_for
from tests.surveys import assert_same_results, stored

GENERATOR = """
import os
import time
import numpy as np
import pandas as pd
from neighbour import curve

def make(rng, n):
    x = rng.normal(size=n)
    complete = pd.DataFrame({"x": x, "y": curve(x) + rng.normal(size=n)})
    return complete, complete.assign(y=complete.y.where(x + rng.normal(size=n) < 1))

def patient(X, y):
    time.sleep(os.path.exists(os.path.expanduser("~/slow")))
    return float(np.nanmean(y))
"""
FILES = {"generator.py": GENERATOR, "neighbour.py": "def curve(x):\n    return x**3\n"}
STUDY = (
    "data=generator data.source=code/generator.py:make data.target=y data.truth={mean:0} "
    "method.SLOW.source=code/generator.py:patient methods=[SIM,GRF,SLOW] "
    "method.GRF.n_estimators=20 sizes=[200] trials=150"
)
SLURM = """
ClusterName=test
SlurmctldHost=host1
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/none
CredType=cred/none
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SlurmdParameters=config_overrides
StateSaveLocation=/tmp/slurm
SlurmdSpoolDir=/tmp/slurm
SlurmctldPidFile=/tmp/slurm/controller.pid
SlurmdPidFile=/tmp/slurm/node.pid
NodeName=host[1-2] CPUs=1
PartitionName=all Nodes=ALL Default=YES State=UP
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    (code := tmp_path_factory.mktemp("launcher") / "code").mkdir()
    for name, text in FILES.items():
        (code / name).write_text(text)
    return code.parent


@pytest.fixture(scope="module")
def hosts(folder):
    if "TEST_HOSTS" not in os.environ:
        pytest.skip("these tests run inside tools/test-hosts of the reference files")
    hosts = Hosts(folder).launch()
    hosts.ray("rsync-up", f"{folder}/code/", "~/code/")
    return hosts


@pytest.fixture(scope="module")
def local(folder):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        assert main([*STUDY.split(), "output=local"]) == 0
    return stored(folder / "local")


@pytest.fixture
def slow(hosts):
    """While its host has this file, a trial takes a second, so that a test can step in."""
    files = [hosts.home(x) / "slow" for x in (1, 2, 3)]
    for file in files:
        file.touch()
    yield files
    hurry(files)


def hurry(files):
    for file in files:
        file.unlink(missing_ok=True)


def nodes_in(study):
    manifest = read_manifest(study)
    return set(Store(study, pytest.fail).read(manifest).node) if manifest else set()


def test_a_ray_job_joins_its_cluster_and_keeps_its_results(hosts, local):
    variables = json.dumps({"env_vars": {"OMP_NUM_THREADS": "2"}})
    submit = f"ray job submit --working-dir job --runtime-env-json '{variables}'"
    output = hosts.on(
        1, f"mkdir job && cp -r code job && {submit} -- python -m dist_sim {STUDY} output=study"
    )
    assert "The cluster has 3 nodes" in output
    assert f"/home/{hosts.user}/dist_sim_results/study/report.html" in output
    assert_same_results(stored(hosts.home(1) / "dist_sim_results/study"), local)
    alone = f"{submit} -- python -m dist_sim {STUDY} trials=8 output=alone ray=local"
    assert "The cluster has" not in hosts.on(1, alone)
    assert_same_results(stored(hosts.home(1) / "dist_sim_results/alone"), local.query("trial < 8"))
    # The head compiled, and the workers have its very files.
    kernels = [
        {x.name: x.read_bytes() for x in hosts.home(host).rglob("kernels/**/*.nbc")}
        for host in (1, 2, 3)
    ]
    assert len(kernels[1]) > 5
    assert kernels[1].items() == kernels[2].items() <= kernels[0].items()


def test_a_node_that_differs_or_lacks_a_package_is_named_and_fails_no_trial(hosts):
    sites = {x: next(hosts.home(x).glob("dist_sim/venv/lib/*/site-packages")) for x in (1, 2)}
    (sites[1] / "only_on_the_head.py").write_text("VALUE = 1.0")
    (added := sites[2] / "dist_sim/added.py").touch()
    code = "def mean(X, y):\n    import only_on_the_head\n    return only_on_the_head.VALUE"
    (hosts.home(1) / "needs.py").write_text(code)
    method = "methods=[OWN] method.OWN.source=needs.py:mean"
    output = hosts.on(1, f"python -m dist_sim ray=cluster {STUDY} {method} output=differs")
    added.unlink()
    assert re.search(r"host2 .* gets no work: dist_sim's source is", output)
    assert re.search(r"host3 .* gets no work: OWN fails there.*only_on_the_head", output)
    rows = stored(hosts.home(1) / "differs")
    assert set(rows.query("method == 'OWN'").status) == {"ok"}
    assert rows.node.nunique() == 1


def test_a_slurm_job_saves_at_its_signal_and_the_same_submission_goes_on(hosts, local, slow):
    slurm = f"export SLURM_CONF=/home/{hosts.user}/slurm.conf PATH=$PATH:/usr/sbin;"
    for host in 1, 2:
        (hosts.home(host) / "slurm.conf").write_text(SLURM.format(user=hosts.user))
        hosts.on(host, f"{slurm} mkdir /tmp/slurm && {'slurmctld && ' * (host == 1)} slurmd")
    (hosts.home(1) / "slurm.sbatch").write_text((ROOT / "cluster/slurm.sbatch").read_text())
    processes = "ps -e -o pid,comm | grep 'raylet\\|gcs_server'; ls -d /tmp/dist_sim-*; true"
    before = [hosts.on(host, processes) for host in (1, 2)]
    submit = f"{slurm} sbatch --wait slurm.sbatch {STUDY} output=batch"
    job, study = hosts.start_on(1, submit), hosts.home(1) / "batch"
    wait_for(lambda: job.poll() is not None or len(nodes_in(study)) == 2)
    hosts.on(1, f"{slurm} scancel --batch --signal=TERM 1")
    job.communicate(timeout=60)
    log = (hosts.home(1) / "slurm-1.out").read_text()
    assert "The cluster has 2 nodes and 2 cores." in log
    assert 0 < len(stored(study)) < len(local), log
    hurry(slow)
    hosts.on(1, submit)
    assert "Continuing from" in (hosts.home(1) / "slurm-2.out").read_text()
    assert_same_results(stored(study), local)
    # The launcher's Ray on the same hosts lives on, and nothing of the job's is left.
    wait_for(lambda: [hosts.on(host, processes) for host in (1, 2)] == before, 20)


def test_a_study_that_loses_a_worker_is_fetched_and_equals_a_local_one(hosts, local, slow, folder):
    run = hosts.start_ray("exec", f"python -m dist_sim ray=cluster {STUDY} output=study")
    wait_for(lambda: run.poll() is not None or len(nodes_in(hosts.home(1) / "study")) == 3)
    hosts.pull_plug(3)
    hurry(slow)
    assert re.findall(r"The cluster has (\d) nodes", output_of(run)) == ["3", "2"]
    (fetched := folder / "fetched").mkdir()
    hosts.ray("rsync-down", "~/study/", f"{fetched}/")
    assert main(["task=summarize", f"output={fetched}"]) == 0
    assert_same_results(stored(fetched), local)
    assert re.search(r"Trials run again\D+[1-9]", Path(fetched, "report.html").read_text())
