import numpy as np
import pandas as pd
import pyarrow.compute as pc
import pytest
from numpy.random import default_rng

from dist_sim import InputError, adjust, estimate_mean, read_table, run_study
from dist_sim.inference.bootstrap import resample
from dist_sim.study.variable_sets import columns_of
from dist_sim.survey.assemble import assemble
from dist_sim.survey.describe import describe_survey
from dist_sim.survey.load import load_typed, survey_from_frame
from dist_sim.survey.settings import DataSettings
from tests.surveys import survey_frame, with_replicates

FRAME, KEYWORDS = with_replicates(survey_frame(64)[0], "brr", count=8)
FRAME = FRAME.assign(s=np.arange(64) % 4, size=100.0)


def test_strata_and_the_weight_join_every_set_unless_they_are_kept_out():
    frame = survey_frame(64)[0].assign(s=FRAME.s, w=np.linspace(1, 2, 64), c=np.arange(64) % 8)
    roles = {"weight": "w", "strata": "s", "cluster": "c", "variable_sets": {"core": ["age"]}}
    survey = survey_from_frame(frame, "income", **roles)
    assert columns_of(survey, "core") == ("age", "s", "w")
    assert survey.predictors.n_levels.tolist() == [0, 3, 0, 4, 0]
    assert survey_from_frame(frame, "income", exclude="w", **roles).design_predictors == ("s",)
    released = survey_from_frame(frame, "income", design_predictors=False, **roles)
    assert released.predictors.names == ("age", "REGION", "rooms")


def test_replicates_are_no_predictors_and_undeclared_ones_draw_a_warning():
    survey = survey_from_frame(FRAME.replace({"rep_2": {0: np.nan}}), "income", **KEYWORDS)
    assert np.array_equal(survey.design.replicates.weights.T, FRAME.filter(like="rep_"))
    assert not any("rep_" in name for name in (*survey.predictors.names, *describe_survey(survey)))
    lines = describe_survey(survey_from_frame(FRAME, "income", weight="w"))
    assert any("look like replicate weights: rep_1" in line for line in lines)
    items = FRAME.iloc[:, :4].assign(**{f"q{k}": np.arange(64) % 5 for k in range(12)})
    assert "replicate" not in " ".join(describe_survey(survey_from_frame(items, "income")))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"replicate_type": None}, "Set data.replicate_type"),
        ({"replicate_type": "fay"}, "go together"),
        ({"replicate_type": "jk2"}, "Valid choices: brr"),
        ({"replicate_type": "jkn"}, "data.replicate_scale"),
        ({"replicate_weights": None}, "Set data.replicate_weights"),
        ({"replicate_weights": "repl_*"}, "there is no column"),
        ({"replicate_weights": ["rep_*", "size"]}, "takes in size"),
        ({"replicate_scale": [1, 1]}, "one for each of the 8"),
        ({"weight": None}, "Set data.weight"),
        ({"weight": "size"}, "multiply them by the weight"),
        ({"fpc": "size"}, "data.fpc has no effect"),
    ],
)
def test_replicates_that_cannot_be_right_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        survey_from_frame(FRAME, "income", **KEYWORDS | changes)


@pytest.mark.parametrize(
    ("size", "message"),
    [
        (np.arange(64) + 99.0, "varies within a stratum"),
        (10.0, "is below"),
        (0.0, "not a positive"),
    ],
)
def test_a_population_size_that_cannot_be_right_is_refused(size, message):
    with pytest.raises(InputError, match=message):
        survey_from_frame(FRAME.assign(size=size), "income", strata="s", fpc="size")


def test_the_ce_weight_brings_its_half_samples_and_counts_the_population_once(reference):
    path = str(reference / "data/intrvw14.zip")
    typed = load_typed(DataSettings(kind="ce", path=path, weight="finlwt21"))
    survey = assemble(typed)
    assert (survey.design.replicates.kind, survey.design.replicates.weights.shape) == (
        "brr",
        (44, 5670),
    )
    assert survey.design_predictors == ("FINLWT21",)
    assert "replicate weights:" not in " ".join(describe_survey(survey))
    assert typed.frame.FINLWT21.sum() == pytest.approx(5 * survey.design.weights.sum())
    everyone = pc.sum(typed.raw.columns["FINLWT21"].cast("double")).as_py() / typed.n_periods
    assert everyone == pytest.approx(127e6, rel=0.01)  # the consumer units of 2014
    halves = survey.design.replicates.weights.sum(axis=1)
    assert halves.mean() == pytest.approx(survey.design.weights.sum(), rel=0.02)
    assert "divided by the 5 quarters" in " ".join(survey.notes)


def warnings_of(frame, **keywords):
    notes = survey_from_frame(frame, "income", **keywords).notes
    return " ".join(x for x in notes if x.startswith("Warning: "))


