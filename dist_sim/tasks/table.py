"""The tasks by name. The command line and the Python functions both run them from this table."""

import pkgutil
from collections.abc import Callable
from operator import attrgetter
from typing import Any, NamedTuple

import pandas as pd

from dist_sim.methods.registry import IMPUTERS, PREFERENCE, RECOMMENDED
from dist_sim.support.level import at_level

ESTIMAND_KEYS = ("statistics", "by", "models", "estimands")
WANTED_KEYS = (*ESTIMAND_KEYS, "r_formulas")
CALIBRATION_KEYS = ("totals", "calibration", "bounds")
MEASURE_KEYS = ("reference", "null_value")
_EXPORT_KEYS = ("format", "guard_formulas")


class Task(NamedTuple):
    """`function` takes a `Run`. Its module may have a `check(run)`, which refuses before any work.

    `files` are its main files, as `OutputFolder` takes them. A sweep joins the jobs' results, made
    tables by `as_table`, in the file `combined`. `keys` are the settings that not every task takes.
    A task with `methods` runs those by default, on one variable set.
    """

    function: str
    combined: str
    files: tuple[str, ...] = ()
    keys: tuple[str, ...] = ()
    methods: tuple[str, ...] = ()
    as_table: Callable[[Any], pd.DataFrame] = lambda result: result
    is_study: bool = False  # works on one stored study
    needs_target: bool = True
    refits: bool = False  # bootstraps by default

    def run(self, run: Any) -> Any:
        with run, at_level(run.config.study.level):
            return pkgutil.resolve_name(self.function)(run)

    def check(self, run: Any) -> None:
        module = pkgutil.resolve_name(self.function.partition(":")[0])
        if hasattr(module, "check"):
            module.check(run)


_ESTIMATES = (
    *("estimates.csv", "estimates.json", "diagnostics.csv", "balance.csv", "tables/means.*"),
    *(f"figures/{name}.*" for name in ("means", "statistics", "weights", "balance", "imputed")),
)
_ESTIMATING_KEYS = (*WANTED_KEYS, "level")
_STUDY_KEYS = (*_ESTIMATING_KEYS, *MEASURE_KEYS, "mirror", "redo")
# fmt: off
TASKS = {
    "advise": Task(
        "dist_sim.tasks.advise:advise", "advice.csv", ("advice.csv", "advice_trials.csv"),
        (*_STUDY_KEYS, *_EXPORT_KEYS, "advise", "impute"), PREFERENCE, attrgetter("table"),
        needs_target=False, refits=True),
    "simulate": Task(
        "dist_sim.tasks.simulate:simulate", "summary.csv", ("summary.csv",),
        _STUDY_KEYS, as_table=attrgetter("summary"), is_study=True),
    "estimate": Task(
        "dist_sim.tasks.estimate:estimate", "estimates.csv", _ESTIMATES,
        (*_ESTIMATING_KEYS, *CALIBRATION_KEYS), refits=True),
    "adjust": Task(
        "dist_sim.tasks.adjust:adjust", "estimates.csv", (*_ESTIMATES, "adjusted.*"),
        (*_ESTIMATING_KEYS, *CALIBRATION_KEYS, *_EXPORT_KEYS), (RECOMMENDED,), refits=True),
    "reweight": Task(
        "dist_sim.tasks.reweight:reweight", "diagnostics.csv",
        ("diagnostics.csv", "balance.csv", "margins.csv", "reweighted.*"),
        (*CALIBRATION_KEYS, *_EXPORT_KEYS), (RECOMMENDED,)),
    "impute": Task(
        "dist_sim.tasks.impute:impute", "filled.csv",
        ("columns.csv", "pooled.csv", "tables/pooled.*", "imputed.*"),
        (*_ESTIMATING_KEYS, *_EXPORT_KEYS, "impute"), IMPUTERS[:1], needs_target=False),
    "rules": Task("dist_sim.tasks.rules:rules", "rules.csv"),
    "tree": Task("dist_sim.tasks.tree:tree", "cells.csv", ("cells.csv", "figures/tree_*")),
    "importance": Task(
        "dist_sim.tasks.importance:importance", "importance.csv", ("importance.csv",)),
    "summarize": Task(
        "dist_sim.tasks.summarize:summarize_stored", "summary.csv", (), _STUDY_KEYS, is_study=True),
    "replay": Task("dist_sim.tasks.replay:replay", "", (), _STUDY_KEYS, is_study=True),
}
# fmt: on
