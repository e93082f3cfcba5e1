"""Simulated response with a cluster effect."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri
from scipy.stats import multivariate_normal

from dist_sim.results.formats import upgraded
from dist_sim.results.manifest import conflicts, new_manifest, write_manifest
from dist_sim.study.plan import make_plan
from dist_sim.study.population.complete import other_gaps
from dist_sim.study.population.copula import clustered_uniforms, fitted_correlation
from dist_sim.study.population.model import PopulationModel
from dist_sim.study.trial import Trial
from dist_sim.support.errors import InputError
from dist_sim.survey.load import survey_from_frame
from dist_sim.tasks.placement import place, with_stored_settings
from dist_sim.tasks.settings import make_config

PAIRS = np.repeat(np.arange(20_000), 2)
FRAME = pd.DataFrame({"y": np.arange(600.0), "x": np.arange(600) % 7, "home": np.arange(600) // 3})
STUDY = {"experiment": {"name": "own", "fractions": [0.5], "trials": 2}}
STUDY |= {"sampling": {"design": "cluster"}, "methods": ["STACK"], "variable_sets": "all"}


@pytest.mark.parametrize("correlation", [0, 0.3, 0.8])
def test_rows_keep_their_chances_and_respond_together_as_the_bivariate_normal_says(correlation):
    chances = np.tile([0.4, 0.7], 20_000)
    responded = (
        clustered_uniforms(PAIRS.shape, PAIRS, correlation, np.random.default_rng(0)) < chances
    )
    pairs, law = (
        responded.reshape(-1, 2),
        multivariate_normal(cov=[[1, correlation], [correlation, 1]]),
    )
    assert pairs.mean(axis=0) == pytest.approx([0.4, 0.7], abs=0.01)
    assert pairs.all(axis=1).mean() == pytest.approx(law.cdf(ndtri([0.4, 0.7])), abs=0.01)
    assert fitted_correlation(responded, chances, PAIRS) == pytest.approx(correlation, abs=0.03)


def test_a_complete_population_can_respond_all_or_nothing_in_every_column():
    population = {"kind": "complete", "gaps": {"y": 0.4, "x": 0.3}, "response_correlation": 1}
    settings = make_config({**STUDY, "population": population}).study
    survey = survey_from_frame(FRAME, "y", cluster="home")
    complete = make_plan(survey, settings).population
    simulation = complete.simulation(
        "all", PopulationModel(*[survey.target] * 2, complete.propensity())
    )
    sample, _ = simulation.draw(survey.predictors, Trial("all", 0.5, 0, ()))
    gaps = other_gaps(survey, settings.population)
    missing = gaps.draw(sample.rows, np.random.default_rng(0), sample.design.clusters)[:, 0]
    for outcomes in sample.responded, missing:
        assert set(np.bincount(sample.design.clusters, outcomes)) == {0, 3}


def test_a_fitted_population_takes_the_surveys_own_correlation():
    gappy = FRAME.assign(y=FRAME.y.where(FRAME.home % 2 == 0))
    survey, settings = survey_from_frame(gappy, "y", cluster="home"), make_config(STUDY).study
    model = PopulationModel(survey.target, np.zeros(600), np.full(600, 0.5), np.zeros(600, int))
    simulation = make_plan(survey, settings).population.simulation("all", model)
    assert simulation.population.response_correlation == 1


def test_the_setting_needs_a_sample_of_clusters():
    with pytest.raises(InputError, match=r"sampling\.design=cluster"):
        make_config({**STUDY, "sampling": {}, "population": {"response_correlation": 0.5}})


@pytest.mark.parametrize("task", ["simulate", "advise"])
def test_a_study_of_the_last_release_goes_on_without_cluster_effects(tmp_path, task):
    survey = survey_from_frame(FRAME.assign(y=FRAME.y.where(FRAME.x > 1)), "y", cluster="home")
    config = make_config({**STUDY, "task": task, "output": str(tmp_path)})
    old = new_manifest(make_plan(survey, config.study), config.resolved(), {})
    for part in old["basis"], old["config"]:
        del part["population"]["response_correlation"]
    for key in "max_samples", "exact_quartiles", "weighted_splits", "cluster_effects":
        del old["config"]["method"]["STACK"][key]
    old |= {"format_version": 2, "first_format": 2}
    folder = tmp_path / "forest" if task == "advise" else tmp_path
    (folder / "parts").mkdir(parents=True)
    write_manifest(folder, old)
    if task == "advise":
        kept, note = with_stored_settings(config, "forest")
    else:
        kept, _, _, note = place(config, lambda _: survey)
    assert "population.response_correlation=0.0" in note
    assert "method.STACK.cluster_effects=false" in note
    assert not conflicts(upgraded(old), new_manifest(make_plan(survey, kept.study), {}, {}))
