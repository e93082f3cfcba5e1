"""STACK with 80 replicate weights on 20,000 rows: its time over one fit, and its standard error.

The design is synthetic: 80 pairs of units, or 80 groups, with weights from 1 to 3. Full refits are
slow, so the last release's time is scaled up from two replicates.
"""

from argparse import Namespace
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from scipy.linalg import hadamard

from benchmarks.support.common import show
from benchmarks.support.release import RELEASE, ROOT, unpacked
from benchmarks.support.timed_calls import incomes, timed_calls
from dist_sim import estimate_mean

N_ROWS, N_REPLICATES, N_TIMED = 20_000, 80, 2
KINDS = ("fay", "sdr", "jk1")


def with_replicates(
    frame: pd.DataFrame, kind: str, count: int = N_REPLICATES
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The frame with the first `count` replicates, and its keywords."""
    random, signs = np.random.default_rng(0), hadamard(128)[1:, 1 : count + 1]
    weights, groups = random.uniform(1, 3, len(frame)), np.arange(len(frame)) % N_REPLICATES
    if kind == "fay":
        factors = 1 + signs[groups] * random.choice([-0.5, 0.5], (len(frame), 1))
    elif kind == "sdr":
        factors = 1 + (signs[groups] - signs[groups + 1]) / 2**1.5
    else:
        factors = (groups[:, None] != np.arange(count)) * N_REPLICATES / (N_REPLICATES - 1)
    replicates = pd.DataFrame(weights[:, None] * factors).add_prefix("rep_")
    keywords = {"weight": "w", "replicate_weights": "rep_*", "replicate_type": kind}
    fay = {"fay": 0.5} if kind == "fay" else {}
    return frame.assign(w=weights).join(replicates), keywords | fay


def run(options: Namespace) -> None:
    frame = incomes(N_ROWS, options.reference)
    one = with_replicates(frame, "fay", 0)[0], "STACK", {"weight": "w"}
    designs = [with_replicates(frame, kind) for kind in KINDS]
    today = timed_calls(ROOT, [one, *((x, "STACK", y) for x, y in designs)]).seconds
    few, keywords = with_replicates(frame, "fay", N_TIMED)
    then = timed_calls(unpacked(RELEASE, options.output), [one, (few, "STACK", keywords)]).seconds
    scaled = then[0] + (then[1] - then[0]) * N_REPLICATES / N_TIMED
    rows = [("today", kind, today[0], x) for kind, x in zip(KINDS, today[1:], strict=True)]
    rows.append((RELEASE, "fay", then[0], scaled))
    table = pd.DataFrame(rows, columns=["version", "replicates", "one fit", "with 80"])
    show("Seconds of STACK's whole call", table.assign(ratio=table["with 80"] / table["one fit"]))


def check_errors(options: Namespace) -> None:
    """STACK's standard error from replicate weights, beside that of full refits.

    The last row changes the weights by a tenth as much, which should give a tenth of the error.
    What full refits give beyond that is the noise of new trees.
    """
    frame, rows = incomes(N_ROWS, options.reference), []
    for kind, strength in [*((x, 1.0) for x in KINDS), ("jk1", 0.1)]:
        own, keywords = with_replicates(frame, kind)
        for name in own.filter(like="rep_"):
            own[name] = (1 - strength) * own.w + strength * own[name]
        kept = estimate_mean(own, "y", "STACK", n_jobs=1, **keywords).std_error
        with mock.patch("dist_sim.inference.replicates._with_kept_leaves", lambda x, *_: x):
            full = estimate_mean(own, "y", "STACK", n_jobs=1, **keywords).std_error
        rows.append((kind, strength, kept, full, f"{kept / full:.4f}"))
    title = f"The standard error from {N_REPLICATES} replicates, beside that of full refits"
    show(title, pd.DataFrame(rows, columns=["replicates", "strength", "kept", "full", "ratio"]))


def check_memory(options: Namespace) -> None:
    """STACK's memory with replicate weights on 500,000 rows."""
    frame, keywords = with_replicates(incomes(500_000, options.reference), "fay")
    table = timed_calls(ROOT, [(frame, "STACK", keywords)])
    show("STACK on 500,000 x 40 with 80 replicates, beyond the memory of its table", table)
