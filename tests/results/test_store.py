import json
import shutil

import pandas as pd
import pyarrow as pa
import pytest

from dist_sim import InputError
from dist_sim.results.formats import FORMAT_VERSION
from dist_sim.results.manifest import read_manifest
from dist_sim.results.rows import SCHEMA, with_all_columns
from dist_sim.results.store import Store
from dist_sim.study.controls import COLUMNS
from tests.surveys import ROOT, stored

# The columns that format 1 lacks.
ADDED = [*COLUMNS, "statistic", "domain", "term", "truth_std_error", "warnings", "revision"]


@pytest.fixture
def folder(tmp_path):
    """A run as the first release stored it. Every later release must open it whole."""
    return shutil.copytree(ROOT / "tests/results/format_1/run", tmp_path / "run")


def add_part(folder, rows):
    store = Store(folder, pytest.fail)
    with store.writing():
        store.add(pa.Table.from_pandas(rows, pa.schema(list(SCHEMA)[: rows.shape[1]])))
        store.flush()
    return max(folder.glob("parts/*.arrow"))


def test_format_1_opens_whole(folder):
    store, manifest = Store(folder, pytest.fail), read_manifest(folder)
    assert (manifest["first_format"], manifest["basis"]["population"]["kind"]) == (1, "paper")
    trials = store.read(manifest)
    pd.testing.assert_frame_equal(with_all_columns(trials).drop(columns=ADDED), stored(folder))
    assert trials.status.value_counts().to_dict() == {"ok": 9, "failed": 3, "skipped": 3}
    assert len(store.load_population("all").fitted) == manifest["data"]["n_rows"]


def test_a_later_row_replaces_an_earlier_one(folder):
    rows = stored(folder)
    add_part(folder, rows[:1].assign(estimate=-1.0))
    trials = Store(folder, pytest.fail).read(read_manifest(folder))
    assert trials.estimate[0] == -1
    assert with_all_columns(trials).drop(columns=ADDED)[1:].equals(rows[1:])


@pytest.mark.parametrize(
    "damage", [lambda x: x[:200], lambda x: b"", lambda x: x[:900] + b"\xaa" + x[901:]]
)
def test_a_damaged_part_is_named_and_the_rest_is_kept(folder, damage):
    rows, warnings = stored(folder), []
    damaged = add_part(folder, rows.query("trial == 0").assign(trial=3))
    add_part(folder, rows.query("trial == 0").assign(trial=4))
    damaged.write_bytes(damage(damaged.read_bytes()))
    store = Store(folder, warnings.append)
    with store.writing():
        assert set(store.consolidate(read_manifest(folder)).trial) == {0, 1, 2, 4}
    assert [damaged.name in warning for warning in warnings] == [True]
    assert damaged.with_suffix(".damaged").exists()


@pytest.mark.parametrize("pattern", ["trials.arrow", "parts/*.arrow", "manifest.json"])
def test_any_one_file_of_a_finished_study_can_be_lost(folder, pattern):
    rows = stored(folder)
    (path,) = folder.glob(pattern)
    path.write_bytes(b"{")
    store = Store(folder, lambda _: None)
    with store.writing():
        store.consolidate(read_manifest(folder))
    assert stored(folder).drop(columns=ADDED).equals(rows)


def test_a_newer_format_and_a_foreign_folder_are_refused(folder):
    (folder / "manifest.json").write_text(json.dumps({"format_version": FORMAT_VERSION + 1}))
    with pytest.raises(InputError, match="Upgrade dist_sim"):
        read_manifest(folder)
    for path in folder.rglob("manifest.json"):
        path.unlink()
    with pytest.raises(InputError, match="cannot be identified"):
        read_manifest(folder)
