"""The methods by name, and what each can do. Each is imported only when a run asks for it."""

import pkgutil
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from enum import Flag, auto
from typing import Any, NamedTuple

from dist_sim.methods.own.method import CustomMethod
from dist_sim.methods.protocol import Method
from dist_sim.support.checks import build_settings, check_choice
from dist_sim.support.errors import InputError
from dist_sim.support.user_code import source_name


class Trait(Flag):
    """What a method can do, and what keeps it from some tables."""

    QUANTILES = auto()  # gives a distribution, and so quantiles and shares
    MODELS = auto()  # gives weights that serve a model
    COPIES = auto()  # fills the predictors too, several times
    WHOLE_TABLE = auto()  # fills a table that has no target
    UNIT_WEIGHTS = auto()  # gives one weight for all items, from a model of response
    ITEM_WEIGHTS = auto()  # gives weights from a model of one item
    COMPLETE_CASES = auto()  # adjusts nothing
    FULL_SAMPLE = auto()  # sees the values before nonresponse, which only a simulation has
    DUMMY_CODING = auto()  # is slow where categories have many levels
    MANY_ROWS = auto()  # needs twice as many rows as dummy-coded columns
    USER_CODE = auto()


class MethodRecord(NamedTuple):
    """`location` is its class, under `dist_sim.methods`. `family` sets its mark in figures.
    `reweight_defaults` replace its default settings where it makes one weight for all items."""

    location: str
    description: str
    family: str
    traits: Trait = Trait(0)
    reweight_defaults: Mapping[str, Any] = {}


_BY_RESPONSE = Trait.QUANTILES | Trait.MODELS | Trait.UNIT_WEIGHTS
_BY_TARGET = Trait.QUANTILES | Trait.MODELS | Trait.ITEM_WEIGHTS
_MULTIPLE = Trait.QUANTILES | Trait.COPIES
_CHAINED = _MULTIPLE | Trait.WHOLE_TABLE
OF_WHOLE_SAMPLE = Trait.USER_CODE | Trait.COPIES | Trait.WHOLE_TABLE  # a user's function of `frame`
# In the order that the advice prefers: first those with intervals of their own and both exports.
# fmt: off
BUILT_IN = {
    # Its damped weights rely on a model of the target to remove the rest of the bias.
    "STACK": MethodRecord(
        "robust.stack:Stack", "doubly robust, from forests and regressions together",
        "forest", _BY_RESPONSE, {"weight_power": 1}),
    "DRF": MethodRecord(
        "robust.forests:DoublyRobustForests", "doubly robust, from both forests out of bag",
        "forest", _BY_RESPONSE),
    "REG": MethodRecord(
        "imputation.regression:RegressionImputation", "imputation by ridge regression",
        "baseline"),
    "HYBRID": MethodRecord(
        "imputation.hybrid:Hybrid", "chained trees that also use a linear prediction",
        "multiple imputation", _CHAINED),
    "GMICE": MethodRecord(
        "imputation.gmice:Gmice", "chained equations with GUIDE trees",
        "multiple imputation", _CHAINED),
    "MICE": MethodRecord(
        "imputation.mice:Mice", "chained equations with linear and logistic models",
        "multiple imputation", _CHAINED | Trait.DUMMY_CODING),
    "GRF": MethodRecord(
        "imputation.forest:ForestImputation", "imputation by a GUIDE forest of the target",
        "forest", Trait.QUANTILES | Trait.ITEM_WEIGHTS),
    "GCF": MethodRecord(
        "weighting.forest:ForestWeighting", "weighting by a GUIDE forest of response",
        "forest", _BY_RESPONSE),
    "AME": MethodRecord(
        "imputation.amelia:Amelia", "bootstrap EM for a multivariate normal, as Amelia",
        "multiple imputation", _MULTIPLE | Trait.DUMMY_CODING | Trait.MANY_ROWS),
    "LOGIT": MethodRecord(
        "weighting.logistic:LogisticWeighting", "weighting by a logistic model of response",
        "baseline", _BY_RESPONSE),
    "GRT": MethodRecord(
        "weighting.cells:GuideTargetCells", "cells from a GUIDE tree of the target",
        "tree", _BY_TARGET),
    "RRT": MethodRecord(
        "weighting.cells:CartTargetCells", "cells from a CART tree of the target",
        "tree", _BY_TARGET),
    "GCT": MethodRecord(
        "weighting.cells:GuideResponseCells", "cells from a GUIDE tree of response",
        "tree", _BY_RESPONSE),
    "RCT": MethodRecord(
        "weighting.cells:CartResponseCells", "cells from a CART tree of response",
        "tree", _BY_RESPONSE),
    "HOTDECK": MethodRecord(
        "imputation.hot_deck:HotDeck", "random donors within cells of logistic propensity",
        "baseline", Trait.QUANTILES),
    "RATIO": MethodRecord(
        "imputation.ratio:RatioImputation", "ratio imputation within classes",
        "baseline"),
    "SIM": MethodRecord(
        "means:RespondentMean", "the mean of the respondents",
        "baseline", Trait.QUANTILES | Trait.UNIT_WEIGHTS | Trait.COMPLETE_CASES),
    "FULL": MethodRecord(
        "means:FullMean", "the sample mean had everyone responded",
        "baseline", Trait.COMPLETE_CASES | Trait.FULL_SAMPLE),
}
# fmt: on


