"""`cluster/ssh.yaml` on the hosts of `tools/test-hosts`, among the reference files."""

import os
import signal
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"Nothing happened in {seconds} seconds."
        time.sleep(0.5)
    return found


@dataclass
class Hosts:
    """They are numbered from 1, and host 1 is the head. `folder` is the launcher's home."""

    folder: Path

    def __post_init__(self):
        self.addresses, self.file = os.environ["TEST_HOSTS"].split(), self.folder / "ssh.yaml"
        self.user, self.key = os.environ["TEST_HOSTS_USER"], os.environ["TEST_HOSTS_KEY"]

    def launch(self):
        """With the placeholders filled, and without `ray stop`, which ends processes by name."""
        config = yaml.safe_load((ROOT / "cluster/ssh.yaml").read_text())
        config["provider"] |= {"head_ip": self.addresses[0], "worker_ips": self.addresses[1:]}
        config["auth"] = {"ssh_user": self.user, "ssh_private_key": self.key}
        config["file_mounts"]["~/dist_sim/wheels"] = os.environ["TEST_HOSTS_WHEELS"]
        for commands in "head_start_ray_commands", "worker_start_ray_commands":
            config[commands].remove("ray stop")
        self.file.write_text(yaml.safe_dump(config))
        assert "ray stop" not in self.file.read_text()
        self.ray("up", "--yes")
        count = "import ray; ray.init('auto'); print('nodes', sum(x['Alive'] for x in ray.nodes()))"
        wait_for(lambda: f"nodes {len(self.addresses)}" in self.on(1, f'python -c "{count}"'))
        return self

    def start_ray(self, verb, *arguments):
        """A command of the launcher."""
        environment = {**os.environ, "HOME": str(self.folder), "RAY_TMPDIR": str(self.folder)}
        environment["RAY_USAGE_STATS_ENABLED"] = "0"
        command = [Path(sys.executable).with_name("ray"), verb, self.file, *arguments]
        return _start(command, cwd=ROOT, env=environment)

    def ray(self, verb, *arguments):
        return output_of(self.start_ray(verb, *arguments))

    def start_on(self, host, command):
        options = "-q", "-oStrictHostKeyChecking=no", "-oUserKnownHostsFile=/dev/null"
        login = f"{self.user}@{self.addresses[host - 1]}"
        return _start(["ssh", *options, "-i", self.key, login, command])

    def on(self, host, command):
        return output_of(self.start_on(host, command))

    def home(self, host):
        return Path(os.environ["TEST_HOSTS_DIR"], str(host), "home")

    def pull_plug(self, host):
        """Its cable goes first, so that no other host hears of its end."""
        subprocess.run(["ip", "link", "set", f"port{host}", "down"], check=True)
        os.kill(int(self.home(host).with_name("pid").read_text()), signal.SIGKILL)


def _start(command, **options):
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    return subprocess.Popen(command, text=True, **streams, **options)


def output_of(process):
    output = process.communicate(timeout=300)[0]
    assert process.returncode == 0, output[-5000:]
    return output
