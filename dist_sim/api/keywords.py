"""The keywords that the public functions share."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from dist_sim.execution.settings import RaySettings
from dist_sim.execution.whole_data import WholeDataWorkers
from dist_sim.files.names import Finder
from dist_sim.methods.own.method import declares
from dist_sim.methods.protocol import Context, Method, Sample
from dist_sim.methods.registry import BUILT_IN, RECOMMENDED, Trait, build_method, traits_of
from dist_sim.study.plan import whole_context, whole_sample
from dist_sim.study.settings import check_replicates
from dist_sim.support.checks import build_settings, check_count
from dist_sim.support.level import USUAL_LEVEL
from dist_sim.survey.assemble import assemble
from dist_sim.survey.load import frame_settings, typed_frame
from dist_sim.survey.read_totals import with_totals
from dist_sim.survey.survey import Survey
from dist_sim.survey.totals import CalibrationSettings
from dist_sim.tasks.table import CALIBRATION_KEYS

# The keywords that describe the data. Any other is a setting of the method.
DATA_KEYWORDS = (
    *("weight", "strata", "cluster", "fpc", "design_predictors", "derive_weights"),
    *("replicate_weights", "replicate_type", "replicate_scale", "fay"),
    *("categorical", "numeric", "exclude", "missing_codes", "keep", "rules", "not_applicable"),
    *("ordered", "legacy_rules", "find_copies"),
)


def level_among(settings: dict[str, Any]) -> float:
    """Take `level` out of the keywords, unless the user's method has an argument of that name."""
    source = settings.get("source", RECOMMENDED)
    is_own = not (isinstance(source, str) and source in BUILT_IN)
    if "level" not in settings or (is_own and declares(source, "level")):
        return USUAL_LEVEL
    return settings.pop("level")


def prepare(
    frame: pd.DataFrame,
    target: Hashable,
    method: str,
    predictors: Iterable[Hashable] | None,
    bootstrap: int,
    keywords: dict[str, Any],
    takes_categories: bool = False,
) -> tuple[Survey, Method, Sample]:
    check_replicates(bootstrap)
    data, settings = split_keywords(keywords)
    respondent = settings.pop("respondent", None)
    calibration = CalibrationSettings(
        **{x: settings.pop(x) for x in CALIBRATION_KEYS if x in settings}
    )
    built = build_method(method, settings)
    typed = typed_frame(frame, frame_settings(target=target, respondent=respondent, **data))
    survey = with_totals(assemble(typed, takes_categories), typed, calibration)
    return survey, built, whole_sample(survey, columns_of(survey, predictors))


def columns_of(survey: Survey, predictors: Iterable[Hashable] | None) -> tuple[str, ...]:
    if predictors is None:
        return survey.predictors.names
    finder = Finder(survey.predictors.names, "predictor")
    return survey.with_design(finder.many(names_of(predictors), "predictors"))


def split_keywords(keywords: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    data = {name: value for name, value in keywords.items() if name in DATA_KEYWORDS}
    return data, {name: value for name, value in keywords.items() if name not in data}


def names_of(columns: Iterable[Hashable]) -> list[str]:
    return [columns] if isinstance(columns, str) else list(map(str, columns))


def context_of(
    seed: int, name: str, method: Method, n_jobs: int | None, ray: Mapping[str, Any] | None
) -> Context:
    """A private Ray starts only for a built-in method. A user's own may depend on the state of
    this process, which Ray's workers lack."""
    check_count("seed", seed, least=0)
    check_count("n_jobs", None if n_jobs == -1 else n_jobs, optional=True)
    where = build_settings(RaySettings, ray or {}, "ray.")
    if n_jobs is not None and n_jobs > 0 and where.is_local:
        where = replace(where, num_cpus=n_jobs)
    may_start_ray = n_jobs is None and Trait.USER_CODE not in traits_of(method)
    return whole_context(seed, name, WholeDataWorkers([method], where, may_start_ray=may_start_ray))
