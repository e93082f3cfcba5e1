import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import log_softmax, softmax

from dist_sim.methods.imputation.mice.augmentation import Augmented, augment
from dist_sim.methods.imputation.mice.chain import CompletedMatrix
from dist_sim.methods.imputation.mice.likelihood import likelihood_of, loss_at
from dist_sim.methods.imputation.mice.logistic import draw_binary, fit_logistic
from dist_sim.methods.imputation.mice.matching import match, regress
from dist_sim.methods.imputation.mice.multinomial import draw_classes, fit_multinomial
from dist_sim.methods.imputation.mice.screening import without_collinear
from dist_sim.methods.imputation.mice.selection import select_columns
from dist_sim.methods.imputation.variables import target_of, variables_of
from tests.methods.imputation_samples import READ_IN_R, ce_frame, gappy_frame, sample_of


def regression_of(frame, name):
    """The completed sample, the named variable, and the selection for its regression."""
    sample = sample_of(frame)
    variables = [*variables_of(sample.predictors)[0], target_of(sample)]
    completed = CompletedMatrix(variables, np.random.default_rng(0))
    variable = next(x for x in variables if x.name == name)
    selection = select_columns(completed.observed_products(variable), completed.spans[variable])
    return completed, variable, selection


def problem_of(frame, name):
    completed, variable, selection = regression_of(frame, name)
    return augment(completed.matrix, variable, selection.columns)


def written_out(problem):
    """The rows, classes and weights of the problem, with a row for each pseudo-observation."""
    points = sm.add_constant(np.vstack([np.diag(x) for x in problem.offsets]), has_constant="add")
    levels, n_rows = np.arange(problem.n_classes), len(problem.classes)
    rows = np.vstack([problem.observed, points.repeat(len(levels), axis=0)])
    weights = np.where(np.arange(len(rows)) < n_rows, 1, rows.shape[1] / (len(rows) - n_rows))
    return rows, np.concatenate([problem.classes, np.tile(levels, len(points))]), weights


def loss_of(problem, coefficients):
    rows, classes, weights = written_out(problem)
    return -weights @ log_softmax(rows @ coefficients.T, axis=1)[np.arange(len(rows)), classes]


@pytest.mark.parametrize(("n_classes", "spread"), [(3, 1), (16, 1), (17, 1), (40, 30)])
def test_the_sparse_likelihood_and_its_gradient_are_those_of_the_rows_written_out(
    n_classes, spread
):
    random = np.random.default_rng(n_classes)
    dummies = random.random((300, 9)) < np.linspace(0.02, 0.98, 9)
    observed = np.column_stack([np.ones(300), dummies - 0.3, random.normal(size=(300, 2))])
    offsets = random.random((2, 11)) * [[-1], [1]]
    problem = Augmented(observed, random.integers(n_classes, size=300), n_classes, offsets, None)
    whitener = np.tril(random.normal(size=(12, 12))).astype(np.float32) / 3
    likelihood = likelihood_of(problem, observed.astype(np.float32), whitener)
    point, gradient = np.zeros((2, *likelihood.coefficients[:-1].shape), np.float32)
    point[:, :n_classes] = spread * random.normal(size=(12, n_classes))
    coefficients = point[:, :n_classes].T @ whitener.astype(float)
    assert loss_at(likelihood, point, gradient) == pytest.approx(
        loss_of(problem, coefficients), rel=1e-6
    )
    rows, classes, weights = written_out(problem)
    residuals = softmax(rows @ coefficients.T, axis=1) - np.eye(n_classes)[classes]
    expected = whitener @ (weights * rows.T) @ residuals
    assert gradient[:, :n_classes] == pytest.approx(expected, abs=1e-5 * abs(expected).max())
    assert not gradient[:, n_classes:].any()


