"""One method on one sample: any statistic, with the variance that suits the method and design."""

import math
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import repeat

import numpy as np

from dist_sim.files.names import listing
from dist_sim.inference.adjusted import Adjusted, adjust_sample
from dist_sim.inference.asked import only_asked
from dist_sim.inference.bootstrap import bootstrap_variance, refit_resamples
from dist_sim.inference.calibration.adjusted import (
    calibrate_sample,
    calibrate_variant,
    with_balance,
)
from dist_sim.inference.categories import ForCategories
from dist_sim.inference.complete_data import (
    NO_RESPONDENT,
    ONE_UNIT,
    complete_variance,
    pool_statistic,
    woodruff_quantile,
)
from dist_sim.inference.replicates import (
    Refit,
    Refitter,
    refit_replicates,
    replicate_variance,
    values_in,
)
from dist_sim.inference.statistics import MEAN, Statistic
from dist_sim.inference.sums import Query, linearised, linearised_variance, value_of
from dist_sim.inference.variance import (
    Estimate,
    VarianceEstimate,
    design_df,
    df_of_sum,
    on_logit_scale,
    skewed_margins,
    skewness_of_sum,
)
from dist_sim.methods.adjustment import OwnEstimates, ReportedEstimate
from dist_sim.methods.protocol import Context, Method, Sample
from dist_sim.methods.registry import OF_WHOLE_SAMPLE, Trait, able_to, traits_of
from dist_sim.support.blas import ONE_THREAD
from dist_sim.support.errors import MethodFailure, Unsuitable
from dist_sim.support.workers import Workers
from dist_sim.survey.survey import Design


