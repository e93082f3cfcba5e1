"""MICE's settings, and its course from a sample to an estimate."""

from dataclasses import dataclass

import numpy as np

from dist_sim.checks import check_count
from dist_sim.errors import MethodFailure
from dist_sim.methods.mice.chain import Chains
from dist_sim.methods.mice.screening import without_collinear
from dist_sim.methods.protocol import Context, Sample
from dist_sim.methods.rubin import MultipleImputation
from dist_sim.methods.variables import (
    Variable,
    dropped_note,
    listing,
    only_completion,
    predictors_of,
    target_of,
)

# A regression holds several square matrices of this order, each of 50 MB at the limit.
_MAX_COLUMNS = 2500


@dataclass(frozen=True)
class Mice(MultipleImputation):
    """Chained equations with the defaults of R's mice.

    Each imputation comes from its own chain of `n_iterations` passes over the incomplete variables.
    A missing number is copied from one of the `n_donors` rows with the nearest predictions.
    """

    n_imputations: int = 5
    n_iterations: int = 5
    n_donors: int = 5

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            check_count(name, value)

    def complete(self, sample: Sample, context: Context) -> tuple[np.ndarray, str]:
        if (only := only_completion(sample)) is not None:
            return np.tile(only, (self.n_imputations, 1)), ""
        target = target_of(sample)
        predictors, constant = predictors_of(sample)
        predictors, collinear = without_collinear(predictors, target)
        _require_few_enough_columns(predictors)
        chains = Chains([*predictors, target], self.n_donors, np.random.default_rng(context.seed))
        completed = np.tile(sample.target, (self.n_imputations, 1))
        for values in completed:
            values[target.missing] = sample.target[chains.run(self.n_iterations)]
        notes = [dropped_note("constant or empty", constant), dropped_note("collinear", collinear)]
        if left_out := [variable.name for variable in chains.left_out]:
            notes.append(
                f"Some regressions left out constant or collinear columns of {len(left_out)} "
                f"({listing(left_out)})."
            )
        return completed, " ".join(filter(None, notes))


def _require_few_enough_columns(predictors: list[Variable]) -> None:
    n_columns = sum(variable.width for variable in predictors)
    if n_columns > _MAX_COLUMNS:
        widest = max(predictors, key=lambda variable: variable.width)
        raise MethodFailure(
            f"The predictors make {n_columns} columns after dummy coding, {widest.width} of them "
            f"for {widest.name}, and the limit is {_MAX_COLUMNS}. Use fewer predictors or levels."
        )
