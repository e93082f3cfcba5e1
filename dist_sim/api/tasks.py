"""Run one of the command line's tasks from Python."""

from collections.abc import Hashable
from typing import Any

import pandas as pd

from dist_sim.api.keywords import DATA_KEYWORDS, split_keywords
from dist_sim.execution.session import Session
from dist_sim.support.checks import check_choice
from dist_sim.support.errors import InputError
from dist_sim.survey.load import check_frame, column_names
from dist_sim.tasks.display import Display
from dist_sim.tasks.factorial import FailedScenarios
from dist_sim.tasks.jobs import Job, as_text, combinations, sweep_folder, with_value
from dist_sim.tasks.run import Run
from dist_sim.tasks.settings import KEYS, make_config, read_experiment
from dist_sim.tasks.sweep import run_jobs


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
    values = {**settings, "task": task, "data": data}
    if (vary := settings.get("vary")) is not None and task != "simulate":
        raise InputError("vary belongs to run_study. Call this function once for each setting.")
    jobs = [
        _job(values, x, frame is not None) for x in ([{}] if vary is None else combinations(vary))
    ]
    naming = [f"{key}={as_text(x)}" for key, x in values.items() if key != "vary"]
    if vary is not None and frame is not None:
        naming.append(f"frame={pd.util.hash_pandas_object(check_frame(frame), index=False).sum()}")
    with Session() as session:
        run = Run(jobs[0].config, session, Display(), call, frame, returns_trials=True)
        try:
            return run_jobs(run, jobs, None if vary is None else sweep_folder(naming, jobs))
        except FailedScenarios as failure:
            run.display.notice(str(failure))
            return failure.result


def _job(values: dict[str, Any], varied: dict[str, Any], has_frame: bool) -> Job:
    for key, value in varied.items():
        path = ("data", "kind") if key == "data" and isinstance(value, str) else key.split(".")
        values = with_value(values, tuple(path), value)
    data = values["data"]
    kind = "table" if has_frame or data.get("path") else "synthetic"
    data = {"kind": "generator" if data.get("source") else kind, **data}
    experiment = read_experiment(values.get("experiment", "quick"))
    config = make_config({**values, "data": data, "experiment": experiment})
    return Job(config, {key: as_text(value) for key, value in varied.items()})
