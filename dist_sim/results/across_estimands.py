"""One error for each trial that stands for all its estimands, to rank the methods over them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from dist_sim.results.cells import ESTIMAND, SCENARIO, errors_of, has_status, number_groups
from dist_sim.results.comparison import FLOOR


class JointErrors(NamedTuple):
    """`trials` are as of one estimand. They cover `n_estimands`, but not the methods `left_out`."""

    trials: pd.DataFrame
    n_estimands: int
    left_out: list[str]


def joint_errors(trials: pd.DataFrame) -> JointErrors:
    """Each error is divided by the lowest RMSE that any method has for its estimand, and a trial's
    error is the root of their mean square. So its RMSE is 1 for a method that is best on all.

    Only methods that give every estimand are ranked, unless there are no two of those. Then all
    are, on the estimands that they share. A trial fails if any of its estimands does.
    """
    trials = trials[(trials["method"] != FLOOR) & ~has_status(trials, "skipped")]
    estimand, ok = number_groups(trials, ESTIMAND)[0], has_status(trials, "ok")
    gives = pd.crosstab(trials["method"].to_numpy()[ok], estimand[ok]) > 0
    methods = gives.index[gives.all(axis=1)]
    if len(methods) < 2 and gives.all().any():
        methods = gives.index
    shared = gives.columns[gives.loc[methods].all()]
    rows = trials[trials["method"].isin(methods) & np.isin(estimand, shared)]
    with np.errstate(all="ignore"):
        squares = pd.Series(errors_of(rows) ** 2, rows.index)
        places = [rows[name] for name in (*SCENARIO, *ESTIMAND)]
        mse = squares.groupby([*places, rows["method"]]).transform("mean")
        scaled = (squares / mse.where(mse > 0).groupby(places).transform("min")).mask(
            squares == 0, 0
        )
        trial, joint = number_groups(rows, [*SCENARIO, "method", "trial"])
        counts = np.bincount(trial, minlength=len(joint))
        errors = np.sqrt(np.bincount(trial, scaled.to_numpy(float), len(joint)) / counts)
    is_lost = np.bincount(trial, rows["cause"] == "infrastructure", len(joint)) > 0
    joint = joint.assign(
        estimate=errors,
        truth=0.0,
        status=np.where(np.isnan(errors), "failed", "ok"),
        cause=np.where(is_lost, "infrastructure", ""),
    )
    return JointErrors(joint, len(shared), [x for x in gives.index if x not in methods])
