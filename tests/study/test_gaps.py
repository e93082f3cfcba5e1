"""Gaps in many columns: their rates, and what they depend on."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit
from sklearn.tree import DecisionTreeRegressor

from dist_sim.study.population.complete import other_gaps
from dist_sim.study.population.imputed import Completion, anchors_of
from dist_sim.study.population.similar_rows import leaves_of
from dist_sim.study.settings import PopulationSettings
from dist_sim.survey.load import survey_from_frame

RANDOM = np.random.default_rng(0)
FRAME = pd.DataFrame(RANDOM.normal(size=(4000, 4)), columns=list("abcy"))


@pytest.mark.parametrize("nonignorable", [0, -0.7])
def test_gaps_have_their_rates_and_depend_on_their_own_value_only_on_request(nonignorable):
    settings = PopulationSettings(
        "complete", gaps={"a": 0.25, "b": 0.1}, response={"y": -0.8}, nonignorable=nonignorable
    )
    gaps, rows = other_gaps(survey_from_frame(FRAME, "y"), settings), np.tile(np.arange(4000), 10)
    missing = gaps.draw(rows, np.random.default_rng(1))
    np.testing.assert_allclose(missing.mean(axis=0), [0.25, 0.1], atol=0.007)
    slopes = sm.Logit(~missing[:, 0], sm.add_constant(FRAME.iloc[rows])).fit(disp=0).params
    np.testing.assert_allclose(slopes[1:], [nonignorable, 0, 0, -0.8], atol=0.06)


def test_borrowed_gaps_are_real_patterns_of_rows_that_are_alike():
    refused = np.random.default_rng(2).random(4000) < expit(FRAME.a - 1)
    frame = FRAME.assign(
        b=FRAME.b.mask(refused), y=FRAME.y.mask(refused), c=FRAME.c.mask(FRAME.index % 9 == 0)
    )
    real = survey_from_frame(frame, "y")
    completion = Completion.of(real, (), 0)
    assert anchors_of(real) == ["a"]
    assert not np.isnan(completion.survey.variables(real.names).values).any()
    np.testing.assert_array_equal(completion.survey.target[~refused], FRAME.y[~refused])
    drawn = completion.gaps.draw(np.arange(4000), np.random.default_rng(3))
    missing = pd.DataFrame(drawn, columns=completion.gaps.names)
    assert missing.b.equals(missing.y)
    assert not missing.y.equals(pd.Series(refused))
    slopes = sm.Logit(missing.y, sm.add_constant(FRAME.a)).fit(disp=0).params
    np.testing.assert_allclose(slopes, [-1, 1], atol=0.15)


def test_similar_rows_are_the_leaves_of_scikit_learns_tree():
    random = np.random.default_rng(0)
    features = np.column_stack([random.normal(size=(900, 3)), random.integers(3, size=900)])
    outcomes = features @ random.normal(size=(4, 2)) + random.normal(size=(900, 2))
    theirs = DecisionTreeRegressor(min_samples_leaf=25).fit(features, outcomes).apply(features)
    assert leaves_of(features, outcomes, 25).tolist() == np.unique_inverse(theirs)[1].tolist()
