"""The functions that `dist_sim` exports. docs/python.md has examples."""

import functools
import os
import warnings
from collections.abc import Hashable, Iterable
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from dist_sim.checks import check_choice, check_count
from dist_sim.data.assemble import assemble
from dist_sim.data.describe import describe_survey
from dist_sim.data.load import frame_settings, load_survey, survey_from_frame, typed_frame
from dist_sim.data.names import Finder
from dist_sim.data.original import original_of
from dist_sim.data.settings import DataSettings
from dist_sim.data.survey import Survey
from dist_sim.errors import InputError
from dist_sim.inference.analysis import Analysis
from dist_sim.inference.bootstrap import DEFAULT_REPLICATES
from dist_sim.inference.fit import Fit
from dist_sim.inference.imputation import Request, filled
from dist_sim.inference.variance import Estimate
from dist_sim.methods.protocol import Context, Method, Sample
from dist_sim.methods.registry import RECOMMENDED, build_method
from dist_sim.study.contest import plan_contest
from dist_sim.study.plan import check_simulation, whole_context, whole_sample
from dist_sim.study.settings import check_replicates
from dist_sim.workers import Threads

if TYPE_CHECKING:
    from dist_sim.report.outputs import StudyResult
    from dist_sim.report.verdict import Advice

# The keywords that describe the data. Any other is a setting of the method.
_DATA_KEYWORDS = (
    *("weight", "strata", "cluster", "fpc", "design_predictors"),
    *("replicate_weights", "replicate_type", "replicate_scale", "fay"),
    *("categorical", "numeric", "exclude", "missing_codes", "keep"),
)


def advise(frame: pd.DataFrame, target: Hashable, **keywords: Any) -> "Advice":
    """Find by simulation, on Ray, which method suits this survey, and apply it.

    Keywords describe the data as in `estimate_mean`, or are the command line's keys, as in
    `run_study`. The result has `method`, `fit`, `table` and `output`.
    """
    from dist_sim.config import KEYS, make_config, read_experiment
    from dist_sim.execution.advise import AdviceRun, advice_folder
    from dist_sim.execution.monitor import Monitor
    from dist_sim.execution.session import Session

    data, settings = _split(keywords)
    for key in settings:
        check_choice(
            "setting", key, [*_DATA_KEYWORDS, *(x for x in KEYS if x not in ("task", "replay"))]
        )
    data = asdict(frame_settings(**{**(settings.get("data") or {}), **data, "target": target}))
    experiment = read_experiment(settings.get("experiment", "quick"))
    config = make_config({**settings, "task": "advise", "data": data, "experiment": experiment})
    typed = typed_frame(frame, config.data)
    contest = plan_contest(assemble(typed), config.study, config.delivery.advise, config.given)
    _warn(describe_survey(contest.real.survey))
    given = "".join(
        f", {name}={value!r}"
        for name, value in keywords.items()
        if name not in ("output", "mirror")
    )
    call, folder = (
        f"dist_sim.advise(frame, {target!r}{given})",
        config.output or advice_folder(contest, config.label),
    )
    with Session() as session:
        return AdviceRun(
            contest,
            original_of(typed),
            frame.index,
            config.resolved(),
            call,
            folder,
            config.ray,
            session,
            Monitor(),
            config.mirror_of(folder),
        ).execute()


