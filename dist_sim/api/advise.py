"""`advise`: the method that suits a survey, found by simulation and applied."""

from collections.abc import Hashable
from typing import Any

import pandas as pd

from dist_sim.api.keywords import DATA_KEYWORDS
from dist_sim.api.messages import naming_keywords
from dist_sim.api.tasks import run_task
from dist_sim.survey.load import check_frame
from dist_sim.tasks.advise import Advice
from dist_sim.tasks.advise_imputation import ImputationAdvice


@naming_keywords("target", *DATA_KEYWORDS, otherwise='`data["{}"]`')
def advise(
    frame: pd.DataFrame, target: Hashable | None = None, **keywords: Any
) -> Advice | ImputationAdvice:
    """Find by simulation which method suits a survey, apply it, and write a report.

    This is ``task=advise``. It starts a private Ray, unless you have started one.

    Parameters
    ----------
    frame : pandas.DataFrame
        A row for each sampled unit.
    target : column name, optional
        A numeric or yes/no column. Its missing values mark the nonrespondents. Without one, the
        imputers are compared on the whole table, and on any ``models`` or ``statistics``.
    **keywords
        The keywords of `estimate_mean` that describe the data, such as ``weight``, or the command
        line's settings, with a dict for each group, such as ``advise={"max_rows": 2000}``.

    Returns
    -------
    Advice, or ImputationAdvice if there is no target
        The recommended method, its result, and the record of every method.

    Examples
    --------
    >>> import numpy as np, pandas as pd, dist_sim
    >>> age = np.linspace(20, 80, 200)  # a synthetic survey in which the old answer less
    >>> pay = 10 * age + np.tile([-150, -150, 150, 150], 50)
    >>> pay[100::2] = np.nan
    >>> frame = pd.DataFrame({"age": age, "pay": pay})
    >>> advice = dist_sim.advise(frame, "pay", methods=["REG", "SIM"], trials=5, output="advice")
    >>> advice.method
    'REG'
    """
    given = "".join(f", {x}={y!r}" for x, y in keywords.items() if x not in ("output", "mirror"))
    call = f"dist_sim.advise(frame, {target!r}{given})"
    return run_task("advise", check_frame(frame), target, keywords, call)
