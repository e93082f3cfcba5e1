"""Ridge and ridge-logistic regressions, with penalties and predictions found out of sample."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg
from scipy.special import expit, logit

from dist_sim.methods.principal_axes import ComponentScores

# For each training row, from the strongest down.
_RIDGE_PENALTIES = np.logspace(3, -5, 25)
_LOGISTIC_PENALTIES = np.logspace(1, -4, 11)
N_FOLDS = 5


@dataclass(frozen=True, eq=False)
class Ridge:
    """By row: `fitted`, and `held_out`, which for a training row is the fit without that row.

    Leaving a row out multiplies its residual by 1 + its weight times its `loo_factor`.
    """

    fitted: np.ndarray
    residuals: np.ndarray
    loo_factor: np.ndarray
    weights: np.ndarray
    scores: ComponentScores
    penalties: np.ndarray

    @property
    def held_out(self) -> np.ndarray:
        return self.fitted - self.residuals * self.weights * self.loo_factor

    def implied_weights(self, masses: np.ndarray) -> np.ndarray:
        """The weights on the training targets whose sum equals that of `masses * fitted`."""
        slopes = self.scores.sums(masses) / (self.scores.spreads + self.penalties)
        return self.weights * self.scores.times(slopes)

    def held_out_under(self, weights: np.ndarray) -> np.ndarray:
        """`held_out` for other weights on the same rows, with the same penalty.

        Conjugate gradients find the change in the slopes, in a few steps, because the scores are
        still nearly orthogonal. `loo_factor` depends on the other rows alone, and is kept.
        """
        weights, scores = _with_mean_one(weights, self.weights > 0), self.scores
        pulls = (weights - self.weights) * self.residuals
        if not (scale := np.abs(pulls).max()):
            return self.held_out
        roots = np.sqrt(scores.spreads + self.penalties)

        def curvature(step: np.ndarray) -> np.ndarray:
            moves = scores.times(step / roots, is_rough=True)
            return (scores.sums(weights * moves, True) + self.penalties * step / roots) / roots

        system = LinearOperator((len(roots), len(roots)), curvature, dtype=np.float64)
        step = cg(system, scores.sums(pulls / scale, True) / roots, rtol=1e-3)[0]
        moves = scale * scores.times(step / roots, is_rough=True)
        return self.fitted + moves - (self.residuals - moves) * weights * self.loo_factor


@dataclass(frozen=True, eq=False)
class FoldedRidge:
    """As `Ridge`, but each row is predicted by the regression that left out its fold."""

    ridges: list[Ridge]
    folds: np.ndarray

    @property
    def held_out(self) -> np.ndarray:
        return np.choose(self.folds, [x.fitted for x in self.ridges])

    def implied_weights(self, masses: np.ndarray) -> np.ndarray:
        parts = [x.implied_weights(masses * (self.folds == k)) for k, x in enumerate(self.ridges)]
        return np.sum(parts, axis=0)

    def held_out_under(self, weights: np.ndarray) -> np.ndarray:
        return np.choose(self.folds, [x.held_out_under(weights) for x in self.ridges])


class _Path:
    """The weighted ridge regressions of one target, with a column for each penalty."""

    def __init__(self, features: np.ndarray, target: np.ndarray, weights: np.ndarray) -> None:
        self.target, self.used = target, (used := ~np.isnan(target) & (weights > 0))
        self.weights = weights = _with_mean_one(weights, used)
        self.scores = scores = ComponentScores.of(features, weights)
        self.mean = np.average(target[used], weights=weights[used])
        self.deviations = np.where(used, target - self.mean, 0)
        self.penalties = np.outer(np.arange(len(scores.spreads)) > 0, used.sum() * _RIDGE_PENALTIES)
        self.gains = 1 / (scores.spreads[:, None] + self.penalties)
        self.slopes = self.gains * scores.sums(weights * self.deviations)[:, None]

    def ridge(self, index: int, loo_factor: np.ndarray) -> Ridge:
        fitted = self.mean + self.scores.times(self.slopes[:, index])
        residuals = np.where(self.used, self.target - fitted, 0)
        penalties = self.penalties[:, index]
        return Ridge(fitted, residuals, loo_factor, self.weights, self.scores, penalties)


def fit_ridge(features: np.ndarray, target: np.ndarray, weights: np.ndarray) -> Ridge:
    """Weighted, on the rows that have a target, with the penalty of least leave-one-out error."""
    path = _Path(features, target, weights)
    losses, loo_factors = np.zeros(len(_RIDGE_PENALTIES)), []
    deviations, scale = path.deviations, np.abs(path.deviations).max() or 1
    for rows, block in path.scores.blocks(np.flatnonzero(path.used)):
        # The leave-one-out residual is e / (1 - h), where h is the row's leverage.
        own, spans = path.weights[rows], block**2 @ path.gains
        one_minus_leverage = np.maximum(1 - own[:, None] * spans, 1e-9)
        errors = (deviations[rows, None] - block @ path.slopes) / one_minus_leverage
        losses += own @ (errors / scale) ** 2
        loo_factors.append(spans / one_minus_leverage)
    best, loo_factor = int(np.argmin(losses)), np.zeros(len(target))
    loo_factor[path.used] = np.concatenate([x[:, best] for x in loo_factors])
    return path.ridge(best, loo_factor)


def fit_folded_ridge(
    features: np.ndarray, target: np.ndarray, weights: np.ndarray, folds: np.ndarray
) -> FoldedRidge:
    """With the penalty of least error in the folds that were left out."""
    paths = [_Path(features, target, weights * (folds != k)) for k in range(N_FOLDS)]
    losses, scale = np.zeros(len(_RIDGE_PENALTIES)), np.nanmax(np.abs(target)) or 1
    for fold, path in enumerate(paths):
        for rows, block in path.scores.blocks(np.flatnonzero((folds == fold) & ~np.isnan(target))):
            errors = target[rows, None] - path.mean - block @ path.slopes
            losses += weights[rows] @ (errors / scale) ** 2
    best, loo_factor = int(np.argmin(losses)), np.zeros(len(target))
    return FoldedRidge([path.ridge(best, loo_factor) for path in paths], folds)


def _with_mean_one(weights: np.ndarray, used: np.ndarray) -> np.ndarray:
    return np.where(used, weights / weights[used].mean(), 0)


def held_out_log_odds(
    features: np.ndarray, outcomes: np.ndarray, seed: int, folds: np.ndarray | None = None
) -> np.ndarray:
    """Each row's log-odds from the other folds, under the penalty of least held-out deviance."""
    n_rows = len(outcomes)
    scores = ComponentScores.of(features, np.ones(n_rows))
    if folds is None:
        # Equal shares of each outcome, or a fold's intercept would betray its own rows.
        shuffled = np.random.default_rng(seed).permutation(n_rows)
        folds = np.argsort(shuffled[np.argsort(outcomes[shuffled], kind="stable")]) % N_FOLDS
    training = folds[:, None] != np.arange(N_FOLDS)
    slopes = np.zeros((len(scores.spreads), N_FOLDS))
    slopes[0] = logit((outcomes.sum() + 0.5) / (n_rows + 1))
    best, least, n_worse = np.full(n_rows, slopes[0, 0]), np.inf, 0
    for penalty in n_rows * _LOGISTIC_PENALTIES:
        penalties = penalty * (np.arange(len(slopes)) > 0)[:, None]
        slopes = _descend(scores, outcomes, training, slopes, penalties)
        log_odds = scores.times(slopes, is_rough=True)[np.arange(n_rows), folds]
        deviance = np.logaddexp(0, np.where(outcomes, -log_odds, log_odds)).sum()
        if deviance < least:
            best, least, n_worse = log_odds, deviance, 0
        elif (n_worse := n_worse + 1) == 2:
            break
    return best


def _descend(
    scores: ComponentScores,
    outcomes: np.ndarray,
    training: np.ndarray,
    slopes: np.ndarray,
    penalties: np.ndarray,
) -> np.ndarray:
    """Nesterov's method for all folds at once. `bounds` exceed the curvature along each axis."""
    ahead, bounds = slopes, scores.spreads[:, None] / 4 + penalties
    for count in range(200):
        residuals = (outcomes[:, None] - expit(scores.times(ahead, is_rough=True))) * training
        step = (scores.sums(residuals, is_rough=True) - penalties * ahead) / bounds
        previous, slopes = slopes, ahead + step
        if np.sum(bounds * step**2) < 1e-3 * N_FOLDS:  # twice the gain in log-likelihood
            break
        ahead = slopes + count / (count + 3) * (slopes - previous)
    return slopes
