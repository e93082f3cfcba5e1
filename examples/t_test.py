"""Two synthetic groups and Student's t test. docs/factorial.md has the command."""

import numpy as np


def make(rng, n, shift, spread):
    group = np.arange(n) % 2
    return {"group": group, "value": shift * group + spread**group * rng.standard_normal(n)}


def truth(shift):
    return {"shift": shift}


def student(arrays):
    first, second = (arrays["value"][arrays["group"] == k] for k in (0, 1))
    df = len(first) + len(second) - 2
    pooled = (len(first) * first.var() + len(second) * second.var()) / df
    std_error = np.sqrt(pooled / len(first) + pooled / len(second))
    return {"shift": (second.mean() - first.mean(), std_error, df)}
