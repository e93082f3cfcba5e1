"""A method applied to a whole survey: what `adjust` returns, and what the commands export."""

import warnings
from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from dist_sim.inference.adjusted import NEGLIGIBLE
from dist_sim.inference.analysis import Analysis
from dist_sim.inference.apply import Outcome, attempt, unguarded
from dist_sim.inference.diagnostics import Diagnostics, diagnose
from dist_sim.inference.estimands.catalogue import Catalogue, EstimandSettings
from dist_sim.inference.estimands.figures import Figures, estimate_figures
from dist_sim.inference.estimands.own import matched, own_figures
from dist_sim.inference.estimands.protocol import OVERALL_MEAN, OWN, Key
from dist_sim.inference.imputation_checks.similar import compare_with_similar
from dist_sim.inference.statistics import ALL_ROWS
from dist_sim.methods.imputation.ruled.means import conformed_means
from dist_sim.methods.registry import Trait
from dist_sim.support.blas import ONE_THREAD
from dist_sim.support.errors import InputError
from dist_sim.support.level import LEVEL, at_level
from dist_sim.support.notes import as_note, warning
from dist_sim.support.user_code import Source
from dist_sim.survey.cells import is_gap
from dist_sim.survey.survey import Design, Survey
from dist_sim.survey.table import Table

COLUMNS = ["statistic", "domain", "estimate", "std_error", "ci_low", "ci_high", "message", "term"]


