"""Hide a few observed values, impute them, and see whether the draws are calibrated."""

from dataclasses import replace
from typing import Any

import numpy as np

from dist_sim.inference.imputation import ImputationProblem
from dist_sim.inference.imputation_checks.calibration import FEWEST_HIDDEN, Calibration
from dist_sim.methods.protocol import Context
from dist_sim.study.population.imputed import gaps_like_those_of
from dist_sim.survey.cells import is_gap
from dist_sim.survey.table import Table

N_DRAWS = 5
_SHARE_OF_ROWS = 0.3  # that take on the gaps of a similar row, besides their own


def calibrate_by_hiding(
    problem: ImputationProblem, method: Any, completed: Table, context: Context
) -> dict[str, Calibration]:
    """The calibration of each column's draws.

    Values are hidden in the rows, and in the combinations, in which they tend to be missing.
    That is where an imputer is needed, and where it goes wrong."""
    real, random = problem.table, np.random.default_rng(context.branch("hiding").seed)
    if not is_gap(real.values).any():
        return {}
    gaps = gaps_like_those_of(real, completed, problem.variables)
    missing = gaps.draw(np.arange(len(real)), random)
    missing &= random.random((len(real), 1)) < _SHARE_OF_ROWS
    for name, cells in zip(gaps.names, missing.T, strict=True):
        if np.sum(~np.isnan(real.column(name)) & ~cells) < FEWEST_HIDDEN:
            cells[:] = False
    harder = problem.with_gaps(real, gaps.names, missing)
    weights, hidden = problem.design.weights_for(len(real)), dict[str, np.ndarray]()
    for name in problem.columns:
        cells = ~np.isnan(real.column(name)) & is_gap(harder.table.column(name)) & (weights > 0)
        hidden |= {name: cells} if cells.sum() >= FEWEST_HIDDEN else {}
    if not hidden:
        return {}
    imputed = harder.complete(replace(method, n_imputations=N_DRAWS), context.branch("hidden"))
    found = {}
    for name, cells in hidden.items():
        draws = np.array([copy.column(name) for copy in imputed.copies])
        # A draw is blank if the row's filter was hidden too, and was then drawn otherwise.
        if (kept := cells & ~np.isnan(draws).any(axis=0)).sum() >= FEWEST_HIDDEN:
            truth, levels = real.column(name)[kept], real.levels[real.names.index(name)]
            found[name] = Calibration.of(truth, draws[:, kept], weights[kept], levels)
    return found
