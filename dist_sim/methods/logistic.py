"""LOGIT and HOTDECK, the classical baselines, both on a logistic model of response."""

import threading
import warnings
from dataclasses import dataclass

import numpy as np
from statsmodels.genmod.families import Binomial
from statsmodels.genmod.generalized_linear_model import GLM

from dist_sim.checks import check_count, check_number
from dist_sim.methods.adjustment import Adjustment
from dist_sim.methods.features import numeric_features
from dist_sim.methods.means import inverse_weighting
from dist_sim.methods.protocol import Context, Sample

_WARNINGS = threading.Lock()  # catching them changes the state of the whole process


@dataclass(frozen=True)
class _Logistic:
    """`penalty` is the precision of a normal prior on each slope, which separation needs."""

    penalty: float = 1.0

    def __post_init__(self) -> None:
        check_number("penalty", self.penalty, 0)

    def propensity(self, sample: Sample) -> tuple[np.ndarray, str]:
        """Each row's probability of responding, and a remark if the fit did not converge."""
        n_rows = len(sample.rows)
        features = np.column_stack([np.ones(n_rows), numeric_features(sample.predictors)])
        penalties = np.append(0, np.full(features.shape[1] - 1, self.penalty / n_rows))
        with _WARNINGS, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model = GLM(sample.responded * 1.0, features, Binomial(), var_weights=sample.weights)
            fit = model.fit_regularized(alpha=penalties, L1_wt=0, opt_method="L-BFGS-B")
            propensity = model.predict(fit.params)
        stalled = any("ridge optimization" in str(warning.message) for warning in caught)
        return propensity, "The logistic model did not converge." if stalled else ""


class LogisticWeighting(_Logistic):
    def __call__(self, sample: Sample, context: Context) -> Adjustment:
        return inverse_weighting(sample, *self.propensity(sample))


@dataclass(frozen=True)
class HotDeck(_Logistic):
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
            imputed[cells == cell] = random.choice(
                sample.target[donors], np.sum(cells == cell), p=chances
            )
            means[cells == cell] = chances @ sample.target[donors]
        completed = np.where(responded, sample.target, imputed)
        return Adjustment("draws", fitted=means, draws=completed[None], message=message)
