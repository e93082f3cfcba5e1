"""Every check of each imputed column, and the warnings that follow from them."""

from typing import NamedTuple

import numpy as np

from dist_sim.inference.imputation import ImputationProblem, Imputed
from dist_sim.inference.imputation_checks.calibration import Calibration
from dist_sim.inference.imputation_checks.convergence import Convergence
from dist_sim.inference.imputation_checks.similar import DonorComparison, compare_with_similar
from dist_sim.support.notes import warning
from dist_sim.survey.cells import is_gap

_MOST_WARNINGS = 8


class Checks(NamedTuple):
    """A check is None if the column has too few values for it, or if it was not run."""

    comparison: DonorComparison | None
    convergence: Convergence
    calibration: Calibration | None = None

    def warning(self, name: str) -> str:
        return " ".join(filter(None, (check.warning(name) for check in self if check is not None)))


def review(problem: ImputationProblem, imputed: Imputed) -> dict[str, Checks]:
    """The checks that need no further imputation."""
    table = problem.table.select(problem.variables)
    incomplete = [x for x in table.names if is_gap(table.column(x)).any()]
    filled = {x: np.array([copy.column(x) for copy in imputed.copies]) for x in incomplete}
    weights = problem.design.weights_for(len(table))
    names = [x for x in problem.columns if x in filled]
    comparisons, found = compare_with_similar(table, filled, weights, names), {}
    for name in problem.columns:
        trace, own = imputed.traces[:, :, table.names.index(name)], comparisons.get(name)
        # A column that alone has gaps depends on no earlier pass, and so cannot fail to mix.
        noise = own.donor_noise if own and len(incomplete) > 1 else np.inf
        found[name] = Checks(own, Convergence.of(trace, noise))
    return found


def warnings_of(checks: dict[str, Checks]) -> list[str]:
    """A line for each of the first few columns that fail, and one for the rest."""
    failed = {name: text for name, own in checks.items() if (text := own.warning(name))}
    lines = [warning(text) for text in failed.values()][:_MOST_WARNINGS]
    if rest := list(failed)[_MOST_WARNINGS:]:
        lines.append(warning(f"these columns fail a check too: {', '.join(rest)}."))
    return lines
