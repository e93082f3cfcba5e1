"""A formula means what it means in R, or is refused."""

import io

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix

from dist_sim import InputError, adjust, pool
from dist_sim.inference.estimands.formula.expressions import outcome_column
from dist_sim.inference.estimands.models import Model
from dist_sim.survey.cells import SKIPPED
from dist_sim.survey.table import Table

SCHOOL = pd.CategoricalDtype(["low", "mid", "high"], ordered=True)


def people(n=240, seed=0):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "age": random.uniform(20, 80, n).round(1),
            "hours": random.gamma(9, 4, n).round(1),
            "code": random.integers(1, 4, n).astype(float),
            "region": random.choice(["east", "north", "west"], n),
            "school": pd.Series(random.choice(SCHOOL.categories, n), dtype=SCHOOL),
        }
    )
    pay = 20 + 0.3 * frame.age + 5 * frame.school.cat.codes + 3 * (frame.region == "west")
    return frame.assign(pay=(pay + random.normal(0, 2, n)).round(2))


FRAME = people()


def model(formula, frame=FRAME):
    return Model.of(formula, table := Table.from_frame(frame), table.names)


def matrices(formula, frame=FRAME):
    return model(formula, frame).formula.matrices(Table.from_frame(frame))


@pytest.mark.parametrize(
    "right",
    [
        ".",
        "age * region * school",
        "region:school + hours",
        "0 + region:age + school",
        "(age + region + hours)**2 - age:hours",
        "region / age + I(age**2) + np.log1p(hours) + {hours/2}",
        "school + poly(age,2):region + poly(age, 2) + poly(hours, 2, raw=True)",
        "bs(age, df=5) + cr(hours, df=3, constraints='center') + C(code)",
        "bs(age, df=5, include_intercept=True) + cc(hours, df=3)",
        'C(region, Treatment("west")) + C(code, contr.sum) + C(school, contr.sum)',
        "C(code, levels=[3, 1, 2]) + C(region, contr.helmert) + C(age > 40)",
        "I((age > 30) & (hours < 40)) + I(region == 'west') + I(region.isin(['east']))",
        "scale(age) + center(`hours`) + Q('code') + I(age.clip(30, 60) - age.mean())",
    ],
)
def test_names_order_and_reference_levels_are_formulaics(right):
    theirs = model_matrix(f"pay ~ {right}", Table.from_frame(FRAME).to_frame()).rhs
    assert model(f"pay ~ {right}").terms == tuple(theirs)
    np.testing.assert_allclose(matrices(f"pay ~ {right}")[1], theirs.astype(float), atol=1e-12)


def test_names_that_differ_in_punctuation_are_different_columns():
    frame = FRAME.assign(**{"a.b": FRAME.age, "a b": FRAME.hours, "a_b": FRAME.code, "in": 2.0})
    formula = "I(pay * in) ~ 0 + scale(a.b) + scale(`a b`) + scale(a_b)"
    outcome, matrix = matrices(formula, frame)
    own = FRAME[["age", "hours", "code"]]
    np.testing.assert_allclose(matrix, (own - own.mean()) / own.std())
    np.testing.assert_allclose(outcome, 2 * FRAME.pay)
    assert outcome_column("log(net.pay + 1) - tax ~ age") == "net.pay"


def test_a_level_without_complete_cases_has_its_own_term():
    frame = FRAME.assign(hours=FRAME.hours.mask(FRAME.region == "west"))
    frame.loc[::9, "pay"], formula = np.nan, "pay ~ age + hours + school + region"
    imputed, cases = (
        adjust(frame, "pay", x).estimate([], models=formula).set_index("term").estimate
        for x in ("MICE", "SIM")
    )
    assert imputed[-2:].tolist() == pytest.approx([0, 3], abs=0.8)
    assert cases.index[cases.isna()].tolist() == ["region[T.west]"]


def test_a_level_that_is_never_asked_is_not_the_reference():
    table = Table.from_frame(FRAME)
    table.column("hours")[FRAME.region == "east"] = SKIPPED
    found = Model.of("hours ~ region", table, (), is_completed=False)
    assert found.terms == ("Intercept", "region[T.west]")


