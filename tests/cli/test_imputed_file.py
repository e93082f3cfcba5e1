"""task=impute and task=advise without a target: their tables, layouts and report."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from dist_sim import pool
from dist_sim.cli.main import main
from tests.hard_files import rare_answer
from tests.surveys import survey_frame

MODEL = "income ~ age + REGION"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    """Figures are drawn, but not rendered, which is slow."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("dist_sim.report.figures.canvas.Canvas.render", lambda *_: b"")


def gappy_frame():
    frame, rows = survey_frame(400)[0], np.arange(400)
    design = {"w": 1 + rows % 3, "s": rows % 2, "c": rows % 40}
    return frame.assign(REGION=frame.REGION.mask(rows % 7 == 0), **design)


def run(frame, *settings, task="impute"):
    frame.to_csv("survey.csv", index=False)
    return main([f"task={task}", "data=table", "data.path=survey.csv", "output=out", *settings])


def test_the_pooled_table_equals_rs_survey_with_mitools_on_the_file(run_r, tmp_path):
    design = ["data.weight=w", "data.strata=s", "data.cluster=c"]
    wanted = [f'models=["{MODEL}"]', "statistics=[mean,total]", "by=REGION"]
    assert run(gappy_frame(), *design, *wanted, "format=csv", "impute.hide=false") == 0
    script = f"""long <- read.csv("out/imputed.csv", stringsAsFactors = TRUE, na.strings = "")
    copies <- imputationList(split(long, long$.imp)[-1])
    design <- svydesign(~c, strata = ~s, weights = ~w, data = copies)
    fits <- list(with(design, svymean(~income)), with(design, svytotal(~income)),
      with(subset(design, REGION == "west"), svymean(~income)), with(design, svymean(~REGION)),
      with(design, svyglm({MODEL})))
    rows <- lapply(lapply(fits, MIcombine), function(x) cbind(coef(x), SE(x)))
    write.csv(do.call(rbind, rows), row.names = FALSE)"""
    expected = pd.read_csv(io.StringIO(run_r(script, "survey", "mitools", cwd=tmp_path)))
    pooled = pd.read_csv("out/pooled.csv")
    queries = [
        "variable == 'income' and domain == 'all'",
        "variable == 'income' and domain == 'west' and statistic == 'mean'",
        "variable == 'REGION' and domain == 'all'",
        "variable.isna()",
    ]
    found = pd.concat([pooled.query(x) for x in queries])[["estimate", "std_error"]]
    np.testing.assert_allclose(found, expected, 1e-7)


def test_the_report_names_a_column_that_fails_and_shows_every_check(capsys):
    frame = rare_answer(0)[1]
    assert run(frame.assign(age=frame.age.mask(frame.index % 5 == 0)), "methods=[MICE]") == 0
    columns = pd.read_csv("out/columns.csv", index_col="variable")
    assert columns.verdict.to_dict() == {"age": "passes", "y": "fails"}
    assert (columns.n_hidden > 30).all()
    assert columns.missing_information.between(0.02, 1).all()
    page = Path("out/report.html").read_text()
    for text in page, capsys.readouterr().out:
        assert "Warning: The imputed values of y are unlike" in text
    assert all(f"figures/{name}.pdf" in page for name in ("gaps", "similar", "hidden", "traces"))


def test_spss_and_stata_get_their_layouts_and_pool_reads_both():
    frame, found = gappy_frame().assign(id=np.arange(400)), []
    for form, added in ("sav", ["Imputation_"]), ("dta", []):
        assert run(frame, f"format={form}", "impute.hide=false", "data.exclude=[id]") == 0
        table, _ = getattr(pyreadstat, f"read_{form}")(f"out/imputed.{form}")
        assert list(table) == ["imp", "id_2", *frame, *added]
        assert all(
            table[name].tolist() == np.repeat(range(6), 400).tolist() for name in ("imp", *added)
        )
        found.append(pool(table, MODEL))
    pd.testing.assert_frame_equal(*found)
    commands = Path("out/imputed.do").read_text()
    assert "local imputed REGION rooms income\n" in commands
    assert "mi import flong, m(imp) id(id_2) imputed(`imputed') clear" in commands


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (['models=["income ~ nothing"]'], "nothing"),
        (["statistics=[median]", "data.target=REGION"], "does not suit REGION"),
        (["statistics=[mean]", "data.weight=rooms"], "is missing in"),
        (["task=advise", "data.target=income", "statistics=[mean]"], "leave out data.target"),
    ],
)
def test_a_mistake_is_refused_before_any_work(settings, message, capsys):
    task = "advise" if settings[0] == "task=advise" else "impute"
    assert run(gappy_frame(), *settings[task == "advise" :], task=task) != 0
    assert message in "".join(capsys.readouterr())
    assert not Path("out/imputed.parquet").exists()
