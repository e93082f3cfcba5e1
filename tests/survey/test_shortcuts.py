"""The shortcuts for wide tables give what looking at each column gives."""

import numpy as np
import pandas as pd
import pytest

from dist_sim.files.read.raw import RawTable
from dist_sim.files.values import distinct_values
from dist_sim.support.errors import InputError
from dist_sim.survey.kinds import settle
from dist_sim.survey.kinds.plain import plain_columns
from dist_sim.survey.screens import may_restate
from dist_sim.survey.settings import DataSettings
from dist_sim.survey.table import Table

ANSWERS = [
    ["Yes", "No", "Some college", "18-24", "3 or more", "Don't know", "Zürich", "(0, 10]"],
    ["1", "2", "10", "007", "99"],
    ["true", "FALSE"],
    ["1,2", "1", "2", "1,2,3"],
    ["2020-01-31", "2021-12-01"],
    ["8:15", "9:30"],
    ["$5", "7%", "1.5", "2.0", "-1", "1e3", "1 000"],
    ["NA", ".", "", ".a", " Yes", "yes", "No.", "'No'", "Not applicable", "a  b", "\uff11"],
]


def random_column(random):
    pool = [*ANSWERS[random.choice([0, 0, 1, *range(len(ANSWERS))])], None]
    if random.random() < 0.3:
        pool.append(random.choice(ANSWERS[random.integers(len(ANSWERS))]).item())
    column = pd.Series(random.choice(np.array(pool, object), 12), dtype="str")
    levels = random.permutation(sorted({*pool} - {None})).tolist()
    return [
        column,
        column,
        column.astype("category"),
        column.astype(pd.CategoricalDtype(levels, ordered=bool(random.integers(2)))),
        pd.Series(random.integers(3, size=12)).astype(random.choice(["int8", "bool", "category"])),
    ][random.integers(5)]


def settled(frame, settings):
    try:
        found = settle.settle_kinds(RawTable.from_frame(frame), settings)
    except InputError as error:
        return pd.DataFrame(), str(error)
    return found.frame, (found.notes, found.decimal, found.worded)


@pytest.mark.parametrize("options", [{}, {"date_format": "%y"}, {"missing_codes": {"a": (99,)}}])
def test_plain_columns_settle_as_all_others_do(options, monkeypatch):
    random, settings, n_plain = np.random.default_rng(0), DataSettings(**options), 0
    for _ in range(40):
        frame = pd.DataFrame({name: random_column(random) for name in "abcd"})
        n_plain += len(plain_columns(dict(frame.items()), "date_format" in options))
        found, remarks = settled(frame, settings)
        with monkeypatch.context() as patch:
            patch.setattr(settle, "plain_columns", lambda *_: {})
            expected, expected_remarks = settled(frame, settings)
        pd.testing.assert_frame_equal(found, expected, check_exact=True)
        assert remarks == expected_remarks
    assert 30 < n_plain < 130


@pytest.mark.parametrize("values", [[], [None], ["b", None, "a", "b"], ["b", "", "a"]])
def test_distinct_texts_are_those_of_pandas(values):
    column = pd.Series(values, dtype="str")
    for given in column, pd.concat([column[1:], column]):
        (codes, found), expected = distinct_values(given), pd.factorize(given)
        assert codes.tolist() == expected[0].tolist()
        assert found == expected[1].tolist()


@pytest.mark.parametrize("scale", [1, 1e-170, 1e170])
def test_the_screen_passes_every_restatement_and_little_else(scale):
    random = np.random.default_rng(0)
    target, noise = np.sort(random.normal(size=200)), random.normal(size=200)
    frame = pd.DataFrame(
        {
            "linear": (1e9 - target + 0.05 * noise) * scale,
            "monotone": np.exp(-5 * target),
            "brackets": pd.Series(target.round()).map(lambda x: f"{x % 3} {x}"),
            "weak": target + noise,
            "weak levels": (target + noise).round().astype(str),
            "constant": 1.0,
            "empty": np.nan,
        }
    ).mask(random.random((200, 7)) < 0.5)
    found = may_restate(Table.from_frame(frame), np.arange(200), target * scale, 20)
    assert found.tolist() == [True] * 3 + [scale != 1] * 2 + [False] * 2
