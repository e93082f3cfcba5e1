"""Trials that are stored one by one, so that a long study can be stopped and started again."""

from collections.abc import Callable, Sequence
from pathlib import Path

import pandas as pd


def stored_trials(
    path: Path, cells: Sequence[str], n_trials: int, trial: Callable[[str, int], pd.DataFrame]
) -> pd.DataFrame:
    """The rows of `trial(cell, seed)` for every cell and seed, with those two as columns."""
    path.parent.mkdir(parents=True, exist_ok=True)
    keys = ["cell", "seed"]
    stored = set(pd.read_csv(path)[keys].itertuples(False, None)) if path.exists() else set()
    for seed in range(n_trials):
        for cell in cells:
            if (cell, seed) not in stored:
                rows = trial(cell, seed).assign(cell=cell, seed=seed)
                rows.to_csv(path, mode="a", header=not path.exists(), index=False)
    return pd.read_csv(path)
