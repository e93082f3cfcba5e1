"""Users' generators and methods for the studies of own code. All data are synthetic."""

import os
import time
import warnings

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf


def line(rng, n):
    x, noise = rng.standard_normal((2, n))
    side = pd.Categorical.from_codes(rng.integers(2, size=n), ["a", "b"])
    complete = pd.DataFrame({"x": x, "side": side, "y": 1 + 0.5 * x + noise})
    return complete, complete.assign(y=complete.y.where(rng.random(n) < 0.5 + 0.3 * (x > 0)))


def small_only(rng, n):
    assert n <= 1000, "no large draw is due"
    return line(rng, n)


def two_groups(rng, n, shift=0.5):
    group = np.arange(n) % 2
    return {"group": group, "value": shift * group + rng.standard_normal(n)}


def t_test(arrays):
    first, second = (arrays["value"][arrays["group"] == k] for k in (0, 1))
    df = len(first) + len(second) - 2
    pooled = (first.var() * len(first) + second.var() * len(second)) / df
    std_error = np.sqrt(pooled * (1 / len(first) + 1 / len(second)))
    return {"shift": (second.mean() - first.mean(), std_error, df)}


def fixed_seed(rng, n):
    return line(np.random.default_rng(1), n)


def twenty_schools(rng, n):
    school = rng.integers(20, size=n)
    complete = pd.DataFrame({"x": rng.random(n), "y": rng.normal(size=20)[school] + rng.random(n)})
    return complete, complete.assign(y=complete.y.where(complete.x < 0.8))


def ols(frame):
    return smf.ols("y ~ x + side", frame).fit()


def shaky(frame):
    warnings.warn("did not converge", stacklevel=1)
    seen = frame.y.dropna()
    return seen.mean(), seen.sem() if frame.x[0] > 0 else np.nan


def picky(rng, n, rho):
    if rho > 1:
        raise ValueError("rho is no correlation")
    return line(rng, n)


def unlucky(arrays, fault):
    """It misbehaves on about one sample in fifteen."""
    if arrays["x"][0] > 1.5:
        {"raise": lambda: 1 / 0, "crash": os.abort, "hang": lambda: time.sleep(60)}[fault]()
    return float(np.nanmean(arrays["y"])) + np.random.random(), 1.0


def shift_of(shift=0.5):
    return {"shift": shift}
