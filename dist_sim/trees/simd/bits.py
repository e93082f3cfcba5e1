"""Random numbers with explicit state, and a few things that numba lacks."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import overload

from dist_sim.support.jit import instructions, known_options, lean_inline


@instructions
def trailing_zeros(typing: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return types.int64(types.int64), emit


def independent_seeds(seed: int, count: int) -> np.ndarray:
    """Unrelated states for `draw_below`. A longer list starts with the shorter one."""
    return np.random.SeedSequence(seed).generate_state(count, np.uint64)


@lean_inline
def draw_below(state: np.uint64, bound: int) -> tuple[np.uint64, Any]:
    """The next state of a SplitMix64 generator, and an integer in [0, bound), for bound < 2**32."""
    state += np.uint64(0x9E3779B97F4A7C15)
    mixed = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state, np.int64(((mixed >> np.uint64(32)) * np.uint64(bound)) >> np.uint64(32))


@lean_inline
def shuffle_front(state: np.uint64, items: np.ndarray, count: int) -> np.uint64:
    """Bring a random choice of `count` items to the front, in random order."""
    for position in range(count):
        state, offset = draw_below(state, len(items) - position)
        other = np.uint64(position + offset)
        items[position], items[other] = items[other], items[position]
    return state


@instructions
def short_loops(typing: Any) -> Any:
    """Stop LLVM from unrolling this kernel's loops, which doubles the time of a short one."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.function.attributes.add("optsize")

    return types.void(), emit


def unless_none(usual: Callable[..., Any], otherwise: Callable[..., Any]) -> Callable[..., Any]:
    """For kernels: call `usual`, or `otherwise` if the first argument is None.

    Only the one that is called is compiled, as a lean kernel.
    """

    def either(*arguments: Any) -> Any:
        raise NotImplementedError("for kernels only")

    options: Any = known_options(_nrt=False, forceinline=True, error_model="numpy")

    @overload(either, options, strict=False)
    def choose(first: Any, *others: Any) -> Callable[..., Any]:
        return otherwise if first is types.none else usual

    return either
