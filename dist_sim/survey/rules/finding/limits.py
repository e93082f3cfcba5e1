"""How many rows a search reads, how many a rule needs, and how many may break it."""

import numpy as np

# The share of the telling rows that may break a proposed rule: real files have a few exceptions.
EXCEPTIONS = 0.02
# Two measures of one thing often agree in most rows, although neither is computed from the other.
COPY_EXCEPTIONS = 0.001
# With fewer telling rows than this, chance alone makes patterns.
FEWEST_ROWS = 20


def some_rows(n_rows: int, most: int) -> np.ndarray:
    """All rows, or the same random ones in every run."""
    if n_rows <= most:
        return np.arange(n_rows)
    return np.sort(np.random.default_rng(0).choice(n_rows, most, replace=False))
