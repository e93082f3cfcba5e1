"""One weight for all items: adjusted for unit nonresponse, and then calibrated."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dist_sim.inference.analysis import Analysis
from dist_sim.inference.bootstrap import resample
from dist_sim.inference.calibration.weights import check_levels
from dist_sim.inference.diagnostics import Diagnostics, about_calibration, diagnose
from dist_sim.methods.adjustment import InverseWeights
from dist_sim.methods.means import RespondentMean
from dist_sim.methods.protocol import Context, Method, Sample
from dist_sim.methods.registry import Trait, able_to, build_method, record_of, traits_of
from dist_sim.support.blas import ONE_THREAD
from dist_sim.support.errors import InputError
from dist_sim.survey.settings import DataSettings
from dist_sim.survey.survey import Design, Replicates
from dist_sim.survey.totals import Totals

_OF_RESPONSE = ", ".join(able_to(Trait.UNIT_WEIGHTS))
DESIGN, NONRESPONSE, CALIBRATION = "design", "nonresponse", "calibration"


@dataclass(frozen=True, eq=False, repr=False)
class Reweighted:
    """What `reweight` returns.

    Attributes
    ----------
    weights : pandas.Series
        The final weights, with 0 for nonrespondents.
    replicate_weights : pandas.DataFrame or None
        The same for each replicate, in which both steps were repeated.
    steps : pandas.DataFrame
        The respondents' weights after each step: ``design``, ``nonresponse`` and ``calibration``.
    diagnostics : pandas.DataFrame
        A row for each step, with the spread of its weights, its imbalance and its largest miss.
    balance : pandas.DataFrame
        Each predictor's gap between respondents and sample after each step, in standard deviations.
    margins : pandas.DataFrame
        Each known total, and what the weights add up to after each step.
    warnings : tuple of str
        What calls for a look.
    """

    weights: pd.Series
    replicate_weights: pd.DataFrame | None
    steps: pd.DataFrame
    diagnostics: pd.DataFrame
    balance: pd.DataFrame
    margins: pd.DataFrame
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        count = np.count_nonzero(self.weights)
        return f"<Weights of {count:,} respondents, which add up to {self.weights.sum():,.6g}>"


def weighting_method(
    name: str, settings: Mapping[str, Any], data: DataSettings
) -> tuple[Method, bool]:
    """The method, and whether its weights come from a model of the target."""
    defaults = record_of(name, settings).reweight_defaults
    settings = {**settings, **{x: settings.get(x) or y for x, y in defaults.items()}}
    method = build_method(name, settings, data.depends_on)
    traits = traits_of(method)
    if Trait.ITEM_WEIGHTS in traits and data.target is None:
        raise InputError(
            f"{name} takes its weights from a model of one item. Name that as data.target, or "
            f"choose a model of response: {_OF_RESPONSE}."
        )
    if not traits & (Trait.UNIT_WEIGHTS | Trait.ITEM_WEIGHTS | Trait.USER_CODE):
        raise _no_weights(name)
    return method, Trait.ITEM_WEIGHTS in traits


def _no_weights(name: str) -> InputError:
    return InputError(
        f"{name} gives no weights. Choose from {_OF_RESPONSE}, or your own classifier."
    )


def reweight_sample(
    name: str,
    method: Method,
    sample: Sample,
    context: Context,
    n_resamples: int = 0,
    index: pd.Index | None = None,
    on_refit: Callable[[], None] = lambda: None,
) -> Reweighted:
    """A design without replicates gets `n_resamples` of Rao and Wu's bootstrap."""
    design, n_rows = sample.design, len(sample.rows)
    steps = {DESIGN: design.weights_for(n_rows) * sample.responded}
    if design.totals is not None:
        check_levels(design.totals, steps[DESIGN], allow_gaps=False)
    if n_resamples and design.replicates is None:
        design = replace(design, replicates=_bootstrap(design, n_rows, n_resamples, context))
    method = method if sample.table.names else RespondentMean()
    analysis = Analysis(method, replace(sample, design=design), context, on_refit=on_refit)
    with ONE_THREAD:
        if analysis.uncalibrated.final_weights is None:
            raise _no_weights(name)
        steps[NONRESPONSE] = analysis.uncalibrated.final_weights
        if design.totals is not None:
            steps[CALIBRATION] = np.asarray(analysis.adjusted.final_weights)
        found = {step: _diagnosed(analysis, weights, step) for step, weights in steps.items()}
    weights, margins = pd.DataFrame(steps, index), _margins(design.totals, steps)
    warnings = [x for step in list(steps)[1:] for x in found[step].warnings]
    warnings += about_calibration(analysis.adjusted.design)
    own = analysis.adjusted.adjustment
    return Reweighted(
        weights.iloc[:, -1].rename("weight"),
        None if design.replicates is None else _replicate_weights(name, analysis, weights.index),
        weights,
        _by_step(steps, found, margins),
        pd.DataFrame({step: x.balance.after for step, x in found.items()}),
        margins,
        tuple(dict.fromkeys(filter(None, [own.message, *own.warnings, *warnings]))),
    )


