"""What every method of multiple imputation shares."""

import numpy as np

from dist_sim.methods.adjustment import Adjustment, ImputedDraws
from dist_sim.methods.protocol import Context, Sample

_WEIGHTS_NOTE = "The completed-data means are weighted; the imputation models are not."


class MultipleImputation:
    """A method that completes the sample several times."""

    models_see_weights = False

    def complete(self, sample: Sample, context: Context) -> tuple[np.ndarray, str]:
        """`completed[imputation, column, row]`, and a message. The columns are those of
        `sample.to_fill`, and then the target."""
        raise NotImplementedError

    def __call__(self, sample: Sample, context: Context) -> Adjustment:
        completed, message = self.complete(sample, context)
        if np.ptp(sample.weights) > 0 and not self.models_see_weights:
            message = f"{message} {_WEIGHTS_NOTE}".strip()
        *filled, draws = np.ascontiguousarray(completed.swapaxes(0, 1))
        named = dict(zip(sample.to_fill, filled, strict=True))
        return ImputedDraws(draws, named, message=message)


def blank_copies(sample: Sample, count: int) -> np.ndarray:
    """`count` copies in the shape of `complete`, with only the constant columns filled in."""
    columns = np.vstack([sample.predictors.select(sample.to_fill).values.T, sample.target])
    least, most = np.fmin.reduce(columns, axis=1), np.fmax.reduce(columns, axis=1)
    constants = np.where(least == most, most, np.nan)[:, None]
    return np.tile(np.where(np.isnan(columns), constants, columns), (count, 1, 1))
