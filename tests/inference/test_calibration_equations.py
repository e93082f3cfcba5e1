"""Calibration's equations with one margin eliminated, against dense algebra and plain raking."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from dist_sim import reweight
from dist_sim.inference.calibration.equations import NormalEquations


@pytest.mark.parametrize("n_eliminated", [0, 9])
@pytest.mark.parametrize("cancels", [False, True])
def test_fitted_values_and_relations_are_those_of_dense_algebra(n_eliminated, cancels):
    """The last of 9 areas is empty, regions group the areas, and sexes add up to the same."""
    random, area = np.random.default_rng(0), np.arange(80) % 8
    blocks = np.eye(9)[area], np.eye(2)[area // 4], np.eye(2)[random.integers(0, 2, 80)]
    dense = np.column_stack([*blocks, random.normal(size=80)])
    weights, values = random.uniform(1, 3, 80), random.normal(size=80)
    if cancels:
        weights[area == 0] = np.resize([2, -2], 10)
    equations = NormalEquations(sparse.csr_array(dense), weights, np.arange(14) < n_eliminated)
    right = dense.T @ (weights * values)
    expected = np.linalg.lstsq(dense.T * weights @ dense, right, rcond=1e-10)[0]
    np.testing.assert_allclose(dense @ equations.solver(weights)(right), dense @ expected)
    assert np.flatnonzero(equations.is_empty).tolist() == [8]
    assert equations.relations.shape[1] == np.linalg.matrix_rank(equations.relations) == 3
    np.testing.assert_allclose(dense @ equations.relations, 0, atol=1e-12)


def test_thousands_of_levels_get_the_weights_of_iterative_proportional_fitting():
    random, rows = np.random.default_rng(1), np.arange(12_000)
    frame = pd.DataFrame({"age": random.integers(0, 5, len(rows)), "area": rows % 3000})
    frame["w"] = random.uniform(10, 30, len(rows))
    people = frame.w * random.lognormal(0.1 * frame.age, 0.2)
    known = {name: np.bincount(frame[name], people) for name in ("age", "area")}
    # With leading zeros, no area is spelled as in the data.
    totals = [(x, f"{level:05}", y) for x in known for level, y in enumerate(known[x])]
    totals = pd.DataFrame(totals, columns=["variable", "level", "total"])
    expected = frame.w.to_numpy()
    for name in ["age", "area"] * 50:
        expected = expected * (known[name] / np.bincount(frame[name], expected))[frame[name]]
    found = reweight(frame, "SIM", weight="w", totals=totals, n_jobs=1)
    np.testing.assert_allclose(found.weights, expected, rtol=1e-9)