def test_another_table_is_evaluated_on_the_same_basis_and_levels():
    found = model("pay ~ poly(age, 2) + bs(hours, df=4) + I(code - mean(code)) + I(school > 'mid')")
    rows = (FRAME.school != "mid") & (FRAME.age > 50)
    _, whole = found.formula.matrices(Table.from_frame(FRAME))
    np.testing.assert_allclose(
        found.formula.matrices(Table.from_frame(FRAME[rows]))[1], whole[rows]
    )


def test_a_spline_extends_beyond_its_range_as_in_r(run_r, tmp_path):
    FRAME.to_csv(tmp_path / "d.csv")
    script = """b <- bs(read.csv("d.csv")$age, df = 5)
    write.csv(suppressWarnings(predict(b, c(5, 50, 99))), row.names = FALSE)"""
    theirs = pd.read_csv(io.StringIO(run_r(script, "splines", cwd=tmp_path)))
    beyond = Table.from_frame(FRAME[:3].assign(age=[5.0, 50, 99]))
    np.testing.assert_allclose(model("pay ~ 0 + bs(age, df=5)").formula.matrices(beyond)[1], theirs)


@pytest.mark.filterwarnings("ignore:owns has no missing")
def test_a_yes_no_target_compares_with_its_words():
    frame = FRAME.assign(owns=np.where(FRAME.hours > 35, "Yes", "No"))
    found = adjust(frame, "owns", "SIM").estimate([], models=["owns ~ age", 'owns == "No" ~ age'])
    np.testing.assert_allclose(found.estimate[:2], -found.estimate[2:])


@pytest.mark.parametrize(
    ("formula", "warning"),
    [
        ("pay ~ age + age**2", r"write I\(age\^2\)"),
        ("pay ~ I(region %in% c('west', 'eest'))", "eest is none of the levels"),
        ("pay ~ age.rank()", "depends on other rows"),
        ("pay ~ C(np.where(age > 40, 'old', 'young'), contr.poly)", "takes the order old, young"),
    ],
)
@pytest.mark.filterwarnings("ignore:pay has no missing")
def test_a_likely_slip_draws_a_warning(formula, warning):
    with pytest.warns(UserWarning, match=warning):
        assert len(pool([FRAME, FRAME], formula)) == 2
    with pytest.warns(UserWarning, match=warning):
        found = adjust(FRAME, "pay", "SIM").estimate([], models=formula)
    assert found.message.str.contains(warning).all()


@pytest.mark.parametrize(
    ("right", "advice"),
    [
        ("*".join(f"x{i}" for i in range(12)), "limit"),
        ("(x0 + x1)**30", "limit 10"),
        ("I(age * 9**9**9)", "limit for a number"),
        ("bs(age, df=1000000)", "limit .* is 500"),
        ("poly(age, 10^9)", "limit .* is 500"),
        ("C(age):C(hours):C(code)", "2,000 coefficients"),
        (":".join(f"I(x{i} > 0)" for i in range(10)), "needs its margins"),
        ("(" * 500 + "age" + ")" * 500, "nested too deeply"),
        ("0", "write y ~ 1"),
        ("", "ends where a term"),
        ("age + pay", "both sides"),
        ("ns(age, 3)", r"write cr\(age"),
        ("age + (1 | region)", "Random effects"),
        ("age > 40", r"I\(age > 40\)"),
        ("age * 2", r"in I\(\)"),
        ("I(20 < age < 40)", "join comparisons"),
        ("I(2 * age %% 3)", "Put brackets"),
        ("I(region > 'east')", "data.ordered"),
        ("I(school > 'top')", "none of the levels low, mid, high"),
        ("I(age == 'old')", "compared with the text"),
        ("I(code == c(1, 2))", "%in%"),
        ("log(school)", "a category is no number"),
        ("C(code, levels=[1, 2])", "value 3.0, which is none of its levels"),
        ("relevel(region, 'south')", "do not suit its levels"),
        ("poly(code, 3)", "distinct values"),
        ("bs(code, df=8)", "Lower df"),
        ("cut(age, c(30, 50, 90))", "outside the breaks"),
        ("mean(age)", "a value for each row"),
        ("age:hours + age:region", "without age"),
    ],
)
def test_a_refusal_says_what_to_do(right, advice):
    frame = FRAME.assign(**{f"x{i}": np.sin(FRAME.age * (i + 1)) for i in range(12)})
    with pytest.raises(InputError, match=advice):
        model(f"pay ~ {right}", frame)
