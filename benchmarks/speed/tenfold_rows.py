"""The time for ten times the rows, with default settings, beside the last release."""

from argparse import Namespace

import pandas as pd

from benchmarks.support.common import show
from benchmarks.support.release import RELEASE, ROOT, unpacked
from benchmarks.support.timed_calls import Call, incomes, timed_calls

METHODS, SIZES = ("GRF", "STACK", "GMICE"), (6841, 68_410)


def run(options: Namespace) -> None:
    frame, methods, tables = incomes(SIZES[1], options.reference), options.methods or METHODS, []
    calls: list[Call] = [(frame[:size], name, {}) for name in methods for size in SIZES]
    for version, code in ("today", ROOT), (RELEASE, unpacked(RELEASE, options.output)):
        runs = [timed_calls(code, calls).seconds for _ in range(options.repeats)]
        small, large = pd.DataFrame(runs).median().to_numpy().reshape(-1, 2).T
        columns = {f"{SIZES[0]:,} rows": small, f"{SIZES[1]:,}": large, "ratio": large / small}
        tables.append(pd.DataFrame({"method": methods, "version": version, **columns}))
    show("Seconds of a whole call, with 40 predictors", pd.concat(tables))
