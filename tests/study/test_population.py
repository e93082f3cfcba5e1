from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from dist_sim.study.population.model import PopulationModel
from dist_sim.study.population.paper import PaperTargets
from dist_sim.study.trial import Trial
from dist_sim.study.variable_sets import columns_of, importance_table
from dist_sim.support.seeds import derive_seed
from dist_sim.survey.load import survey_from_frame
from tests.surveys import simulation_of, survey_frame


def completed(observed, fitted, truncate_at="auto"):
    target = np.concatenate([observed, np.full(100_000, np.nan)])
    model = PopulationModel(target, np.full(len(target), fitted), np.ones(len(target)))
    targets = PaperTargets(model, None, truncate_at)
    values = targets.draw(np.arange(len(target)), None, np.random.default_rng(0))[0]
    assert values.mean() == pytest.approx(targets.expected.mean(), abs=0.02)
    assert np.array_equal(values[: len(observed)], observed)
    return values[len(observed) :]


def test_truncation_follows_the_data_unless_it_is_set():
    # A normal of mean 2 and sd 2, cut off at 0.
    assert completed([0.0, 4.0], 2.0).mean() == pytest.approx(
        2 * norm.cdf(1) + 2 * norm.pdf(1), abs=0.02
    )
    assert completed([-1.0, 3.0], 1.0).mean() == pytest.approx(1, abs=0.02)
    assert completed([0.0, 4.0], 2.0, None).std() == pytest.approx(2, abs=0.02)
    assert completed([0.0, 4.0], 2.0, 1.5).min() == 1.5


def test_a_proportion_stays_zero_or_one():
    values = completed([0.0, 1.0], 0.3)
    assert set(values) == {0, 1}
    assert values.mean() == pytest.approx(0.3, abs=0.005)


def test_each_trial_has_its_own_population_and_depends_on_its_names_alone():
    survey = survey_from_frame(survey_frame()[0], "income")
    simulation = simulation_of(survey, {"kind": "paper", "n_estimators": 20})
    (first, truth), (again, _), (second, other_truth) = (
        simulation.draw(survey.predictors, Trial("all", 1.0, number, methods))
        for number, methods in [(0, ("SIM",)), (0, ("GRF", "SIM")), (1, ("SIM",))]
    )
    assert truth == pytest.approx(first.full_target.mean())
    assert truth != other_truth
    assert np.array_equal(first.target, again.target, equal_nan=True)
    assert not np.array_equal(first.responded, second.responded)


def test_seeds_never_change():
    assert derive_seed(0, "core", 0.25, 3, "method", "GRF") == 5798137455045152712


def test_the_ce_population_on_core_matches_that_from_guides_forests(ce):
    table = ce.predictors.select(ce.variable_sets["core"])
    model = simulation_of(replace(ce, predictors=table), {"kind": "paper"}).population.model
    targets = PaperTargets(model, None, "auto")
    expected = targets.expected
    assert targets.residual_sd == pytest.approx(5104, rel=0.02)
    assert expected.mean() == pytest.approx(3022, rel=0.02)
    # 15 is the Monte Carlo SE of this bias in the paper's 500 trials at 25%.
    bias = np.average(expected, weights=model.propensity) - expected.mean()
    assert bias == pytest.approx(-199, abs=15)


def test_ranked_is_core_and_the_top_twenty_of_each_ranking(ce):
    ranked, scores = columns_of(ce, "ranked"), importance_table(ce)
    top = {
        x for kind in ("target", "response") for x in scores.nlargest(20, f"{kind}_score").variable
    }
    assert ranked[:19] == ce.variable_sets["core"]
    assert set(ranked) == top | set(ranked[:19])
    assert {"RETS_RVX", "STATE", "RENTEQVX"} <= top  # as in the paper's tables
