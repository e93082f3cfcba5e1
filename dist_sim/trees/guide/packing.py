"""Gather a node's drawn predictors into blocks of their own, so that only those are counted.

A forest draws a third of the predictors in each node. Packing them pays on a processor that
shuffles bytes in one instruction. It changes no result.
"""

from typing import NamedTuple

import numpy as np

from dist_sim.jit import lean_glue
from dist_sim.trees.guide.lane_tests import Blocks, aligned_zeros
from dist_sim.trees.guide.node_classes import Node
from dist_sim.trees.simd.bits import short_loops
from dist_sim.trees.simd.lanes import WIDTH, load, store, where
from dist_sim.trees.simd.shuffle import CHUNK, can_shuffle, shuffle


class Packing(NamedTuple):
    """Room for packed blocks, or none if packing would not pay. A slot's test is at `places[slot]`.

    A packed lane comes from the chunk `sources[block, lane]` of slots, at `lanes[block, lane]`.
    """

    blocks: Blocks
    places: np.ndarray
    wanted: np.ndarray  # all zero between calls
    sources: np.ndarray
    lanes: np.ndarray
    rows: np.ndarray  # 0, 1, 2, ...: packed rows lie next to each other
    repeats: np.ndarray


def make_packing(blocks: Blocks, n_drawn: int) -> Packing:
    n_blocks, n_rows, _ = blocks.codes.shape
    n_packed = -(-n_drawn // WIDTH)
    if n_packed + 1 >= n_blocks or not can_shuffle():
        n_packed = 0
    codes = aligned_zeros((n_packed, n_rows, WIDTH), blocks.codes.dtype.type)
    return Packing(
        Blocks(codes, np.zeros(n_packed, np.int64), blocks.columns),
        places=np.arange(len(blocks.columns), dtype=np.uint32),
        wanted=np.zeros(len(blocks.columns), np.uint8),
        sources=np.zeros((n_packed + 1, WIDTH), np.uint16),
        lanes=np.zeros((n_packed + 1, WIDTH), np.uint8),
        rows=np.arange(n_rows, dtype=np.uint32),
        repeats=np.empty(n_rows, np.uint8),
    )


@lean_glue
def pack(
    blocks: Blocks, candidates: np.ndarray, node: Node, packing: Packing
) -> tuple[Blocks, Node]:
    """Copy the candidates' codes in the node's rows, in the order of their slots."""
    short_loops()
    packed, places, wanted, sources, lanes, positions, repeats = packing
    rows = node.rows
    for slot in candidates:
        wanted[slot] = 1
    count = 0
    for slot in range(len(blocks.codes) * WIDTH):
        places[slot] = count
        count += wanted[slot]
    for slot in candidates:
        wanted[slot] = 0
        if slot < len(blocks.codes) * WIDTH:
            place = divmod(places[slot], np.uint32(WIDTH))
            sources[place], lanes[place] = divmod(slot, np.uint32(CHUNK))

    n_blocks = (count + WIDTH - 1) // WIDTH
    for block in range(n_blocks):
        first, last = sources[block, 0], sources[block, min(count - block * WIDTH, WIDTH) - 1]
        packed.n_bits[block] = blocks.n_bits[first * CHUNK // WIDTH]
        target, origins, order = packed.codes[block], load(sources, block), load(lanes, block)
        for source in range(np.int64(first), np.int64(last) + 1):
            codes, chunk = blocks.codes[source // (WIDTH // CHUNK)], source % (WIDTH // CHUNK)
            is_from_here = origins == source
            for position in range(len(rows)):
                picked = shuffle(codes, rows[position], chunk, order)
                store(target, position, where(is_from_here, picked, load(target, position)))
    for position in range(len(rows)):
        repeats[position] = node.repeats[rows[position]]
    _, _, starts, sizes, size, n_classes, n_channels, most_repeats = node
    return (
        Blocks(packed.codes[:n_blocks], packed.n_bits, blocks.columns),
        Node(
            positions[: len(rows)],
            repeats,
            starts,
            sizes,
            size,
            n_classes,
            n_channels,
            most_repeats,
        ),
    )
