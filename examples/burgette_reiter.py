"""A synthetic design after Burgette and Reiter (2010), Am. J. Epidemiol. 172, 1070-1076.

The chances of nonresponse are our own. docs/own-methods.md has the command that runs it.
"""

import numpy as np
import pandas as pd
from scipy.special import expit

SLOPES = {"x1": 0.5, "x2": 0.5, "x3": 0.5, "x8": 0.5, "x9": 0.5, "I(x3 ** 2)": 0.5}
PRODUCTS = {"x1:x2": 1.0, "x8:x9": 1.0}


def make(rng, n):
    """Ten correlated normals, and an outcome with a square and two products. The outcome and x1 to
    x8 each lack about a sixth of their values, by chances that rest on x9 and x10."""
    correlation = np.full((10, 10), 0.3)
    correlation[:4, :4] = 0.5
    np.fill_diagonal(correlation, 1)
    values = rng.multivariate_normal(np.zeros(10), correlation, n, method="cholesky")
    x = pd.DataFrame(values, columns=[f"x{k}" for k in range(1, 11)])
    mean = 0.5 * (x.x1 + x.x2 + x.x3 + x.x8 + x.x9 + x.x3**2) + x.x1 * x.x2 + x.x8 * x.x9
    complete = x.assign(y=mean + rng.standard_normal(n))
    observed = complete.copy()
    for k, name in enumerate(["y", *x.columns[:8]]):
        chance = expit(-1.72 + 0.45 * ((-1) ** k * x.x9 + (-1) ** (k // 2) * x.x10))
        observed[name] = complete[name].mask(rng.random(n) < chance)
    return complete, observed


def truth():
    return {"Intercept": 0.0, **SLOPES, **PRODUCTS}
