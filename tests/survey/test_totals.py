"""How a table of totals is read: its decimal marks, its shares, and the size that it implies."""

import warnings

import numpy as np
import pandas as pd
import pytest

from dist_sim import InputError, adjust, estimate_mean, reweight
from dist_sim.cli.main import main

ROWS = np.arange(120)
FRAME = pd.DataFrame(
    {
        "sex": np.resize(["f", "m"], 120),
        "area": np.resize(["a", "b", "c"], 120),
        "age": 20.0 + ROWS % 51,
        "kids": np.where(ROWS % 5 == 0, -1, ROWS % 7 // 4),
        "pay": np.where(ROWS % 11 == 0, np.nan, 30 + ROWS % 13),
        "w": 250.0,
    }
)
SHARES = "sex,f,51%\nsex,m,49%\n"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("dist_sim.report.figures.canvas.Canvas.render", lambda *_: b"")


def write(rows, encoding="utf-8"):
    header = "variable,level,total\n".replace(",", next(x for x in ";\t," if x in rows))
    with open("totals.csv", "w", encoding=encoding) as file:
        file.write(header + rows)
    return "totals.csv"


def met(rows, weight="w"):
    """What the weights add up to, for each total."""
    done = reweight(FRAME, "SIM", totals=write(rows), weight=weight, not_applicable=[-1])
    return list(done.margins.calibration)


def run(*settings, frame=FRAME, **options):
    frame.to_csv("sample.csv", index=False, **options)
    data = ["data=table", "data.path=sample.csv", "data.weight=w", "totals=totals.csv"]
    return main(["task=reweight", *data, "methods=[SIM]", "output=out", *settings])


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (SHARES, [15300, 14700]),
        ("sex;f;51,5 %\nsex;m;48,5 %\n", [15450, 14550]),
        ("sex,f,0.51\nsex,m,0.49\n", [15300, 14700]),
        ("area,a,0.33\narea,b,0.33\narea,c,0.33\n", [10000] * 3),
        (SHARES + "area,a,33.3%\narea,b,33.3%\narea,c,33.3%\n", [15300, 14700, *[10000] * 3]),
        (SHARES + "area,a,12000\narea,b,14000\narea,c,14000\n", [20400, 19600, 12e3, 14e3, 14e3]),
        (SHARES + "age,,1290000\n", [15300, 14700, 1290000]),
        (SHARES + "age,,43\n", [15300, 14700, 1290000]),
        (SHARES + "kids,0,50%\nkids,1,30%\n", [15300, 14700, 15000, 9000]),
        (SHARES + "kids,0,0.5\nkids,1,0.3\n", [15300, 14700, 15000, 9000]),
        (SHARES + "kids,0,15000\nkids,1,9000\n", [15300, 14700, 15000, 9000]),
        ("sex,f,15400.5\nsex,m,14.500e3\n", [15400.5, 14500]),
    ],
)
def test_shares_are_of_the_design_weights_sum_or_of_the_other_margins(rows, expected):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*(totals|Calibration)")
        assert met(rows) == pytest.approx(expected)


def test_a_total_under_shares_is_that_of_post_stratification():
    found = adjust(FRAME, "pay", "SIM", weight="w", totals=write(SHARES)).estimate("total")
    assert found.estimate[0] == pytest.approx(FRAME.groupby("sex").pay.mean() @ [15300, 14700])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("sex,f,51%\nsex,m,45%\n", "add up to 96%"),
        ("sex,f,51%\nsex,m,49\n", "only some levels"),
        (SHARES + "kids,0,60%\nkids,1,40%\n", "not everybody was asked"),
        ("kids,,40%\n", "nothing fixes the size"),
        ("sex;f;15.400\nsex;m;14.600\n", "totals: The mark in '15.400'"),
    ],
)
def test_what_has_no_one_meaning_is_refused(rows, message):
    with pytest.raises(InputError, match=message):
        met(rows)


@pytest.mark.parametrize("rows", ["sex,f,15.400\nsex,m,14.600\n", "sex\tf\t15.400\nsex\tm\t950\n"])
def test_a_mark_that_may_separate_thousands_draws_a_warning_and_obeys_the_key(rows, capsys):
    write(rows)
    assert run() == 0
    assert "took the mark in '15.400'" in "".join(capsys.readouterr())
    assert run("data.decimal=comma", sep=";", decimal=",") == 0
    assert pd.read_csv("out/margins.csv").total[0] == 15400


def test_the_totals_own_mark_and_encoding_come_before_those_of_the_data(capsys):
    frame = FRAME.replace({"sex": {"f": "жен"}})
    for encoding in "utf-8", "cp1251":
        write("sex,жен,0.51\nsex,m,0.49\n", encoding)
        settings = "data.decimal=comma", "data.encoding=cp1251"
        assert run(*settings, frame=frame, sep=";", decimal=",", encoding="cp1251") == 0
        assert "shares of the design weights' sum, 30,000" in "".join(capsys.readouterr())


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("sex,f,51\nsex,m,49\n", "from 30,000 to 100, .* % sign"),
        ("sex,f,31000\nsex,m,30000\n", "from 30,000 to 61,000"),
        ("age,,9000000\n", "sum of the weights from 30,000"),
    ],
)
def test_a_sum_of_weights_that_doubles_or_halves_draws_a_warning(rows, message):
    with pytest.warns(UserWarning, match=message):
        met(rows)
    skipping = FRAME.assign(pay=FRAME.pay.mask(FRAME.kids < 0, -1))
    for frame in FRAME, skipping:
        with pytest.warns(UserWarning, match=message):
            estimate_mean(frame, "pay", "SIM", weight="w", totals=write(rows), not_applicable=[-1])


def test_without_design_weights_only_too_small_a_population_draws_that_warning():
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Calibration")
        assert met("sex,f,31000\nsex,m,30000\n", None) == pytest.approx([31000, 30000])
        assert met(SHARES, None) == pytest.approx([61.2, 58.8])
    with pytest.warns(UserWarning, match="from 120 to 30"):
        met("sex,f,15\nsex,m,15\n", None)
