import numpy as np
import pytest
from scipy.stats import norm

from dist_sim.data.load import survey_from_frame
from dist_sim.seeds import derive_seed
from dist_sim.study.population import PopulationModel, fit_population
from dist_sim.study.sampling import Sampler
from dist_sim.study.settings import PopulationSettings, SamplingSettings, StudySettings
from dist_sim.study.trial import Simulation, Trial
from dist_sim.study.variable_sets import columns_of, importance_table
from dist_sim.workers import SERIAL
from tests.surveys import survey_frame


def completed(observed, fitted, truncate_at="auto"):
    target = np.concatenate([observed, np.full(100_000, np.nan)])
    model = PopulationModel(target, np.full(len(target), fitted), np.ones(len(target)))
    values = model.complete(PopulationSettings(truncate_at=truncate_at), np.random.default_rng(0))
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
    model = fit_population(survey.predictors, survey.target, PopulationSettings(20), 0, SERIAL)
    sampler = Sampler.for_survey(survey, SamplingSettings())
    simulation = Simulation(model, sampler, StudySettings(("all",), (1,), ("SIM",), trials=2))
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
    model = fit_population(table, ce.target, PopulationSettings(), 0, SERIAL)
    random = np.random.default_rng(0)
    expected = np.mean([model.complete(PopulationSettings(), random) for _ in range(500)], axis=0)
    assert model.residual_sd == pytest.approx(5104, rel=0.02)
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
