"""Load or compile a method's kernels ahead of its first timed call."""

import functools

import numpy as np

from dist_sim.inference.apply import apply_method, attempt
from dist_sim.methods.own.method import CustomMethod
from dist_sim.methods.protocol import Context, Method, Sample
from dist_sim.survey.table import Table

_warm: set[type] = set()


def warm_up(method: Method) -> None:
    """Run a built-in method once in this process on a tiny sample. Only import a user's method."""
    if isinstance(method, CustomMethod):
        method.warm_up()
    elif type(method) not in _warm:
        attempt(lambda: apply_method(type(method)(), _tiny_sample(), Context(0)))
        _warm.add(type(method))


@functools.cache
def _tiny_sample() -> Sample:
    """Gaps in each kind of column, and a pure interaction, so that every kernel is reached."""
    random, size = np.random.default_rng(0), 96
    first, second, third = np.tile(np.indices((2, 2, 2)).reshape(3, -1), size // 8)
    noise = [random.normal(size=size), random.integers(2, size=size), random.integers(6, size=size)]
    gapped = np.where(random.random((3, size)) < 0.1, np.nan, noise)
    levels = None, ("a", "b"), None, ("a", "b"), tuple("abcdef")
    table = Table(np.column_stack([first, second, *gapped]), tuple("uvxyz"), levels)
    target = (first ^ second) + random.normal(size=size) / 10
    return Sample(
        table,
        np.arange(size),
        np.where((first ^ second) & third, np.nan, target),
        full_target=target,
    )
