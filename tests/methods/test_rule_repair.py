"""Rules that some completion meets are met, also where no donor helps."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
import yaml

from dist_sim import InputError, impute
from dist_sim.methods.imputation.ruled.search import Linear, Search, Unknown, all_of, any_of
from tests.rule_sets import broken_rows, random_rule_set


def imputed(frame, rules, method="GMICE", **settings):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        (copy,) = impute(frame, method, rules=rules, n_imputations=1, n_iterations=2, **settings)
    return copy, " ".join(str(x.message) for x in caught)


def amounts(names, n=40):
    values = np.random.default_rng(0).uniform(1, 9, (n, len(names))).round(2)
    return pd.DataFrame(values, columns=list(names))


@pytest.mark.parametrize("seed", [3, 6, 7, 8, 11, 20, 21, 99, 187, 347])
def test_a_random_rule_set_leaves_no_broken_row(seed):
    full, gappy, rules = random_rule_set(seed)
    assert not broken_rows(full, rules).any(axis=None)
    copy, said = imputed(gappy, rules, ("GMICE", "MICE", "HYBRID")[seed % 3], cluster="household")
    pd.testing.assert_frame_equal(copy.where(gappy.notna()), gappy, check_dtype=False)
    assert not broken_rows(copy, rules).any(axis=None)
    assert "Check the rules" not in said


def test_bounds_that_cross_make_a_derived_value_a_skip_where_its_filter_is_missing():
    frame = amounts(["pay", "cap"]).assign(works=np.resize([1.0, 1, 1, 0], 40))
    frame = frame.assign(pay=frame.pay.where(frame.works == 1), cap=frame.cap + 20)
    frame["gross"] = 2 * frame.pay
    frame.loc[:4, ["works", "pay", "gross", "cap"]] = np.nan, np.nan, np.nan, 0
    rules = {"asked_if": {"pay": "works == 1"}, "derived": {"gross": "2 * pay"}}
    rules["bounds"] = {"gross": [1, "cap"]}
    copy, said = imputed(frame, rules)
    assert copy.works[:5].eq(0).all()
    assert copy.gross[:5].isna().all()
    assert "Check the rules" not in said
    frame.loc[0, "works"] = 1
    with pytest.raises(InputError, match="the bound is impossible in 1 rows"):
        imputed(frame, rules)


def test_the_search_agrees_with_trying_every_whole_number():
    random, n_solved = np.random.default_rng(0), 0
    grid = np.array(list(itertools.product(range(4), repeat=3)))
    box = [Linear(c, {x: sign}) for x in range(3) for c, sign in ((0, -1), (-3, 1))]
    for _ in range(20):
        slopes, constants = random.choice([-2, -1, 1, 3], (5, 2, 3)), random.integers(-2, 5, (5, 2))
        clauses = [
            any_of(Linear(c, dict(enumerate(x))) for x, c in zip(*clause, strict=True))
            for clause in zip(slopes, constants, strict=True)
        ]
        meets = (np.einsum("cox,gx->gco", slopes, grid) + constants <= 0).any(axis=2).all(axis=1)
        found = Search([Unknown(1, True)] * 3).solve(all_of([*box, *clauses]))
        assert (found is not None) == meets.any()
        assert found is None or found.tolist() in grid[meets].tolist()
        n_solved += found is not None
    assert 3 < n_solved < 17


def three_sums():
    full = amounts("abc").eval("ab = a + b\nbc = b + c\nac = a + c").round(2)
    gappy = full.copy()
    gappy.loc[0, list("abc")] = np.nan
    return full, gappy, {"sums": {x: list(x) for x in ("ab", "bc", "ac")}}


def test_three_sums_of_three_gaps_give_their_only_solution():
    full, gappy, rules = three_sums()
    np.testing.assert_allclose(imputed(gappy, rules)[0], full)
    copy, said = imputed(gappy, rules, legacy_rules=True)
    assert broken_rows(copy, rules).any(axis=None)
    assert "the search found no values" in said


def test_the_data_are_blamed_only_if_no_completion_exists():
    _, gappy, rules = three_sums()
    gappy.loc[0, ["ab", "bc", "ac"]] = 1, 2, 30
    assert "the observed values leave no way" in imputed(gappy, rules)[1]
    full = amounts("ab").eval("p = a**3 + b**2\nq = a**2 * b")
    gappy = full.mask((full.index == 0)[:, None] & full.columns.isin(["a", "b"]))
    said = imputed(gappy, {"derived": {"p": "a**3 + b**2", "q": "a**2 * b"}})[1]
    assert "the search found no values" in said
    assert "observed values" not in said


def test_a_derived_part_that_adds_nothing_may_not_have_been_asked():
    frame = amounts("abc").assign(works=["Yes", "No"] * 20)
    frame["b"] = frame.b.where(frame.works == "Yes")
    frame["d"] = frame.b + frame.c
    frame["total"] = frame[["a", "d"]].sum(axis=1)
    rules = {
        "asked_if": {"b": 'works == "Yes"'},
        "derived": {"d": "b + c"},
        "sums": {"total": ["a", "d"]},
    }
    copy, _ = imputed(frame.assign(works=frame.works.mask(frame.index < 6)), rules)
    pd.testing.assert_frame_equal(copy, frame)


def test_the_case_with_a_ratio_and_a_shared_part(reference):
    rules = yaml.safe_load((reference / "cases/feasible.yaml").read_text())
    copy, said = imputed(pd.read_csv(reference / "cases/feasible.csv"), rules, "HYBRID")
    assert not broken_rows(copy, rules).any(axis=None)
    assert "no way" not in said
