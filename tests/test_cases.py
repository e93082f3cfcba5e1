"""Small made-up files that once gave a wrong number in silence, run as a user runs them."""

import pandas as pd
import pytest

from dist_sim import adjust, pool, read_table
from dist_sim.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
IMPUTE = "task=impute impute.hide=false"
TOTAL = "task=estimate methods=[SIM] variable_sets=[all] statistics=[total] bootstrap=0"


@pytest.fixture
def cases(reference):
    return reference / "cases"


@pytest.fixture
def run(cases, tmp_path, monkeypatch):
    """Run the settings on a file of the cases, and return the output folder."""
    monkeypatch.chdir(cases)
    monkeypatch.setattr("dist_sim.report.figures.canvas.Canvas.render", lambda *_: b"")

    def command(name, settings):
        assert (
            main(["data=table", f"data.path={name}", f"output={tmp_path}", *settings.split()]) == 0
        )
        return tmp_path

    return command


@pytest.mark.parametrize(
    ("name", "formula", "expected"),
    [
        ("copies.csv", "pay ~ poly(age, 2)", "54.27"),
        ("copies.csv", "after - before ~ age", "-0.018"),
        ("copies.csv", "pay ~ I((age > 40) + (before > 65))", "5.875"),
        ("mlong.dta", "pay ~ 1", "46.30"),
    ],
)
def test_the_first_slope_or_the_mean_of_pooled_copies(cases, name, formula, expected):
    found = pool(read_table(cases / name), formula).estimate.iloc[:2].iloc[-1]
    assert f"{found:.{len(expected.partition('.')[2])}f}" == expected


def test_a_users_column_imp_does_not_number_the_copies(run):
    copies = read_table(run("has_imp.csv", f"{IMPUTE} format=dta") / "imputed.dta")
    assert pool(copies, "rent ~ age").std_error[1] == pytest.approx(0.8, abs=0.05)


def test_a_level_without_complete_cases_keeps_its_term(cases):
    fit = adjust(pd.read_csv(cases / "split_form.csv"), "pay", "MICE")
    found = fit.estimate([], models="pay ~ age + hours + region").set_index("term").estimate
    assert found[["region[T.north]", "region[T.west]"]].tolist() == pytest.approx([0, 3], abs=0.5)


def test_a_comparison_allows_for_the_rounding_of_decimals(run):
    settings = f"{IMPUTE} data.rules=decimals.yaml data.target=months_left statistics=[total]"
    assert pd.read_csv(run("decimals.csv", settings) / "pooled.csv").estimate.tolist() == [422]


def test_an_empty_derived_column_is_computed(run):
    folder = run("empty_score.csv", f"{IMPUTE} data.rules=empty_score.yaml")
    copies = pd.read_parquet(folder / "imputed.parquet").query("`.imp` > 0")
    assert copies.score.notna().all()
    assert copies.score.tolist() == ((copies.a + copies.b) / 2).tolist()


@pytest.mark.parametrize(
    ("name", "settings", "digits", "expected"),
    [
        ("dates.csv", "data.target=hours data.rules=dates.yaml", 0, 6804),
        (
            "percent_sample.csv",
            "data.target=pay data.weight=w totals=percent_totals.csv",
            -2,
            173_700,
        ),
    ],
)
def test_a_total_under_a_date_or_percent_margins(run, name, settings, digits, expected):
    (found,) = pd.read_csv(run(name, f"{TOTAL} {settings}") / "estimates.csv").estimate
    assert round(found, digits) == expected
