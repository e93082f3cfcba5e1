"""A private Ray runs tasks without the services of a shared cluster."""

import os
import subprocess
import sys

import psutil
import pytest

from dist_sim.execution.session import Session
from dist_sim.execution.settings import RaySettings


def test_no_dashboard_or_monitor_starts_and_ray_is_left_as_it_was():
    with Session() as session:
        session.start(RaySettings(num_cpus=1))
        import ray
        from ray._private.node import Node

        assert ray.get(ray.remote(lambda: 7).remote()) == 7
        commands = " ".join(x for child in psutil.Process().children() for x in child.cmdline())
    assert "gcs_server" in commands
    assert "--minimal" in commands
    assert "dashboard.py" not in commands
    assert "monitor.py" not in commands
    assert Node.start_api_server.__name__ == "start_api_server"
    assert Node.kill_all_processes.__name__ == "kill_all_processes"


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="the system has no affinity")
def test_ray_gets_the_cores_of_the_process_and_its_own_switch_back():
    """In a new process, so that the session is the first to import Ray."""
    program = """if True:
        import os
        from dist_sim.execution.session import Session
        from dist_sim.execution.settings import RaySettings

        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
        with Session() as session:
            session.start(RaySettings())
            import ray
            from ray._private import ray_constants

            print(ray.cluster_resources()["CPU"], ray_constants.ENABLE_RAY_CLUSTER)
        print(ray_constants.ENABLE_RAY_CLUSTER)"""
    environment = {**os.environ, "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "1"}
    printed = subprocess.check_output([sys.executable, "-c", program], env=environment, text=True)
    assert printed.split() == ["1.0", "False", "True"]
