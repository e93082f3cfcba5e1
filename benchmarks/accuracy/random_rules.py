"""Rows that break a rule after imputation, under 500 random rule sets that can be met."""

import argparse
import warnings

import pandas as pd

from dist_sim import impute
from tests.rule_sets import broken_rows, random_rule_set

METHODS = "GMICE", "MICE", "HYBRID"


def check(seeds: range) -> int:
    n_rows = n_broken = 0
    for seed in seeds:
        full, gappy, rules = random_rule_set(seed)
        assert not broken_rows(full, rules).any(axis=None)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            (copy,) = impute(
                gappy,
                METHODS[seed % 3],
                rules=rules,
                cluster="household",
                seed=seed,
                n_imputations=1,
                n_iterations=2,
                n_jobs=1,
            )
        pd.testing.assert_frame_equal(copy.where(gappy.notna()), gappy, check_dtype=False)
        broken = broken_rows(copy, rules)
        broken["unfilled"] = copy.loc[:, full.notna().all()].isna().any(axis=1)
        if (rows := broken.any(axis=1)).any():
            names = list(broken.loc[:, broken.any()])
            print(f"Set {seed}: rows {list(copy.index[rows])} break {names}")
        n_rows, n_broken = n_rows + len(copy), n_broken + int(rows.sum())
    print(f"{len(seeds)} rule sets, {n_rows:,} rows, {n_broken} broken.")
    return n_broken


def run(options: argparse.Namespace) -> None:
    if check(range(500)):
        raise SystemExit(1)
