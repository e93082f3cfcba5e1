import base64
import logging
import re
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.proportion import proportion_confint

from dist_sim.report.figures.measures import wilson_interval
from dist_sim.report.figures.panels import Panel, Point, axis_limits
from dist_sim.report.pages.estimates import write_estimates_report
from dist_sim.report.pages.study import write_report
from dist_sim.report.tables.leaders import headline
from dist_sim.results.comparison import rank_methods
from dist_sim.results.summary import summarize
from dist_sim.support.atomic import write_bytes
from dist_sim.survey.load import survey_from_frame
from dist_sim.tasks.display import Display
from dist_sim.tasks.folder import OutputFolder
from tests.results.made_up import AWKWARD, grid, manifest_for, trials_from, troubled_grid
from tests.surveys import survey_frame


def figure_texts(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    images = map(base64.b64decode, re.findall(r'base64,([^"]+)"', page))
    return [[x.text for x in ElementTree.fromstring(svg).findall(".//{*}text")] for svg in images]


def test_figures_and_tables_are_saved_and_name_their_source(full_report):
    for name in ("bias", "rmse", "coverage", "ci_width", "se_ratio", "zip"):
        assert (full_report / f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")
        assert (full_report / f"figures/{name}.png").read_bytes().startswith(b"\x89PNG")
    tables = list((full_report / "tables").iterdir())
    assert len(tables) == 18
    assert all("synthetic" in path.read_text(encoding="utf-8") for path in tables)
    assert all("synthetic" in " ".join(texts) for texts in figure_texts(full_report))
    saved = pd.read_csv(full_report / "tables/accuracy.csv")
    np.testing.assert_allclose(saved["rmse"], summarize(troubled_grid())["rmse"], rtol=1e-14)


def test_failures_and_skips_are_counted_by_cause(full_report):
    failures = pd.read_csv(full_report / "tables/failures.csv")
    counts = failures.groupby(["method", "cause"])["count"].agg(list).to_dict()
    assert counts == {
        ("AME", "method"): [60] * 3,
        ("GMICE", "timeout"): [9] * 3,
        ("MICE", "skipped"): [60] * 3,
    }
    assert list(pd.read_csv(full_report / "tables/remarks.csv")["count"]) == [27, 27]
    rmse = figure_texts(full_report)[0]
    assert (rmse.count("failed"), rmse.count("skipped"), rmse.count("FULL")) == (3, 3, 0)


def test_names_stay_text_in_figures_and_tables(awkward_report):
    for texts in figure_texts(awkward_report):
        assert set(AWKWARD) <= {re.sub(r" covers [\d.]+%$", "", x) for x in texts}
    assert "'=1+1" in set(pd.read_csv(awkward_report / "tables/times.csv")["method"])
    latex = (awkward_report / "tables/times.tex").read_text(encoding="utf-8")
    assert r"n & \textless{}b\textgreater{}a\&b & 50\%\_\$x\$ & =1+1 & Доход 収入 \\" in latex
    assert "The study is incomplete" in (awkward_report / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("trials", [grid()[:0], trials_from({"A": [np.nan] * 3})])
def test_rewriting_removes_stale_files_and_keeps_the_users(tmp_path, trials):
    with OutputFolder(tmp_path, "simulate", (), [], Display()).writing():
        write_bytes(tmp_path / "figures/rmse.pdf", b"")
    (tmp_path / "figures/coverage.png").touch()
    with OutputFolder(tmp_path, "simulate", (), [], Display()).writing():
        page = write_report(tmp_path, trials, summarize(trials), manifest_for(trials))
    assert "No trial has given an estimate" in page.read_text(encoding="utf-8")
    assert [path.name for path in (tmp_path / "figures").iterdir()] == ["coverage.png"]


def test_errors_that_vanish_or_overflow_still_give_a_report(tmp_path):
    errors = {"exact": [0.0] * 12, "huge": [1e200] * 11 + [1.0], "FULL": [0.0] * 12}
    trials = trials_from(errors)
    page = write_report(tmp_path, trials, summarize(trials), manifest_for(trials))
    assert "exact has the lowest RMSE" in page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("count", "factor", "claim"),
    [(100, 3, "lead exceeds"), (100, 1, "lead is within"), (5, 3, "at least 10 trials")],
)
def test_the_headline_claims_only_what_the_trials_show(count, factor, claim):
    first, second = np.random.default_rng(0).normal(size=(2, count))
    assert claim in headline(rank_methods(trials_from({"A": first, "B": factor * second})))


@pytest.mark.parametrize(("values", "top"), [([100, 120, 250, 1e9], 255), ([100, 1e9], 105)])
def test_only_a_wild_method_is_left_off_the_scale(values, top):
    low, high = axis_limits(Panel("", "", {str(x): Point(x, x - 5, x + 5) for x in values}))
    assert low < 95 < top < high < 1.1 * top


@pytest.mark.parametrize("covered", [0, 17, 20])
def test_coverage_bars_match_statsmodels(covered):
    expected = proportion_confint(covered, 20, method="wilson")
    assert wilson_interval(covered / 20, 20) == pytest.approx(expected)


def test_estimates_are_written_whatever_the_users_style_and_logging(tmp_path, caplog):
    estimates = trials_from({"SIM": [9.26], "50%_$x$": [100.0], "MICE": [np.nan]}, std_error=50.0)
    estimates = estimates.assign(statistic="mean", domain="all", term="")
    survey, manifest = survey_from_frame(survey_frame()[0], "income"), manifest_for(estimates)
    with matplotlib.rc_context({"text.usetex": True}), caplog.at_level(logging.INFO):
        write_estimates_report(tmp_path, estimates, {}, survey, manifest)
        assert matplotlib.rcParams["text.usetex"]
    assert caplog.records == []
    paths = sorted(tmp_path.rglob("means.*"))
    assert [path.name for path in paths] == ["means.pdf", "means.png", "means.csv", "means.tex"]
    assert r"Mean & 2,009 & 2,100 & failed \\" in paths[3].read_text(encoding="utf-8")
    write_estimates_report(tmp_path / "failed", estimates[2:], {}, survey, manifest)
    assert not (tmp_path / "failed/figures").exists()
