"""The report, figures and tables of a study. Importing this package does not load matplotlib."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dist_sim.report.advice import write_advice_report
    from dist_sim.report.estimates import write_estimates_report
    from dist_sim.report.importance import draw_importance
    from dist_sim.report.study import write_report

__all__ = ["draw_importance", "write_advice_report", "write_estimates_report", "write_report"]

_MODULES = {
    "draw_importance": "importance",
    "write_advice_report": "advice",
    "write_estimates_report": "estimates",
    "write_report": "study",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
