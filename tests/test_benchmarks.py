"""The benchmarks take too long for the tests, but each must at least load."""

import re
from pathlib import Path

import pytest

from benchmarks.__main__ import PARTS, SPEED, description_of, function_of

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("part", sorted({*PARTS, *SPEED}))
def test_each_part_loads(part):
    assert description_of(part).endswith((".", "?"))
    try:
        assert callable(function_of(part))
    except ModuleNotFoundError as error:
        if error.name != "lightgbm":
            raise
        pytest.skip("LightGBM is not installed")


def test_each_benchmark_is_a_part_and_no_name_occurs_twice():
    files = list((ROOT / "benchmarks").rglob("[a-z]*.py"))
    assert len({x.name for x in files}) == len(files)
    modules = {f"{x.parent.name}.{x.stem}" for x in files if x.parent.name != "support"}
    assert modules == {x.partition(":")[0] for x in PARTS.values()}


def test_the_manual_names_parts_that_exist():
    text = "".join(x.read_text() for x in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
    named = set(re.findall(r"python -m benchmarks (\w[\w.:]*)", text))
    assert named
    assert named <= {*PARTS, "speed"}


def test_no_other_test_imports_the_benchmarks():
    pattern = re.compile(r"^\s*(from|import) benchmarks", re.MULTILINE)
    users = [x.name for x in (ROOT / "tests").rglob("*.py") if pattern.search(x.read_text())]
    assert users == [Path(__file__).name]
