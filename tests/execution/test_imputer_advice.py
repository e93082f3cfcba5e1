"""task=advise without a target, whose trials are ordinary studies."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from dist_sim import InputError, advise, pool
from dist_sim.cli.main import main
from dist_sim.results.store import Store

pytestmark = pytest.mark.usefixtures("shared_ray")
A, B, NOISE = np.random.default_rng(1).normal(size=(3, 120))
FRAME = pd.DataFrame({"a": A, "b": B, "y": np.where(np.arange(120) % 3, A + NOISE, np.nan)})


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    """Figures are drawn, but not rendered, which is slow."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("dist_sim.report.figures.canvas.Canvas.render", lambda *_: b"")


@pytest.fixture
def _without_page(monkeypatch):
    monkeypatch.setattr("dist_sim.report.pages.imputation.write_imputation_report", lambda *_: "")


def trials_of(frame=FRAME, trials=3, **settings):
    advice = advise(frame, methods=["MICE"], trials=trials, impute={"hide": False}, **settings)
    return pd.read_csv(advice.output / "advice_trials.csv")


def test_advice_without_a_target_sees_that_regressions_lose_an_interaction():
    random = np.random.default_rng(0)
    a, b, noise = random.normal(size=(3, 500))
    frame = pd.DataFrame(
        {"a": a, "b": b, "y": np.where(random.random(500) < 0.4, np.nan, 2 * a * b + noise)}
    )
    advice = advise(frame, models="y ~ a * b", trials=3, output="out")
    table = advice.table.set_index("method")
    assert (advice.method, list(table.index)) == ("HYBRID", ["HYBRID", "GMICE", "MICE"])
    assert table.rmse_in_GMICE["MICE"] > 1.5 * table.rmse_in_GMICE["HYBRID"]
    again = pool(pd.read_parquet(advice.imputed), "y ~ a * b")
    assert advice.pooled.estimate.tolist() == pytest.approx(again.estimate.tolist())
    assert "How each imputer did" in (advice.output / "report.html").read_text()
    with (
        pytest.raises(InputError, match="no gap to fill"),
        pytest.warns(UserWarning, match="no gap"),
    ):
        advise(frame.dropna(), output="other")


@pytest.mark.usefixtures("_without_page")
def test_advice_goes_on_from_its_stored_trials_or_their_mirror(monkeypatch, tmp_path):
    expected, add, computed = trials_of(output="whole"), Store.add, []
    assert set(zip(expected.variable, expected.statistic, strict=True)) == {("y", "mean")}

    def counting(store, rows):
        add(store, rows)
        computed.extend(rows.to_pylist())
        if rows and len(computed) == 1:
            raise KeyboardInterrupt

    monkeypatch.setattr(Store, "add", counting)
    mirror = str(tmp_path / "mirror")
    with pytest.raises(KeyboardInterrupt):
        trials_of(trials=2, mirror=mirror)
    assert (len(trials_of(trials=2, mirror=mirror)), len(computed)) == (4, 4)
    pd.testing.assert_frame_equal(trials_of(mirror=mirror), expected)
    assert (len(list(Path("runs").iterdir())), len(computed)) == (1, 6)
    shutil.rmtree("runs")
    monkeypatch.setattr("dist_sim.study.population.base.Population.attach", None)
    pd.testing.assert_frame_equal(trials_of(mirror=mirror), expected)
    assert len(computed) == 6


@pytest.mark.usefixtures("_without_page")
def test_a_changed_file_or_question_is_refused_and_costs_nothing(capsys):
    trials_of(trials=1, output="out")
    before = Path("out/advice.csv").read_bytes()
    with pytest.raises(InputError, match="the data differ"):
        trials_of(FRAME.assign(b=FRAME.b.mask(FRAME.index == 0, 9)), output="out")
    with pytest.raises(InputError, match=r"a different study: .*estimands"):
        trials_of(statistics="median", output="out")
    assert Path("out/advice.csv").read_bytes() == before
    assert main(["task=summarize", "output=out/GMICE"]) != 0
    assert "holds trials of imputers" in " ".join(capsys.readouterr().err.split())
