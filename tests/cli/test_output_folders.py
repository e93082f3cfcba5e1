"""A task's files belong to one run however it ends, and nobody else's file is lost."""

import errno
import itertools
import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest

from dist_sim import InputError, advise
from dist_sim.cli.main import main
from dist_sim.report.text import write_table
from dist_sim.support.atomic import write_bytes
from dist_sim.tasks import simulate
from dist_sim.tasks.display import Display
from dist_sim.tasks.folder import OutputFolder
from tests.surveys import FRAME

OUT = Path("out")
IMPUTE = "task=impute methods=[MICE] impute.hide=false"
FIRST = f"{IMPUTE} format=dta statistics=[mean] data.rules=mine.yaml"
OPTIONAL = {"pooled.csv", "exceptions.csv", "imputed.dta", "imputed.do", "tables/pooled.tex"}
TARGET = "data.target=income variable_sets=[all]"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    """Figures are not rendered, which is slow."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("dist_sim.report.figures.canvas.Canvas.render", lambda *_: b"")
    FRAME.to_csv("survey.csv", index=False)
    Path("mine.yaml").write_text("asked_if: {rooms: age > 21}\n")


def run(settings, path="survey.csv", output="out"):
    return main([*settings.split(), "data=table", f"data.path={path}", f"output={output}"])


def files(folder=OUT):
    """All but the record and the locks."""
    paths = (x for x in folder.rglob("*") if x.is_file() and not x.name.endswith(".lock"))
    return {x.relative_to(folder).as_posix(): x.read_bytes() for x in paths if x.name != ".written"}


def writing(task="impute"):
    return OutputFolder(OUT, task, (), [], Display()).writing()


@contextmanager
def disk_for_files_of(size):
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("has_record", [True, False])
def test_a_second_imputation_leaves_nothing_of_the_first(has_record):
    assert run(FIRST) == 0
    assert files().keys() >= OPTIONAL
    if not has_record:  # as version 1.2 left it
        (OUT / ".written").unlink()
    mine = {"notes.csv": b"1", "imputed.sav": b"2", "figures/hidden.png": b"3"}
    for name, content in mine.items():
        (OUT / name).write_bytes(content)
    assert run(IMPUTE) == run(IMPUTE, output="fresh") == 0
    assert files().keys() == files(Path("fresh")).keys() | mine.keys()
    assert files().items() >= mine.items()


@pytest.mark.parametrize("has_record", [True, False])
def test_an_edited_file_is_kept_and_named(has_record, capsys):
    assert run(FIRST) == 0
    if not has_record:
        (OUT / ".written").unlink()
    for name in "pooled.csv", "columns.csv":
        (OUT / name).write_bytes(b"edited")
        os.utime(OUT / name, ((later := (OUT / name).stat().st_mtime + 60), later))
    assert run(IMPUTE) == 0
    assert files()["pooled.csv"] == files()["columns.csv.bak"] == b"edited"
    said = capsys.readouterr().out
    assert "not from this run: pooled.csv." in said
    assert "kept as columns.csv.bak" in said


@pytest.mark.parametrize(
    ("first", "second", "stale"),
    [
        (
            f"task=adjust {TARGET} methods=[REG] format=csv",
            "methods=[SIM] format=dta",
            "adjusted.csv",
        ),
        (f"task=estimate {TARGET} methods=[SIM] by=REGION", "by=null", "figures/statistics.png"),
        (f"task=reweight {TARGET} methods=[LOGIT] format=csv", "format=sav", "reweighted.csv"),
        (f"task=tree {TARGET} methods=[RCT]", "methods=[RRT]", "figures/tree_RCT_all.svg"),
        ("task=rules data.rules=mine.yaml", "data.rules=null", "exceptions.csv"),
    ],
)
def test_every_task_removes_its_earlier_files(first, second, stale):
    assert run(first) == 0
    assert stale in files()
    assert run(f"{first} {second}") == 0
    assert stale not in files()


def test_another_tasks_files_stay_and_so_does_the_input(capsys):
    assert run(f"task=adjust {TARGET} methods=[SIM] format=csv") == 0
    assert run(f"task=estimate {TARGET} methods=[SIM]") == 0
    assert "not from this run: adjusted.csv." in capsys.readouterr().out
    data = files()["adjusted.csv"]
    rooms = "task=adjust data.target=rooms variable_sets=[all] methods=[LOGIT]"
    assert run(f"{rooms} format=dta", "out/adjusted.csv") == 0
    assert files()["adjusted.csv"] == data
    before = files()
    assert run(f"{rooms} format=csv", "out/adjusted.csv") == 2
    assert run(f"task=adjust {TARGET} methods=[LOGIT] by=nothing") == 2
    assert files() == before


def test_an_input_is_never_replaced_whatever_its_name():
    write_table(FRAME, path := OUT / "tables/any.csv")
    folder = OutputFolder(OUT, "impute", (), [path.absolute()], Display())
    with pytest.raises(InputError, match="would replace the data"), folder.writing():
        write_bytes(path, b"")
    assert len(path.read_text().splitlines()) == len(FRAME) + 1


def test_a_record_reaches_nothing_outside_its_folder():
    with writing():
        write_bytes(OUT / "a.csv", Path("survey.csv").read_bytes())
    record = OUT / ".written"
    record.write_text(record.read_text().replace("a.csv", "../survey.csv") + '["cut sho')
    with writing():
        write_bytes(OUT / "b.csv", b"")
    assert Path("survey.csv").exists()


@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space")])
def test_a_run_that_ends_at_any_step_leaves_the_files_of_one_run(fault, monkeypatch):
    def write(content, *names):
        with writing():
            for name in names:
                write_bytes(OUT / name, content)

    def failing(function):
        def call(*arguments, **keywords):
            if next(countdown) == 0:
                raise fault
            return function(*arguments, **keywords)

        return call

    seen = set()
    for step in range(25):
        write(b"old", "a.csv", "b.csv", "tables/c.csv", "report.html")
        assert list(files().values()) == [b"old"] * 4
        countdown = itertools.count(step, -1)
        with monkeypatch.context() as patch:
            for name in "replace", "unlink", "fsync":
                patch.setattr(os, name, failing(getattr(os, name)))
            try:
                write(b"new", "d.csv", "a.csv", "report.html")
                is_whole = True
            except type(fault):
                is_whole = False
        left = {content for name, content in files().items() if "unfinished" not in name}
        assert len(left) <= 1
        seen |= left
    assert is_whole
    assert seen == {b"old", b"new"}


@pytest.mark.parametrize("form", ["parquet", "csv", "dta", "sav"])
def test_a_full_disk_is_named_and_keeps_the_earlier_run(form, capsys):
    assert run(f"{IMPUTE} statistics=[mean]") == 0
    before = files()
    with disk_for_files_of(8000):
        assert run(f"{IMPUTE} format={form} seed=2") == 1
    said = capsys.readouterr().err
    assert f"imputed.{form}" in said
    assert "The disk is full" in said
    assert files() == before


def test_a_full_disk_leaves_no_empty_rules(capsys):
    with disk_for_files_of(0):
        assert run("task=rules") == 1
    assert "The disk is full" in capsys.readouterr().err
    assert files() == {}


def test_new_rows_are_never_left_beside_the_summary_of_the_old(monkeypatch):
    def full_disk(*_):
        raise OSError(errno.ENOSPC, "No space")

    with writing("simulate"):
        write_bytes(OUT / "summary.csv", b"old")
    monkeypatch.setattr(simulate, "write_outputs", full_disk)
    with pytest.raises(OSError, match="No space"):
        simulate.report_study(SimpleNamespace(inputs=[], display=Display()), OUT, None, None)
    assert files() == {}


def test_a_sweep_that_stops_leaves_no_earlier_combined_table():
    sweep = f"-m task=estimate {TARGET} methods=[SIM] seed=1,2"
    assert run(sweep) == 0
    assert "estimates.csv" in files()
    with OutputFolder(OUT / "seed=2", "estimate", (), [], Display()).writing():
        assert run(sweep) == 2
    assert "estimates.csv" not in files()


def test_a_second_run_is_refused_and_ctrl_c_frees_the_folder(capsys):
    """The first run is a process of its own, which waits with its second file half written."""
    assert run(FIRST) == 0
    program = f"""if True:
        import sys, time
        from pathlib import Path
        from dist_sim.cli import main
        from dist_sim.tasks import impute as task
        from dist_sim.support.atomic import replacing, write_bytes

        def impute(run):
            write_bytes(run.open_folder(Path("out")) / "columns.csv", b"new")
            with replacing(Path("out/pooled.csv")) as draft:
                draft.write_bytes(b"half")
                print("waiting", flush=True)
                time.sleep(60)

        task.impute = impute
        sys.argv[1:] = "{IMPUTE} data=table data.path=survey.csv".split()
        main.command()"""
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE) as first:
        try:
            assert first.stdout.readline() == b"waiting\n"
            assert run(f"task=importance {TARGET}") == 2
            assert "Another run is writing to out" in capsys.readouterr().err
            with pytest.raises(InputError, match="Another run is writing"):
                advise(FRAME, output="out")
        finally:
            first.send_signal(signal.SIGINT)
    assert first.returncode == 130
    assert files() == {"columns.csv": b"new"}
    assert run(IMPUTE) == 0
    assert not [name for name in files() if name.endswith(".bak")]
