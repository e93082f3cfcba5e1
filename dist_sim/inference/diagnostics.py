"""What an adjustment's weights show about how far its estimate can be trusted."""

import math
from dataclasses import dataclass, field, fields

import numpy as np
import pandas as pd

from dist_sim.files.names import listing
from dist_sim.inference.adjusted import Adjusted
from dist_sim.inference.calibration.scores import CalibrationSteps
from dist_sim.survey.survey import Design
from dist_sim.survey.table import Table
from dist_sim.survey.totals import about_the_sum

_LEAST_SIZE_KEPT = 0.2
_LARGEST_SHARE = 0.1
_MOST_CAPPED = 0.1
_NOTABLE_IMBALANCE = 0.1
_SMALLEST_LEVEL = 0.01
_AT_ONCE = 32  # columns, which keeps their copies small


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """What the final weights of a `Fit` show about how far its estimate can be trusted.

    The figures of final weights are NaN for a method that has none.

    Attributes
    ----------
    n_respondents : int
        The rows whose target is observed.
    effective_size_before, effective_size : float
        Kish's effective number of respondents, under the design weights and the final weights.
    largest_weight_share : float
        The largest final weight over the sum of all.
    capped_share : float
        The weighted share of rows whose probability of response was raised to the floor.
    imbalance_before, imbalance_after : float
        The largest difference between respondents and sample in any predictor, in standard
        deviations, under the design weights and the final weights.
    warnings : tuple of str
        A sentence for each figure that calls for a look.
    balance : pandas.DataFrame
        Each predictor's imbalance ``before`` and ``after``.

    Examples
    --------
    >>> import numpy as np, pandas as pd, dist_sim
    >>> age = np.linspace(20, 80, 200)  # a synthetic survey in which the old answer less
    >>> pay = 10 * age + np.tile([-150, -150, 150, 150], 50)
    >>> pay[100::2] = np.nan
    >>> frame = pd.DataFrame({"age": age, "pay": pay})
    >>> found = dist_sim.adjust(frame, "pay").diagnostics
    >>> found.n_respondents, bool(found.imbalance_after < found.imbalance_before)
    (150, True)
    """

    n_respondents: int
    effective_size_before: float
    effective_size: float
    largest_weight_share: float
    capped_share: float
    imbalance_before: float
    imbalance_after: float
    warnings: tuple[str, ...]
    balance: pd.DataFrame = field(repr=False)


FIGURES = [x.name for x in fields(Diagnostics) if x.name not in ("warnings", "balance")]


def diagnose(adjusted: Adjusted, predictors: Table, is_adjusting: bool = True) -> Diagnostics:
    """A method that does not claim to adjust, such as SIM, draws no warning for its imbalance."""
    responded, capped = adjusted.responded, adjusted.adjustment.capped
    before = _shares(adjusted.weights * responded)
    final = adjusted.final_weights
    after = np.full(len(before), np.nan) if final is None else _shares(final)
    balance = _balance(adjusted, predictors, before, after)
    capped_share = 0.0 if capped is None else float(np.sum(capped * _shares(adjusted.weights)))
    warnings = _about_weights(before, after, capped_share)
    warnings += about_calibration(adjusted.design)
    if is_adjusting and final is not None:
        warnings += _about_balance(balance, _effective_size(after))
    return Diagnostics(
        int(responded.sum()),
        _effective_size(before),
        _effective_size(after),
        float(after.max()),
        math.nan if final is None else capped_share,
        float(balance.before.max()),
        float(balance.after.max()),
        tuple(warnings),
        balance[["before", "after"]],
    )


def about_calibration(design: Design) -> list[str]:
    """Where a margin fixes the sum of the weights, the reader of the totals has warned already."""
    steps = design.earlier or design.steps
    if not isinstance(steps, CalibrationSteps) or steps.totals is None:
        return []
    return about_the_sum(steps.design.sum(), steps.after.sum()) if steps.totals.size is None else []


def _shares(weights: np.ndarray) -> np.ndarray:
    return weights / weights.sum()


def _effective_size(shares: np.ndarray) -> float:
    """(sum w)^2 / sum(w^2) (Kish 1965, Survey Sampling), for weights that add up to 1."""
    return float(1 / np.sum(shares**2))


