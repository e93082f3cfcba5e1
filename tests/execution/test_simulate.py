"""Studies in one shared Ray: extending, refusing, and surviving faulty methods."""

import errno
import json
import os
import shutil
import signal
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

from dist_sim import InputError
from dist_sim.cli.main import main
from dist_sim.results import store
from dist_sim.results.manifest import read_manifest
from tests.surveys import (
    FAULTY,
    FRAME,
    ROOT,
    assert_same_results,
    stored,
    survey_frame,
    table_arguments,
)
from tests.surveys import small_study as study

FOREST = {"GRF": {"n_estimators": 40}}


pytestmark = pytest.mark.usefixtures("shared_ray", "without_report")


def faulty(**methods):
    sources = {name: {"source": f"{FAULTY}:{name}", **given} for name, given in methods.items()}
    return {"methods": ["SIM", *methods, "GRT"], "method": sources}


def test_an_extended_study_equals_one_run_at_once_and_computes_only_what_is_missing(tmp_path):
    first = study(tmp_path / "a", methods=["GRF", "SIM"], method=FOREST, trials=20).trials
    (model,) = (tmp_path / "a").glob("populations/*")
    written_at = model.stat().st_mtime_ns
    grid = {
        "variable_sets": ["ranked", "all"],
        "fractions": [0.2, 0.5],
        "method": FOREST,
        "trials": 40,
    }
    extended = study(tmp_path / "a", methods=["GCT", "SIM", "GRF"], **grid).trials
    assert_same_results(
        extended, study(tmp_path / "b", methods=["SIM", "GRF", "GCT"], **grid).trials
    )
    assert len(extended) == 2 * 2 * 3 * 40
    assert len(first.merge(extended, on=["method", "trial", "seconds"])) == len(first)
    assert model.stat().st_mtime_ns == written_at
    assert len(study(tmp_path / "a").trials) == 4
    assert_same_results(stored(tmp_path / "a"), extended)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1}, "seed was 0 and is now 1"),
        ({"frame": FRAME.assign(age=FRAME.age.where(FRAME.index != 7, 19))}, "the data differ"),
        ({"method": {"GRF": {"n_estimators": 41}}}, "method.GRF.n_estimators was 40 and is now 41"),
        ({"method": {}}, "method.GRF.n_estimators was 40 and is now 500"),
        ({"bootstrap": 5}, "bootstrap was 0"),
        ({"data": {"variable_sets": {"core": ["age"]}}}, "ranked is built on another core"),
    ],
)
def test_changed_settings_never_merge_with_stored_rows(tmp_path, change, message):
    settings = {"methods": "GRF", "method": FOREST, "variable_sets": "ranked"}
    study(tmp_path, **settings)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*") if path.name != ".lock"}
    with pytest.raises(InputError, match=f"{message}.*output=<new folder>"):
        study(tmp_path, **{**settings, **change})
    assert all(path.read_bytes() == content for path, content in before.items())


