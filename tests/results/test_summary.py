import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.tools import eval_measures

from dist_sim.results.cells import group_messages
from dist_sim.results.summary import MEASURES, summarize
from tests.results.made_up import grid, trials_from, troubled_grid

pytestmark = pytest.mark.filterwarnings("error")


def test_measures_match_scipy_and_statsmodels_on_the_ok_trials():
    errors = np.random.default_rng(0).gamma(2, 30, 200) - 40
    cell = summarize(trials_from({"A": [*errors, np.nan]}, std_error=35.0)).iloc[0]
    rmse, covered = eval_measures.rmse(errors, 0), np.mean(abs(errors) <= 1.96 * 35)
    expected = {
        "n_ok": 200,
        "n_failed": 1,
        "n": 200,
        "bias": eval_measures.bias(errors, 0),
        "bias_mcse": stats.sem(errors),
        "rmse": rmse,
        "rmse_mcse": stats.sem(errors**2) / (2 * rmse),
        "coverage": covered,
        "coverage_mcse": stats.binom.std(200, covered) / 200,
        "ci_width": 2 * 1.96 * 35,
        "mean_std_error": 35,
        "empirical_se": stats.tstd(errors),
        "se_ratio": 35 / stats.tstd(errors),
        "mean_seconds": 0.25,
    }
    assert cell[list(expected)].to_dict() == pytest.approx(expected)


@pytest.mark.parametrize("is_skewed", [True, False])
def test_monte_carlo_errors_match_the_spread_over_repeated_studies(is_skewed):
    random, n_studies, n_trials = np.random.default_rng(1), 800, 400
    # Skewed errors, and standard errors that grow with them, as a mean of incomes has.
    errors = random.gamma(4, 1, n_studies * n_trials) - 3.5
    std_errors = 1.5 + 0.3 * errors
    if not is_skewed:
        errors = random.normal(0.5, 2, len(errors))
    trials = trials_from({"A": errors}, std_error=std_errors)
    summary = summarize(trials.assign(fraction=np.repeat(np.arange(n_studies), n_trials)))
    measures = [name.removesuffix("_mcse") for name in summary if name.endswith("_mcse")]
    assert len(measures) == 15
    if is_skewed:  # rsimsum's formula takes the bias as known, which is exact under symmetry alone
        name = measures.pop(measures.index("bias_eliminated_coverage"))
        assert summary[f"{name}_mcse"].mean() > summary[name].std()
    for name in measures:
        assert summary[f"{name}_mcse"].mean() == pytest.approx(summary[name].std(), rel=0.1), name


def test_cells_keep_their_order_whatever_the_dtype():
    trials = troubled_grid(12)
    text = ["variable_set", "method", "status", "cause", "message"]
    summary = summarize(trials)
    keys = trials[["variable_set", "fraction", "method"]].drop_duplicates(ignore_index=True)
    pd.testing.assert_frame_equal(summary[keys.columns], keys)
    pd.testing.assert_frame_equal(
        summarize(trials.astype(dict.fromkeys(text, "category"))), summary
    )
    skipped = summary.query("n_skipped == 12")
    assert list(skipped["message"]) == ["Too slow."] * 3


def test_too_few_trials_leave_measures_undefined():
    errors = {"none": [np.nan], "one": [-3.0], "exact": [0.0, 0.0]}
    none, one, exact = summarize(trials_from(errors, std_error=1.0)).to_dict("records")
    assert np.isnan([none["bias"], none["rmse"], none["coverage"], none["mean_seconds"]]).all()
    assert (one["bias"], one["rmse"]) == (-3, 3)
    assert np.isnan([value for name, value in one.items() if name.endswith("_mcse")]).all()
    assert (exact["rmse"], exact["rmse_mcse"]) == (0, 0)
    assert np.isnan(exact["se_ratio"])


def test_a_trial_without_an_interval_does_not_count_against_coverage():
    cell = summarize(trials_from({"A": [0, 9, 0]}, std_error=np.array([1, 1, np.nan]))).iloc[0]
    assert cell["coverage"] == 0.5


def test_an_empty_table_gives_every_column():
    assert list(summarize(grid()[:0])) == list(summarize(grid()))


def test_messages_that_differ_in_their_numbers_are_one_cause():
    messages = ["X1 is constant.", "X2 is constant.", "X2 is constant."]
    messages += ["Needs 1,200 rows.", "Needs 3.5e+04 rows.", "Needs 7 rows."]
    trials = trials_from({"A": [np.nan] * 6}).assign(message=messages)
    assert list(group_messages(trials, ["method"])["count"]) == [3, 2, 1]
    assert summarize(trials)["message"][0] == "Needs 1,200 rows."


def test_summaries_and_csv_load_neither_matplotlib_nor_ray():
    code = (
        "import sys, dist_sim.results.summary, dist_sim.report.text\n"
        "assert not {'matplotlib', 'ray'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_new_measure_is_one_function_and_gives_the_last_columns(monkeypatch):
    def mean_absolute_error(cells):
        return cells.mean_and_mcse(abs(cells.error))

    trials = trials_from({"A": [-1, 2, np.nan, 6], "B": [4, -4]})
    before = summarize(trials)
    monkeypatch.setitem(MEASURES, "mae", mean_absolute_error)
    expected = before.assign(mae=[3.0, 4.0], mae_mcse=[stats.sem([1, 2, 6]), 0])
    pd.testing.assert_frame_equal(summarize(trials), expected)
