"""The launcher files, put through Ray's own config code and schedulers. Nothing is launched."""

import json
import re
import shutil
import subprocess
import tomllib
from importlib import metadata, resources
from pathlib import Path

import pytest
import yaml
from hatchling.builders.wheel import WheelBuilder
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


def launched_by_version_1(config, n_waiting):
    from ray.autoscaler._private.local.node_provider import LocalNodeProvider
    from ray.autoscaler._private.node_provider_availability_tracker import NodeAvailabilitySummary
    from ray.autoscaler._private.resource_demand_scheduler import ResourceDemandScheduler

    provider = LocalNodeProvider(config["provider"], "test")  # it only keeps a list, in a file
    kind = config["head_node_type"]
    provider.create_node({}, {"ray-node-type": "head", "ray-user-node-type": kind}, 1)
    (head,) = provider.non_terminated_nodes({})
    provider.internal_ip = str  # the real one would look the name up
    scheduler = ResourceDemandScheduler(
        provider, config["available_node_types"], config["max_workers"], kind, 1
    )
    waiting, known = [{"CPU": 1}] * n_waiting, NodeAvailabilitySummary({})
    launches, _ = scheduler.get_nodes_to_launch(
        [head], {}, waiting, {head: {}}, [], {head: {"CPU": 4}}, [], known
    )
    return sum(launches.values())


def launched_by_version_2(config, n_waiting):
    from ray.autoscaler.v2.instance_manager.config import AutoscalingConfig
    from ray.autoscaler.v2.scheduler import ResourceDemandScheduler, SchedulingRequest
    from ray.autoscaler.v2.utils import ResourceRequestUtil

    read = AutoscalingConfig(config, skip_content_hash=True)
    kinds = read.get_node_type_configs()
    kinds[read.get_head_node_type()].max_worker_nodes -= 1  # the head is there, and busy
    waiting = ResourceRequestUtil.group_by_count([ResourceRequestUtil.make({"CPU": 1})] * n_waiting)
    request = SchedulingRequest(True, kinds, read.get_max_num_nodes(), resource_requests=waiting)
    return sum(launch.count for launch in ResourceDemandScheduler().schedule(request).to_launch)


@pytest.mark.parametrize(
    ("name", "counts"), [("aws", [0, 1, 3]), ("gcp", [0, 1, 3]), ("ssh", [2, 2, 2])]
)
def test_the_autoscaler_that_the_head_runs_starts_workers(name, counts, tmp_path, monkeypatch):
    from ray.autoscaler._private.util import with_envs

    monkeypatch.setenv("RAY_TMPDIR", str(tmp_path))
    config, key = prepared(name), "RAY_enable_autoscaler_v2"
    start = with_envs(config["head_start_ray_commands"], {key: "1"})[-1]  # as the launcher does
    is_second = re.findall(rf"export {key}=(\d);", start)[-1] == "1"
    launched = launched_by_version_2 if is_second else launched_by_version_1
    found = []
    for n_waiting in 0, 6, 40:
        shutil.rmtree(tmp_path / "ray", ignore_errors=True)
        found.append(launched(config, n_waiting))
    assert found == counts


def test_on_a_mock_of_aws_ray_keeps_our_image_and_opens_no_port(tmp_path, monkeypatch):
    import boto3
    from moto import mock_aws
    from ray.autoscaler._private.aws import config as aws

    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setattr(aws.time, "sleep", lambda _: None)
    with mock_aws(config={"iam": {"load_aws_managed_policies": True}}):
        ec2 = boto3.client("ec2", region_name="us-east-1")
        group = ec2.create_security_group(GroupName="mine", Description="mine")["GroupId"]
        config = json.loads(json.dumps(prepared("aws")).replace("YOUR_SECURITY_GROUP", group))
        kinds = aws.bootstrap_aws(config)["available_node_types"].values()
        rules = [x["IpPermissions"] for x in ec2.describe_security_groups()["SecurityGroups"]]
    assert {x["node_config"]["ImageId"] for x in kinds} == {"YOUR_UBUNTU_22_04_IMAGE"}
    assert "0.0.0.0" not in str(rules)


def test_googles_description_of_its_api_accepts_the_machines():
    path = resources.files("googleapiclient") / "discovery_cache/documents/compute.v1.json"
    schemas = json.loads(path.read_bytes())["schemas"]

    def check(value, schema):
        schema = schemas.get(schema.get("$ref"), schema)
        assert {dict: "object", list: "array"}.get(type(value), "") in schema["type"]
        if isinstance(value, dict):
            for key, inner in value.items():
                check(inner, schema["properties"][key])
        elif isinstance(value, list):
            for inner in value:
                check(inner, schema["items"])
        else:
            assert value in schema.get("enum", [value])

    for kind in prepared("gcp")["available_node_types"].values():
        check(kind["node_config"], schemas["Instance"])


@pytest.mark.parametrize("name", ["aws", "gcp"])
def test_the_images_glibc_takes_the_wheel_of_every_dependency(name):
    pending, needs = ["dist_sim"], {}
    while pending:
        if (package := pending.pop()) not in needs:
            found = metadata.distribution(package)
            tags = re.findall(r"manylinux_2_(\d+)", found.read_text("WHEEL") or "")
            needs[package] = min(map(int, tags), default=0)
            wanted = map(Requirement, found.requires or [])
            extra = {"extra": "default" if package == "ray" else ""}
            pending += [x.name for x in wanted if not x.marker or x.marker.evaluate(extra)]
    assert "pyarrow" in needs
    for kind in prepared(name)["available_node_types"].values():
        (year,) = re.findall(r"(?i)ubuntu[-_](\d\d)_?04", str(kind["node_config"]))
        assert max(needs.values()) <= {"18": 27, "20": 31, "22": 35, "24": 39}[year]


def test_the_mounted_files_alone_build_the_package(tmp_path):
    mounts = [prepared(name)["file_mounts"] for name in PROVIDER_KEYS]
    assert mounts[0] == mounts[1] == mounts[2]
    for place, source in mounts[0].items():
        copy = shutil.copytree if (ROOT / source).is_dir() else shutil.copy
        (tmp_path / place[2:]).parent.mkdir(parents=True, exist_ok=True)
        copy(ROOT / source, tmp_path / place[2:])
    builder = WheelBuilder(str(tmp_path / "dist_sim/source"))
    files = [x.distribution_path for x in builder.recurse_included_files()]
    assert "dist_sim/conf/config.yaml" in files


def test_pinned_versions_are_ones_that_the_project_accepts():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    script = ROOT / "cluster" / "install.sh"
    pins = dict(re.findall(r"^(\w+)_VERSION=(\d+\.\d+\.\d+)$", script.read_text(), re.MULTILINE))
    (ray,) = (x for x in map(Requirement, project["dependencies"]) if x.name == "ray")
    assert pins["RAY"] in ray.specifier
    assert pins["PYTHON"] in SpecifierSet(project["requires-python"])
    if shutil.which("bash"):
        subprocess.run(["bash", "-n", script], check=True)
