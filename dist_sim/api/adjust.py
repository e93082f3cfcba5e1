"""`adjust`: one method applied to a survey, with its weights and completed values."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import pandas as pd

from dist_sim.api.keywords import DATA_KEYWORDS, context_of, level_among, prepare
from dist_sim.api.messages import naming_keywords
from dist_sim.inference.analysis import Analysis
from dist_sim.inference.bootstrap import DEFAULT_REPLICATES
from dist_sim.inference.fit import Fit
from dist_sim.methods.registry import RECOMMENDED, named_method
from dist_sim.support.level import at_level, check_level
from dist_sim.support.notes import warning
from dist_sim.survey.describe import describe_survey
from dist_sim.tasks.display import Display


@naming_keywords("target", "respondent", *DATA_KEYWORDS)
def adjust(
    frame: pd.DataFrame,
    target: Hashable,
    method: str | Any = RECOMMENDED,
    *,
    seed: int = 0,
    predictors: Iterable[Hashable] | None = None,
    bootstrap: int = DEFAULT_REPLICATES,
    n_jobs: int | None = None,
    ray: Mapping[str, Any] | None = None,
    **keywords: Any,
) -> Fit:
    """Adjust one column for nonresponse, and get weights, completed values and any statistic.

    Parameters
    ----------
    frame : pandas.DataFrame
        A row for each sampled unit.
    target : column name
        A numeric or yes/no column. Its missing values mark the nonrespondents.
    method : str or function, default "STACK"
        A method's name, or a function or scikit-learn model of your own.
    seed, predictors, bootstrap, n_jobs, ray
        As in `estimate_mean`. Refits for standard errors wait until one is needed.
    **keywords
        The design and the other keywords of `estimate_mean`, and the method's settings.

    Returns
    -------
    Fit
        The adjustment. Its ``estimate()`` gives means, quantiles, domains and models.

    Examples
    --------
    >>> import numpy as np, pandas as pd, dist_sim
    >>> age = np.linspace(20, 80, 200)  # a synthetic survey in which the old answer less
    >>> pay = 10 * age + np.tile([-150, -150, 150, 150], 50)
    >>> pay[100::2] = np.nan
    >>> frame = pd.DataFrame({"age": age, "pay": pay})
    >>> fit = dist_sim.adjust(frame, "pay")
    >>> round(fit.weights.sum())  # the 150 respondents stand for all rows
    200
    >>> fit.estimate(["mean", "median"]).statistic.tolist()
    ['mean', 'median']
    """
    method, keywords = named_method(method, keywords)
    check_level(level := level_among(keywords))
    survey, built, sample = prepare(
        frame, target, method, predictors, bootstrap, keywords, takes_categories=True
    )
    analysis = Analysis(built, sample, context_of(seed, method, built, n_jobs, ray), bootstrap)
    with at_level(level):
        fit = Fit(method, survey, analysis, frame.index)
    Display().describe([*describe_survey(survey), *map(warning, fit.diagnostics.warnings)])
    return fit
