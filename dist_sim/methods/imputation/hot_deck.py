"""HOTDECK: random donors within cells of like response probabilities."""

from dataclasses import dataclass

import numpy as np

from dist_sim.methods.adjustment import Adjustment, ImputedDraws
from dist_sim.methods.protocol import Context, Sample
from dist_sim.methods.weighting.logistic import ResponseModel
from dist_sim.support.checks import check_count


@dataclass(frozen=True)
class HotDeck(ResponseModel):
    n_cells: int = 5

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("n_cells", self.n_cells)

    def __call__(self, sample: Sample, context: Context) -> Adjustment:
        """Donors are drawn by weight. A cell without one takes those of the nearest cell."""
        propensity, message = self.propensity(sample)
        cuts = np.quantile(propensity, np.arange(1, self.n_cells) / self.n_cells)
        cells, responded = np.searchsorted(cuts, propensity), sample.responded
        stocked, weights = np.unique(cells[responded]), sample.weights
        random, (imputed, means) = np.random.default_rng(context.seed), np.empty((2, len(cells)))
        for cell in np.unique(cells):
            donors = responded & (cells == stocked[np.abs(stocked - cell).argmin()])
            chances = weights[donors] / weights[donors].sum()
            rows, values = cells == cell, sample.target[donors]
            imputed[rows] = random.choice(values, rows.sum(), p=chances)
            means[rows] = chances @ values
        completed = np.where(responded, sample.target, imputed)
        return ImputedDraws(completed[None], fitted=means, message=message)
