"""Run one of the command line's tasks from Python."""

from collections.abc import Hashable
from typing import Any

import pandas as pd

from dist_sim.api.keywords import DATA_KEYWORDS, split_keywords
from dist_sim.execution.session import Session
from dist_sim.support.checks import check_choice
from dist_sim.support.errors import InputError
from dist_sim.survey.load import column_names
from dist_sim.tasks.display import Display
from dist_sim.tasks.run import Run
from dist_sim.tasks.settings import KEYS, make_config, read_experiment
from dist_sim.tasks.table import TASKS


def run_task(
    task: str,
    frame: pd.DataFrame | None,
    target: Hashable | None,
    keywords: dict[str, Any],
    call: str = "",
) -> Any:
    """`call` is the Python that repeats the run, for its report."""
    described, settings = split_keywords(keywords)
    allowed = [*DATA_KEYWORDS, *(x for x in KEYS if x not in ("task", "replay"))]
    for key in settings:
        check_choice("setting", key, allowed)
    if not isinstance(data := settings.get("data") or {}, dict):
        raise InputError("data takes a dict of data.* keys. A DataFrame is the first argument.")
    given = {x: y for x, y in {**described, "target": target}.items() if y is not None}
    data = {**data, **column_names(given)}
    kind = "table" if frame is not None or data.get("path") else "synthetic"
    data.setdefault("kind", "generator" if data.get("source") else kind)
    experiment = read_experiment(settings.get("experiment", "quick"))
    config = make_config({**settings, "task": task, "data": data, "experiment": experiment})
    with Session() as session:
        TASKS[task].check(run := Run(config, session, Display(), call, frame))
        return TASKS[task].run(run)
