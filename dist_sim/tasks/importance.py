"""task=importance: which predictors tell most of the target, and of its missingness."""

import pandas as pd

from dist_sim.report.text import write_table
from dist_sim.study.variable_sets import importance_table
from dist_sim.tasks.run import Run


def check(run: Run) -> None:
    run.plan.survey.among_asked().require_nonresponse()


def importance(run: Run) -> pd.DataFrame:
    from dist_sim.report.figures.importance import draw_importance

    survey = run.plan.survey.among_asked()
    run.open_folder(run.folder)
    scores = importance_table(survey)
    for kind, subject in ("target", "the value"), ("response", "the missingness"):
        top = scores.nsmallest(20, f"{kind}_rank")[[f"{kind}_rank", "variable", f"{kind}_score"]]
        title = f"Predictors of {subject} of {survey.target_name}, {survey.source}"
        run.display.show_table(title, top.set_axis(["rank", "variable", "score"], axis=1))
    write_table(scores.sort_values("target_rank"), run.folder / "importance.csv")
    title = f"Importance for {survey.target_name}, {survey.source}"
    draw_importance(run.folder / "figures", scores, title, run.display.warn)
    run.display.say(f"All scores: {run.folder / 'importance.csv'}\nPlot: {run.folder / 'figures'}")
    return scores
