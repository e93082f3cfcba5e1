"""GUIDE and CART as scikit-learn estimators. The modules behind these six names are private."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dist_sim.trees.estimators import (
        CartClassifier,
        CartRegressor,
        GuideForestClassifier,
        GuideForestRegressor,
        GuideTreeClassifier,
        GuideTreeRegressor,
    )

__all__ = [
    "CartClassifier",
    "CartRegressor",
    "GuideForestClassifier",
    "GuideForestRegressor",
    "GuideTreeClassifier",
    "GuideTreeRegressor",
]


def __getattr__(name: str) -> Any:
    # Workers use the kernels alone, and should not wait for scikit-learn to load.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from dist_sim.trees import estimators

    return getattr(estimators, name)