@pytest.mark.parametrize("n_observed", [20, 80])
def test_cross_products_follow_each_change(n_observed):
    frame = gappy_frame(100, 0)
    frame["region"] = frame["region"].head(n_observed)
    completed, variable, _ = regression_of(frame, "region")
    completed.fill(variable, np.full(len(variable.missing), 2.0))
    assert completed.products == pytest.approx(completed.matrix.T @ completed.matrix)
    rows = completed.matrix[variable.observed]
    assert completed.observed_products(variable) == pytest.approx(rows.T @ rows)


def test_least_squares_and_its_posterior_match_statsmodels():
    completed, variable, selection = regression_of(gappy_frame(60, 0), "the target")
    columns = [0, *selection.columns]
    rows = completed.matrix[variable.observed]
    expected = sm.OLS(rows[:, -1], rows[:, columns]).fit()
    generator, products = np.random.default_rng(0), completed.observed_products(variable)
    fits = [regress(products, len(products) - 1, selection, generator) for _ in range(5000)]
    assert fits[0][0][columns] == pytest.approx(expected.params, rel=1e-9)
    covariance = expected.cov_params() * expected.df_resid / (expected.df_resid - 2)
    errors = np.array([drawn[columns] for _, drawn in fits]) - expected.params
    scores = np.linalg.solve(np.linalg.cholesky(covariance), errors.T)
    assert scores @ scores.T / 5000 == pytest.approx(np.eye(len(columns)), abs=0.08)


@pytest.mark.parametrize("separated", [False, True])
def test_logistic_regression_matches_statsmodels(separated):
    frame = gappy_frame(200, 0)
    if separated:
        frame["owns"] = (frame["age"] > 50).astype(str).where(frame["owns"].notna())
    problem = problem_of(frame, "owns")
    rows, classes, weights = written_out(problem)
    expected = sm.GLM(classes, rows, sm.families.Binomial(), var_weights=weights).fit(tol=1e-12)
    coefficients, root = fit_logistic(problem)
    assert coefficients == pytest.approx(expected.params, abs=1e-6)
    # As in R's glm, the information is that of the last step's starting point.
    assert root.T @ expected.cov_params() @ root == pytest.approx(np.eye(len(root)), abs=1e-3)