class Fit:
    """One method's adjustment of a survey, as `adjust` returns it.

    Attributes
    ----------
    method : str
        The method's name.

    Examples
    --------
    >>> import numpy as np, pandas as pd, dist_sim
    >>> age = np.linspace(20, 80, 200)  # a synthetic survey in which the old answer less
    >>> pay = 10 * age + np.tile([-150, -150, 150, 150], 50)
    >>> pay[100::2] = np.nan
    >>> frame = pd.DataFrame({"age": age, "pay": pay})
    >>> fit = dist_sim.adjust(frame, "pay")
    >>> ready = frame.assign(weight=fit.weights, pay_completed=fit.completed[0])
    >>> by_weights = (ready.weight * ready.pay).sum() / ready.weight.sum()
    >>> bool(np.isclose(by_weights, fit.estimate().estimate[0]))
    True
    """

    def __init__(
        self, method: str, survey: Survey, analysis: Analysis, index: pd.Index | None = None
    ) -> None:
        self.method, self._survey, self._analysis = method, survey, analysis
        self._level = LEVEL.get()
        self._index = pd.RangeIndex(len(survey.target)) if index is None else index

    def __repr__(self) -> str:
        survey = self._survey
        return f"<{self.method} fit of {survey.target_name}, {len(survey.target):,} rows>"

    @property
    def message(self) -> str:
        """The method's remarks, and the warnings of its diagnostics."""
        warned = map(warning, self.diagnostics.warnings)
        remarks = [self._analysis.adjusted.adjustment.message, *self._on_rules(), *warned]
        return " ".join(filter(None, remarks))

    def _on_rules(self) -> list[str]:
        survey, asked, remarks = self._survey, self._analysis.asked, []
        if not asked.all():
            n_open = int(np.sum(asked.any(axis=0) & ~asked.all(axis=0)))
            doubt = f", and in part for {n_open:,} whose filter is missing" * bool(n_open)
            n_asked = int(asked.all(axis=0).sum())
            remarks.append(f"For the {n_asked:,} rows that were asked {survey.target_name}{doubt}.")
        is_bound = survey.checked and survey.target_name in survey.checked.rules.book.columns
        if is_bound and (n_clipped := self._completed[1]):
            remarks.append(f"{n_clipped:,} imputed means were clipped to meet the rules.")
        return remarks

    @property
    def variance_source(self) -> str:
        """In words, for a description of the methods."""
        return self._analysis.variance_source

    def estimate(
        self,
        statistics: str | Iterable[str] = "mean",
        by: Hashable | None = None,
        *,
        models: str | Iterable[str] = (),
        estimands: Source | Iterable[Source] = (),
    ) -> pd.DataFrame:
        """Estimate statistics of the target, the coefficients of models, or your own functions.

        Parameters
        ----------
        statistics : str or list of str, default "mean"
            Any of "mean", "proportion", "total", "median", quantiles such as "q90", and "shares"
            for the share of each category.
        by : column name, optional
            Give each statistic in each domain of this column, instead of over all rows.
        models : str or list of str, optional
            Formulas such as ``"pay ~ age + region"``. A yes/no outcome makes a model logistic.
        estimands : function or list of functions, optional
            Each takes ``(frame, weights)``, and returns a number or a dict of numbers.

        Returns
        -------
        pandas.DataFrame
            A row for each figure, named by ``statistic``, ``domain`` and ``term``, with its
            ``estimate``, ``std_error``, interval (``ci_low``, ``ci_high``) and ``message``.

        Raises
        ------
        InputError
            If the method cannot give one of these validly. The message names methods that can.
        """
        wanted = EstimandSettings.of(statistics, None if by is None else str(by), models, estimands)
        catalogue, rows = Catalogue.of(wanted, self._survey), []
        for note in (note for estimand in catalogue.others for note in estimand.notes):
            warnings.warn(as_note(note).text, stacklevel=2)
        with at_level(self._level):
            figures = self._figures(catalogue, unguarded)
        for key, outcome in figures.items():
            if outcome.cause == "unsuitable":
                raise InputError(
                    f"{self.method} cannot give the {key.statistic}. {outcome.result.message}"
                )
            if by is None or key.domain != ALL_ROWS or key.statistic not in wanted.statistics:
                message = " ".join([*self._on_rules(), outcome.result.message]).strip()
                rows.append({**key._asdict(), **vars(outcome.result), "message": message})
        return pd.DataFrame(rows, columns=COLUMNS)

    def _figures(self, catalogue: Catalogue, guard: Callable = attempt) -> Figures:
        """Statistics come from the first fit, so that asking for a model cannot move them."""
        if self._analysis.own_terms:
            return self._own_figures(catalogue)
        variables = self._survey.variables(catalogue.columns)
        figures = estimate_figures(self._analysis, replace(catalogue, others=()), variables, guard)
        others = replace(catalogue, statistics=(), by=None)
        if isinstance(
            analysis := guard(partial(self._analysis.filling, others.columns_to_fill)), Outcome
        ):
            return figures | dict.fromkeys(others.keys, analysis)
        return figures | estimate_figures(analysis, others, variables, guard, keeps_basis=False)

    def _own_figures(self, catalogue: Catalogue) -> Figures:
        """All terms of a user's analysis. If it has none for the default mean, that is left out."""
        names, keys = tuple(self._analysis.own_terms), catalogue.keys
        found = matched(names, keys)
        others = [Key(OWN, term=x) for x in names if x and x not in found.values()]
        kept = [x for x in keys if x in found or x != OVERALL_MEAN or not (found or others)]
        with ONE_THREAD:
            return own_figures(self._analysis, [*kept, *others])

    @cached_property
    def weights(self) -> pd.Series | None:
        """Final weights that give the mean, with 0 for nonrespondents. None if there are none.

        With totals, a method that only imputes has the calibrated weights of its completed values.
        """
        adjusted = self._analysis.adjusted
        with ONE_THREAD:
            weights = adjusted.final_weights
        if weights is None and self._survey.design.totals is not None:
            weights = adjusted.design.weights
        return None if weights is None else pd.Series(weights, self._index, name="weight")

    @cached_property
    def replicate_weights(self) -> pd.DataFrame | None:
        """The final weights of each declared replicate. One in which the method failed is NaN."""
        adjusted = self._analysis.adjusted
        if self.weights is None or (replicates := adjusted.design.replicates) is None:
            return None
        if adjusted.final_weights is None:
            return pd.DataFrame(dict(enumerate(replicates.weights, start=1)), self._index)
        columns = [
            np.full(len(self._index), np.nan) if x.adjusted is None else x.adjusted.final_weights
            for x in self._analysis.refits
        ]
        return pd.DataFrame(dict(enumerate(columns, start=1)), self._index)

    @cached_property
    def completed(self) -> list[pd.Series]:
        """The target without gaps, once for each imputation. Empty if the method gives none.

        A cell that was not asked stays as it came.
        """
        survey, completed = self._survey, self._completed[0]
        if survey.is_categorical:
            codes = np.nan_to_num(completed, nan=-1).astype(np.int64)
            completed = np.array([*(survey.categories or ()), None], object)[codes]
        return [pd.Series(x, self._index, name=survey.target_name) for x in completed]

    @cached_property
    def _completed(self) -> tuple[np.ndarray, int]:
        """Also the number of imputed means that had to be clipped."""
        analysis, target, checked = self._analysis, self._survey.target, self._survey.checked
        adjusted, gaps, n_clipped = analysis.adjusted, is_gap(target), 0
        if not len(adjusted.completed):  # calibrated final weights have none of their own
            adjusted = analysis.uncalibrated
        completed = np.where(gaps, adjusted.completed, target)
        weights = self._survey.design.relative_weights(len(target))
        if len(completed) and (unseen := gaps & (weights == 0)).any():
            completed[:, unseen] = self._with_every_row(weights)[:, unseen]
        if adjusted.draws is None:
            completed = np.array([adjusted.within_range(x) for x in completed])
        if checked is None or not len(completed):
            return completed, n_clipped
        gaps &= analysis.asked.any(axis=0)
        if adjusted.draws is None and gaps.any():
            completed[0], n_clipped = conformed_means(
                completed[0], gaps, adjusted.weights, checked.rules
            )
        asked = analysis.asked[np.arange(len(completed)) % len(analysis.asked)]
        given = checked.given.column(self._survey.target_name)
        return np.where(asked, completed, np.where(np.isnan(given), np.nan, given)), n_clipped

    def _with_every_row(self, weights: np.ndarray) -> np.ndarray:
        """Rows of weight 0 take no part in the fit, so their gaps are filled by a second one."""
        analysis = self._analysis
        sample = replace(analysis.given, design=Design(np.maximum(weights, NEGLIGIBLE)))
        return Analysis(analysis.method, sample, analysis.context).adjusted.completed

    @cached_property
    def diagnostics(self) -> Diagnostics:
        analysis = self._analysis
        # Calibration moves the weights away from the sample on purpose.
        is_adjusting = Trait.COMPLETE_CASES not in analysis.traits
        is_adjusting &= analysis.sample.design.totals is None
        with ONE_THREAD:
            found = diagnose(analysis.adjusted, analysis.sample.table, is_adjusting)
        raised = analysis.adjusted.adjustment.warnings
        return replace(found, warnings=(*raised, *found.warnings, *self._about_draws()))

    def _about_draws(self) -> list[str]:
        """Multiple imputation has no weights to diagnose, so its draws are checked."""
        analysis, name = self._analysis, self._survey.target_name
        sample, draws = analysis.sample, analysis.uncalibrated.draws
        if draws is None or not analysis.is_multiple_imputation:
            return []
        target = Table(sample.target[:, None], (name,), (self._survey.categories,))
        table, weights = sample.predictors.joined(target), sample.design.weights_for(len(target))
        found = compare_with_similar(table, {name: draws}, weights, (name,))
        return [own.warning(name) for own in found.values() if own.shift.fails]


def figures_of(fit: Fit, catalogue: Catalogue) -> Figures:
    """Every figure, or the reason why there is none."""
    return fit._figures(catalogue)
