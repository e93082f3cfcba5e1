"""A synthetic sample, and a method of one's own."""

import numpy as np
import pandas as pd


def make(rng, n, rho=0.5):
    x, noise = rng.standard_normal((2, n))
    complete = pd.DataFrame({"x": x, "y": rho * x + noise})
    return complete, complete.assign(y=complete.y.where(rng.random(n) < 0.8 - 0.4 * (x > 0)))


def shrunk(X, y, k=0):
    seen = y[~np.isnan(y)]
    return seen.sum() / (len(seen) + k), seen.std(ddof=1) / np.sqrt(len(seen))