def adjust(
    frame: pd.DataFrame,
    target: Hashable,
    method: str = RECOMMENDED,
    *,
    seed: int = 0,
    predictors: Iterable[Hashable] | None = None,
    bootstrap: int = DEFAULT_REPLICATES,
    n_jobs: int | None = None,
    **keywords: Any,
) -> Fit:
    """Adjust for nonresponse in `frame[target]`. The result has `estimate()`, `weights`,
    `replicate_weights`, `completed` and `diagnostics`.

    The keywords are those of `estimate_mean`. Refits for standard errors wait until needed.
    """
    survey, built, sample = _prepare(frame, target, method, predictors, bootstrap, keywords)
    analysis = Analysis(built, sample, _context(seed, method, n_jobs), bootstrap)
    fit = Fit(method, survey, analysis, frame.index)
    _warn([*describe_survey(survey), *(f"Warning: {x}" for x in fit.diagnostics.warnings)])
    return fit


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
    fpc: Hashable | None = None,
    replicate_weights: str | Iterable[Hashable] | None = None,
    replicate_type: str | None = None,
    replicate_scale: float | Iterable[float] = (),
    fay: float | None = None,
    design_predictors: bool = True,
    **settings: Any,
) -> Estimate:
    """Estimate the mean of `frame[target]`, whose missing values are the nonrespondents.

    Other keywords are the method's settings. A method without a closed-form standard error is
    refitted `bootstrap` times, unless there are replicate weights. The work runs in `n_jobs`
    threads, by default one for each core, and without Ray. Raises InputError for bad input, and
    MethodFailure if the method fails.
    """
    keywords = {name: value for name, value in locals().items() if name in _DATA_KEYWORDS}
    survey, built, sample = _prepare(
        frame, target, method, predictors, bootstrap, keywords | settings
    )
    survey.require_something_to_estimate()
    _warn(describe_survey(survey))
    analysis = Analysis(built, sample, _context(seed, method, n_jobs), bootstrap, mean_only=True)
    fit, result = Fit(method, survey, analysis), analysis.estimate()
    _warn(f"Warning: {text}" for text in fit.diagnostics.warnings)
    return replace(result, message=f"{fit.message} {result.message}".strip())


def impute(
    frame: pd.DataFrame,
    method: str = "GMICE",
    *,
    columns: Iterable[Hashable] | None = None,
    seed: int = 0,
    n_jobs: int | None = None,
    **keywords: Any,
) -> list[pd.DataFrame]:
    """Copies of `frame` with the gaps of `columns`, or of all columns, filled by GMICE or MICE.

    Observed values, dtypes and the index are unchanged. Other keywords describe the data as in
    `estimate_mean`, or are the method's settings.
    """
    data, settings = _split(keywords)
    built, context = build_method(method, settings), _context(seed, method, n_jobs)
    typed = typed_frame(frame, frame_settings(**data))
    request = Request.of(typed, built, None if columns is None else _names(columns))
    _warn([*typed.notes, *request.notes])
    return [filled(frame, list(typed.frame), rows) for rows in request.sources(built, context)]


def _prepare(
    frame: pd.DataFrame,
    target: Hashable,
    method: str,
    predictors: Iterable[Hashable] | None,
    bootstrap: int,
    keywords: dict[str, Any],
) -> tuple[Survey, Method, Sample]:
    check_replicates(bootstrap)
    data, settings = _split(keywords)
    built, survey = build_method(method, settings), survey_from_frame(frame, target, **data)
    columns = survey.predictors.names
    if predictors is not None:
        columns = survey.with_design(
            Finder(columns, "predictor").many(_names(predictors), "predictors")
        )
    return survey, built, whole_sample(survey, columns)


def _split(keywords: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    data = {name: value for name, value in keywords.items() if name in _DATA_KEYWORDS}
    return data, {name: value for name, value in keywords.items() if name not in data}


def _names(columns: Iterable[Hashable]) -> list[str]:
    return [columns] if isinstance(columns, str) else list(map(str, columns))


def _context(seed: int, method: str, n_jobs: int | None) -> Context:
    check_count("seed", seed, least=0)
    check_count("n_jobs", None if n_jobs == -1 else n_jobs, optional=True)
    return whole_context(
        seed, method, Threads(n_jobs if n_jobs and n_jobs > 0 else os.cpu_count() or 1)
    )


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
    _warn(plan.description())
    if note:
        warnings.warn(note, stacklevel=2)
    check_simulation(plan)
    with Session() as session:
        return StudyRun(
            plan,
            config.resolved(),
            folder,
            config.ray,
            session,
            Monitor(),
            config.mirror_of(folder),
        ).execute()


def _survey_of(frame: pd.DataFrame, data: DataSettings) -> Survey:
    return assemble(typed_frame(frame, data))


def _warn(lines: Iterable[str]) -> None:
    for line in lines:
        if line.startswith("Warning: "):
            warnings.warn(line.removeprefix("Warning: "), stacklevel=3)