def _bootstrap(design: Design, n_rows: int, count: int, context: Context) -> Replicates:
    """A row's weight is multiplied by the number of times that its unit was drawn."""
    random = np.random.default_rng(context.branch("bootstrap").seed)
    drawn = (resample(design, n_rows, random) for _ in range(count))
    weights = np.array([np.bincount(rows, relative, n_rows) for rows, relative in drawn])
    scales = np.full(count, 1 / (count - 1))
    return Replicates("bootstrap", weights * design.weights_for(n_rows).mean(), scales)


def _replicate_weights(name: str, analysis: Analysis, index: pd.Index) -> pd.DataFrame:
    columns = {}
    for number, (refit, _) in enumerate(analysis.refits, start=1):
        if refit is None:
            raise InputError(
                f"{name} fails in replicate {number}, which may hold no respondent. Check that "
                "replicate's weights, or choose another method."
            )
        columns[number] = refit.final_weights
    return pd.DataFrame(columns, index)


def _diagnosed(analysis: Analysis, weights: np.ndarray, step: str) -> Diagnostics:
    own = analysis.uncalibrated
    capped = None if step == DESIGN else own.adjustment.capped
    unadjusted = InverseWeights(np.ones(len(weights)), capped=capped)
    shown = replace(own, adjustment=unadjusted, known_weights=weights)
    return diagnose(shown, analysis.sample.table, is_adjusting=False)


def _margins(totals: Totals | None, steps: Mapping[str, np.ndarray]) -> pd.DataFrame:
    if totals is None:
        return pd.DataFrame(columns=["variable", "level", "total", *steps])
    known = {"variable": totals.variables, "level": totals.levels, "total": totals.values}
    return pd.DataFrame(known | {step: totals.matrix.T @ x for step, x in steps.items()})


def _by_step(
    steps: Mapping[str, np.ndarray], found: Mapping[str, Diagnostics], margins: pd.DataFrame
) -> pd.DataFrame:
    rows, previous = [], steps[DESIGN]
    for step, weights in steps.items():
        factors = weights[previous != 0] / previous[previous != 0]
        misses = (margins[step] / margins.total.where(margins.total != 0) - 1).abs()
        rows.append(
            {
                "step": step,
                "n_respondents": found[step].n_respondents,
                "sum": weights.sum(),
                "effective_size": found[step].effective_size,
                "largest_weight_share": found[step].largest_weight_share,
                "smallest_factor": factors.min(),
                "largest_factor": factors.max(),
                "imbalance": found[step].imbalance_after,
                "largest_miss": float(misses.max()),
            }
        )
        previous = weights
    return pd.DataFrame(rows)
