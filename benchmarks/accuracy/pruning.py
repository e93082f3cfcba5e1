"""How often pruning leaves the bare root, in the setting for which GUIDE's own counts are known."""

from argparse import Namespace

import numpy as np
import pandas as pd

from benchmarks.support.common import load_ce, show
from dist_sim.methods.protocol import Context, Sample
from dist_sim.methods.registry import build_method

# Of 30 samples: the roots, and the mean number of leaves.
GUIDE = {"GRT": (4, 2.7), "GCT": (23, 2.0)}
N_SAMPLES = 150


def run(options: Namespace) -> None:
    survey, rows = load_ce(options.ce), []
    table = survey.predictors.select([x for x in survey.variable_sets["core"] if x != "ETOTA"])
    drawn = [np.random.default_rng(x).choice(len(table), 977, False) for x in range(N_SAMPLES)]
    for name, (n_roots, n_leaves) in GUIDE.items():
        rows.append((name, "GUIDE", 100 * n_roots / 30, n_leaves))
        for avoid_root in True, False:
            method = build_method(name, {"min_samples_leaf": 49, "avoid_root": avoid_root})
            leaves = np.array(
                [
                    method.cells(Sample(table, x, survey.target[x]), Context(seed)).fitted.n_leaves
                    for seed, x in enumerate(drawn)
                ]
            )
            rows.append((name, f"{avoid_root=}", 100 * np.mean(leaves == 1), leaves.mean()))
    columns = ["method", "program", "% roots", "leaves"]
    show(f"{N_SAMPLES} CE samples of 977 rows", pd.DataFrame(rows, columns=columns))
