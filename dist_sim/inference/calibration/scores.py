"""What balancing does to a variance: only the part of a score that it cannot explain is left."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dist_sim.inference.calibration.equations import NormalEquations, Solver
from dist_sim.inference.calibration.weights import try_calibrating
from dist_sim.survey.totals import NO_BOUNDS, Totals


@dataclass(frozen=True, eq=False)
class CalibrationSteps:
    """Weights by row: those of the `design`, `before` calibration to `totals`, and `after` it.

    The step for nonresponse made the respondents match the sample in each `balanced[k, row]`.
    """

    design: np.ndarray
    before: np.ndarray
    after: np.ndarray
    totals: Totals | None
    balanced: np.ndarray

    @property
    def chances(self) -> np.ndarray:
        """Of response, as the weights imply them."""
        return np.clip(self.design / np.where(self.before == 0, np.inf, self.before), 0, 1)

    def scores(self, plain: np.ndarray) -> np.ndarray:
        """From the scores w u of fixed weights to those that allow for both steps.

        Calibration leaves w e, where e is the residual of u on the totals' columns (Deville and
        Särndal 1992). Of e, the part h that `balanced` explains is known for the whole sample, so
        it takes the design weight d: the score is d h + w (e - h), as in two-phase sampling.
        """
        residuals, explained = self._parts(plain)
        scale = self.after.sum() / self.design.sum()
        return scale * self.design * explained + self.after * (residuals - explained)

    def of_response(self, plain: np.ndarray) -> np.ndarray:
        """The part of `scores` that a row has only if it responds."""
        residuals, explained = self._parts(plain)
        return self.after * (residuals - explained)

    def again(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray | None:
        """Calibrated weights that were resampled, back at the totals. None if that fails."""
        if self.totals is None:
            return weights
        distance = self.totals.distance.replace("logit", "raking")
        free = replace(self.totals.take(rows), distance=distance, bounds=NO_BOUNDS)
        return try_calibrating(free, weights)

    def corrections(self, rows: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """What takes a resample back to the totals, once `factors` have multiplied the weights of
        its rows. All are 0 if nothing does."""
        weights = self.after[rows] * factors
        found = self.again(rows, weights)
        return np.zeros(len(rows)) if found is None else found / np.where(weights, weights, 1)

    def _parts(self, plain: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = plain / np.where(self.after == 0, np.inf, self.after)
        if self.totals is not None:
            matrix = self.totals.matrix
            values = values - matrix @ self._solver(matrix.T @ (self.before * values))
        roots = np.sqrt(np.abs(self.before))
        slopes = np.linalg.lstsq((self.balanced * roots).T, values * roots, rcond=1e-8)[0]
        return values, slopes @ self.balanced

    @cached_property
    def _solver(self) -> Solver:
        """Of X'WX, with the weights before calibration, as in R's survey package."""
        assert self.totals is not None
        equations = NormalEquations(self.totals.matrix, self.before, self.totals.largest_margin)
        return equations.solver(self.before)
