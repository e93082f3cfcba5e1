"""Dividing rows by the bits of a word, against NumPy's masks."""

import numpy as np

from dist_sim.trees.guide.growing import _partition


def test_both_sides_keep_their_order_and_nothing_else_is_written():
    random = np.random.default_rng(0)
    for size in [*range(20), 63, 64, 65, 71, 72, 128, 1000]:
        for share in 0, 0.1, 0.5, 1:
            goes_left = (random.random(50) < share).astype(np.uint8)
            codes = random.integers(50, size=2000).astype(np.uint8)
            given = random.permutation(2000).astype(np.uint32)
            rows, spare = given.copy(), np.zeros(size + 8, np.uint32)
            n_left = _partition(rows[8 : 8 + size], codes, np.uint32(49), goes_left, spare[:size])
            part = given[8 : 8 + size]
            is_left = goes_left[codes[part]] == 1
            expected = [given[:8], part[is_left], part[~is_left], given[8 + size :]]
            assert n_left == is_left.sum()
            assert np.array_equal(rows, np.concatenate(expected))
            assert not spare[size:].any()
