"""`run_study`: a simulation study from Python."""

from collections.abc import Hashable
from typing import Any

import pandas as pd

from dist_sim.api.keywords import DATA_KEYWORDS
from dist_sim.api.messages import naming_keywords
from dist_sim.api.tasks import run_task
from dist_sim.execution.simulate import StudyResult


@naming_keywords("target", *DATA_KEYWORDS, otherwise='`data["{}"]`')
def run_study(
    frame: pd.DataFrame | None = None,
    target: Hashable | None = None,
    *,
    experiment: str = "quick",
    **keywords: Any,
) -> StudyResult:
    """Run a simulation study that compares methods, or continue or extend a stored one.

    This is the command line's default task. It starts a private Ray, unless you have started one.

    Parameters
    ----------
    frame : pandas.DataFrame, optional
        The survey to simulate. Without it, ``data={"path": ...}`` names a file or
        ``data={"source": ...}`` a generator. Without those, the survey is synthetic.
    target : column name, optional
        The column whose nonresponse is studied.
    experiment : str, default "quick"
        The grid that fills the settings you leave out: "quick", "full" or "extended".
    **keywords
        The keywords of `estimate_mean` that describe the data, such as ``weight``, or the command
        line's settings, with a dict for each group, as in ``trials=200`` or
        ``method={"GRF": {"n_estimators": 100}}``. ``population`` also takes a name.

    Returns
    -------
    StudyResult
        The summary, the trials, and the folder that holds them and the report.

    Examples
    --------
    >>> import numpy as np, pandas as pd, dist_sim
    >>> age = np.linspace(20, 80, 200)  # a synthetic survey in which the old answer less
    >>> pay = 10 * age + np.tile([-150, -150, 150, 150], 50)
    >>> pay[100::2] = np.nan
    >>> frame = pd.DataFrame({"age": age, "pay": pay})
    >>> grid = {"methods": ["SIM", "REG"], "variable_sets": "all", "fractions": 1, "trials": 5}
    >>> study = dist_sim.run_study(frame, "pay", output="study", **grid)
    >>> study.summary[["method", "n_ok"]]
      method  n_ok
    0    SIM     5
    1    REG     5
    """
    return run_task("simulate", frame, target, {**keywords, "experiment": experiment})
