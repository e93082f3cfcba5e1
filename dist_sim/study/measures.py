"""Bias and mean squared error from a method's errors, plainly or with control variates."""

from typing import NamedTuple

import numpy as np

from dist_sim.study.controls import N_CONTROLS, PAIRS

FEWEST_TRIALS = 30


class Measure(NamedTuple):
    """A performance measure, with each trial's influence on it as `terms`.

    The standard error of their mean is the Monte Carlo error of `value`. That of a difference
    between methods comes from the difference of their terms.
    `shift` is the change in `value` if a truth from a large draw is off by its standard error.
    """

    value: float
    terms: np.ndarray
    shift: float = 0.0

    @property
    def mcse(self) -> float:
        count = len(self.terms)
        own = self.terms.std(ddof=1) / np.sqrt(count) if count > 1 else np.nan
        return float(np.hypot(own, self.shift))

    def minus(self, other: "Measure") -> "Measure":
        return Measure(self.value - other.value, self.terms - other.terms, self.shift - other.shift)

    def among(self, ran: np.ndarray) -> "Measure":
        """With a term for each of more trials, of which it rests on those under the mask `ran`."""
        terms = np.zeros(len(ran))
        terms[ran] = (self.terms - self.terms.mean()) / ran.mean()
        return self._replace(terms=terms)

    def times(self, factor: float) -> "Measure":
        return Measure(factor * self.value, factor * self.terms, factor * self.shift)

    def root(self) -> "Measure":
        """By the delta method. A root of 0 comes from errors that are all 0."""
        root = float(np.sqrt(self.value))
        return self.times(0.5 / root if root > 0 else 0.0)._replace(value=root)


class Accuracy(NamedTuple):
    """`fallback` is empty if control variates were used, and otherwise says why not."""

    bias: Measure
    mse: Measure
    fallback: str


def plain_accuracy(errors: np.ndarray, fallback: str, truth_error: float = 0.0) -> Accuracy:
    with np.errstate(over="ignore"):
        bias, mse = (Measure(float(x.mean()) if len(x) else np.nan, x) for x in (errors, errors**2))
    shifts = truth_error, 2 * bias.value * truth_error if truth_error else 0.0
    return Accuracy(bias._replace(shift=shifts[0]), mse._replace(shift=shifts[1]), fallback)


def accuracy(errors: np.ndarray, controls: np.ndarray, truth_error: float = 0.0) -> Accuracy:
    """`errors` is NaN where the method failed. `controls[trial]` has `controls.COLUMNS`."""
    ok = ~np.isnan(errors)
    if truth_error:
        return plain_accuracy(errors[ok], "the truth is from a large draw", truth_error)
    if not ok.all():
        # The expectations hold for all samples, and not for those that a method happens to take.
        return plain_accuracy(errors[ok], "failed trials")
    if np.isnan(controls).any():
        return plain_accuracy(errors, "rows stored without controls")
    if len(errors) < FEWEST_TRIALS:
        return plain_accuracy(errors, f"fewer than {FEWEST_TRIALS} trials")
    with np.errstate(all="ignore"):
        found = _by_regression(errors, controls)
    return found or plain_accuracy(errors, "too few distinct samples")


def _by_regression(errors: np.ndarray, controls: np.ndarray) -> Accuracy | None:
    """Regress the errors on the controls, and average the fit over the further samples.

    The mean squared error is the fit's mean square there, plus the residuals'. Terms come from the
    jackknife, which leaves out a trial together with its batch of further samples. So they cover
    the error in the slopes and in the expectations alike.
    """
    count = len(errors)
    own, means, products = np.split(controls, [N_CONTROLS, 2 * N_CONTROLS], axis=1)
    basis = _independent_directions(own)
    design = np.column_stack([np.ones(count), own]) @ basis
    moments = np.ones((count, N_CONTROLS + 1, N_CONTROLS + 1))
    moments[:, 0, 1:] = moments[:, 1:, 0] = means
    moments[:, PAIRS[0] + 1, PAIRS[1] + 1] = moments[:, PAIRS[1] + 1, PAIRS[0] + 1] = products
    one_minus_leverage = 1 - np.sum(design**2, axis=1)
    if not one_minus_leverage.min() > 1e-6:
        return None
    coordinates = errors @ design
    residuals = errors - design @ coordinates
    slopes, overall = basis @ coordinates, moments.mean(axis=0)

    slopes_without = slopes - (design * (residuals / one_minus_leverage)[:, None]) @ basis.T
    moments_without = (count * overall - moments) / (count - 1)
    bias_without = np.sum(moments_without[:, 0] * slopes_without, axis=1)
    mse_without = np.einsum("ti,tij,tj->t", slopes_without, moments_without, slopes_without)
    mse_without += (residuals @ residuals - residuals**2 / one_minus_leverage) / (count - 1)
    mse = max(slopes @ overall @ slopes, 0) + residuals @ residuals / count
    return Accuracy(
        Measure(float(overall[0] @ slopes), (1 - count) * bias_without),
        Measure(float(mse), (1 - count) * mse_without),
        "",
    )


def _independent_directions(own: np.ndarray) -> np.ndarray:
    """A matrix that takes a constant and the controls to orthonormal columns.

    Controls coincide where response is random, and FULL's is 0 in a census, up to rounding.
    """
    centre = own.mean(axis=0)
    _, sizes, axes = np.linalg.svd(own - centre, full_matrices=False)
    kept = sizes > 1e-5 * np.linalg.norm(own)
    directions = axes[kept].T / sizes[kept]
    basis = np.zeros((N_CONTROLS + 1, kept.sum() + 1))
    basis[0, 0], basis[0, 1:], basis[1:, 1:] = len(own) ** -0.5, -centre @ directions, directions
    return basis
