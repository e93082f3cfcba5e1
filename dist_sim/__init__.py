"""Find out by simulation which treatment of nonresponse estimates a mean best, then apply it.

The public interface is the names below, the estimators in `dist_sim.trees`, and the command line.
"""

import pkgutil
from typing import TYPE_CHECKING, Any

from dist_sim.errors import InputError, MethodFailure

if TYPE_CHECKING:
    from dist_sim.api import adjust, advise, estimate_mean, impute, run_study
    from dist_sim.data.read import read_table
    from dist_sim.results.comparison import compare_pair

__all__ = [
    "InputError",
    "MethodFailure",
    "adjust",
    "advise",
    "compare_pair",
    "estimate_mean",
    "impute",
    "read_table",
    "run_study",
]

# Loaded on first use, so that importing the package is instant and starts nothing.
_HOMES = {
    **dict.fromkeys(("adjust", "advise", "estimate_mean", "impute", "run_study"), "api"),
    "read_table": "data.read",
    "compare_pair": "results.comparison",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return pkgutil.resolve_name(f"{__name__}.{_HOMES[name]}:{name}")


def __dir__() -> list[str]:
    return __all__
