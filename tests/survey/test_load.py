"""Settings, roles and designs, from a DataFrame and from a file."""

import re
import subprocess
import sys
from dataclasses import fields
from datetime import date
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from dist_sim.support.errors import InputError
from dist_sim.survey.load import load_survey, survey_from_frame
from dist_sim.survey.settings import DataSettings


def test_any_column_types_index_and_names_will_do():
    frame = pd.DataFrame(
        {
            0: pd.array([1, None, 3], dtype="Int64"),
            1: pd.array([True, None, False], dtype="boolean"),
            ("a", "b"): pd.Categorical([2.0, None, 10.0]),
            "text": [" x", "", "y"],
            "day": pd.to_datetime(["1970-01-02", None, "1970-01-04"], utc=True),
            "decimal": [Decimal("1.5"), None, Decimal(2)],
            "lists": [[1], None, [2]],
            "empty": None,
        },
        index=["r", "r", "s"],
    )
    before = frame.copy()
    survey = survey_from_frame(frame, 0, missing_codes=[-9])
    pd.testing.assert_frame_equal(frame, before)
    np.testing.assert_array_equal(survey.target, [1, np.nan, 3])
    assert survey.predictors.levels[:4] == (None, ("2", "10"), ("x", "y"), None)
    expected = [[1, 0, 0, 1, 1.5, 0, np.nan], [np.nan] * 7, [0, 1, 1, 3, 2, 1, np.nan]]
    np.testing.assert_array_equal(survey.predictors.values, expected)


@pytest.mark.parametrize("dtype", [object, "datetime64[s]", "date32[pyarrow]"])
def test_dates_of_any_year_become_days(dtype):
    days = pd.Series([date(1970, 1, 3), None, date(9999, 12, 31)], dtype=dtype)
    survey = survey_from_frame(pd.DataFrame({"y": [1, None, 2], "day": days}), "y")
    np.testing.assert_array_equal(survey.predictors.values[:, 0], [2, np.nan, 2_932_896])


def test_a_file_and_its_frame_give_the_same_survey(frame, save, load, assert_same):
    frame = frame.assign(code=[1, 2.5, None, -9] * 10, owner=[True, False] * 20)
    options = {"categorical": "CODE", "missing_codes": [-9], "variable_sets": {"core": ["Age"]}}
    survey = load(save(frame.to_csv(index=False)), target="Income", **options)
    assert_same(survey, survey_from_frame(frame, "income", **options))
    assert survey.predictors.levels[3] == ("1", "2.5")
    assert survey.variable_sets == {"core": ("age",)}


def test_missing_codes_can_be_given_by_column():
    frame = pd.DataFrame({"y": [1, -9, 99], "x": [99, -9, 1]})
    survey = survey_from_frame(frame, "y", missing_codes={"Y": -9, "x": ["99"]})
    np.testing.assert_array_equal(survey.target, [1, np.nan, 99])
    np.testing.assert_array_equal(survey.predictors.values[:, 0], [np.nan, -9, 1])


def test_clusters_and_a_constant_weight_are_no_predictors_and_clusters_nest(frame):
    frame = frame.assign(w=2.0, stratum=["a", "b"] * 20, psu=[1, 1, 99, 99] * 10)
    survey = survey_from_frame(
        frame, "income", weight="w", strata="stratum", cluster="psu", missing_codes=99
    )
    assert survey.predictors.names == ("age", "region", "balance", "stratum")
    assert survey.auxiliary.names == ("w", "psu")
    assert survey.design.strata[:4].tolist() == [0, 1, 0, 1]
    assert survey.design.clusters[:4].tolist() == [0, 2, 1, 3]


def test_long_cluster_identifiers_stay_distinct(save, load):
    path = save("y,x,psu\n1,1,90071992547409921\n,2,90071992547409922\n")
    assert load(path, target="y", cluster="psu").design.clusters.tolist() == [0, 1]