def _about_weights(before: np.ndarray, after: np.ndarray, capped_share: float) -> list[str]:
    warnings, sizes = [], (_effective_size(before), _effective_size(after))
    is_dominated = after.max() > max(_LARGEST_SHARE, 3 * before.max())
    if is_dominated or sizes[1] < _LEAST_SIZE_KEPT * sizes[0]:
        warnings.append(
            f"Do not trust this estimate: a few respondents carry it. The effective sample size "
            f"falls from {sizes[0]:,.0f} to {sizes[1]:,.0f}, and one has {after.max():.1%} of the "
            "weight. Use fewer predictors, or another method."
        )
    if capped_share > _MOST_CAPPED:
        warnings.append(
            f"For {capped_share:.0%} of the sample, response is so rare that weights were capped. "
            "There the estimate rests on the model of the target, and may be biased."
        )
    if (n_negative := int(np.sum(after < 0))) and -after[after < 0].sum() > 1e-9:
        warnings.append(f"{n_negative:,} of the final weights are negative.")
    return warnings


def _about_balance(balance: pd.DataFrame, size: float) -> list[str]:
    """An imbalance matters as far as its predictor goes with the target."""
    notable = balance[(balance.after > _NOTABLE_IMBALANCE) & (balance.shift_ > 2 / math.sqrt(size))]
    if notable.empty:
        return []
    names = listing(notable.shift_.sort_values(ascending=False, kind="stable").index, 3)
    return [
        f"The weighted respondents still differ from the sample in {names}, by enough to bias the "
        "estimate by over two standard errors."
    ]


def _balance(
    adjusted: Adjusted, predictors: Table, before: np.ndarray, after: np.ndarray
) -> pd.DataFrame:
    """`shift_` is the imbalance after, times the respondents' correlation with the target."""
    target = np.nan_to_num(adjusted.target)
    target = target - before @ target
    target /= np.abs(target).max() or 1
    scores = before * target / (math.sqrt(before @ target**2) or 1)
    masses = np.array([_shares(adjusted.weights), before, after, scores])
    figures, n_levels = np.empty((len(predictors.names), 3)), predictors.n_levels
    for is_numeric, features in (True, _of_numbers), (False, _of_levels):
        columns = np.flatnonzero((n_levels == 0) == is_numeric)
        for first in range(0, len(columns), _AT_ONCE):
            part = columns[first : first + _AT_ONCE]
            figures[part] = _largest_gaps(*features(predictors.values[:, part], masses)).T
    index = pd.Index(predictors.names, name="predictor")
    return pd.DataFrame(figures, index, ["before", "after", "shift_"])


def _of_numbers(values: np.ndarray, masses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`means[mass, feature, column]` and the features' variances. A number has three features: that
    it is observed, that it is missing, and its value."""
    gaps = np.isnan(values)
    values, observed = np.where(gaps, 0, values), masses @ ~gaps
    values /= np.maximum(np.abs(values).max(axis=0), np.finfo(float).tiny)
    values -= ~gaps * (masses[0] @ values / np.where(observed[0] > 0, observed[0], 1))
    means = np.stack([observed, masses @ gaps, masses @ values], axis=1)
    return means, np.vstack([_variances_of_shares(means[0, :2]), masses[0] @ values**2])


def _of_levels(values: np.ndarray, masses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `_of_numbers`. The features are a gap and each level, and empty ones to fill up."""
    n_columns = values.shape[1]
    codes = np.fmax(values + 1, 0).astype(np.intp) * n_columns + np.arange(n_columns)
    size = (codes.max() // n_columns + 1) * n_columns
    cells = codes.ravel()
    means = np.array([np.bincount(cells, x.repeat(n_columns), size) for x in masses])
    means = means.reshape(len(masses), -1, n_columns)
    return means, _variances_of_shares(means[0])


def _variances_of_shares(shares: np.ndarray) -> np.ndarray:
    return np.where(shares >= _SMALLEST_LEVEL, shares * (1 - shares), 0)


def _largest_gaps(means: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Before, after and the shift, each the largest over the features. A constant has none."""
    spreads = np.where(variances > 1e-14, np.sqrt(np.abs(variances)), np.inf)
    gaps = np.abs(means[1:3] - means[0]) / spreads
    return np.array([*gaps, gaps[1] * np.minimum(np.abs(means[3]) / spreads, 1)]).max(axis=1)
