import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.utils.estimator_checks import estimator_checks_generator

from dist_sim import trees
from dist_sim.trees import GuideForestClassifier, GuideForestRegressor, GuideTreeRegressor


def small(name):
    estimator = getattr(trees, name)(random_state=0)
    return estimator.set_params(n_estimators=20) if "Forest" in name else estimator


@pytest.mark.parametrize("name", trees.__all__)
def test_passes_scikit_learns_checks(name):
    checks = list(estimator_checks_generator(small(name)))
    assert len(checks) > 40
    for estimator, check in checks:
        # That check runs only where SciPy was started in its array API mode.
        if "array_api" not in repr(check):
            check(estimator)


@pytest.fixture
def survey():
    random = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "age": np.where(random.random(400) < 0.2, np.nan, random.uniform(20, 80, 400)),
            "region": random.choice(np.array(["north", "south", None]), 400, p=[0.6, 0.3, 0.1]),
            "tenure": pd.Categorical(random.choice([1, 2, 3], 400)),
        }
    )
    return frame, 10.0 * (frame.region == "south").to_numpy()


@pytest.mark.parametrize("name", trees.__all__)
def test_learns_from_frames_with_gaps_and_text(name, survey):
    frame, target = survey
    known = frame.region.notna().to_numpy()
    model = pickle.loads(pickle.dumps(small(name).fit(frame, target)))
    assert model.score(frame[known], target[known]) > 0.9
    as_categories = frame.astype({"region": pd.CategoricalDtype(["south", "x", "north"])})
    assert np.array_equal(model.predict(as_categories), model.predict(frame))


def test_an_unseen_level_or_gap_goes_to_the_larger_child():
    for larger, smaller in ("ab", "ba"):
        frame = pd.DataFrame({"x": [larger] * 70 + [smaller] * 30})
        model = GuideTreeRegressor().fit(frame, (frame.x == larger) * 1.0)
        assert model.predict(pd.DataFrame({"x": ["new", None, smaller]})).tolist() == [1, 1, 0]


def test_forests_do_not_depend_on_the_number_of_jobs(survey):
    frame, target = survey
    target = target + np.random.default_rng(1).normal(size=len(target))
    one, three = (
        GuideForestRegressor(120, n_jobs=n, oob_score=True, random_state=5).fit(frame, target)
        for n in (1, 3)
    )
    assert np.array_equal(one.predict(frame), three.predict(frame))
    assert np.array_equal(one.oob_prediction_, three.oob_prediction_)


def test_out_of_bag_predictions_do_not_see_their_own_row():
    random = np.random.default_rng(2)
    noise, labels = random.normal(size=(600, 6)), random.choice(["a", "b", "c"], 600)
    model = GuideForestClassifier(100, oob_score=True, random_state=0).fit(noise, labels)
    assert model.score(noise, labels) > 0.75
    assert model.oob_score_ == pytest.approx(1 / 3, abs=0.06)
    assert np.allclose(model.oob_decision_function_.sum(axis=1), 1)


def test_importances_single_out_the_predictor(survey):
    frame, target = survey
    assert GuideTreeRegressor().fit(frame, target).feature_importances_[1] > 0.9


def test_a_bad_setting_is_named(survey):
    with pytest.raises(ValueError, match="min_samples_leaf must be a whole number"):
        GuideTreeRegressor(min_samples_leaf=0).fit(*survey)
