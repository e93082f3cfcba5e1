"""A synthetic factorial design of cheap trials. As a script, it is a hand-written joblib loop."""

import itertools
import sys
import time

import numpy as np
import pandas as pd

RHOS, RATES, SIZES = (0, 0.3, 0.6, 0.9), (0.1, 0.2, 0.3), (100, 400)


def make_arrays(rng, n, rho, rate):
    x, noise = rng.standard_normal((2, n))
    y = rho * x + np.sqrt(1 - rho**2) * noise
    is_missing = rng.random(n) < 2 * rate / (1 + np.exp(-x))
    return {"x": x, "y": y}, {"x": x, "y": np.where(is_missing, np.nan, y)}


def make(rng, n, rho, rate):
    return tuple(map(pd.DataFrame, make_arrays(rng, n, rho, rate)))


def _mean(y):
    seen = y[~np.isnan(y)]
    return seen.mean(), seen.std(ddof=1) / np.sqrt(len(seen))


def _regression(x, y):
    seen = ~np.isnan(y)
    centred = x[seen] - x[seen].mean()
    slope = centred @ y[seen] / (centred @ centred)
    residuals = y[seen] - y[seen].mean() - slope * centred
    variance = residuals.var(ddof=2) / seen.sum() + slope**2 * x.var(ddof=1) / len(x)
    return y[seen].mean() + slope * (x.mean() - x[seen].mean()), np.sqrt(variance)


def mean(X, y):
    return _mean(y)


def regression(X, y):
    return _regression(X["x"].to_numpy(), y)


def mean_of_arrays(arrays):
    return _mean(arrays["y"])


def regression_of_arrays(arrays):
    return _regression(arrays["x"], arrays["y"])


def sleep(arrays, seconds, scenario):
    """Its start and its end on the clock that all processes share."""
    start = time.monotonic()
    time.sleep(seconds)
    return {"start": start, "end": time.monotonic()}


def _trial(number, rho, rate, n):
    _, sample = make(np.random.default_rng([number, n]), n, rho, rate)
    X, y = sample[["x"]], sample["y"].to_numpy()
    return [(rho, rate, n, method.__name__, *method(X, y)) for method in (mean, regression)]


def main(n_trials):
    from joblib import Parallel, delayed

    trials = itertools.product(range(n_trials), RHOS, RATES, SIZES)
    found = Parallel(n_jobs=2)(delayed(_trial)(*trial) for trial in trials)
    keys = ["rho", "rate", "n", "method"]
    rows = pd.DataFrame([x for rows in found for x in rows], columns=[*keys, "estimate", "se"])
    rows = rows.assign(square=rows.estimate**2, covers=rows.estimate.abs() < 1.96 * rows.se)
    rows.groupby(keys).mean().to_csv("loop.csv")


if __name__ == "__main__":
    main(int(sys.argv[1]))
