"""The functions that `dist_sim` exports. docs/python.md has examples."""

import functools
import os
import warnings
from collections.abc import Hashable, Iterable
from dataclasses import fields
from typing import TYPE_CHECKING, Any

import pandas as pd

from dist_sim.checks import check_choice, check_count
from dist_sim.data.describe import describe_survey
from dist_sim.data.load import load_survey, survey_from_frame
from dist_sim.data.names import Finder
from dist_sim.data.settings import DataSettings
from dist_sim.data.survey import Survey
from dist_sim.errors import InputError
from dist_sim.methods.apply import apply_method
from dist_sim.methods.bootstrap import DEFAULT_REPLICATES
from dist_sim.methods.protocol import Estimate
from dist_sim.methods.registry import build_method
from dist_sim.study.plan import check_simulation, whole_context, whole_sample
from dist_sim.study.settings import check_replicates
from dist_sim.workers import Threads

if TYPE_CHECKING:
    from dist_sim.report.outputs import StudyResult

_FRAME_OPTIONS = (
    *("weight", "strata", "cluster", "categorical", "numeric", "exclude"),
    *("missing_codes", "variable_sets", "date_format"),
)


def estimate_mean(
    frame: pd.DataFrame,
    target: Hashable,
    method: str = "GRF",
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
    **settings: Any,
) -> Estimate:
    """Estimate the mean of `frame[target]`, whose missing values are the nonrespondents.

    Other keywords are the method's settings. A method without a closed-form standard error is
    refitted `bootstrap` times. The work runs in `n_jobs` threads, by default one for each core,
    and without Ray. Raises InputError for bad input, and MethodFailure if the method fails.
    """
    check_count("seed", seed, least=0)
    check_count("n_jobs", None if n_jobs == -1 else n_jobs, optional=True)
    check_replicates(bootstrap)
    built = build_method(method, settings)
    design: dict[str, Any] = {"weight": weight, "strata": strata, "cluster": cluster}
    kinds = {"categorical": categorical, "numeric": numeric, "missing_codes": missing_codes}
    survey = survey_from_frame(frame, target, exclude=exclude, **design, **kinds)
    survey.require_nonresponse()
    _show_warnings(survey)
    columns = survey.predictors.names
    if predictors is not None:
        wanted = [predictors] if isinstance(predictors, str) else map(str, predictors)
        columns = Finder(columns, "predictor").many(wanted, "predictors")
    workers = Threads(n_jobs if n_jobs and n_jobs > 0 else os.cpu_count() or 1)
    context = whole_context(seed, method, workers)
    return apply_method(built, whole_sample(survey, columns), context, bootstrap).result


def run_study(
    frame: pd.DataFrame | None = None,
    target: Hashable | None = None,
    *,
    experiment: str = "quick",
    weight: Hashable | None = None,
    strata: Hashable | None = None,
    cluster: Hashable | None = None,
    **settings: Any,
) -> "StudyResult":
    """Run, continue or extend a study on Ray, as the command line does.

    Other keywords are the command line's keys, with a dict for each group, as in `trials=200,
    method={"GRF": {"n_estimators": 100}}`. Without a frame, `data` says what to read, and without
    that the survey is synthetic.
    """
    from dist_sim.config import KEYS, make_config, read_experiment
    from dist_sim.execution.monitor import Monitor
    from dist_sim.execution.session import Session
    from dist_sim.execution.simulate import StudyRun
    from dist_sim.placement import place

    for key in settings:
        check_choice("setting", key, [x for x in KEYS if x not in ("task", "replay")])
    roles = {"target": target, "weight": weight, "strata": strata, "cluster": cluster}
    data = settings.get("data") or {}
    if not isinstance(data, dict):
        raise InputError(
            "data takes a dict of data.* keys. Pass a DataFrame as the first argument."
        )
    data = {**data, **{role: name for role, name in roles.items() if name is not None}}
    data.setdefault("kind", "table" if frame is not None or data.get("path") else "synthetic")
    config = make_config({**settings, "data": data, "experiment": read_experiment(experiment)})
    load = load_survey if frame is None else functools.partial(_survey_of, frame)
    config, plan, folder, note = place(config, load)
    _show_warnings(plan.survey)
    if note:
        warnings.warn(note, stacklevel=2)
    check_simulation(plan)
    with Session() as session:
        return StudyRun(plan, config.resolved(), folder, config.ray, session, Monitor()).execute()


def _survey_of(frame: pd.DataFrame, data: DataSettings) -> Survey:
    if data.path is not None:
        raise InputError("Give either a DataFrame or data.path, not both.")
    options = {x.name: getattr(data, x.name) for x in fields(data) if x.name in _FRAME_OPTIONS}
    return survey_from_frame(frame, data.target, **options)


def _show_warnings(survey: Survey) -> None:
    for line in describe_survey(survey):
        if line.startswith("Warning: "):
            warnings.warn(line.removeprefix("Warning: "), stacklevel=3)
