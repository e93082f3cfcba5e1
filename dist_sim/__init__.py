"""Find out by simulation which treatment of nonresponse estimates a mean best, then apply it.

The public interface is the names below, the estimators in `dist_sim.trees`, and the command line.
"""

import pkgutil
from typing import TYPE_CHECKING, Any

from dist_sim.support.errors import InputError, MethodFailure
from dist_sim.support.home import restore_home as _restore_home

if TYPE_CHECKING:
    from dist_sim.api.adjust import adjust
    from dist_sim.api.advise import advise
    from dist_sim.api.estimate_mean import estimate_mean
    from dist_sim.api.find_rules import find_rules
    from dist_sim.api.impute import impute
    from dist_sim.api.pool import pool
    from dist_sim.api.read_table import read_table
    from dist_sim.api.reweight import reweight
    from dist_sim.api.run_study import run_study
    from dist_sim.results.comparison import compare_pair

__all__ = [
    "InputError",
    "MethodFailure",
    "adjust",
    "advise",
    "compare_pair",
    "estimate_mean",
    "find_rules",
    "impute",
    "pool",
    "read_table",
    "reweight",
    "run_study",
]

_restore_home()  # before a worker looks for its kernels, or runs a user's code


def __getattr__(name: str) -> Any:
    """Loaded on first use, so that importing the package is instant and starts nothing."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = "results.comparison" if name == "compare_pair" else f"api.{name}"
    return pkgutil.resolve_name(f"{__name__}.{home}:{name}")


def __dir__() -> list[str]:
    return __all__
