import numpy as np
import pytest

from dist_sim.results.choice import beaten, judge
from tests.results.made_up import trials_from

COUNT = 200
SHARED = np.random.default_rng(0).normal(size=COUNT)
SHARED = (SHARED - SHARED.mean()) / SHARED.std()


def contest(forest, linear, std_errors=None):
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
    return trials, judge(trials, list(forest), list(forest))


def test_the_worst_population_decides():
    _, standing = contest({"A": 1.0, "B": 1.1, "C": 1.4}, {"A": 2.6, "B": 2.1, "C": 2.0})
    assert standing.table.worst_relative_rmse.tolist() == pytest.approx([1.3, 1.1, 1.4])
    assert standing.method == "B"


@pytest.mark.parametrize(("first", "choice"), [(1.02, "A"), (1.04, "B")])
def test_a_tie_goes_to_the_preferred_method(first, choice):
    assert contest({"A": first, "B": 1}, {"A": 1, "B": 1})[1].method == choice


def test_intervals_must_cover_unless_none_do():
    methods = {"A": 1.2, "B": 1.0}
    assert contest(methods, methods, {"B": 0.6})[1].method == "A"
    standing = contest(methods, methods, {"A": 0.6, "B": 0.6})[1]
    assert (standing.method, standing.table.covers.any()) == ("B", False)
    assert contest(methods, methods, {"B": 0.7, "FULL": 0.56})[1].method == "B"


def test_without_intervals_a_methods_bias_counts_against_its_coverage():
    methods = {"A": 1.2, "BIASED": 0.6 * SHARED + 0.7, "FAIR": 1.0}
    standing = contest(methods, methods, {"BIASED": np.nan, "FAIR": np.nan})[1]
    assert standing.table.coverage_is_approximate.tolist() == [False, True, True]
    assert standing.table.forest_coverage["BIASED"] == pytest.approx(0.785, abs=0.04)
    assert standing.method == "FAIR"


def test_only_methods_that_are_clearly_out_are_dropped():
    noise = np.random.default_rng(1).normal(size=COUNT)
    methods = {
        "RESERVE": 1.5,
        "LEADER": 1.0,
        "CLOSE": 1.02 * noise / noise.std(),
        "TWIN": 1.01,
        "WORSE": 1.3,
        "FAILING": np.where(np.arange(COUNT) % 4, 0.1 * SHARED, np.nan),
        "SHORT": 0.5,
    }
    trials, standing = contest(methods, methods, {"SHORT": 0.2})
    assert beaten(trials, standing) == {
        "TWIN": "at best tied with LEADER",
        "WORSE": "behind LEADER",
        "FAILING": "fails too often",
        "SHORT": "covers too seldom",
    }
