"""Benchmarks as studies of `run_study`, which draws, runs, stores and resumes their trials."""

import pkgutil
import warnings
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dist_sim import run_study
from dist_sim.execution.session import Session
from dist_sim.execution.settings import RaySettings


@contextmanager
def one_ray() -> Iterator[None]:
    """Around several studies, so that Ray starts once."""
    with Session() as session:
        session.start(RaySettings())
        yield


def folder_of(output: Path, *names: object) -> Path:
    return output.joinpath(*("".join(filter(str.isalnum, str(x))) for x in names))


def complete_study(
    frame: pd.DataFrame, chances: np.ndarray, output: Path, **settings: Any
) -> pd.DataFrame:
    """The trials of samples from `frame`, whose rows give their `y` with these chances."""
    population = {"kind": "complete", "response_probability": "chance"}
    return run_study(
        frame.assign(chance=chances),
        "y",
        population=population,
        variable_sets="all",
        output=output,
        **settings,
    ).trials


def generator_study(
    make: Callable[..., Any], arguments: dict, data: dict, output: Path, **settings: Any
) -> pd.DataFrame:
    """The trials of samples from `make(random, size, **arguments)`. `data` has `data.*` keys."""
    data = {"source": _source(make), "arguments": arguments, "target": "y", **data}
    return run_study(data=data, variable_sets="all", output=output, **settings).trials


def analysis_study(
    analyse: Callable[..., dict[str, float]],
    arguments: dict[str, str],
    terms: Sequence[str],
    target: pd.Series,
    chances: np.ndarray,
    output: Path,
    *,
    allows_nan: bool = False,
    **settings: Any,
) -> pd.DataFrame:
    """A row for each trial, with the `terms` of `analyse(rows, responded, seed, **arguments)`.

    `rows` are the sample's positions in the population. Only the trials are read, so the estimand
    that declares the terms gives each a truth of 0.
    """

    def figures(frame: pd.DataFrame, weights: np.ndarray) -> dict[str, float]:
        return dict.fromkeys(terms, 0.0)

    method = {"ANALYSIS": {"source": _source(on_rows), "analyse": _source(analyse), **arguments}}
    frame = pd.DataFrame({"row": np.arange(len(target)), "y": target.to_numpy(float)})
    settings |= {"methods": list(method), "method": method, "data": {"numeric": ["row"]}}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*look like identifiers: row")
        trials = complete_study(
            frame, chances, output, statistics=[], estimands=figures, **settings
        )
    # An analysis that raises an error leaves its trial without any number.
    has_number = trials.groupby("trial").estimate.transform("count") > 0
    require_ok(trials[~has_number] if allows_nan else trials)
    return trials.pivot(index="trial", columns="term", values="estimate")[list(terms)]


def on_rows(X: pd.DataFrame, y: np.ndarray, analyse: str, **arguments: str) -> dict[str, float]:
    """The seed comes from the sample, so analyses of the same sample share it."""
    rows, responded = X.row.to_numpy(np.int64), ~np.isnan(y)
    seed = zlib.crc32(rows.tobytes() + responded.tobytes())
    with warnings.catch_warnings(action="ignore"):
        return pkgutil.resolve_name(analyse)(rows, responded, seed, **arguments)


def require_ok(trials: pd.DataFrame) -> pd.DataFrame:
    """For tables that have no place for failures, and would leave them out in silence."""
    if len(failed := trials[trials.status != "ok"]):
        first = failed.iloc[0]
        raise SystemExit(f"{len(failed)} rows failed. {first.method}: {first.message}")
    return trials


def _source(function: Callable[..., Any]) -> str:
    """By its module, which a worker imports once, and so keeps its cached populations."""
    return f"{function.__module__}.{function.__name__}"