class Analysis:
    """Fits at once, and refits when a variance first needs that. `seconds` is the fit's time.

    Without replicate weights, a method that has no closed form is refitted to `n_resamples`
    bootstrap samples. `mean_only` saves memory where nothing but the overall mean will be asked.
    If the design has totals, `adjusted` is calibrated, and `uncalibrated` is the method's own.
    `sample` is the `given` one, restricted to those who were `asked` the target.
    """

    def __init__(
        self,
        method: Method,
        sample: Sample,
        context: Context,
        n_resamples: int = 0,
        mean_only: bool = False,
        on_refit: Callable[[], None] = lambda: None,
    ) -> None:
        self.traits = traits_of(method)
        if Trait.FULL_SAMPLE in self.traits:
            if sample.full_target is None:
                raise MethodFailure(
                    "FULL needs the nonrespondents' values, which only a simulation has."
                )
            sample = replace(sample, target=sample.full_target, rules=None)
        start, self.given = time.perf_counter(), sample
        sample, self.asked = only_asked(sample, method, context)
        self.method, self.sample, self.context = method, sample, context
        takes_categories = self.traits is OF_WHOLE_SAMPLE
        if sample.is_categorical and not sample.responded.all() and not takes_categories:
            method = ForCategories(method)
        self.uncalibrated = adjust_sample(method, sample, context)
        self.adjusted = with_balance(self.uncalibrated)
        values = [value_of(self.adjusted, Query(term=x)) for x in self.own_terms or [""]]
        if not any(map(math.isfinite, values)):
            raise MethodFailure(f"The method returned {values[0]}, not a finite estimate.")
        self.seconds = time.perf_counter() - start
        self.n_resamples = n_resamples
        mean_only &= sample.design.totals is None
        self._refitter = Refitter(method, sample, context, mean_only, on_refit)
        if sample.design.totals is not None:
            self._calibrate()

    def _calibrate(self) -> None:
        """The replicates too, at once, so that a refusal can name bounds that suit them all."""
        has_refits = self.sample.design.replicates is not None and self.needs_refits
        with ONE_THREAD:
            refits = self.refits if has_refits else []
            self.adjusted, calibrated = calibrate_sample(self.uncalibrated, refits)
        if has_refits:
            self.refits = calibrated

    @cached_property
    def refits(self) -> list[Refit]:
        own = self.uncalibrated
        if self.sample.design.replicates is not None:
            return refit_replicates(self._refitter, own)
        refits = refit_resamples(self._refitter, self.n_resamples)
        with ONE_THREAD:
            return [calibrate_variant(x, own, own.size / len(own.target)) for x in refits]

    @cached_property
    def of_categories(self) -> "Analysis":
        """The same method, with the target's values taken as categories."""
        if self.sample.is_categorical or self.is_yes_no:
            return self
        sample = replace(self.given, is_categorical=True)
        return Analysis(self.method, sample, self.context, self.n_resamples)

    @cached_property
    def is_yes_no(self) -> bool:
        return not self.sample.is_categorical and self.sample.is_binary

    @property
    def is_multiple_imputation(self) -> bool:
        is_other = Trait.USER_CODE in self.traits and self.adjusted.draws is None
        return Trait.COPIES in self.traits and not is_other

    def filling(self, names: Iterable[str]) -> "Analysis":
        """An analysis that also completes these columns, where they are predictors with gaps."""
        sample = self.given.filling(names)
        if not self.is_multiple_imputation or set(sample.to_fill) <= set(self.sample.to_fill):
            return self
        return Analysis(self.method, sample, self.context, self.n_resamples)

    @property
    def needs_refits(self) -> bool:
        """Whether its standard errors take them."""
        adjusted = self.adjusted
        if adjusted.draws is not None and len(adjusted.draws) > 1:
            return False
        given = [x.std_error >= 0 or x.ci_low <= x.ci_high for x in self.own_terms.values()]
        has_own = adjusted.adjustment.is_linear or (given and all(given))
        return self.sample.design.replicates is not None or not has_own

    @property
    def own_terms(self) -> Mapping[str, ReportedEstimate]:
        """What a user's analysis gave. For other methods, nothing."""
        found = self.adjusted.adjustment
        return found.terms if isinstance(found, OwnEstimates) else {}

    @property
    def variance_source(self) -> str:
        own, draws = self.adjusted.adjustment, self.adjusted.draws
        replicates = self.sample.design.replicates
        source = "the method itself" if self.own_terms else "linearisation"
        if replicates is not None and not own.ignores_weights:
            source = f"{len(replicates.scales)} replicate weights ({replicates.kind})"
        elif self.needs_refits and replicates is None:
            source = f"{self.n_resamples} bootstrap samples"
        if self.needs_refits and not own.ignores_weights:
            return f"{source}, with the adjustment redone in each"
        if draws is not None:
            return f"{source} within {len(draws)} imputations, and Rubin's rules"
        return source

    def move_to(self, workers: Workers) -> None:
        """Run any later work there."""
        self.context = Context(self.context.seed, workers)
        self._refitter = replace(self._refitter, context=self.context)

    def _refusal(self, statistic: Statistic) -> str:
        """Why the method cannot give this statistic validly, or else nothing."""
        has_spread = self.adjusted.draws is not None or self.adjusted.final_weights is not None
        if statistic.share is None or has_spread:
            return ""
        return (
            "This method imputes means, which have too little spread for a quantile. These give "
            f"every statistic: {', '.join(able_to(Trait.QUANTILES))}."
        )

    def own_estimate(self, term: str, is_mean: bool) -> Estimate:
        """One of `own_terms`. Replicate weights overrule the method's own standard error."""
        given, query = self.own_terms[term], Query(term=term)
        if not math.isfinite(given.estimate):
            return Estimate(math.nan, message=f"The method returned {given.estimate} for {term}.")
        is_plain = self.sample.design.replicates is None or self.adjusted.adjustment.ignores_weights
        if is_plain and given.ci_low <= given.ci_high:
            return Estimate(given.estimate, given.std_error, given.ci_low, given.ci_high)
        if is_plain and given.df > 0 and given.std_error >= 0:
            return VarianceEstimate(given.std_error**2, given.df).around(given.estimate)
        result = self._variance(self.adjusted, given.estimate, query).around(given.estimate)
        return on_logit_scale(result) if is_mean and self.is_yes_no else result

    def estimate(self, statistic: Statistic = MEAN, domain: np.ndarray | None = None) -> Estimate:
        """Its message is about this figure. The adjustment has its own.

        `domain` is a mask of the rows, or one for each imputation if its column was imputed too.
        """
        if self.own_terms:  # `estimate_figures` takes all but the overall mean from them itself
            if (term := next((x for x in ("", "mean") if x in self.own_terms), None)) is None:
                raise Unsuitable(f"This method gives only {listing(self.own_terms)}, and no mean.")
            return self.own_estimate(term, is_mean=True)
        if refusal := self._refusal(statistic):
            raise Unsuitable(refusal)
        if statistic.level is not None and self.is_yes_no:
            return _share_of(statistic.level, self.estimate(MEAN, domain))
        domains = None
        if domain is not None and domain.ndim == 2:
            domains, domain = domain, np.any(domain, axis=0, keepdims=True)[0]
        adjusted, query = self.adjusted, Query.of(statistic, domain)
        is_share = statistic.is_proportion(self.sample.target[self.sample.responded])
        if not query.within(adjusted.responded).any():
            return Estimate(math.nan, message=NO_RESPONDENT)
        with ONE_THREAD:
            if adjusted.draws is not None and len(adjusted.completed) > 1:
                return self._pooled(statistic, query, domains, is_share)
            if statistic.share is not None:
                return woodruff_quantile(adjusted, statistic.share, query, self._variance)[0]
            value = value_of(adjusted, query)
            result = self._variance(adjusted, value, query).around(value)
            if is_share:
                result = on_logit_scale(result)
            if self._less_biased is None:
                return result
            return self._widened_interval(result, query, is_share)

    @cached_property
    def _less_biased(self) -> Adjusted | None:
        own = self.uncalibrated
        if (variant := own.adjustment.less_biased) is None:
            return None
        return calibrate_variant(Refit(replace(own, adjustment=variant)), own).adjusted

    def _widened_interval(self, result: Estimate, query: Query, is_share: bool) -> Estimate:
        """Cover the interval of the less biased variant too. Its standard error is the method's
        own, from any source, times the ratio of their linearised ones."""
        own, other = self.adjusted, self._less_biased
        assert other is not None
        linear = linearised(other, query)
        variance = linearised_variance(own, linearised(own, query))
        if not (result.std_error > 0 and variance > 0):
            return result
        std_error = result.std_error * math.sqrt(linearised_variance(other, linear) / variance)
        skewness = skewness_of_sum(linear.scores, other.design)
        df: float = self._df(query, own.responded)
        if self.uncalibrated.adjustment.cluster_effects is not None:
            df = min(df, df_of_sum(linear.scores, other.design))
        ends = linear.value + std_error * skewed_margins(skewness, df)
        low, high = (np.clip(ends, 0, 1) if is_share else ends).tolist()
        return replace(result, ci_low=min(result.ci_low, low), ci_high=max(result.ci_high, high))

    def _df(self, query: Query, rows: np.ndarray) -> int:
        return design_df(self.sample.design, query.within(rows))

    def _variance(self, adjusted: Adjusted, value: float, query: Query) -> VarianceEstimate:
        return self._with_filter(self._own_variance(adjusted, value, query), adjusted, query)

    def _with_filter(
        self, spread: VarianceEstimate, adjusted: Adjusted, query: Query
    ) -> VarianceEstimate:
        """Add the doubt about who was asked, from the variance B over the filter's draws.

        Rubin's rules give W + B. A row that counts with its chance of having been asked varies less
        than one that is in or out, so `spread` is only about W - (1 - f) B, at sampling fraction f.
        """
        if len(self.asked) == 1:
            return spread
        design, shares = self.given.design, self.given.design.sampled_share
        # The weights of all rows, which may have been calibrated, before they were scaled down.
        chances = self.asked.mean(axis=0)
        weights = self.sample.design.weights_for(len(chances)) / np.where(chances, chances, 1)
        values = [
            value_of(replace(adjusted, design=Design(weights * x), known_weights=None), query)
            for x in self.asked
        ]
        times = 2 if shares is None else 2 - design.mean(shares)
        return spread._replace(variance=spread.variance + times * float(np.var(values, ddof=1)))

    def _own_variance(self, adjusted: Adjusted, value: float, query: Query) -> VarianceEstimate:
        adjustment, design = adjusted.adjustment, adjusted.design
        # As in R's survey package, units without a respondent give no degree of freedom.
        if not (df := self._df(query, adjusted.responded)):
            return ONE_UNIT
        if design.replicates is not None and not adjustment.ignores_weights:
            if self._is_one_imputation:
                return VarianceEstimate(message="A standard error takes at least two imputations.")
            values = values_in(self.refits, query)
            return replicate_variance(value, values, design.replicates, df)
        if isinstance(adjustment, OwnEstimates) and adjustment.terms[query.term].std_error >= 0:
            df = df if adjustment.df_from_respondents else self._df(query, adjusted.weights > 0)
            return VarianceEstimate(adjustment.terms[query.term].std_error ** 2, df)
        if design.replicates is not None:
            return VarianceEstimate(
                message="Replicate weights need a method with a `weights` argument."
            )
        if adjustment.is_linear:
            # With the user's own correction, SIM is R's estimate for the domain of respondents.
            as_in_r = design.is_declared and Trait.COMPLETE_CASES in self.traits
            variance = linearised_variance(adjusted, linearised(adjusted, query), as_in_r)
            return VarianceEstimate(variance, df)
        if not self.n_resamples:
            return VarianceEstimate()
        # Resamples have weights of mean 1, unless they are calibrated.
        is_scaled = query.is_total and design.totals is None
        scale = adjusted.size / len(adjusted.target) if is_scaled else 1
        return bootstrap_variance(scale * values_in(self.refits, query), adjusted, query)

    @property
    def _is_one_imputation(self) -> bool:
        """Without its expectation, a single draw cannot be moved to suit a replicate."""
        return self.adjusted.draws is not None and self.adjusted.adjustment.fitted is None

    def _pooled(
        self, statistic: Statistic, query: Query, domains: np.ndarray | None, is_share: bool
    ) -> Estimate:
        adjusted = self.adjusted
        df = self._df(query, adjusted.responded) and self._df(query, adjusted.weights > 0)

        def within(complete: Adjusted, value: float, query: Query) -> VarianceEstimate:
            return self._with_filter(complete_variance(df, complete, value, query), complete, query)

        queries = repeat(query) if domains is None else (Query.of(statistic, x) for x in domains)
        copies = zip(adjusted.copies(), queries, strict=False)
        return pool_statistic(statistic, copies, within, is_share).as_estimate()


def _share_of(level: float, yes: Estimate) -> Estimate:
    """The share of either answer, from the proportion of yes."""
    if level == 0:
        return replace(
            yes, estimate=1 - yes.estimate, ci_low=1 - yes.ci_high, ci_high=1 - yes.ci_low
        )
    return yes if level == 1 else Estimate(0.0, 0.0, 0.0, 0.0)