def test_without_output_a_study_finds_its_folder_again(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def folder(**settings):
        return study(None, methods=["SIM", *settings], method=settings).output

    first = folder()
    assert folder(GRF={"n_estimators": 5, "max_features": 1}) == first
    second = folder(GRF={"n_estimators": 5, "max_features": 1.0})
    assert second != first
    assert folder(GRF={"n_estimators": 5, "max_features": 1.0}, GRT={}) == second


def test_a_method_that_workers_cannot_load_is_tried_again(tmp_path):
    file, marker = tmp_path / "mine.py", tmp_path / "installed"
    guard = (
        f"if os.getpid() != {os.getpid()} and not os.path.exists({str(marker)!r}): import absent"
    )
    file.write_text(f"import os\n{guard}\ndef mine(X, y):\n    return 1\n")
    settings = {"methods": "MINE", "method": {"MINE": {"source": f"{file}:mine"}}}
    assert study(tmp_path / "out", **settings).trials.message.str.contains("'absent'").all()
    marker.touch()
    assert study(tmp_path / "out", **settings).summary.n_ok.tolist() == [4]


def test_an_edited_method_is_a_different_method(tmp_path):
    file = tmp_path / "mine.py"
    file.write_text("def mine(X, y):\n    return 1\n")
    settings = {"methods": "MINE", "method": {"MINE": {"source": f"{file}:mine"}}}
    assert set(study(tmp_path / "out", **settings).trials.estimate) == {1}
    file.write_text("def mine(X, y):\n    return 2\n")
    with pytest.raises(InputError, match=r"method\.MINE\.source has changed.*redo=\[MINE\]"):
        study(tmp_path / "out", **settings)


def test_methods_that_raise_hang_or_die_become_rows_and_spare_the_others(tmp_path):
    methods = faulty(raises={}, not_a_number={}, crashes={}, sleeps={"seconds": 600}, spins={})
    with pytest.warns(UserWarning, match="a process of its own"):
        result = study(tmp_path / "a", trials=2, time_limit=2, **methods)
    rows = result.trials.groupby("method").agg(set)
    for name, cause, message in [
        ("raises", "method", "ZeroDivisionError: on purpose"),
        ("not_a_number", "method", "not a finite estimate"),
        ("crashes", "crash", "signal 11"),
        ("sleeps", "timeout", "time limit of 2 s"),
        ("spins", "timeout", "time limit of 2 s"),
    ]:
        assert (rows.status[name], rows.cause[name]) == ({"failed"}, {cause})
        assert all(message in text for text in rows.message[name])
    healthy = study(tmp_path / "b", trials=2, methods=["SIM", "GRT"]).trials
    assert_same_results(result.trials.query("status == 'ok'"), healthy)
    assert result.summary.n_failed.tolist() == [0, 2, 2, 2, 2, 2, 0]
    assert study(tmp_path / "a", trials=2, time_limit=2, **methods).trials.equals(result.trials)


def test_a_higher_time_limit_runs_the_timed_out_rows_again(tmp_path):
    settings = {**faulty(sleeps={"seconds": 1}), "methods": "sleeps", "trials": 1}
    with pytest.warns(UserWarning, match="time limit"):
        assert study(tmp_path, time_limit=0.3, **settings).trials.cause.tolist() == ["timeout"]
    assert study(tmp_path, time_limit=60, **settings).trials.status.tolist() == ["ok"]


def test_a_dead_worker_is_retried(tmp_path):
    trials = study(tmp_path / "out", **faulty(dies_once={"marker": str(tmp_path / "died")})).trials
    assert (tmp_path / "died").exists()
    assert trials.status.tolist() == ["ok"] * 12


def test_a_resume_retries_infrastructure_failures(tmp_path):
    (tmp_path / "broken").touch()
    settings = faulty(kills_its_worker={"while_exists": str(tmp_path / "broken")})
    settings |= {"methods": "kills_its_worker", "trials": 1}
    assert study(tmp_path / "out", **settings).trials.cause.tolist() == ["infrastructure"]
    (tmp_path / "broken").unlink()
    study(tmp_path / "out", **settings)
    assert stored(tmp_path / "out").status.tolist() == ["ok"]


def test_a_kill_for_memory_and_a_full_disk_are_not_the_methods_fault(tmp_path):
    (tmp_path / "short").touch()
    settings = faulty(is_killed={"while_exists": str(tmp_path / "short")}, fills_the_disk={})
    with pytest.warns(UserWarning, match="lack of memory.*a process of its own"):
        causes = study(tmp_path / "out", trials=1, **settings).trials.cause
    assert causes.tolist() == ["", "infrastructure", "infrastructure", ""]
    (tmp_path / "short").unlink()
    assert study(tmp_path / "out", trials=1, **settings).summary.n_ok.tolist() == [1, 1, 0, 1]


def test_a_study_is_finished_once_each_interrupted_command_is(tmp_path, monkeypatch):
    def is_complete_after(interrupted=False, **settings):
        with monkeypatch.context() as patch, ExitStack() as stack:
            if interrupted:  # a job in the background starts with Ctrl-C ignored
                usual = signal.signal(signal.SIGINT, signal.default_int_handler)
                stack.callback(signal.signal, signal.SIGINT, usual)
                patch.setattr(store.Store, "add", lambda *_: signal.raise_signal(signal.SIGINT))
                stack.enter_context(pytest.raises(KeyboardInterrupt))
            study(tmp_path, **settings)
        return read_manifest(tmp_path)["complete"]

    assert is_complete_after(methods=["SIM", "FULL"])
    assert not is_complete_after(interrupted=True, methods="GRT", trials=30)
    assert not is_complete_after(methods=["SIM", "FULL"])
    assert not is_complete_after(methods="GRT", trials=10)
    assert is_complete_after(methods="GRT", trials=30)


def test_a_skipped_cell_shows_as_skipped_and_can_be_switched_on(tmp_path):
    summary = study(tmp_path, methods=["SIM", "MICE"], skip=[{"method": "MICE"}]).summary
    assert summary[["n_ok", "n_failed", "n_skipped"]].to_numpy().tolist() == [[4, 0, 0], [0, 0, 4]]
    assert study(tmp_path, methods=["SIM", "MICE"], skip=[]).summary.n_ok.tolist() == [4, 4]


def test_each_cell_stops_at_the_precision(tmp_path):
    precision = {"bias_mcse": 0.04, "min_trials": 10, "max_trials": 300, "check_every": 10}
    summary = study(tmp_path, fractions=[0.2, 0.9], precision=precision).summary
    assert (summary.bias_cv_mcse <= 0.04).all()
    assert (summary.bias_mcse > 0.1).all()
    assert 300 > summary.n_ok[0] > summary.n_ok[1]
    assert (summary.n_ok % 10 == 0).all()


def test_tree_tasks_change_no_bit(tmp_path):
    settings = {
        "methods": ["GRF", "DRF", "GMICE", "GRT"],
        "method": FOREST,
        "bootstrap": 4,
        "trials": 2,
    }
    on, off = (
        study(tmp_path / str(x), ray={"tree_tasks": x}, **settings).trials for x in (True, False)
    )
    assert on.std_error.notna().all()
    assert_same_results(on, off)


def test_a_full_disk_keeps_what_was_saved(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    arguments = [*table_arguments(tmp_path), "methods=[SIM]", "output=out"]
    assert main([*arguments, "trials=3"]) == 0
    before = stored("out")

    def full(path, content):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(path))

    with monkeypatch.context() as patch:
        patch.setattr(store, "write_bytes", full)
        assert main([*arguments, "trials=6"]) == 1
    assert "The disk is full: free some space" in capsys.readouterr().err
    assert stored("out").equals(before)
    assert main([*arguments, "trials=6"]) == 0
    assert len(stored("out")) == 12


def test_workers_have_the_users_home(tmp_path):
    trials = study(tmp_path, **faulty(home_is={"folder": os.environ["HOME"]})).trials
    assert set(trials.query("method == 'home_is'").estimate) == {1}


def released_command():
    return Path("command.txt").read_text().split()


@pytest.mark.filterwarnings("ignore:The stored rows came from other versions")
def test_a_stored_run_of_format_1_can_be_extended(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(ROOT / "tests/results/format_1", tmp_path / "copy"))
    before = stored("run")
    assert main([*released_command(), "trials=4"]) == 0
    after = stored("run")
    assert after[before.columns].query("trial < 3").reset_index(drop=True).equals(before)
    assert len(after) == len(before) * 4 // 3
    assert "goes on with its own settings: population=paper" in capsys.readouterr().out
    assert "bias_without_recipe" in read_manifest(Path("run"))["populations"]["all"]
    assert main([*released_command(), "population=forest"]) == 2


@pytest.mark.filterwarnings("ignore:The stored rows came from other versions")
def test_a_stored_population_gives_a_releases_further_rows_to_the_bit(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "tests/results/format_1", tmp_path / "copy"))
    assert main([*released_command(), "methods=[SIM]", "trials=5"]) == 0
    rows = stored("run").query("trial > 2")  # against what release 7240f67 adds with this command
    assert rows.truth.tolist() == [120.18109184869964, 119.7363727885147]
    assert rows.estimate.tolist() == [112.76949874028749, 108.63365719425734]
    assert rows.std_error.tolist() == [5.69398039287587, 8.408042728985237]