def test_binary_draws_carry_the_uncertainty_of_the_coefficients():
    generator, root = np.random.default_rng(0), np.array([[10.0, 0], [20, 10]])
    rows = np.tile([0.0, 1.0], (20000, 1))
    shares = [draw_binary(rows, np.zeros(2), root, generator).mean() for _ in range(500)]
    assert 4 * np.std(shares) == pytest.approx(np.linalg.inv(root @ root.T)[1, 1] ** 0.5, rel=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_multinomial_regression_matches_statsmodels(seed):
    problem = problem_of(gappy_frame(200, seed), "region")
    rows, classes, weights = written_out(problem)
    # MNLogit takes no weights, so rows are repeated in proportion to theirs.
    scale = problem.n_classes * problem.offsets.size
    repeats = np.rint(weights * scale).astype(int)
    expected = sm.MNLogit(classes.repeat(repeats), rows.repeat(repeats, axis=0)).fit(disp=False)
    coefficients = fit_multinomial(problem, None)
    errors = (coefficients[1:] - coefficients[0]).T - expected.params
    assert abs(errors / (expected.bse * np.sqrt(scale))).max() < 0.01


def test_multinomial_regression_on_the_ce_data_fits_better_than_that_of_mice(
    reference, run_r, tmp_path
):
    completed, variable, selection = regression_of(ce_frame(reference, 391), "OCCUCOD1")
    frame = pd.DataFrame(completed.matrix[:, selection.columns]).assign(y=variable.values)
    frame.to_csv(tmp_path / "sample.csv", index=False)
    script = """
    x <- as.matrix(d[-ncol(d)])
    a <- mice:::augment(factor(d$y), !is.na(d$y), x, is.na(d$y))
    fit <- function(x, maxit) multinom(y ~ ., data.frame(y = a$y, x)[a$ry, ], a$w[a$ry],
                                       maxit = maxit, trace = FALSE)$value
    cat(fit(a$x, 100), fit(scale(a$x), 1000))
    """
    printed = run_r(READ_IN_R + script, "mice", "nnet", cwd=tmp_path)
    theirs, best = map(float, printed.split())
    problem = augment(completed.matrix, variable, selection.columns)
    assert best - 0.01 < loss_of(problem, fit_multinomial(problem, None)) < theirs


def test_classes_are_drawn_with_their_probabilities():
    coefficients = np.array([[0.0], [1.0], [-900.0], [-1.0]])
    classes = draw_classes(np.ones((40000, 1)), coefficients, np.random.default_rng(0))
    assert np.bincount(classes) / 40000 == pytest.approx(softmax(coefficients[:, 0]), abs=0.01)


@pytest.mark.parametrize("n_observed", [3, 50])
def test_each_of_the_nearest_donors_is_equally_likely(n_observed):
    generator = np.random.default_rng(0)
    observed = generator.normal(size=n_observed)
    for wanted in (-9.0, 0.1, 9.0):
        donors = match(observed, np.full(10000, wanted), 5, generator)
        nearest = np.argsort(abs(observed - wanted))[:5]
        assert set(donors) == set(nearest)
        assert np.bincount(donors)[nearest] / 10000 == pytest.approx(1 / len(nearest), abs=0.02)


def test_tied_donors_are_chosen_at_random():
    generator = np.random.default_rng(0)
    assert len({match(np.zeros(20), np.ones(1), 5, generator)[0] for _ in range(300)}) == 20


def test_the_same_variables_are_dropped_as_by_mice(run_r, tmp_path):
    frame = gappy_frame(100, 0)
    noise = np.random.default_rng(1).normal(size=(5, 100))
    frame = frame.assign(a=noise[0], b=noise[1], c=noise[2])
    frame["near_sum"] = noise[0] + 2 * noise[1] + 0.01 * noise[3]
    frame["restated"] = frame["y"].fillna(0) + 0.08 * frame["y"].std() * noise[4]
    frame["respondent"] = frame["y"].notna().astype(float)
    frame["twin"] = -frame["age"].head(90)
    frame = frame[[*frame.select_dtypes("number").drop(columns=["y", "income"]), "y"]]
    frame.to_csv(tmp_path / "sample.csv", index=False)
    script = """
    events <- suppressWarnings(mice(d, m = 1, maxit = 1, printFlag = FALSE))$loggedEvents
    cat(toJSON(strsplit(events$out, ", ")))
    """
    before, during = json.loads(run_r(READ_IN_R + script, "mice", "jsonlite", cwd=tmp_path))
    sample = sample_of(frame)
    target = target_of(sample)
    assert without_collinear([*variables_of(sample.predictors)[0], target], [target])[1] == before
    frame = frame.drop(columns=before)
    kept = frame.columns[regression_of(frame, "the target")[2].columns - 1]
    assert set(frame.columns[:-1]) - set(kept) == set(during)
    assert len(during) == 3


@pytest.mark.parametrize("seed", range(5))
def test_selected_columns_are_well_conditioned_even_if_they_outnumber_the_rows(seed):
    generator = np.random.default_rng(seed)
    values = generator.normal(size=(80, 90)) * np.geomspace(1, 0.003, 90)
    frame = pd.DataFrame(values @ generator.normal(size=(90, 90))).add_prefix("x")
    completed, variable, selection = regression_of(
        frame.assign(y=gappy_frame(80, seed)["y"]), "the target"
    )
    correlations = np.corrcoef(completed.matrix[variable.observed][:, selection.columns].T)
    assert 0.5e4 < np.linalg.cond(correlations) < 1.1e4
    whitened = selection.whitener @ correlations @ selection.whitener.T
    assert whitened == pytest.approx(np.eye(len(whitened)), abs=1e-8)
