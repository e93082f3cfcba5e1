"""The advice in words and as a table: the same for the terminal, the report and a notebook."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from dist_sim.inference.fit import Fit
from dist_sim.inference.variance import Estimate
from dist_sim.methods.registry import describe_method
from dist_sim.report.text import column_decimals, counted, number, percent
from dist_sim.results.choice import Choice
from dist_sim.results.comparison import MOST_FAILURES
from dist_sim.results.manifest import version_of
from dist_sim.study.advice import POPULATIONS, AdvicePlan
from dist_sim.support.notes import warning, warnings_among
from dist_sim.survey.cells import is_gap
from dist_sim.survey.describe import describe_survey

# A bias of this many standard errors costs an interval under one point of coverage.
_NEGLIGIBLE_CHANGE = 0.25
_DESIGNS = {
    "srs": "as independent rows",
    "stratified": "within strata",
    "cluster": "as clusters within any strata",
    "pps": "in proportion to size",
}


@dataclass(frozen=True, eq=False)
class Findings:
    """All that a run of task=advise found. `choice` is None if nothing could be simulated.

    `estimates` has what each method gives on the survey. `exported` is the adjusted file, if the
    method gives one.
    """

    plans: AdvicePlan
    choice: Choice | None
    fit: Fit
    estimates: Mapping[str, Estimate]
    command: str
    exported: Path | None

    @cached_property
    def table(self) -> pd.DataFrame:
        """advice.csv, with the recommended method first and the rest by their RMSE."""
        table = pd.DataFrame([{"method": x, **vars(y)} for x, y in self.estimates.items()])
        table.insert(1, "recommended", table.method == self.fit.method)
        if self.choice is not None:
            table = table.join(self.choice.table, on="method")
            table["dropped"] = table.method.map(lambda name: self.choice.dropped.get(name, ""))
            table = table.sort_values("rmse_ratio", kind="stable")
        for name in table.filter(["message", "rmse_ratio", "rmse_ratio_mcse"]):
            table[name] = table.pop(name)
        return table.sort_values("recommended", ascending=False, kind="stable", ignore_index=True)

    @property
    def result(self) -> Estimate:
        return self.estimates[self.fit.method]

    @cached_property
    def _observed(self) -> tuple[float, float, float]:
        """The respondents' weighted mean and standard deviation, and the share of the rest."""
        survey = self.plans.real.survey
        weights, responded = survey.design.weights_for(len(survey.target)), ~np.isnan(survey.target)
        values, own = survey.target[responded], weights[responded]
        mean = float(np.average(values, weights=own))
        spread = math.sqrt(np.average((values - mean) ** 2, weights=own))
        return mean, spread, float(1 - own.sum() / weights.sum())

    @property
    def missing_share(self) -> float:
        return self._observed[2]

    @cached_property
    def decimals(self) -> int:
        result = self.result
        return column_decimals(pd.Series([result.estimate]), pd.Series([result.std_error]))

    def _text(self, value: float) -> str:
        return number(value, self.decimals)

    @property
    def subject(self) -> str:
        target = self.plans.real.survey.target
        is_share = np.isin(target[~np.isnan(target)], (0, 1)).all()
        return f"{'proportion' if is_share else 'mean'} of {self.plans.real.survey.target_name}"

    @property
    def value(self) -> str:
        return self._text(self.result.estimate)

    @property
    def interval(self) -> str:
        if math.isnan(self.result.std_error):
            return "no interval"
        ends = f"{self._text(self.result.ci_low)} to {self._text(self.result.ci_high)}"
        level = percent(self.plans.real.settings.level)
        return f"{level} interval {ends}, standard error {self._text(self.result.std_error)}"

    @property
    def description(self) -> str:
        method = self.fit.method
        return describe_method(method, self.plans.real.settings.method.get(method, {}))

    @property
    def why(self) -> str:
        if self.choice is None:
            return f"{self.plans.obstacle} It is the first in the order of preference, untested."
        table, method, default = self.choice.table, self.fit.method, self.choice.default
        own, first = table.loc[method], table.index[0]
        shares = " and ".join(f"{own[f'{x}_coverage']:.0%}" for x in POPULATIONS)
        covered = "would cover about" if own["coverage_is_approximate"] else "covered"
        accuracy = "no other method clearly had less error (RMSE)"
        if method != default:
            accuracy = f"its error (RMSE) was {1 - own['rmse_ratio']:.0%} below that of {default}"
        text = (
            f"In {own[f'{POPULATIONS[0]}_trials']} simulated surveys from each of two populations, "
            f"{accuracy}, and its intervals {covered} {shares}."
        )
        if first != default:
            fails = table.failed_share[first] > MOST_FAILURES
            text += f" {first} {'failed too often' if fails else 'covered too seldom'}."
        return text

    @property
    def change(self) -> str:
        mean = self._observed[0]
        change, error = self.result.estimate - mean, self.result.std_error
        text = f"The respondents alone give {self._text(mean)}. "
        if abs(change) < _NEGLIGIBLE_CHANGE * error or math.isclose(mean, self.result.estimate):
            return f"{text}The adjustment changes nothing that matters beside the standard error."
        size = f", or {abs(change) / error:.1f} standard errors" if error > 0 else ""
        verb = "raises" if change > 0 else "lowers"
        return f"{text}The adjustment {verb} that by {self._text(abs(change))}{size}."

    @property
    def tipping_points(self) -> tuple[float, float]:
        """By how much nonrespondents must differ from their predictions to reach each end."""
        result, share = self.result, self.missing_share or math.nan
        return (result.ci_low - result.estimate) / share, (result.ci_high - result.estimate) / share

    @property
    def sensitivity(self) -> str:
        (low, high), spread = self.tipping_points, self._observed[1]
        if not (high > low and spread > 0):
            return ""
        below, above = (
            f"{self._text(x)} ({x / spread:.2f} standard deviations)" for x in (-low, high)
        )
        gaps = f"{below} below or {above} above".replace(f" or {below} above", " or above")
        return (
            f"The estimate leaves its interval if nonrespondents are on average {gaps} similar "
            "respondents."
        )

    @cached_property
    def warnings(self) -> list[str]:
        found = [x.text for x in warnings_among(describe_survey(self.plans.real.survey))]
        return [text[0].upper() + text[1:] if text[:10] == "predictors" else text for text in found]

    @cached_property
    def cautions(self) -> list[str]:
        """What limits the advice itself."""
        found = list(self.fit.diagnostics.warnings)
        if self.choice is not None and not self.choice.table.covers[self.fit.method]:
            found[:0] = ["Simulated intervals covered too seldom, so take this one as too short."]
        if math.isnan(self.result.std_error):
            reason = self.result.message.removeprefix(self.fit.message).strip()
            found.append(reason or "There is no standard error. Set bootstrap to 50 or more.")
        return [*found, *self.plans.notes]

    @property
    def methods_paragraph(self) -> str:
        plan, method = self.plans.real, self.fit.method
        survey, n_missing = plan.survey, int(is_gap(plan.survey.target).sum())
        sentences = [
            f"In {survey.source}, {survey.target_name} was missing for {n_missing:,} of "
            f"{counted(len(survey.target), 'unit')} ({n_missing / len(survey.target):.1%}).",
            f"We adjusted for this nonresponse with {method} ({self.description}) in dist_sim "
            f"{version_of('dist_sim')}, using {counted(len(self.plans.columns), 'predictor')} "
            "and assuming that response does not depend on the missing value, given those.",
        ]
        if self.choice is None:
            sentences.append(f"{self.plans.obstacle} So methods were not compared.")
        else:
            simulated = self.plans.simulated
            sentences += [
                f"It was chosen among {counted(len(plan.methods), 'method')} by simulating samples "
                f"of about {len(simulated.survey.target):,} units, drawn "
                f"{_DESIGNS[simulated.settings.sampling.design]}, from two populations fitted to "
                "the survey, one by forests and one by penalised regressions.",
                self.why,
            ]
        sentences.append(f"The estimated {self.subject} is {self.value} ({self.interval}).")
        if not math.isnan(self.result.std_error):
            sentences.append(f"The standard error comes from {self.fit.variance_source}.")
        cautions = [x for x in self.cautions if x not in self.plans.notes]
        return " ".join(filter(None, [*sentences, self.change, self.sensitivity, *cautions]))

    def lines(self) -> list[str]:
        return [
            f"The {self.subject} is {self.value} ({self.interval}).",
            f"Method: {self.fit.method}, {self.description}.",
            self.why,
            self.change,
            *map(warning, (*self.warnings, *self.cautions)),
        ]
