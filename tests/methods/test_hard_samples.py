import json
import math
import os
import re
import subprocess
import sys

import pytest

from dist_sim.methods.registry import BUILT_IN
from tests.methods.hard_samples import outcomes
from tests.surveys import ROOT


def check(name, rows):
    for label, row in rows.items():
        if label == "no respondent" and name != "FULL":
            assert row["message"] == "No respondent among the 120 sampled rows."
        elif row["status"] == "ok":
            assert math.isfinite(row["estimate"]), label
        else:
            # Only Amelia has samples that it must refuse. An unforeseen error starts with its type.
            assert name == "AME", (label, row)
            assert not re.match(r"\w+(Error|Warning):", row["message"]), (label, row)
            assert re.search(r"\d", row["message"]), (label, row)


@pytest.mark.parametrize("name", BUILT_IN)
def test_each_ends_in_an_estimate_or_a_named_failure(name):
    check(name, dict(outcomes(name)))


def test_no_kernel_reads_or_writes_out_of_bounds():
    done = subprocess.run(
        [sys.executable, "-m", "tests.methods.hard_samples"],
        cwd=ROOT,
        env={**os.environ, "NUMBA_BOUNDSCHECK": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    results = json.loads(done.stdout)
    assert list(results) == list(BUILT_IN)
    for name, rows in results.items():
        check(name, rows)
