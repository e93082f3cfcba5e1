"""Predictors side by side, so that one instruction reads a row's codes for WIDTH of them."""

from typing import NamedTuple

import numpy as np

from dist_sim.trees.core.coding import Coded, varying_columns
from dist_sim.trees.simd.lanes import WIDTH
from dist_sim.trees.simd.memory import aligned_zeros

MAX_KEPT = 4  # a predictor with no more values than this in a node keeps them as its groups


class Blocks(NamedTuple):
    """The predictors that vary, each in a slot. `columns[slot]` is its column, or -1 for padding.

    The first `n_lanes` slots lie in `codes[block, row, lane]`, where a missing value has all bits
    set, and `n_bits[block]` bits hold any other code. Categoricals of more levels come last.
    """

    codes: np.ndarray
    n_bits: np.ndarray
    columns: np.ndarray
    n_lanes: int


def make_blocks(coded: Coded, dtype: type) -> Blocks:
    """Lay out bins as uint8 or ranks as uint32. Like predictors share a block to save steps."""
    varying = varying_columns(coded)
    many_levels = coded.categorical[varying] & (coded.n_codes[varying] > MAX_KEPT)
    in_lanes = varying[~many_levels]
    in_lanes = in_lanes[np.argsort(-coded.n_codes[in_lanes], kind="stable")]
    n_blocks = -(-len(in_lanes) // WIDTH)
    codes = aligned_zeros((n_blocks, coded.codes.shape[1], WIDTH), dtype)
    for block in range(n_blocks):
        columns = in_lanes[block * WIDTH : (block + 1) * WIDTH]
        part = coded.codes[columns]
        part[part == coded.n_codes[columns, None]] = np.iinfo(dtype).max
        codes[block, :, : len(columns)] = part.T
    n_bits = [int(most - 1).bit_length() for most in coded.n_codes[in_lanes[::WIDTH]]]
    padding = np.full(n_blocks * WIDTH - len(in_lanes), -1)
    slots = np.concatenate([in_lanes, padding, varying[many_levels]])
    return Blocks(codes, np.array(n_bits, np.int64), slots, len(in_lanes))
