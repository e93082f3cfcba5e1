"""A study reaches its report whatever its trials gave, and a figure never costs anything else."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.proportion import proportion_confint

from dist_sim.cli.main import main
from dist_sim.report.figures.canvas import Canvas
from dist_sim.report.figures.measures import coverage_interval
from dist_sim.report.pages.factorial import write_factorial_report
from dist_sim.report.pages.study import write_report
from dist_sim.report.scenarios import findings_of
from dist_sim.results.index import Entry, Index
from dist_sim.results.manifest import read_manifest
from dist_sim.results.summary import summarize
from tests.results.made_up import manifest_for, trials_from
from tests.surveys import ROOT, survey_frame

# A method's errors and its standard error, from standard normal draws.
KINDS = {
    "ordinary": lambda z: (z, 1.0),
    "always covers": lambda z: (z, np.abs(z) + 0.01),
    "never covers": lambda z: (np.full_like(z, 1.97), 1.0),
    "exact": lambda z: (0 * z, 0.0),
    "no interval": lambda z: (z, np.nan),
    "one interval": lambda z: (z, np.where(z == z[0], 1.0, np.nan)),
    "no success": lambda z: (z * np.nan, np.nan),
    "one success": lambda z: (np.where(z == z[0], z, np.nan), 1.0),
}
STORED = read_manifest(ROOT / "tests/results/format_3/run")


def random_trials(seed):
    """The first method's kind, the count and the truth's error take turns. The rest is drawn."""
    random, kinds, parts = np.random.default_rng(seed), list(KINDS.values()), []
    count, turn = (20, 1, 2)[seed // len(kinds)], kinds[seed % len(kinds)]
    methods = random.choice(["FULL", "SIM", "GRF"], random.integers(1, 4), replace=False)
    for statistic in ["mean", "median"][: random.integers(1, 3)]:
        for method, kind in zip(methods, [turn, *random.choice(kinds, 2)], strict=False):
            errors, std_error = kind(random.normal(size=count))
            rows = trials_from({str(method): errors}, truth=0.0, std_error=std_error)
            parts.append(rows.assign(statistic=statistic, domain="all", term=""))
    truth_std_error = 0.1 if count == 20 else random.choice([0, 0.1])
    return pd.concat(parts, ignore_index=True).assign(truth_std_error=truth_std_error)


@pytest.mark.parametrize("seed", range(3 * len(KINDS)))
def test_every_summary_gets_its_report_with_every_figure(seed, tmp_path, monkeypatch):
    render = Canvas.render  # one format of three saves time
    monkeypatch.setattr(Canvas, "render", lambda x, kind: render(x, kind) if kind == "svg" else b"")
    summary = summarize(trials := random_trials(seed))
    page = write_report(tmp_path, trials, summary, manifest_for(trials), pytest.fail)
    means = summary[summary.statistic == "mean"]
    measures = ["rmse", "bias", "coverage", "ci_width", "se_ratio"]
    expected = {x for x in measures if means[x].notna().any()}
    expected |= {"zip"} if "coverage" in expected else set()
    expected |= {"estimands"} if len(means) < len(summary) else set()
    assert {x.stem for x in tmp_path.glob("figures/*.pdf")} == expected
    assert set(re.findall(r"figures/(\w+)\.pdf", page.read_text(encoding="utf-8"))) == expected


@pytest.mark.parametrize("seed", range(len(KINDS)))
def test_any_scenarios_get_their_joint_report(seed, tmp_path, monkeypatch):
    render, found = Canvas.render, {}
    monkeypatch.setattr(Canvas, "render", lambda x, kind: render(x, kind) if kind == "svg" else b"")
    for number in range(seed % 3 + 1):
        trials = random_trials(seed + number * len(KINDS))
        manifest = {**STORED, **manifest_for(trials), "machine": STORED["machine"]}
        manifest["config"] = STORED["config"] | manifest["config"]
        manifest["config"]["method"] = dict.fromkeys(
            manifest["descriptions"], STORED["config"]["method"]["SIM"]
        )
        found[str(number)] = findings_of(trials, summarize(trials), manifest)
    index = Index(["rho"], [Entry(x, {"rho": x}) for x in found])
    write_factorial_report(tmp_path, index, found, "", pytest.fail)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    drawn = {x.stem for x in tmp_path.glob("figures/*.pdf")}
    assert set(re.findall(r"figures/(\w+)\.pdf", page)) == drawn
    assert ("zip" in drawn) == any(
        x.summary.query("statistic == 'mean'").coverage.notna().any() for x in found.values()
    )


@pytest.mark.parametrize("covered", [0, 17, 20])
def test_a_coverage_bar_is_wilsons_and_grows_with_the_error_of_the_truth(covered):
    share, expected = covered / 20, proportion_confint(covered, 20, method="wilson")
    mcse = np.sqrt(share * (1 - share) / 20)
    assert coverage_interval(share, mcse, 20) == pytest.approx(expected)
    low, high = coverage_interval(share, np.hypot(mcse, 0.2), 20)
    assert 0 <= low <= share <= high <= 1
    assert high - low > expected[1] - expected[0]


@pytest.mark.parametrize(
    ("settings", "table", "figure"),
    [
        ("task=estimate data.target=income methods=[SIM]", "tables/means.csv", "means"),
        ("task=reweight data.target=income methods=[LOGIT]", "tables/steps.csv", "weights"),
        ("task=impute methods=[MICE] impute.hide=false", "tables/columns.csv", "gaps"),
        ("task=tree data.target=income methods=[RCT]", "cells.csv", "tree_RCT_all"),
        ("task=importance data.target=income", "importance.csv", "importance"),
    ],
)
def test_a_figure_that_fails_is_named_and_costs_nothing_else(
    settings, table, figure, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Canvas, "heading", lambda *_: 1 / 0)
    survey_frame()[0].to_csv("survey.csv", index=False)
    sweep = "-m seed=1,2 data=table data.path=survey.csv output=out variable_sets=[all]"
    assert main([*sweep.split(), *settings.split()]) == 0
    named = f"The figure {figure} could not be drawn (ZeroDivisionError"
    assert capsys.readouterr().out.count(f"Warning: {named}") == 2
    assert Path("out/seed=2", table).exists()
    if table.startswith("tables"):
        assert named in Path("out/seed=2/report.html").read_text(encoding="utf-8")
