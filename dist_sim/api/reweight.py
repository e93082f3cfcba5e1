"""`reweight`: one weight for a whole survey."""

import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from dist_sim.api.keywords import DATA_KEYWORDS, columns_of, context_of, split_keywords
from dist_sim.api.messages import naming_keywords
from dist_sim.inference.reweighting import Reweighted, reweight_sample
from dist_sim.methods.registry import RECOMMENDED, named_method
from dist_sim.study.plan import whole_sample
from dist_sim.study.settings import check_replicates
from dist_sim.support.notes import warning
from dist_sim.survey.load import frame_settings, typed_frame
from dist_sim.survey.totals import CalibrationSettings
from dist_sim.survey.units import describe_units
from dist_sim.tasks.display import Display
from dist_sim.tasks.reweight import method_and_units


@naming_keywords("respondent", "target", *DATA_KEYWORDS)
def reweight(
    frame: pd.DataFrame,
    method: str | Any = RECOMMENDED,
    *,
    respondent: Hashable | None = None,
    totals: pd.DataFrame | str | os.PathLike | None = None,
    calibration: str = "raking",
    bounds: Sequence[float | None] | None = None,
    predictors: Iterable[Hashable] | None = None,
    bootstrap: int = 0,
    target: Hashable | None = None,
    seed: int = 0,
    n_jobs: int | None = None,
    ray: Mapping[str, Any] | None = None,
    **keywords: Any,
) -> Reweighted:
    """Adjust the design weights for unit nonresponse, and calibrate them to known totals.

    Parameters
    ----------
    frame : pandas.DataFrame
        A row for each sampled unit, whether it responded or not.
    method : str, default "STACK"
        The model of response: "STACK", "LOGIT", "GCF", "GCT", "RCT", "DRF" or "SIM".
    respondent : column name, optional
        A column of 1 and 0, or yes and no. Without it, every row responded.
    totals : pandas.DataFrame or path, optional
        The columns ``variable``, ``level`` and ``total``. A blank level gives a number's total.
    calibration : {"raking", "linear", "logit"}, default "raking"
        The distance that the weights move least by. "logit" needs `bounds`.
    bounds : pair of float, optional
        Limits on each calibrated weight over the weight before. None leaves an end open.
    predictors : list of column names, optional
        By default, all columns that are known for nonrespondents too.
    bootstrap : int, default 0
        The number of bootstrap replicate weights to make, if the design has no replicates.
    target : column name, optional
        Only for "GRT", "RRT" and "GRF", whose weights come from a model of one item.
    seed : int, default 0
        The source of all random choices.
    n_jobs, ray : optional
        Where the work runs, as in `estimate_mean`.
    **keywords
        The design (``weight``, ``strata``, ``cluster``, ``replicate_weights``, ...) and the
        columns' types, as in `estimate_mean`. Any other is a setting of the method.

    Returns
    -------
    Reweighted
        With ``weights``, ``replicate_weights`` and ``diagnostics``, and also ``steps``,
        ``balance`` and ``margins``.

    Raises
    ------
    InputError
        If the totals cannot be met, in the sample or in any replicate. The message names the
        levels, and bounds that would work.

    Examples
    --------
    >>> import pandas as pd
    >>> from dist_sim import reweight
    >>> frame = pd.DataFrame({"sex": list("ffmmm"), "done": [1, 1, 1, 1, 0], "w": 20})
    >>> totals = pd.DataFrame({"variable": "sex", "level": ["f", "m"], "total": [52, 48]})
    >>> done = reweight(frame, "SIM", respondent="done", weight="w", totals=totals)
    >>> done.weights.round().tolist()
    [26.0, 26.0, 24.0, 24.0, 0.0]
    """
    check_replicates(bootstrap)
    method, keywords = named_method(method, keywords)
    data, settings = split_keywords(keywords)
    wanted = CalibrationSettings(totals, calibration, bounds)
    typed = typed_frame(frame, frame_settings(target=target, respondent=respondent, **data))
    built, survey = method_and_units(method, settings, typed, wanted)
    Display().describe(describe_units(survey))
    sample = whole_sample(survey, columns_of(survey, predictors))
    context = context_of(seed, method, built, n_jobs, ray)
    done = reweight_sample(method, built, sample, context, bootstrap, frame.index)
    Display().describe(map(warning, done.warnings))
    return done
