"""`impute`: completed copies of a whole table."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import pandas as pd

from dist_sim.api.keywords import DATA_KEYWORDS, context_of, names_of, split_keywords
from dist_sim.api.messages import naming_keywords
from dist_sim.inference.imputation import ImputationProblem
from dist_sim.inference.imputation_checks.review import review, warnings_of
from dist_sim.methods.registry import build_method, named_method
from dist_sim.support.notes import as_note, warning
from dist_sim.survey.load import frame_settings, typed_frame
from dist_sim.tasks.display import Display


@naming_keywords("columns", *DATA_KEYWORDS)
def impute(
    frame: pd.DataFrame,
    method: str | Any = "HYBRID",
    *,
    columns: Iterable[Hashable] | None = None,
    seed: int = 0,
    n_jobs: int | None = None,
    ray: Mapping[str, Any] | None = None,
    **keywords: Any,
) -> list[pd.DataFrame]:
    """Fill the gaps of a table several times, for multiple imputation.

    A column whose imputed values are unlike those of similar rows, or whose chains have not mixed,
    draws a warning. ``task=impute`` checks more, and writes a report.

    Parameters
    ----------
    frame : pandas.DataFrame
        A row for each unit. Text and category columns are categorical.
    method : str or function, default "HYBRID"
        "HYBRID", "GMICE" or "MICE", or an imputer of your own.
    columns : list of column names, optional
        The columns to fill. By default all that have gaps.
    seed, n_jobs, ray
        As in `estimate_mean`.
    **keywords
        The keywords of `estimate_mean` that describe the data, such as ``exclude``, and the
        method's settings, such as ``n_imputations=20``.

    Returns
    -------
    list of pandas.DataFrame
        A completed copy for each imputation, with the frame's index, dtypes and observed values.

    Examples
    --------
    >>> import numpy as np, pandas as pd, dist_sim
    >>> age = np.linspace(20, 80, 200)  # a synthetic survey in which the old answer less
    >>> pay = 10 * age + np.tile([-150, -150, 150, 150], 50)
    >>> pay[100::2] = np.nan
    >>> frame = pd.DataFrame({"age": age, "pay": pay})
    >>> copies = dist_sim.impute(frame, n_imputations=3)
    >>> [int(copy.pay.isna().sum()) for copy in copies]
    [0, 0, 0]
    """
    method, keywords = named_method(method, keywords)
    data, settings = split_keywords(keywords)
    built = build_method(method, settings)
    context = context_of(seed, method, built, n_jobs, ray)
    typed = typed_frame(frame, frame_settings(**data))
    problem = ImputationProblem.of(typed, [built], None if columns is None else names_of(columns))
    Display().describe([*typed.notes, *problem.notes])
    imputed = problem.complete(built, context)
    # That columns restate each other is no cause for concern, once they are imputed as such.
    remarks = [x for x in map(as_note, imputed.remarks) if x.code != "restating"]
    Display().describe(warning(x.text) for x in remarks)
    Display().describe(warnings_of(review(problem, imputed)))
    return problem.filled(frame, list(typed.frame), imputed.copies)
