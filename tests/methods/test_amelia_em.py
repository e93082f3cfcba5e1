import json

import numpy as np
import pytest

from dist_sim.methods.imputation.amelia.acceleration import converge
from dist_sim.methods.imputation.amelia.columns import columns_of
from dist_sim.methods.imputation.amelia.draws import draw_gaps
from dist_sim.methods.imputation.amelia.em import Em, Normal
from dist_sim.methods.imputation.variables import target_of, variables_of
from tests.methods.imputation_samples import READ_IN_R, ce_frame, gappy_frame, sample_of


def columns_for(frame):
    sample = sample_of(frame)
    return columns_of(variables_of(sample.predictors)[0], target_of(sample))


def conditional(row, normal):
    """The textbook mean and covariance of a row's gaps."""
    gaps, (mean, covariance) = np.isnan(row), (normal.mean, normal.covariance)
    slopes = np.linalg.solve(covariance[~gaps][:, ~gaps], covariance[~gaps][:, gaps])
    spread = covariance[gaps][:, gaps] - covariance[gaps][:, ~gaps] @ slopes
    return mean[gaps] + (row - mean)[~gaps] @ slopes, spread


def plain_step(values, normal, prior):
    n_rows, n_columns = values.shape
    completed, products = values.copy(), prior * np.eye(n_columns)
    for row in completed:
        gaps = np.isnan(row)
        row[gaps], spread = conditional(row, normal)
        products[np.ix_(gaps, gaps)] += spread
    products += n_rows * np.cov(completed.T, ddof=0)
    divisor = n_rows + prior + n_columns + 2 if prior else n_rows
    return Normal(completed.mean(axis=0), products / divisor)


def distance(first, second):
    return max(abs(first.mean - second.mean).max(), abs(first.covariance - second.covariance).max())


@pytest.mark.parametrize("prior", [0, 5])
@pytest.mark.parametrize("seed", range(4))
def test_a_step_on_counts_equals_the_textbook_step_on_repeated_rows(seed, prior):
    frame = gappy_frame(80, seed)
    columns = columns_for(frame.drop(columns="age") if seed % 2 else frame)
    counts = np.random.default_rng(seed).poisson(1, 80)
    em = Em(columns, counts, prior)
    parameters = em.start()
    for _ in range(3):
        expected = plain_step(columns.values.repeat(counts, axis=0), em.normal(parameters), prior)
        parameters = parameters + em.step(parameters).move
        assert distance(em.normal(parameters), expected) < 1e-10


def test_batches_of_rows_give_the_same_step(monkeypatch):
    columns = columns_for(gappy_frame(80, 0))
    whole = Em(columns, np.ones(80), 5)
    monkeypatch.setattr("dist_sim.methods.imputation.amelia.patterns._BATCH_CELLS", 20)
    parameters = whole.start() + whole.step(whole.start()).move
    batched = Em(columns, np.ones(80), 5).step(parameters)
    assert batched.move == pytest.approx(whole.step(parameters).move)
    assert batched.loss == pytest.approx(whole.step(parameters).loss)


def test_the_gradient_is_that_of_the_loss():
    em = Em(columns_for(gappy_frame(80, 0)), np.ones(80), 5)
    first = em.step(em.start())
    second = em.step(first.parameters + first.move)
    up, down = (em.step(second.parameters + x * first.move).loss for x in (1e-6, -1e-6))
    assert (up - down) / 2e-6 == pytest.approx(np.vdot(second.gradient, first.move), rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_acceleration_reaches_the_fixed_point_of_plain_em_in_fewer_steps(seed):
    frame = gappy_frame(200, seed)
    em = Em(columns_for(frame.assign(income=frame["income"].head(25))), np.ones(200), 5)
    step, n_steps = em.step(em.start()), 1
    while not em.settled(step, 1e-9):
        step, n_steps = em.step(step.parameters + step.move), n_steps + 1
    normal, converged = converge(em, 1e-9, n_steps // 2)
    assert converged
    assert distance(normal, em.normal(step.parameters)) < 1e-6


def test_draws_follow_the_conditional_distribution():
    columns = columns_for(gappy_frame(60, 0))
    normal = converge(Em(columns, np.ones(60), 5), 1e-4, 100)[0]
    generator = np.random.default_rng(0)
    rows = columns.values[np.argsort(columns.rows)]
    gaps = np.flatnonzero(np.isnan(rows[:, -1]))
    draws = np.array([draw_gaps(columns, normal, gaps, generator)[:, -1] for _ in range(2000)])
    moments = [conditional(row, normal) for row in rows[np.isnan(rows[:, -1])]]
    scores = (draws - [x[0][-1] for x in moments]) / np.sqrt([x[1][-1, -1] for x in moments])
    assert abs(scores.mean(axis=0)).max() < 4 / np.sqrt(2000)
    assert abs(scores.var(axis=0) - 1).max() < 4 * np.sqrt(2 / 2000)


def amelia_fit(frame, columns, prior, tolerance, run_r, folder):
    """Amelia's fit without the bootstrap, with its columns in our order."""
    frame.to_csv(folder / "sample.csv", index=False)
    script = f"""
    noms <- names(Filter(is.factor, d))
    fit <- amelia(d, m = 1, noms = noms, empri = {prior}, tolerance = {tolerance},
                  boot.type = "none", p2s = 0)
    cat(toJSON(list(rownames(fit$mu), fit$mu[, 1], unname(fit$covMatrices[, , 1])), digits = NA))
    """
    names, mean, covariance = json.loads(
        run_r(READ_IN_R + script, "Amelia", "jsonlite", cwd=folder)
    )
    ours = []
    for name in [variable.name for variable in columns.spans][:-1]:
        if frame[name].dtype.kind in "if":
            ours.append(name)
        else:
            # Amelia numbers the levels as they appear.
            levels = list(frame[name].dropna().unique())
            ours += [f"noms.{name}.{levels.index(level) + 1}" for level in sorted(levels[1:])]
    # Amelia sorts its columns by their number of gaps, but leaves their names unsorted.
    names.sort(key=lambda name: frame[name.split(".")[1] if "." in name else name].isna().sum())
    order = [names.index(name) for name in [*ours, "y"]]
    return Normal(np.array(mean)[order], np.array(covariance)[order][:, order])


@pytest.mark.parametrize("prior", [0, 5])
def test_em_matches_amelia(prior, run_r, tmp_path):
    frame = gappy_frame(300, 0)
    columns = columns_for(frame)
    theirs = amelia_fit(frame, columns, prior, 1e-9, run_r, tmp_path)
    assert distance(converge(Em(columns, np.ones(300), prior), 1e-9, 500)[0], theirs) < 1e-7


def test_em_matches_amelia_on_the_ce_data(reference, run_r, tmp_path):
    frame = ce_frame(reference, 391)
    columns = columns_for(frame)
    em = Em(columns, np.ones(391), 5)
    theirs = amelia_fit(frame, columns, 5, 1e-7, run_r, tmp_path)
    assert distance(converge(em, 1e-7, 2000)[0], theirs) < 1e-4
    # Where we stop by default, Amelia's step would stop too.
    default = converge(em, 1e-4, 2000)[0]
    assert distance(plain_step(columns.values, default, 5), default) < 1e-4
