"""The launcher files, checked offline: against Ray's schema, and for what that lets through."""

import re
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet

ROOT = Path(__file__).parents[1]
PROVIDER_KEYS = {
    "aws": {"type", "region", "cache_stopped_nodes"},
    "gcp": {"type", "region", "availability_zone", "project_id", "cache_stopped_nodes"},
    "ssh": {"type", "head_ip", "worker_ips"},
}


def prepared(name):
    """The file with Ray's defaults filled in, as the launcher would use it."""
    from ray.autoscaler._private.util import prepare_config, validate_config

    config = prepare_config(yaml.safe_load((ROOT / "cluster" / f"{name}.yaml").read_text()))
    validate_config(config)
    return config


@pytest.mark.parametrize("name", PROVIDER_KEYS)
def test_every_node_installs_the_project_and_nothing_is_open_to_the_world(name):
    config = prepared(name)
    assert set(config["provider"]) == PROVIDER_KEYS[name]
    for role in "head", "worker":
        (command,) = config[f"{role}_setup_commands"]  # none of Ray's, which install a nightly
        assert f"install.sh {role}" in command
    assert all((ROOT / source).exists() for source in config["file_mounts"].values())
    assert "--dashboard-host=127.0.0.1" in config["head_start_ray_commands"][-1]
    assert "0.0.0.0" not in str(config)
    assert config.get("auth_mode", "token") == "token"
    assert config["max_workers"] > 0


@pytest.mark.parametrize("name", ["aws", "gcp"])
def test_cloud_workers_are_spot_and_scale_to_zero_but_the_head_is_not(name):
    config = prepared(name)
    head, worker = (config["available_node_types"][x] for x in ("head", "spot_worker"))
    assert "spot" in str(worker["node_config"]).lower()
    assert "spot" not in str(head["node_config"]).lower()
    assert worker["min_workers"] == 0 < worker["max_workers"]
    assert config["provider"]["cache_stopped_nodes"] is False


def test_pinned_versions_are_ones_that_the_project_accepts():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    script = ROOT / "cluster" / "install.sh"
    pins = dict(re.findall(r"^(\w+)_VERSION=(\d+\.\d+\.\d+)$", script.read_text(), re.MULTILINE))
    (ray,) = (x for x in map(Requirement, project["dependencies"]) if x.name == "ray")
    assert pins["RAY"] in ray.specifier
    assert pins["PYTHON"] in SpecifierSet(project["requires-python"])
    if shutil.which("bash"):
        subprocess.run(["bash", "-n", script], check=True)