def able_to(trait: Trait) -> list[str]:
    """The built-in methods with this trait, the preferred one first."""
    return [name for name, record in BUILT_IN.items() if trait in record.traits]


PREFERENCE = tuple(name for name in BUILT_IN if name not in able_to(Trait.FULL_SAMPLE))
RECOMMENDED = PREFERENCE[0]
IMPUTERS = tuple(able_to(Trait.WHOLE_TABLE))
_BY_CLASS = {record.location.partition(":")[2]: record for record in BUILT_IN.values()}


def traits_of(method: Any) -> Trait:
    """Those of its class's record. A method without a record has none."""
    if isinstance(method, CustomMethod):  # only its result tells whether it is an imputer
        return OF_WHOLE_SAMPLE if method.sees_whole_sample else Trait.USER_CODE
    records = (_BY_CLASS.get(kind.__name__) for kind in type(method).__mro__)
    return next((record.traits for record in records if record), Trait(0))


def record_of(name: str, settings: Mapping[str, Any]) -> MethodRecord:
    """For the method that `build_method` would build."""
    source = source_name(settings.get("source", name))
    return BUILT_IN.get(source) or MethodRecord(source, f"own method: {source}", "other")


def build_method(name: str, settings: Mapping[str, Any], depends_on: Iterable[str] = ()) -> Method:
    """A built-in method, or under a new name the one that `settings["source"]` points to."""
    arguments = {key: value for key, value in settings.items() if key != "source"}
    source = settings.get("source", name)
    if "source" not in settings:
        check_choice("method", name, BUILT_IN)
    elif name in BUILT_IN:
        raise InputError(f"{name} is built in. Give your own method another name.")
    if isinstance(source, str) and source in BUILT_IN:
        kind = pkgutil.resolve_name(f"dist_sim.methods.{BUILT_IN[source].location}")
        return build_settings(kind, arguments, f"method.{name}.")
    try:
        return CustomMethod.load(source, arguments, depends_on)
    except InputError as error:
        raise InputError(f"method.{name}: {error}") from None


def named_method(method: Any, settings: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    """A method's name and settings. From Python, `method` may be the function or model itself."""
    if isinstance(method, str):
        return method, dict(settings)
    if not (callable(method) or hasattr(method, "fit")):
        raise InputError(f"A method is a name, a function or a model, and not {method!r}.")
    return source_name(method), {**settings, "source": method}


def settings_of(method: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """All that decides a method's results, defaults included. `given` is what it was built from."""
    return method.settings() if isinstance(method, CustomMethod) else {**given, **asdict(method)}


def describe_method(name: str, settings: Mapping[str, Any]) -> str:
    return record_of(name, settings).description
