import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf

from dist_sim import InputError, MethodFailure, estimate_mean
from dist_sim.methods.protocol import Context
from dist_sim.methods.registry import build_method
from tests.surveys import ROOT, sample_of, survey_frame

EXAMPLES = ROOT / "examples" / "my_methods.py"


def own(frame, source, **options):
    return estimate_mean(frame, "income", "MINE", source=str(source), bootstrap=0, **options)


def test_a_function_gets_the_frame_and_its_settings():
    frame, _ = survey_frame()
    expected = frame.income.fillna(frame.groupby("REGION").income.transform("mean")).mean()
    assert own(frame, f"{EXAMPLES}:group_means", by="REGION").estimate == pytest.approx(expected)


def test_a_class_may_return_its_standard_error_and_is_said_to_ignore_weights():
    frame = survey_frame()[0].assign(w=np.arange(400) % 3 + 1)
    result = own(frame, f"{EXAMPLES}:Winsorized", quantile=1, weight="w")
    assert (result.estimate, result.std_error) == pytest.approx(
        (frame.income.mean(), frame.income.sem())
    )
    assert result.ci_low < result.estimate < result.ci_high
    assert "Ignored the design weights" in result.message


def test_a_regressor_imputes_and_a_classifier_weights():
    frame = survey_frame()[0].drop(columns="rooms")
    imputed = smf.ols("income ~ age + REGION", frame).fit().predict(frame)
    ours = own(frame, "sklearn.linear_model.LinearRegression")
    assert ours.estimate == pytest.approx(frame.income.fillna(imputed).mean())
    responded = frame.income.notna()
    chance = smf.logit("r ~ age + REGION", frame.assign(r=responded * 1)).fit(disp=0).predict()
    ours = own(frame, "sklearn.linear_model.LogisticRegression", C=1e9, tol=1e-8)
    assert ours.estimate == pytest.approx(
        np.average(frame.income[responded], weights=1 / chance[responded])
    )


@pytest.mark.parametrize("source", ["sklearn.svm.LinearSVC", "sklearn.tree.ExtraTreeRegressor"])
def test_any_model_is_seeded_and_needs_no_probabilities(source):
    frame, full = survey_frame()
    assert (
        own(frame, source).estimate
        == own(frame, source).estimate
        == pytest.approx(full.mean(), rel=0.05)
    )


def test_the_code_travels_with_the_method_and_global_generators_are_seeded(tmp_path):
    file = tmp_path / "mine.py"
    file.write_text("import numpy as np\ndef noisy(X, y):\n    return np.random.random()\n")
    shipped = pickle.dumps(build_method("MINE", {"source": f"{file}:noisy"}))
    file.unlink()
    sample = sample_of(survey_frame()[0])
    values = [pickle.loads(shipped)(sample, Context(seed)).value_of("") for seed in (1, 1, 2)]
    assert values[0] == values[1] != values[2]


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("absent.py:f", {}, "No such file"),
        (EXAMPLES, {}, "must also name the function"),
        (f"{EXAMPLES}:absent", {}, "no attribute 'absent'"),
        (f"{EXAMPLES}:group_means", {"bye": "age"}, "unexpected keyword argument 'bye'"),
        ("sklearn.linear_model.Ridge", {"alfa": 1}, "unexpected keyword argument 'alfa'"),
    ],
)
def test_a_source_that_cannot_run_is_refused_at_once(source, options, message):
    with pytest.raises(InputError, match=message):
        own(survey_frame()[0], source, **options)


def test_a_wrong_return_value_is_explained(tmp_path):
    (tmp_path / "mine.py").write_text("def completed(X, y):\n    return y\n")
    with pytest.raises(MethodFailure, match="It must return an estimate"):
        own(survey_frame()[0], f"{tmp_path}/mine.py:completed")


def test_state_in_the_users_module_does_not_pass_between_calls(tmp_path):
    (tmp_path / "mine.py").write_text(
        "calls = []\ndef count(X, y):\n    calls.append(1)\n    return len(calls)\n"
    )
    assert [own(survey_frame()[0], f"{tmp_path}/mine.py:count").estimate for _ in range(2)] == [
        1,
        1,
    ]
