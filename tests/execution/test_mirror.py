"""mirror=: a folder, and a mock S3 server on loopback."""

import shutil
import socket
import threading
from pathlib import Path

import pytest
from moto.server import ThreadedMotoServer
from pyarrow import fs

from dist_sim import InputError
from dist_sim.cli.main import main
from dist_sim.results import mirror, remote, store
from dist_sim.results.manifest import read_manifest
from tests.surveys import ROOT, assert_same_results, small_study, stored, table_arguments

pytestmark = pytest.mark.usefixtures("shared_ray", "without_report")
SECRET = "not-a-real-secret"


@pytest.fixture(autouse=True)
def _in_a_folder_and_off_the_network(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")


def s3_url(port):
    options = f"scheme=http&endpoint_override=127.0.0.1:{port}&region=us-east-1"
    return f"s3://tester:{SECRET}@bucket/study?{options}"


@pytest.fixture(params=["folder", "s3"])
def url(request, tmp_path):
    if request.param == "folder":
        yield str(tmp_path / "mirror")
        return
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    url = s3_url(server.get_host_and_port()[1])
    fs.FileSystem.from_uri(f"{url}&allow_bucket_creation=true")[0].create_dir("bucket")
    yield url
    server.stop()


def parts_at(url):
    return sorted(x for x in remote.Remote(url).sizes(["parts"]) if x.endswith(".arrow"))


def test_a_study_whose_folder_is_deleted_halfway_goes_on_from_its_mirror(url, monkeypatch):
    settings = {"methods": ["SIM", "GRT"], "trials": 60, "mirror": url, "ray": {"batch_size": 1}}
    add, added, saved = store.Store.add, [], []

    def add_and_delete(self, rows):
        add(self, rows)
        added.extend(rows["trial"])
        if len(added) >= 40 and not saved:
            self.flush()
            saved.append(self.read(read_manifest(self.folder)))
            while len(parts_at(url)) < len(self._parts()):
                threading.Event().wait(0.05)
            shutil.rmtree("out")
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(store.Store, "add", add_and_delete)
        with pytest.raises(InputError, match="deleted during the run"):
            small_study("out", **settings)
    shutil.rmtree("out")
    trials = small_study("out", **settings).trials
    assert_same_results(trials, small_study("whole", **settings | {"mirror": None}).trials)
    assert len(saved[0].merge(trials, on=["method", "trial", "seconds"])) == len(saved[0]) == 40
    assert parts_at(url) == [f"parts/{x.name}" for x in Path("out/parts").glob("*.arrow")]
    assert main(["task=summarize", "output=elsewhere", f"mirror={url}"]) == 0
    assert stored("elsewhere").equals(stored("out"))
    assert read_manifest(Path("elsewhere"))["complete"]
    assert not any(SECRET.encode() in x.read_bytes() for x in Path("out").rglob("*.*"))


def test_a_mirror_out_of_reach_is_one_warning_and_catches_up_later(tmp_path):
    (tmp_path / "drive").touch()
    with pytest.warns(UserWarning, match="out of reach") as warned:
        assert small_study("out", mirror="drive/study").summary.n_ok.tolist() == [4]
    assert len(warned) == 1
    (tmp_path / "drive").unlink()
    small_study("out", mirror="drive/study")
    assert stored("drive/study").equals(stored("out"))


def test_a_server_that_never_answers_holds_nothing_up_and_shows_no_secret(monkeypatch):
    monkeypatch.setattr(remote, "_WAIT_SECONDS", 0.5)
    with (
        socket.create_server(("127.0.0.1", 0)) as silent,
        pytest.warns(UserWarning, match=r"mirror s3://bucket/study is out of reach \(no answer"),
    ):
        result = small_study("out", mirror=s3_url(silent.getsockname()[1]))
    assert result.summary.n_ok.tolist() == [4]


def test_another_studys_mirror_is_never_written_to(monkeypatch):
    small_study("a", mirror="copy")
    small_study("b", seed=1)
    before = {path: path.read_bytes() for path in Path("copy").rglob("*.*")}
    with pytest.raises(InputError, match="holds a different study: seed was 0"):
        small_study("b", seed=1, mirror="copy")
    monkeypatch.setattr(mirror.Mirror, "restore", lambda *_: 0)  # as if out of reach at the start
    with pytest.warns(UserWarning, match="Nothing is mirrored"):
        small_study("b", seed=1, trials=5, mirror="copy")
    assert {path: path.read_bytes() for path in Path("copy").rglob("*.*")} == before


def test_rows_that_only_the_mirror_has_are_kept(monkeypatch):
    small_study("a", methods="GRT", mirror="copy")
    with monkeypatch.context() as patch:
        patch.setattr(mirror.Mirror, "restore", lambda *_: 0)
        small_study("b", methods="SIM", mirror="copy")
    small_study("a", methods="GRT", mirror="copy")
    assert stored("a").method.value_counts().to_dict() == {"GRT": 4, "SIM": 4}


@pytest.mark.filterwarnings("ignore:The stored rows came from other versions")
def test_a_restored_study_of_the_first_release_keeps_its_settings(tmp_path):
    shutil.copytree(ROOT / "tests/results/format_1", tmp_path, dirs_exist_ok=True)
    command = Path("command.txt").read_text().split()
    assert main([*command, "output=new", "mirror=run", "trials=4"]) == 0
    assert read_manifest(Path("new"))["config"]["population"]["kind"] == "paper"
    assert stored("run").equals(stored("new"))


@pytest.mark.parametrize(
    ("arguments", "stores"),
    [
        ("-m seed=1,2 output=out", ["seed=1", "seed=2"]),
        ("task=advise output=out bootstrap=0", ["forest", "linear"]),
        ("", ["survey-quick-*"]),
    ],
)
def test_each_store_of_a_command_has_its_place_in_the_mirror(tmp_path, arguments, stores):
    small = ["methods=[SIM,REG]", "variable_sets=[all]", "trials=20", "mirror=copy"]
    assert main([*table_arguments(tmp_path), *small, *arguments.split()]) == 0
    assert all(len(list(tmp_path.glob(f"copy/{x}/trials.arrow"))) == 1 for x in stores)
    assert not any("mirror=" in x.read_text() for x in tmp_path.rglob("*.html"))
