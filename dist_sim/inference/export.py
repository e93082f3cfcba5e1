"""The adjusted file: the user's rows, with each method's weights and completed values."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from dist_sim.files.write.original import Original
from dist_sim.inference.fit import Fit
from dist_sim.support.errors import InputError
from dist_sim.survey.cells import is_gap, not_asked
from dist_sim.survey.survey import Survey


def adjusted_table(original: Original, survey: Survey, fits: Iterable[Fit]) -> Original:
    target = survey.target_name
    given = survey.target if survey.checked is None else survey.checked.given.column(target)
    is_imputed = is_gap(given) & ~not_asked(survey.target)
    columns: dict = {f"{target}_imputed": is_imputed.astype(np.int32)}
    if (is_gap(given) & ~np.isnan(survey.target)).any():  # these rows carry weight
        columns[f"{target}_deduced"] = np.where(np.isnan(survey.target), np.nan, survey.target)
    for fit in fits:
        if fit.weights is not None:
            columns[f"weight_{fit.method}"] = fit.weights
        for number, values in enumerate(fit.completed, start=1):
            columns[f"{target}_{fit.method}" + f"_{number}" * (len(fit.completed) > 1)] = values
        if fit.replicate_weights is not None:
            columns |= {f"repweight_{fit.method}_{k}": x for k, x in fit.replicate_weights.items()}
    added = pd.DataFrame({name: np.asarray(values) for name, values in columns.items()})
    return original.with_frame(pd.concat([original.frame, added], axis=1))


def check_free_names(names: Iterable[str], target: str, methods: Iterable[str]) -> None:
    """Before any work, refuse a table that has a column which the export would add."""
    stems = [f"{x}_{method}" for method in methods for x in ("weight", "repweight", target)]
    added = [f"{target}_imputed", f"{target}_deduced", *stems]
    for name in names:
        if name in added or name.rstrip("0123456789")[:-1] in stems:
            raise InputError(
                f"The table already has a column {name}, which the adjusted file adds. Start "
                "from the file as it was before adjustment, or rename the column."
            )