def test_a_replicate_that_copies_the_weight_draws_a_warning():
    assert not warnings_of(FRAME, **KEYWORDS)
    assert "copy the full weight: rep_0." in warnings_of(FRAME.assign(rep_0=FRAME.w), **KEYWORDS)


def test_fay_weights_declared_as_brr_draw_a_warning_and_so_does_the_reverse():
    fay = FRAME.assign(**{x: (FRAME[x] + FRAME.w) / 2 for x in FRAME.filter(like="rep_")})
    as_fay = KEYWORDS | {"replicate_type": "fay", "fay": 0.5}
    assert "near 0.5. If so, standard errors are 0.5 times" in warnings_of(fay, **KEYWORDS)
    assert "half-samples. If so, standard errors are 2 times" in warnings_of(FRAME, **as_fay)
    assert not warnings_of(fay, **as_fay)
    assert not warnings_of(fay, **KEYWORDS, replicate_scale=0.5)


def test_the_calibrated_fay_weights_of_recs_are_told_from_brr(reference):
    frame = pd.read_csv(reference / "data/surveys/recs2015.csv.gz", nrows=1000)
    frame = frame.filter(regex="^(rep_|weight|electricity|natural_gas)")
    frame = frame.rename(columns={"electricity": "income"})
    keywords = {"weight": "weight", "replicate_weights": "rep_*"}
    assert "near 0.5" in warnings_of(frame, **keywords, replicate_type="brr")
    assert not warnings_of(frame, **keywords, fay=0.5)


@pytest.mark.parametrize("as_fraction", [False, True])
@pytest.mark.parametrize("cluster", [None, "c"])
def test_population_sizes_give_weights_as_in_r(run_r, tmp_path, cluster, as_fraction):
    frame = survey_frame(64)[0].assign(s=FRAME.s, c=np.arange(64) % 16, size=20.0 + 90 * FRAME.s)
    if as_fraction:
        frame["size"] = (4 if cluster else 16) / frame["size"]
    frame.to_csv(tmp_path / "data.csv", index=False)
    script = f"""data <- read.csv("data.csv")
    d <- svydesign(~{cluster or 1}, strata = ~s, fpc = ~size, data = data)
    mean <- svymean(~income, d, na.rm = TRUE)
    cat(format(c(coef(mean), SE(mean)), digits = 15))"""
    expected = [float(x) for x in run_r(script, "survey", cwd=tmp_path).split()]
    ours = estimate_mean(frame, "income", "SIM", strata="s", cluster=cluster, fpc="size")
    assert [ours.estimate, ours.std_error] == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore:.*no missing value")
def test_a_stratum_of_one_unit_is_centred_at_the_mean_of_all_units():
    """R's survey package does so from version 4.4, and earlier ones centre it at 0."""
    frame = pd.DataFrame({"s": [*"aaabbcd"], "y": [101.0, 96, 104, 99, 107, 92, 103], "w": 10.0})
    frame["x"], totals = [1, 2, 1, 2, 1, 2, 1], frame.w * frame.y
    variance = 3 * totals[:3].var() + 2 * totals[3:5].var()
    variance += ((totals[5:] - totals.mean()) ** 2).sum()
    with pytest.warns(UserWarning, match="strata of s with only one sampling unit: c, d"):
        fit = adjust(frame, "y", "SIM", weight="w", strata="s")
    assert fit.estimate("total").std_error[0] == pytest.approx(np.sqrt(variance))
    design, random = survey_from_frame(frame, "y", weight="w", strata="s").design, default_rng(0)
    resamples = (resample(design, 7, random) for _ in range(2000))
    resampled = np.std([weights @ totals.to_numpy()[rows] for rows, weights in resamples])
    assert resampled == pytest.approx(np.sqrt(variance), rel=0.1)
    certain = frame.rename(columns={"y": "income"}).assign(n=[30, 30, 30, 20, 20, 1, 1])
    assert not warnings_of(certain, strata="s", fpc="n")


def test_from_python_a_message_names_the_keyword(save):
    with pytest.raises(InputError, match=r"^Set `replicate_type` to"):
        estimate_mean(FRAME, "income", "SIM", **KEYWORDS | {"replicate_type": None})
    with pytest.warns(UserWarning, match="Set `replicate_weights` and .* in `exclude`"):
        adjust(FRAME, "income", "SIM", weight="w")
    with pytest.raises(InputError, match=r"^`exclude`: there is no column"):
        run_study(FRAME, "income", exclude="nothing")
    with pytest.raises(InputError, match=r'^`data\["variable_sets"\]`.*there is no column'):
        run_study(FRAME, "income", data={"variable_sets": {"few": "nothing"}})
    with pytest.raises(InputError, match=r'Set `decimal="point"` or `decimal="comma"`'):
        read_table(save("a;b\n1.234;1\n950;2\n"))