@pytest.mark.filterwarnings("ignore:The stored rows came from other versions")
def test_without_output_a_command_finds_the_study_that_the_first_release_began(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(shutil.copytree(ROOT / "tests/results/format_1", tmp_path / "copy"))
    Path("runs").mkdir()
    folder = Path(shutil.move("run", "runs/survey-quick-0123abcd"))
    assert main([*released_command(), "output=null", "trials=4"]) == 0
    assert (list(Path("runs").iterdir()), stored(folder).trial.max()) == ([folder], 3)
    assert main([*released_command(), "output=null", "population=linear", "trials=1"]) == 0
    assert len(list(Path("runs").iterdir())) == 2


@pytest.mark.filterwarnings("error:income has no missing")
def test_a_complete_table_is_simulated_only_on_request_and_hides_its_probabilities(tmp_path):
    frame = FRAME.assign(income=survey_frame()[1], chance=np.linspace(0.2, 1, len(FRAME)))
    with (
        pytest.warns(UserWarning, match="no missing value"),
        pytest.raises(InputError, match=r"no missing value.*population=complete"),
    ):
        study(tmp_path, frame)
    population = {"kind": "complete", "response_probability": "chance", "n_estimators": 20}
    with pytest.raises(InputError, match="Remove those rows"):
        study(tmp_path, frame.assign(income=FRAME.income), population=population)
    result = study(tmp_path, frame, population=population, variable_sets=["all", "ranked"])
    assert result.trials.truth.to_numpy() == pytest.approx(frame.income.mean())
    assert read_manifest(tmp_path)["variable_sets"]["all"] == ["age", "REGION", "rooms"]
    with pytest.raises(InputError, match="the data differ"):
        study(tmp_path, frame.assign(chance=0.5), population=population)


def test_a_study_with_the_first_releases_defaults_goes_on_with_them(tmp_path):
    """As that release would have stored it, and with strata, which were no predictors then."""
    frame, methods = FRAME.assign(s=FRAME.index % 3), ["GRT", "GMICE", "DRF", "TREE"]
    old = {
        "GRT": {"avoid_root": False},
        "TREE": {"source": "GCT", "avoid_root": False},
        "GMICE": {"resample_donors": False, "max_samples": None, "exact_quartiles": True},
        "DRF": {"guide_leaves": True, "max_weight_ratio": 3.0},
    }
    old["DRF"] |= {"max_samples": None, "exact_quartiles": True, "cluster_effects": False}
    released = {"method": old, "data": {"design_predictors": False}, "methods": methods}
    released |= {"population": {"kind": "paper", "n_estimators": 20}, "strata": "s"}
    expected = study(tmp_path / "whole", frame, trials=3, **released).trials
    study(tmp_path / "old", frame, trials=2, **released)
    for path in (tmp_path / "old").rglob("manifest.json"):
        manifest = json.loads(path.read_text()) | {"format_version": 1}
        for settings in (
            *manifest["config"]["method"].values(),
            *manifest["method_arguments"].values(),
        ):
            for key in "avoid_root", "resample_donors", "guide_leaves", "prune_by":
                settings.pop(key, None)
            for key in "max_samples", "exact_quartiles", "weighted_splits", "cluster_effects":
                settings.pop(key, None)
        del manifest["config"]["data"]["design_predictors"], manifest["first_format"]
        path.write_text(json.dumps(manifest))
    with pytest.warns(
        UserWarning, match="own settings: population=paper.*GMICE.resample_donors=false"
    ):
        found = study(
            tmp_path / "old",
            frame,
            trials=3,
            methods=methods,
            strata="s",
            method={"TREE": {"source": "GCT"}},
        )
    assert_same_results(found.trials, expected)
