"""task=adjust: estimate, and hand the table back with weights and completed values."""

import pandas as pd

from dist_sim.files.names import listing
from dist_sim.inference.export import adjusted_table, check_free_names
from dist_sim.report.tables.estimates import estimates_table
from dist_sim.support.errors import InputError
from dist_sim.survey.original import original_of
from dist_sim.tasks.estimate import apply_all
from dist_sim.tasks.estimate import check as check
from dist_sim.tasks.export import Export
from dist_sim.tasks.run import Run


def adjust(run: Run) -> pd.DataFrame:
    survey = run.plan.survey
    original = original_of(run.typed)
    check_free_names(original.frame, survey.target_name, run.plan.methods)
    export = Export.checked(run, original, run.open_folder(run.folder), "adjusted")
    applied = apply_all(run)
    fits = [x.fit for x in applied if x.fit is not None]
    for fit in fits:
        if fit.weights is None and not fit.completed:
            run.display.warn(f"{fit.method} gives neither weights nor completed values.")
    if not any(fit.weights is not None or fit.completed for fit in fits):
        raise InputError("No method gave an adjustment, so no file was written. Choose another.")
    table = adjusted_table(original, survey, fits)
    path = export.write(table)
    added = table.frame.columns[original.frame.shape[1] :]
    run.display.say(f"Adjusted file: {path}, with {listing(added, 5)}")
    return estimates_table([row for x in applied for row in x.rows])
