import numpy as np
import pytest
from scipy import stats

from dist_sim.results.comparison import compare_pair, rank_methods
from tests.results.made_up import trials_from

pytestmark = pytest.mark.filterwarnings("error")


def repeated(errors):
    """Each row of the methods' error matrices as a study of its own."""
    n_studies, n_trials = next(iter(errors.values())).shape
    trials = trials_from({method: values.ravel() for method, values in errors.items()})
    return trials.assign(fraction=trials["trial"] // n_trials / n_studies)


def verdicts(ranking):
    return dict(zip(ranking["method"], ranking["verdict"], strict=True))


def test_differences_match_paired_t_tests_on_the_shared_trials():
    first, second = np.random.default_rng(0).normal([[3], [1]], 2, (2, 50))
    first[:5] = second[-3:] = np.nan
    trials = trials_from({"A": first, "B": second}).sample(frac=1, random_state=0)
    pair = compare_pair(trials, "A", "B").iloc[0]
    first, second = first[5:-3], second[5:-3]
    assert pair["n_pairs"] == 42
    for name, power in (("bias", 1), ("absolute_bias", 1), ("mse", 2)):
        ratio = pair[f"{name}_difference"] / pair[f"{name}_difference_mcse"]
        assert ratio == pytest.approx(stats.ttest_rel(first**power, second**power).statistic)
    norms = np.linalg.norm([first, second], axis=1) / np.sqrt(42)
    assert pair["rmse_difference"] == pytest.approx(norms[0] - norms[1])


@pytest.mark.parametrize("bias", [0.5, -0.5])
def test_monte_carlo_errors_match_the_spread_over_repeated_studies(bias):
    shared, own, other = np.random.default_rng(1).normal(size=(3, 500, 200))
    pairs = compare_pair(
        repeated({"A": shared + own / 2 + 1, "B": shared + other / 3 + bias}), *"AB"
    )
    for name in ("bias", "absolute_bias", "mse", "rmse"):
        spread = pairs[f"{name}_difference"].std()
        assert pairs[f"{name}_difference_mcse"].mean() == pytest.approx(spread, rel=0.1), name


@pytest.mark.parametrize("measure", ["rmse", "absolute_bias"])
def test_the_luckiest_of_equal_methods_seldom_rules_out_another(measure):
    random = np.random.default_rng(2)
    shared = random.normal(0.2, 1, (200, 100))
    errors = {name: shared + random.normal(0, 0.5, shared.shape) for name in "ABCDEF"}
    ranking = rank_methods(repeated(errors), measure)
    assert ranking.query("verdict == 'behind'")["fraction"].nunique() <= 0.07 * 200


def test_pairing_finds_a_lead_that_separate_intervals_would_miss():
    shared, noise = np.random.default_rng(3).normal(size=(2, 200))
    errors = {
        "worse": 1.05 * shared + noise / 50,
        "better": shared,
        "twin": shared,
        "FULL": shared / 9,
    }
    ranking = rank_methods(trials_from(errors))
    assert verdicts(ranking) == {"better": "best", "twin": "tied", "worse": "behind"}


def test_failing_on_the_hard_samples_does_not_make_a_method_best():
    errors = np.random.default_rng(4).normal(size=200)
    trials = trials_from({"picky": np.where(abs(errors) < 1, 1.2 * errors, np.nan), "A": errors})
    ranking = rank_methods(trials).set_index("method", drop=False)
    assert ranking["value"]["picky"] < ranking["value"]["A"]
    assert verdicts(ranking) == {"A": "best", "picky": "behind"}
    lost = trials.replace({"cause": {"method": "infrastructure"}})
    assert rank_methods(lost)["failed_share"].max() == 0


def test_few_trials_settle_nothing():
    errors = {"A": np.arange(40.0), "lucky": [0.1, 0.2], "broken": [np.nan] * 40}
    assert verdicts(rank_methods(trials_from(errors))) == {"A": "best", "lucky": "too few"}


def test_nothing_to_compare_gives_empty_results():
    trials = trials_from({"A": [1, np.nan], "B": [np.nan, 1]})
    assert compare_pair(trials, "A", "B")["n_pairs"][0] == 0
    assert compare_pair(trials, "A", "absent").empty
    assert rank_methods(trials[:0]).empty
