"""DRF's cap on weights, judged by the paper's simulation on data other than CE.

The public data come with statsmodels: the RAND Health Insurance Experiment, and Fair's (1978)
survey of affairs. They have no nonresponse, so one of their own variables stands in for it.
"""

import tempfile
from argparse import Namespace

import pandas as pd
from statsmodels.datasets import fair, randhie

from benchmarks.common import show
from dist_sim import run_study

RATIOS = (1, 2, 3, 30)


def surveys() -> dict[str, tuple]:
    health, affairs = (x.load_pandas().data.sample(4000, random_state=0) for x in (randhie, fair))
    health["mdvis"] = health.mdvis.where(health.hlthg == 0)
    affairs["affairs"] = affairs.affairs.where(affairs.children > 0)
    return {
        "synthetic": (),
        "RAND": (health.drop(columns=["hlthg", "hlthf", "hlthp"]), "mdvis"),
        "Fair": (affairs.drop(columns="children"), "affairs"),
    }


def run(options: Namespace) -> None:
    variants = {f"DRF {x}": {"source": "DRF", "max_weight_ratio": x} for x in RATIOS}
    grid = {"variable_sets": "ranked", "fractions": [0.05, 0.1], "trials": 200}
    rows = {}
    for name, data in surveys().items():
        with tempfile.TemporaryDirectory() as folder:
            study = run_study(
                *data, methods=["GRF", *variants], method=variants, output=folder, **grid
            )
        cells = study.summary.set_index(["method", "fraction"])
        scale = cells.rmse["GRF"]
        measures = {
            "bias": cells.bias.abs() / scale,
            "RMSE": cells.rmse / scale,
            "coverage": cells.coverage,
        }
        rows |= {
            f"{name} {x}": y.groupby("method", sort=False).mean().round(2)
            for x, y in measures.items()
        }
    show(
        "Absolute bias and RMSE in units of GRF's RMSE; means over two fractions",
        pd.DataFrame(rows).reset_index(),
    )
