"""How rules are read: dates, decimals, other notations, empty columns and limits."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import yaml

from dist_sim import InputError, estimate_mean, impute
from dist_sim.cli.config_files import ConfigFiles
from dist_sim.survey.rules.expressions import RuleColumn, parse
from dist_sim.survey.rules.reading import read_rules

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ONCE = {"n_imputations": 1, "n_iterations": 2}
DAYS = (pd.to_datetime(["2020-01-04", "2020-01-05", "2020-10-15"]) - pd.Timestamp(0)).days
STATE = {"x": np.array([1.0, 2, 3]), "say": np.array([0.0, 1, 1]), "start": DAYS.to_numpy(float)}
STATE["OR"] = STATE["x"]
COLUMNS = {"x": RuleColumn(None), "say": RuleColumn(("Don't & won't", "Yes"))}
COLUMNS["start"] = RuleColumn(None, is_date=True)


def holds(text, state=STATE, columns=COLUMNS, **how):
    return parse(text, columns, "rule", "condition", **how)(state).tolist()


@pytest.mark.parametrize(
    "text",
    [
        *("start == 2020-01-05", "start == '2020-01-05'", "start in [2020/1/5, 13.01.2020]"),
        *("2020-01-04 12:00 < start < 2020-10-15", "start - 2020-01-04 == 1"),
        *("x > 1 & x < 3", "x>1&&x<3", "x > 1 AND NOT x IN [3]", "!(x == 1 | x %in% [3])"),
        *("say == “Yes” And x ≠ 3", "say\xa0!= \u2018Don't & won't\u2019 and x^2\u202f≤ 4"),
    ],
)
def test_a_condition_in_any_notation(text):
    assert holds(text) == [0, 1, 0]


def test_a_column_may_be_called_or():
    assert holds("OR == 2", columns={"OR": RuleColumn(None)}) == [0, 1, 0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("start > 05/10/2020", "several ways"),
        ("start > 2020-13-45", "no date"),
        ("start >= 2020", "in full"),
        ("start >= 2020-10", "in full"),
        ("x + 1 > 2020-10-15", "no column here holds dates"),
        ("(" * 22 + "x" + " in [1,2,3])" * 22, "10,000 terms"),
        ("x > 9**9**9", "limit"),
        ("x**99999 > 1", "limit of 10,000"),
        ("x > 99**999", "limit of 1e308"),
    ],
)
def test_a_doubtful_or_endless_condition_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        holds(text)


@pytest.mark.parametrize("precision", [np.float64, np.float32])
def test_comparisons_agree_with_decimal_arithmetic(precision):
    random = np.random.default_rng(0)
    a, b = random.integers(1, 10**5, (2, 500))
    cents = {"a": a, "b": b, "c": a + b + random.integers(-1, 2, 500)}
    exact = {x: np.array([Decimal(int(z)) / 100 for z in y]) for x, y in cents.items()}
    state = {x: y.astype(precision).astype(float) for x, y in exact.items()}
    columns = dict.fromkeys(state, RuleColumn(None))
    for text in "c < a + b", "a + b - c == 0", "c - a >= b", "3 * c != 3 * a + b * 3":
        assert holds(text, state, columns) == eval(text, {}, exact).tolist()


def test_legacy_rules_read_as_release_1_2_did():
    assert holds("start >= 2020-10-15", is_legacy=True) == [1, 1, 1]
    assert holds("x / 10 + 0.2 == 0.3", is_legacy=True) == [0, 0, 0]
    assert holds("x / 10 + 0.2 == 0.3") == [1, 0, 0]
    assert holds("x * 1e15 + 1 > 2e15") == [0, 1, 1]


def test_bounds_take_dates_and_allow_for_decimals(tmp_path):
    start = pd.Series(pd.date_range("2020-01-01", periods=40))
    frame = pd.DataFrame({"start": start.mask(start.index < 9), "a": 0.7, "b": 0.1, "c": 0.8})
    path = tmp_path / "rules.yaml"
    path.write_text(
        "bounds:\n\xa0\xa0start:\xa0[2020-01-01, 2020-01-10]\n  `c`: [0.8, `a` + b]", "utf-8"
    )
    (copy,) = impute(frame.assign(c=frame.c.mask(frame.index < 3)), "GMICE", rules=path, **ONCE)
    assert (copy.start[:9] == "2020-01-10").all()
    assert (copy.c == 0.8).all()


@pytest.mark.parametrize("method", ["GMICE", "MICE", "HYBRID"])
def test_wholly_empty_columns_are_computed(method):
    full = pd.DataFrame(np.random.default_rng(0).integers(1, 7, (60, 3)), columns=list("abz"))
    frame = full.mask(np.random.default_rng(1).random(full.shape) < 0.15)
    frame = frame.assign(score=np.nan, total=None, band=np.nan)
    derived = {"score": "(a + b) / 2", "band": {"Low": "score < 3", "High": "score >= 3"}}
    rules = {"derived": derived, "sums": {"total": ["score", "z"]}}
    (copy,) = impute(frame, method, rules=rules, **ONCE)
    assert copy.score.tolist() == ((copy.a + copy.b) / 2).tolist()
    assert copy.total.tolist() == (copy.score + copy.z).tolist()
    assert copy.band.tolist() == np.where(copy.score < 3, "Low", "High").tolist()
    found = estimate_mean(frame, "score", "SIM", rules=rules)
    assert found.estimate == pytest.approx((frame.a + frame.b).mean() / 2)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("has job", ["Yes: #1", "No"]),
        ("a `b`", ["Yes", "No"]),
        ("start 2", pd.to_datetime(["2021-03-01", "2020-01-01"])),
    ],
)
def test_the_rule_in_a_warning_can_be_pasted(name, values, tmp_path):
    asked = np.arange(120) % 2 == 0
    hours = np.where(asked, np.arange(120) % 37 + 1, np.nan)
    frame = pd.DataFrame({name: list(values) * 60, "hours: all": hours})
    with pytest.warns(UserWarning, match="add this rule") as caught:
        impute(frame, "GMICE", **ONCE)
    (rule,) = (str(x.message).partition("asked_if: ")[2] for x in caught if "add" in str(x.message))
    (path := tmp_path / "rules.yaml").write_text(f"asked_if:\n  {rule}\n")
    assert list(yaml.safe_load(path.read_text())["asked_if"]) == ["hours: all"]
    assert ("202" in rule) == (name == "start 2")
    (copy,) = impute(frame, "GMICE", rules=path, **ONCE)
    assert (copy["hours: all"].notna() == asked).all()


def test_nested_aliases_are_refused_and_plain_ones_work(tmp_path):
    lines = [f"  a{k + 1}: &a{k + 1} [{', '.join([f'*a{k}'] * 9)}]" for k in range(20)]
    (tmp_path / "data").mkdir()
    path = tmp_path / "data/rules.yaml"
    path.write_text("\n".join(["sums:", "  a0: &a0 [x]", *lines]))
    for read in (
        lambda: read_rules(str(path)),
        lambda: impute(pd.DataFrame(STATE), rules=yaml.safe_load(path.read_text())),
        lambda: ConfigFiles.including(str(tmp_path)),
    ):
        with pytest.raises(InputError, match=r"limit of .* characters"):
            read()
    path.write_text("asked_if:\n  a: &works x == 1\n  b: *works")
    assert read_rules(str(path)) == {"asked_if": {"a": "x == 1", "b": "x == 1"}}
