"""Synthetic files on which an imputer can go far wrong. Each comes complete, and with gaps in y."""

import numpy as np
import pandas as pd
from scipy.special import expit


def businesses(seed: int, size: int = 1000) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Very skewed sales. Small firms report them less often, and have the largest weights."""
    random = np.random.default_rng(seed)
    scale = random.normal(size=size)
    staff, weight = (
        np.ceil(np.exp(2 + 1.7 * scale)),
        4.0 ** (3 - np.digitize(scale, [-0.5, 0.5, 1.5])),
    )
    sales = staff * random.lognormal(4, 0.9, size)
    frame = _with_noise({"weight": weight, "staff": staff, "y": sales}, random, 4)
    return frame, frame.assign(y=frame.y.mask(random.random(size) < expit(-0.4 - scale)))


def rare_answer(seed: int, size: int = 1000) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A yes from 2%, beside more predictors than there are such rows."""
    random = np.random.default_rng(seed)
    age = random.normal(size=size)
    answers = np.where(random.random(size) < expit(-4.2 + 0.8 * age), "yes", "no")
    frame = _with_noise({"age": age, "y": answers}, random, 12)
    return frame, frame.assign(y=frame.y.mask(random.random(size) < expit(-0.8 + 0.5 * age)))


def _with_noise(columns: dict, random: np.random.Generator, count: int) -> pd.DataFrame:
    size = len(columns["y"])
    noise = {f"group_{x}": random.choice(list("abcdef"), size) for x in range(count)}
    return pd.DataFrame(columns | noise)