@pytest.mark.parametrize("answers", [[1, 0, None], [True, False, None], ["Yes", "no", ""]])
def test_a_yes_no_target_is_a_proportion(answers):
    survey = survey_from_frame(pd.DataFrame({"y": answers, "x": 1}), "y")
    np.testing.assert_array_equal(survey.target, [1, 0, np.nan])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": "incme"}, "data.target.*Did you mean income"),
        ({"target": "zzz"}, "Choose from: age, region"),
        ({"target": None}, "Set data.target.*income"),
        ({"target": "empty"}, "no observed value"),
        ({"target": "region"}, "must be numeric or yes/no"),
        ({"weight": "balance"}, "is negative or infinite"),
        ({"weight": "empty"}, "is missing in 40"),
        ({"weight": "region"}, "must be numeric"),
        ({"weight": "income"}, "both name"),
        ({"weight": [1, 2]}, "name of a column"),
        ({"strata": "empty"}, "data.strata.*is missing"),
        ({"exclude": "income"}, "cannot be in data.exclude"),
        ({"exclude": ["age", "region", "balance", "empty"]}, "no predictor"),
        ({"categorical": "age", "numeric": "AGE"}, "in both"),
        ({"variable_sets": {"core": ["income"]}}, "cannot be predictors"),
    ],
)
def test_unusable_roles_are_refused(options, message, frame):
    frame = frame.assign(empty=np.nan, balance=frame["balance"] - 1e6)
    with pytest.raises(InputError, match=message):
        survey_from_frame(frame, **{"target": "income", **options})


@pytest.mark.parametrize("dtype", [object, "str"])
def test_a_stray_word_in_a_frame_is_refused_too(dtype, frame):
    frame["age"] = pd.Series(["unsure", *frame["age"][1:]], dtype=dtype)
    with pytest.raises(InputError, match="row 1 has 'unsure'"):
        survey_from_frame(frame, "income")


def test_levels_are_limited_in_predictors_only():
    frame = pd.DataFrame({"y": [np.nan, *range(30_000)], "x": 1})
    frame["name"] = "unit " + frame.index.astype(str)
    with pytest.raises(InputError, match=r"30,001 levels.*data.exclude"):
        survey_from_frame(frame, "y")
    assert survey_from_frame(frame, "y", exclude="name").predictors.names == ("x",)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"kind": "csv"}, "synthetic, ce, table"),
        ({"kind": "table"}, "Set data.path"),
        ({"path": "my.csv"}, "Add data=table"),
        ({"variable_sets": {"all": ["a"]}}, "is derived"),
        ({"variable_sets": ["a"]}, "maps each name"),
        ({"encoding": "klingon"}, "no text encoding"),
        ({"decimal": "comma", "thousands": ","}, "must differ"),
        ({"delimiter": "::"}, "one character"),
        ({"seed": -1}, "whole number"),
        ({"target": ["a", "b"]}, "one value"),
    ],
)
def test_unusable_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        load_survey(DataSettings(**settings))


def test_the_manual_lists_every_setting():
    pages = (Path(__file__).parents[2] / "docs" / x for x in ("your-data.md", "populations.md"))
    manual = "".join(page.read_text(encoding="utf-8") for page in pages)
    listed = re.findall(r"^\| `data\.(\w+)` \|", manual, re.MULTILINE)
    assert listed == [field.name for field in fields(DataSettings) if field.repr]


def test_format_libraries_load_only_when_needed():
    script = "import sys, dist_sim.survey.load; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"pyreadstat", "python_calamine", "charset_normalizer"} & set(loaded)


def test_a_pattern_excludes_the_columns_that_fit_it_but_not_the_target():
    names = ["exp_tot", "EXP_dent", "exp_self", "age", "a*", "area"]
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(9, 6)), columns=names)
    survey = survey_from_frame(frame, "exp_tot", exclude=["exp_*", "a*"])
    assert survey.predictors.names == ("age", "area")
    with pytest.raises(InputError, match=r"no column 'use_\*'"):
        survey_from_frame(frame, "exp_tot", exclude="use_*")
