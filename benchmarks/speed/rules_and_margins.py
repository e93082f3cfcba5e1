"""The time for ten times the columns and rules in `impute`, and ten times the levels in raking.

The tables are synthetic. The questionnaire repeats a module of ten columns and seven rules, of all
five kinds. Without rules, the same table is imputed as if its skipped cells were gaps.
"""

import time
import warnings
from argparse import Namespace
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.support.common import show
from dist_sim import estimate_mean, impute, reweight

N_ROWS, N_MODULES = 2000, (4, 40)
N_RAKED, N_LEVELS = 50_000, (300, 3000)


def questionnaire(n_modules: int, n_rows: int = N_ROWS) -> tuple[pd.DataFrame, dict[str, dict]]:
    """A table of households with a tenth of its cells missing, and the rules that it met."""
    random = np.random.default_rng(0)
    household, wealth = np.arange(n_rows) // 2, random.normal(size=n_rows)
    columns: dict[str, np.ndarray] = {}
    rules: dict[str, dict] = {"asked_if": {}, "bounds": {}, "derived": {}, "sums": {}}
    rules["same_within"] = {"household": [f"rent{k}" for k in range(n_modules)]}

    def amount() -> np.ndarray:
        return np.exp(4 + 0.4 * wealth + 0.5 * random.normal(size=n_rows)).round()

    for k in range(n_modules):
        has = wealth + random.normal(size=n_rows) > -0.5
        parts = {f"{x}{k}": amount() for x in ("food", "fuel", "other")}
        total, paid = sum(parts.values()), np.where(has, amount(), np.nan)
        columns |= {f"has{k}": np.where(has, "Yes", "No"), f"paid{k}": paid, **parts}
        columns[f"refund{k}"] = np.floor(paid * random.random(n_rows))
        columns |= {f"total{k}": total, f"rent{k}": amount()[2 * household]}
        columns[f"size{k}"] = random.integers(1, 7, n_rows)
        columns[f"each{k}"] = total / columns[f"size{k}"]
        rules["asked_if"] |= {f"{x}{k}": f'has{k} == "Yes"' for x in ("paid", "refund")}
        rules["bounds"] |= {f"refund{k}": [0, f"paid{k}"], f"size{k}": [1, 6]}
        rules["sums"][f"total{k}"] = list(parts)
        rules["derived"][f"each{k}"] = f"total{k} / size{k}"
    frame = pd.DataFrame(columns)
    gappy = frame.mask(random.random(frame.shape) < 0.1)
    return pd.concat([gappy, pd.Series(household, name="household")], axis=1), rules


def sample_and_totals(n_levels: int, n_rows: int = N_RAKED) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Margins of 2, 8 and 12 levels, and one of `n_levels` areas."""
    random = np.random.default_rng(0)
    counts = {"sex": 2, "age": 8, "work": 12, "area": n_levels}
    codes = {name: random.permutation(n_rows) % count for name, count in counts.items()}
    frame = pd.DataFrame(codes).map("c{}".format)
    frame["w"], frame["y"] = random.uniform(50, 150, n_rows), random.normal(size=n_rows)
    people = frame.w * random.lognormal(0.3 * codes["sex"] + 0.05 * codes["age"] - 0.3, 0.3)
    sums = pd.concat({name: people.groupby(frame[name]).sum() for name in counts})
    return frame, sums.rename_axis(["variable", "level"]).reset_index(name="total")


def imputing(n_modules: int, has_rules: bool) -> Callable[[], object]:
    frame, rules = questionnaire(n_modules)
    keywords = {"cluster": "household", "rules": rules if has_rules else None}
    return partial(impute, frame, n_imputations=1, n_jobs=1, **keywords)


def raking(n_levels: int, has_error: bool) -> Callable[[], object]:
    frame, totals = sample_and_totals(n_levels)
    keywords = {"weight": "w", "totals": totals, "n_jobs": 1}
    if has_error:
        return partial(estimate_mean, frame, "y", "SIM", **keywords)
    return partial(reweight, frame, "SIM", **keywords)


def cpu_seconds(call: Callable[[], object]) -> float:
    with warnings.catch_warnings(action="ignore"):
        start = time.process_time()
        call()
    return time.process_time() - start


def growth(calls: dict[str, list[Callable[[], object]]], repeats: int) -> pd.DataFrame:
    """Each job has a small call and a large one. The small one's time is a median, after a call
    that loads the code. The large one runs once."""
    rows = []
    for name, (small_call, large_call) in calls.items():
        small = np.median([cpu_seconds(small_call) for _ in range(repeats + 1)][1:])
        large = cpu_seconds(large_call)
        rows.append((name, small, large, large / small))
    return pd.DataFrame(rows, columns=["job", "small", "large", "ratio"])


def run(options: Namespace) -> None:
    jobs = {"with rules": True, "without rules": False}
    calls = {name: [imputing(x, flag) for x in N_MODULES] for name, flag in jobs.items()}
    sizes = " and ".join(str(10 * x) for x in N_MODULES)
    title = f"CPU seconds of `impute`, for one copy of {N_ROWS:,} rows with {sizes} columns"
    show(title, growth(calls, options.repeats))
    jobs = {"weights": False, "a mean and its standard error": True}
    calls = {name: [raking(x, flag) for x in N_LEVELS] for name, flag in jobs.items()}
    sizes = " and ".join(f"{x:,}" for x in N_LEVELS)
    title = f"CPU seconds of raking {N_RAKED:,} rows, with {sizes} levels in one of four margins"
    show(title, growth(calls, options.repeats))
