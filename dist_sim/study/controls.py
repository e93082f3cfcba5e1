"""Control variates: the errors of five cheap estimators that know the population's model.

A trial records them for its own sample, and their moments over a batch of further samples. So the
expectations get more exact with each trial, and the rows alone suffice to use them.
"""

from typing import NamedTuple

import numpy as np

from dist_sim.study.population.model import PopulationModel

_NAMES = ("sim", "full", "weighting", "imputation", "robust")
N_CONTROLS = len(_NAMES)
PAIRS = np.triu_indices(N_CONTROLS)
COLUMNS = [
    *(f"control_{name}" for name in _NAMES),
    *(f"control_mean_{name}" for name in _NAMES),
    *(f"control_mean_{_NAMES[a]}_{_NAMES[b]}" for a, b in zip(*PAIRS, strict=True)),
]
# The further samples come in rounds. In `paper`, those of a round share one completed table.
N_ROUNDS, SAMPLES_IN_A_ROUND = 8, 16
_LEAST_PROPENSITY = 0.05  # rare huge weights would make a poor control


class Samples(NamedTuple):
    """Samples laid end to end. Each begins at its entry of `starts`."""

    starts: np.ndarray
    rows: np.ndarray
    weights: np.ndarray
    targets: np.ndarray
    responded: np.ndarray
    truth: float


def control_errors(samples: Samples, model: PopulationModel) -> np.ndarray:
    """`errors[sample, control]`. Any function of a sample is a valid control, so one that is
    undefined for lack of respondents may be 0."""
    starts, rows, weights, targets, responded, truth = samples
    errors, predicted = targets - truth, model.fitted[rows] - truth
    responding = weights * responded
    inflated = responding / np.maximum(model.propensity[rows], _LEAST_PROPENSITY)
    everyone, respondents, weighted = (
        [np.add.reduceat(x, starts) for x in (masses, masses * errors, masses * predicted)]
        for masses in (weights, responding, inflated)
    )
    with np.errstate(invalid="ignore"):
        controls = (
            respondents[1] / respondents[0],
            everyone[1] / everyone[0],
            weighted[1] / weighted[0],
            (respondents[1] + everyone[2] - respondents[2]) / everyone[0],
            everyone[2] / everyone[0] + (weighted[1] - weighted[2]) / weighted[0],
        )
    return np.nan_to_num(np.column_stack(controls))


def as_columns(own: np.ndarray, further: np.ndarray) -> dict[str, float]:
    """From the errors in a trial's own sample, and in each of its further ones."""
    products = further[:, PAIRS[0]] * further[:, PAIRS[1]]
    values = np.concatenate([own, further.mean(axis=0), products.mean(axis=0)])
    return dict(zip(COLUMNS, values.tolist(), strict=True))
