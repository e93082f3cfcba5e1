"""`estimate_mean`: one column's mean, adjusted for nonresponse."""

import os
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from dist_sim.api.keywords import DATA_KEYWORDS, context_of, level_among, prepare
from dist_sim.api.messages import naming_keywords
from dist_sim.inference.analysis import Analysis
from dist_sim.inference.bootstrap import DEFAULT_REPLICATES
from dist_sim.inference.fit import Fit
from dist_sim.inference.variance import Estimate
from dist_sim.methods.registry import named_method
from dist_sim.support.level import at_level, check_level
from dist_sim.support.notes import warning
from dist_sim.survey.describe import describe_survey
from dist_sim.tasks.display import Display


@naming_keywords("target", "respondent", *DATA_KEYWORDS)
def estimate_mean(
    frame: pd.DataFrame,
    target: Hashable,
    method: str | Any = "GRF",
    *,
    seed: int = 0,
    weight: Hashable | None = None,
    strata: Hashable | None = None,
    cluster: Hashable | None = None,
    predictors: Iterable[Hashable] | None = None,
    categorical: Iterable[Hashable] = (),
    numeric: Iterable[Hashable] = (),
    exclude: Iterable[Hashable] = (),
    missing_codes: Any = (),
    bootstrap: int = DEFAULT_REPLICATES,
    n_jobs: int | None = None,
    ray: Mapping[str, Any] | None = None,
    fpc: Hashable | None = None,
    replicate_weights: str | Iterable[Hashable] | None = None,
    replicate_type: str | None = None,
    replicate_scale: float | Iterable[float] = (),
    fay: float | None = None,
    design_predictors: bool = True,
    rules: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    not_applicable: Any = (),
    **settings: Any,
) -> Estimate:
    """Estimate the mean of one column, adjusted for nonresponse.

    The result equals that of ``task=estimate`` with the same predictors and seed.

    Parameters
    ----------
    frame : pandas.DataFrame
        A row for each sampled unit. Text and category columns are categorical. Any may have gaps.
    target : column name
        A numeric or yes/no column. Its missing values mark the nonrespondents.
    method : str or function, default "GRF"
        A method's name, or a function or scikit-learn model of your own. "STACK" usually has less
        error than "GRF", and intervals that cover more often.
    seed : int, default 0
        With the settings, it decides the result.
    weight : column name, optional
        The design weights.
    strata : column name, optional
        The stratum of each row.
    cluster : column name, optional
        The primary sampling unit of each row.
    predictors : list of column names, optional
        The columns that the method may use, besides the strata and the weight. By default all.
    categorical : list of column names
        Columns of numeric codes that are categories.
    numeric : list of column names
        Columns to read as numbers. Any text in them counts as missing.
    exclude : list of column names
        Columns that are not predictors, such as identifiers.
    missing_codes : list or dict
        Values that mean missing, as in ``[-9, -8]``, or by column, as in ``{"age": [999]}``.
    not_applicable : list or dict
        Values that mean "not asked", in the same forms. Such a cell is no nonresponse, and the
        estimate is for those who were asked.
    rules : dict, path or "auto", optional
        The questionnaire's skips, bounds, formulas and sums, as `find_rules` returns them, as in
        ``{"asked_if": {"hours": 'works == "Yes"'}}``. "auto" finds them.
    bootstrap : int, default 50
        Refits for the standard error of a method that has no formula for it. With 0 that
        standard error is NaN. Replicate weights take the place of the bootstrap.
    n_jobs : int, optional
        Threads. By default there is one for each core, and long refits may move to a private Ray.
        With a number, Ray is never started.
    ray : dict, optional
        ``{"address": "auto"}`` runs the work on a Ray cluster. Call ``ray.init`` first, to stay
        connected between steps.
    fpc : column name, optional
        For the finite population correction: the stratum's number of units, or sampling fraction.
    replicate_weights : str or list of column names, optional
        The replicate weights, or a pattern for their names, such as ``"rep_*"``.
    replicate_type : str, optional
        "brr", "fay", "jk1", "jkn", "sdr" or "bootstrap".
    replicate_scale : float or list of float, optional
        The multiplier of the squared deviations, where it differs from the type's.
    fay : float, optional
        Fay's coefficient.
    design_predictors : bool, default True
        Whether the strata and the weight are predictors.
    **settings
        ``level=0.9`` for 90% intervals in place of 95%, and the method's settings, such as
        ``n_estimators=100``. For a method in a file, give a new name as `method`, and
        ``source="file.py:function"`` or ``source="file.R:function"``.

    Returns
    -------
    Estimate
        The mean, with its standard error and interval.

    Raises
    ------
    InputError
        If a column or setting cannot be used. The message says how to mend it.
    MethodFailure
        If the method cannot give an estimate for these data.

    Examples
    --------
    >>> import numpy as np, pandas as pd, dist_sim
    >>> age = np.linspace(20, 80, 200)  # a synthetic survey in which the old answer less
    >>> pay = 10 * age + np.tile([-150, -150, 150, 150], 50)
    >>> pay[100::2] = np.nan
    >>> frame = pd.DataFrame({"age": age, "pay": pay})
    >>> round(frame.pay.mean())  # the respondents alone; the truth is 500
    450
    >>> round(dist_sim.estimate_mean(frame, "pay", "REG").estimate, -1)
    500.0
    """
    keywords = {name: value for name, value in locals().items() if name in DATA_KEYWORDS}
    method, settings = named_method(method, settings)
    check_level(level := level_among(settings))
    survey, built, sample = prepare(
        frame, target, method, predictors, bootstrap, keywords | settings
    )
    survey.require_something_to_estimate()
    Display().describe(describe_survey(survey))
    context = context_of(seed, method, built, n_jobs, ray)
    analysis = Analysis(built, sample, context, bootstrap, mean_only=True)
    with at_level(level):
        fit, result = Fit(method, survey, analysis), analysis.estimate()
    Display().describe(map(warning, fit.diagnostics.warnings))
    return replace(result, message=f"{fit.message} {result.message}".strip())
