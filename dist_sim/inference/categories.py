"""Any method, applied to a target whose values are categories and not amounts."""

from dataclasses import dataclass, replace

import numpy as np

from dist_sim.inference.adjusted import Adjusted
from dist_sim.methods.adjustment import Adjustment, ImputedDraws, InverseWeights
from dist_sim.methods.protocol import Context, Method, Sample
from dist_sim.methods.registry import Trait, able_to, traits_of
from dist_sim.support.errors import Unsuitable
from dist_sim.survey.table import Table

_NAME = "(the target)"


@dataclass(frozen=True)
class ForCategories:
    """Gives one set of weights, or of imputed categories, so that the shares add up to 1."""

    method: Method

    def __call__(self, sample: Sample, context: Context) -> Adjustment:
        levels = np.unique(sample.target[sample.responded])
        if Trait.COPIES in traits_of(self.method):
            return self._imputed(sample, context, levels)
        fits, models_target = [], Trait.ITEM_WEIGHTS in traits_of(self.method)
        for level in levels:
            indicator = np.where(sample.responded, sample.target == level, np.nan)
            found = self.method(replace(sample, target=indicator), context)
            # A hot deck's donors do not depend on their values.
            if isinstance(found, ImputedDraws):
                return replace(self.method(sample, context), fitted=None)
            if isinstance(found, InverseWeights) and not models_target:
                return replace(found, fitted=None)
            fits.append(Adjusted(indicator, sample.design, found))
            if fits[-1].final_weights is None:
                raise Unsuitable(
                    "This method gives neither weights nor imputed categories, so it cannot "
                    f"estimate shares. These can: {', '.join(able_to(Trait.QUANTILES))}."
                )
        return _joined(fits)

    def _imputed(self, sample: Sample, context: Context, levels: np.ndarray) -> Adjustment:
        """The imputers take a target for a number, but a predictor for what it is."""
        codes = np.where(sample.responded, np.searchsorted(levels, sample.target), np.nan)
        column = Table(codes[:, None], (_NAME,), (tuple(map(str, range(len(levels)))),))
        table, to_fill = sample.predictors.joined(column), (*sample.to_fill, _NAME)
        rows = np.arange(len(table))
        found = self.method(Sample(table, rows, 0.0 * rows, sample.design, None, to_fill), context)
        assert isinstance(found, ImputedDraws)
        filled = dict(found.filled)
        return replace(found, draws=levels[filled.pop(_NAME).astype(np.int64)], filled=filled)


def _joined(fits: list[Adjusted]) -> Adjustment:
    """Each respondent takes its weight from the fit to its own level. The weights of a level then
    add up to that fit's estimate of the level's total."""
    first = fits[0]
    weights = np.sum(
        [np.where(x.target == 1, np.asarray(x.final_weights), 0) for x in fits], axis=0
    )
    with np.errstate(divide="ignore"):
        propensity = np.where(first.responded, first.design.weights_for(len(weights)) / weights, 1)
    variants = [replace(x, adjustment=y) for x in fits if (y := x.adjustment.less_biased)]
    return replace(
        first.adjustment.as_weighting(propensity),
        less_biased=_joined(variants) if variants else None,
        balanced=np.array([x.adjustment.fitted for x in fits]),
    )
