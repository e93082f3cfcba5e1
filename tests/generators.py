"""Users' generators and estimands for the tests. All data are synthetic."""

import numpy as np
import pandas as pd


def censored(rng, n, rho=0.6):
    """y is seen only where x is positive, so the respondents' mean is rho * sqrt(2 / pi)."""
    x, noise = rng.standard_normal((2, n))
    y = rho * x + np.sqrt(1 - rho**2) * noise
    complete = pd.DataFrame({"x": x, "y": y, "side": rng.choice(["a", "b"], n)})
    return complete, complete.assign(y=complete.y.where(x > 0))


def sometimes(rng, n):
    if n == 50 and rng.random() < 0.3:
        raise ValueError("unlucky")
    return censored(rng, n)


def faulty(rng, n, fault):
    complete, gappy = censored(rng, n)
    return {
        "number": lambda: 1,
        "raises": lambda: 1 / 0,
        "short": lambda: (complete, gappy[1:]),
        "columns": lambda: (complete, gappy.drop(columns="x")),
        "values": lambda: (complete, gappy.assign(x=gappy.x + 1)),
        "swapped": lambda: (gappy, complete),
        "size": lambda: (complete, gappy) if n != 77 else None,
    }[fault]()


def spread(frame, weights):
    mean = np.average(frame.income, weights=weights)
    return np.sqrt(np.average((frame.income - mean) ** 2, weights=weights))
