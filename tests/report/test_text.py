import csv
import math

import pandas as pd
import pytest

from dist_sim.report.text import latex_text, with_error, write_csv


def test_csv_keeps_text_as_text_and_numbers_exact(tmp_path):
    texts = ["=1+1", " @SUM(A1)", "-2+3", "+A1", "-9", "Доход, 収入", "a\r=1", None]
    numbers = [-0.1 - 0.2, 1e-300, 2 / 3, -1e22, 0, 1, 2, math.nan]
    frame = pd.DataFrame({"=name": texts, "level": pd.Categorical(texts), "x": numbers})
    write_csv(frame, tmp_path / "a.csv")
    with open(tmp_path / "a.csv", encoding="utf-8-sig", newline="") as file:
        names, levels, saved = zip(*csv.reader(file), strict=True)
    assert names == ("'=name", "'=1+1", "' @SUM(A1)", "'-2+3", "'+A1", *texts[4:7], "")
    assert levels[1:] == names[1:]
    assert [float(x) for x in saved[1:-1]] == numbers[:-1]
    assert frame.iloc[0, 0] == "=1+1"


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (2009.37, 123.4, "2,009 (123)"),
        (45.678, 0.996, "45.7 (1.0)"),
        (-0.0012345, 0.000321, "\N{MINUS SIGN}0.00123 (0.00032)"),
        (-0.01, 25.0, "0 (25)"),
        (0.123456, 1e-17, "0.123 (0.000)"),
        (0.123456, math.nan, "0.123"),
        (3.21e40, 1.5e39, "3.21e+40 (1.5e+39)"),
    ],
)
def test_a_number_is_rounded_by_its_precision(value, error, text):
    assert with_error(value, error) == text


def test_latex_commands_stay_text():
    assert latex_text("50%_$x$") == r"50\%\_\$x\$"
    assert latex_text("[a]\n\\b{c}") == r"{[}a{]} \textbackslash{}b\{c\}"
