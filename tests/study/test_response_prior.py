"""The response model's prior does not depend on the version of scikit-learn."""

import numpy as np
from scipy.special import expit

from dist_sim.study.population.response import _logistic_fit


def test_the_fit_solves_the_score_equations_with_a_prior_variance_of_ten():
    random = np.random.default_rng(0)
    scores, weights = random.normal(size=(60, 2)), random.uniform(0.5, 2, 60)
    outcomes, matrix = scores[:, 0] > 0, np.column_stack([np.ones(60), scores])
    log_odds = _logistic_fit(scores, outcomes, weights)
    slopes = np.linalg.lstsq(matrix, log_odds)[0][1:]
    gradient = matrix.T @ (weights * (outcomes - expit(log_odds)))
    np.testing.assert_allclose(gradient, [0, *slopes / 10], atol=1e-5)
