"""Who responds: probabilities recalibrated to the survey, and their slope on the target itself."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit, ndtri

from dist_sim.study.population.copula import fitted_correlation
from dist_sim.study.population.model import PopulationModel, Targets
from dist_sim.study.settings import StudySettings

# Chance alone gives two useless scores this chi-squared statistic once in twenty surveys.
_CHANCE_EVIDENCE = 6.0
_REFERENCE_DRAWS = 200_000


def with_rate(log_odds: np.ndarray, rate: float, weights: np.ndarray | None = None) -> np.ndarray:
    """Probabilities with these log-odds, up to the constant that gives them this mean."""
    return expit(log_odds + _intercept(log_odds, rate, weights))


def _intercept(log_odds: np.ndarray, rate: float, weights: np.ndarray | None = None) -> float:
    """Where rows of probability 0 or 1 put the rate out of reach, the nearest that can be had."""

    def excess(shift: float) -> float:
        return float(np.average(expit(log_odds + shift), weights=weights)) - rate

    reach = 40 + np.abs(log_odds[np.isfinite(log_odds)]).max(initial=0)
    if excess(-reach) >= 0 or excess(reach) <= 0:
        return -reach if excess(-reach) >= 0 else reach
    return brentq(excess, -reach, reach)


def recalibrated(
    log_odds: np.ndarray,
    means: np.ndarray,
    responded: np.ndarray,
    weights: np.ndarray,
    units: np.ndarray | None,
) -> np.ndarray:
    """Regress response on held-out `log_odds` and on the expected target, and shrink the result.

    With the expected target in the model, simulated respondents differ from the rest in it by as
    much as the real ones do. Scores that say no more than chance would are ignored. The rows of
    one of `units` count as one piece of evidence.
    """
    weights, rate = weights / weights.mean(), float(np.average(responded, weights=weights))
    if not 0 < rate < 1:
        return np.full(len(responded), rate)
    scores = standardised(np.column_stack([log_odds, means]), weights)
    terms = scores * (weights * (responded - rate))[:, None]
    if units is not None:
        terms = np.column_stack([np.bincount(units, x) for x in terms.T])
    evidence = terms.sum(axis=0) @ np.linalg.pinv(terms.T @ terms) @ terms.sum(axis=0)
    trust = 1 - (_CHANCE_EVIDENCE / max(evidence, _CHANCE_EVIDENCE)) ** 2
    return with_rate(trust * _logistic_fit(scores, responded, weights), rate, weights)


def standardised(columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A column that is constant, up to rounding, becomes 0."""
    centred = columns - np.average(columns, axis=0, weights=weights)
    spreads = np.sqrt(np.average(centred**2, axis=0, weights=weights))
    return centred / np.where(spreads > 1e-12 * np.abs(columns).max(axis=0), spreads, np.inf)


def _logistic_fit(scores: np.ndarray, outcomes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Fitted log-odds. A weak prior keeps them finite under separation."""
    from sklearn.linear_model import LogisticRegression

    # Ten times the weights make the default penalty a tenth. Its own argument differs by version.
    model = LogisticRegression(solver="newton-cholesky", tol=1e-8)
    return model.fit(scores, outcomes, 10 * weights).decision_function(scores)


@dataclass(frozen=True, eq=False)
class Tilt:
    """What the target's own value adds to the log-odds of response: `shifts`, at `values`."""

    values: np.ndarray
    shifts: np.ndarray

    @classmethod
    def of(
        cls, targets: Targets, propensity: np.ndarray, slope: float, random: np.random.Generator
    ) -> "Tilt":
        """`slope` times the normal score of the target, less what keeps the response rate."""
        rows, drawn = draw_tables(targets, _REFERENCE_DRAWS, random)
        values, places, counts = np.unique(drawn, return_inverse=True, return_counts=True)
        shifts = slope * ndtri((np.cumsum(counts) - counts / 2) / len(drawn))
        log_odds = logit(propensity)[rows] + shifts[places]
        return cls(values, shifts + _intercept(log_odds, float(propensity.mean())))

    def apply(self, propensity: np.ndarray, targets: np.ndarray) -> np.ndarray:
        return expit(logit(propensity) + np.interp(targets, self.values, self.shifts))


def draw_tables(
    targets: Targets, least: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Rows and targets of as many copies of the whole table as make `least` rows."""
    rows = np.arange(len(targets.expected))
    copies = [targets.draw(rows, None, random)[0] for _ in range(-(-least // len(rows)))]
    return np.tile(rows, len(copies)), np.concatenate(copies)


@dataclass(frozen=True, eq=False)
class FittedPopulation:
    """A fitted model with its settings, from which trials draw targets and response."""

    model: PopulationModel
    targets: Targets
    tilt: Tilt | None
    response_correlation: float

    @classmethod
    def of(
        cls,
        model: PopulationModel,
        targets: Targets,
        settings: StudySettings,
        clusters: np.ndarray | None,
    ) -> "FittedPopulation":
        # These draws only stand in for an integral, so they need not vary with the seed.
        slope, random = settings.population.nonignorable, np.random.default_rng(0)
        tilt = Tilt.of(targets, model.propensity, slope, random) if slope else None
        if isinstance(correlation := settings.response_correlation, str):
            assert clusters is not None
            correlation = fitted_correlation(~np.isnan(model.target), model.propensity, clusters)
        return cls(model, targets, tilt, correlation)

    def chances(self, rows: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """The probability that each of `rows` responds, if it has this target."""
        propensity = self.model.propensity[rows]
        return propensity if self.tilt is None else self.tilt.apply(propensity, targets)
