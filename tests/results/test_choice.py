import numpy as np
import pandas as pd
import pytest

from dist_sim.inference.pooled_table import KEYS
from dist_sim.results.choice import judge
from dist_sim.results.performance import ImputerPerformance, MeanPerformance
from tests.results.made_up import trials_from

COUNT = 200
SHARED = np.random.default_rng(0).normal(size=COUNT)
SHARED = (SHARED - SHARED.mean()) / SHARED.std()


def judged(forest, linear, std_errors=None):
    """Each method's errors are the shared ones times its number, or else as given."""
    trials = {}
    for name, methods in ("forest", forest), ("linear", linear):
        errors = {
            x: y * SHARED if np.isscalar(y) else y for x, y in {**methods, "FULL": 0.8}.items()
        }
        rows = trials_from(errors)
        reported = rows.method.map(
            {x: np.nanstd(y) for x, y in errors.items()} | (std_errors or {})
        )
        margin = 1.96 * reported
        trials[name] = rows.assign(
            std_error=reported, ci_low=rows.estimate - margin, ci_high=rows.estimate + margin
        )
    return judge(MeanPerformance(trials, list(forest)))


def noisy(scale, share):
    """Errors of exactly this RMSE, with a share of their variance that is their own."""
    errors = (1 - share) ** 0.5 * SHARED + share**0.5 * np.random.default_rng(1).normal(size=COUNT)
    return scale * errors / np.sqrt(np.mean(errors**2))


@pytest.mark.parametrize(
    ("forest", "linear", "choice"),
    [
        (0.9, 0.9, "B"),
        (0.8, 1.02, "B"),
        (0.96, 0.96, "A"),  # too small a gain
        (0.7, 1.1, "A"),  # worse in one population
        (noisy(0.92, 0.9), noisy(0.92, 0.9), "A"),  # could be luck
        (0.5 * SHARED[:20], 0.5 * SHARED[:20], "A"),  # too few trials
    ],
)
def test_the_default_stands_unless_it_is_clearly_beaten(forest, linear, choice):
    found = judged({"A": 1, "B": forest}, {"A": 1, "B": linear})
    assert (found.method, found.default) == (choice, "A")


@pytest.mark.parametrize(("second", "choice"), [(0.82, "B"), (0.84, "C")])
def test_a_tie_between_winners_goes_to_the_preferred_one(second, choice):
    methods = {"A": 1, "B": second, "C": 0.8}
    found = judged(methods, methods)
    assert (found.method, found.is_settled) == (choice, True)
    assert found.table.rmse_ratio.tolist() == pytest.approx([1, second, 0.8])
    assert found.table.worst_relative_rmse.tolist() == pytest.approx([1.25, second / 0.8, 1])


def test_intervals_must_cover_unless_none_do():
    methods = {"A": 1.2, "B": 1.0}
    assert judged(methods, methods, {"B": 0.6}).method == "A"
    found = judged(methods, methods, {"A": 0.6, "B": 0.6})
    assert (found.method, found.table.covers.any()) == ("B", False)
    assert judged(methods, methods, {"B": 0.7, "FULL": 0.56}).method == "B"


def test_a_default_that_covers_too_seldom_yields_to_measured_coverage_alone():
    methods, short = {"A": 1.0, "B": 1.0, "C": 1.1}, {"A": 0.6, "B": np.nan}
    found = judged(methods, methods, {**short, "B": 0.6})
    assert (found.method, found.dropped["A"]) == ("C", "covers too seldom")
    assert judged(methods, methods, {**short, "C": 0.6}).method == "A"
    methods["C"] = 1.1 * SHARED[:5]
    found = judged(methods, methods, short)
    assert (found.method, "C" in found.dropped, found.is_settled) == ("A", False, False)


def test_without_intervals_a_methods_bias_counts_against_its_coverage():
    methods = {"A": 1.2, "BIASED": 0.6 * SHARED + 0.7, "FAIR": 1.0}
    found = judged(methods, methods, {"BIASED": np.nan, "FAIR": np.nan})
    assert found.table.coverage_is_approximate.tolist() == [False, True, True]
    assert found.table.forest_coverage["BIASED"] == pytest.approx(0.785, abs=0.04)
    assert found.method == "FAIR"


def test_methods_stop_once_they_cannot_win_and_the_race_once_none_can():
    methods = {
        "DEFAULT": 1.0,
        "OPEN": noisy(0.95, 0.9),
        "TWIN": 0.99,
        "WORSE": 1.3,
        "FAILING": np.where(np.arange(COUNT) % 4, 0.1 * SHARED, np.nan),
        "SHORT": 0.5,
    }
    found = judged(methods, methods, {"SHORT": 0.2})
    assert found.dropped == {
        "TWIN": "no clear gain on DEFAULT",
        "WORSE": "behind DEFAULT",
        "FAILING": "fails too often",
        "SHORT": "covers too seldom",
    }
    assert not found.is_settled
    del methods["OPEN"]
    assert judged(methods, methods, {"SHORT": 0.2}).is_settled


def imputer_trials(**errors):
    """Ten trials of one figure in two populations. Each method's errors are about as given."""
    levels = [list(errors), ["P", "Q"], range(10)]
    trials = pd.MultiIndex.from_product(levels, names=["method", "population", "trial"])
    trials = trials.to_frame(False).assign(**dict.fromkeys(KEYS, ""), coverage=0.95)
    return trials.assign(error=trials.method.map(errors) * (1 + trials.trial % 2 / 10))


@pytest.mark.parametrize(
    ("error", "failures", "choice"), [(0.98, 0, "A"), (0.3, 0, "B"), (0.3, 2, "A")]
)
def test_the_first_imputer_stands_unless_a_sound_one_clearly_beats_it(error, failures, choice):
    trials = imputer_trials(A=1, B=error)
    trials.loc[(trials.method == "B") & (trials.trial < failures), "error"] = np.nan
    found = judge(ImputerPerformance(trials, ["A", "B"]))
    assert found.method == choice
    assert found.table.rmse["A"] == pytest.approx(np.sqrt(1 + (1 + 1.21) / 2))


def test_a_tie_between_winning_imputers_goes_to_the_preferred_one():
    assert judge(ImputerPerformance(imputer_trials(A=1, B=0.32, C=0.3), "ABC")).method == "B"


@pytest.mark.parametrize(
    ("coverages", "choice"), [((0.86, 0.87), "B"), ((0.8, 0.98), "A"), ((np.nan, np.nan), "B")]
)
def test_the_first_imputer_gives_way_if_it_clearly_undercovers_in_one_copy(coverages, choice):
    trials = imputer_trials(A=1, B=1)
    trials.loc[(trials.method == "A") & (trials.population == "P"), "coverage"] = coverages * 5
    assert judge(ImputerPerformance(trials, ["A", "B"])).method == choice


def test_no_imputer_is_chosen_if_all_fail():
    assert judge(ImputerPerformance(imputer_trials(A=np.nan, B=np.nan), "AB")).method is None
