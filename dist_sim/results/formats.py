"""Manifests of earlier formats, brought to the present one. docs/output.md lists the formats."""

import copy
from typing import Any

from dist_sim.methods.own.method import LEGACY_FLAGS
from dist_sim.methods.registry import BUILT_IN
from dist_sim.survey.sources.generator import DESIGN_KEYS

FORMAT_VERSION = 4

# The settings that format 1 lacks, with the values under which its rows come out the same.
_GROUPS: dict[str, dict[str, Any]] = {
    "population": {
        "kind": "paper",
        "nonignorable": 0.0,
        "response_probability": None,
        "response_rate": None,
        "response": {},
    },
    "sampling": {"cluster": None},
    "data": {"design_predictors": False, "keep": ["*"]},
}
_METHODS: dict[str, dict[str, Any]] = {
    **{x: {"prune_by": "misclassification", "avoid_root": False} for x in ("GCT", "GRT")},
    **{x: {"prune_by": "misclassification"} for x in ("RCT", "RRT")},
    "GCF": {"out_of_bag": False},
    "GMICE": {"resample_donors": False},
    "DRF": {"guide_leaves": True},
}
# The methods' settings that formats 1 and 2 lack, with the values that those releases stand for.
_TREES = {"weighted_splits": False}
_FORESTS = {"max_samples": None, "exact_quartiles": True, **_TREES}
_ADDED_IN_FORMAT_3: dict[str, dict[str, Any]] = {
    **dict.fromkeys(("GCT", "GRT"), _TREES),
    **dict.fromkeys(("GCF", "GRF"), _FORESTS),
    "DRF": {**_FORESTS, "cluster_effects": False},
    "STACK": {**_FORESTS, "cluster_effects": False, "fewer_trees_above": None},
    "REG": {"cluster_effects": False},
    "GMICE": {"find_restating": False, "max_samples": None, "exact_quartiles": True},
    "MICE": {"find_restating": False},
}
# The settings of the data and of methods whose default has changed since some release.
CHANGED_DATA_DEFAULTS = (
    *("design_predictors", "keep", "derive_weights", "not_applicable"),
    "find_copies",
    "legacy_rules",
)
CHANGED_DEFAULTS = (
    "find_restating",
    *("avoid_root", "resample_donors", "guide_leaves", "max_weight_ratio"),
    *("max_samples", "exact_quartiles", "cluster_effects", "fewer_trees_above"),
)
# Those that had today's default already in format 2. Another value there was the user's choice.
SETTLED_BY_FORMAT_2 = (
    *("kind", "design_predictors", "keep"),
    *("avoid_root", "resample_donors", "guide_leaves", "max_weight_ratio"),
)


def _with_data_as_then(manifest: dict[str, Any]) -> dict[str, Any]:
    """Formats 1 and 2 took no weights from `data.fpc`, and did not scale the CE weight. They also
    took a value labelled "Not applicable" for nonresponse, or for an answer."""
    data = manifest["config"].get("data")
    if not isinstance(data, dict) or "derive_weights" in data:
        return manifest
    weight = str(data.get("weight") or "").strip().upper()
    differs = (data.get("kind"), weight) == ("ce", "FINLWT21") or (data.get("fpc") and not weight)
    then = {"derive_weights": not differs, "not_applicable": False}
    config = {**manifest["config"], "data": {**data, **then}}
    return {**manifest, "config": config}


def _with_models_as_then(manifest: dict[str, Any]) -> dict[str, Any]:
    new = copy.deepcopy(manifest)
    if isinstance(data := new["config"].get("data"), dict):
        data.setdefault("find_copies", False)
        data.setdefault("legacy_rules", bool(new["basis"].get("rules")))
    if isinstance(population := new["config"].get("population"), dict):
        population.setdefault("response_correlation", 0.0)
    for name, settings in new["config"]["method"].items():
        for key, value in _ADDED_IN_FORMAT_3.get(settings.get("source", name), {}).items():
            if key not in settings:
                settings[key] = new["method_arguments"].setdefault(name, {})[key] = value
    return new


def _with_own_methods_as_then(manifest: dict[str, Any]) -> dict[str, Any]:
    """Up to format 3, an own method's intervals counted nonrespondents, and it was not called on a
    sample without any."""
    for name, settings in manifest["config"]["method"].items():
        if settings.get("source", name) not in BUILT_IN:
            for given in settings, manifest["method_arguments"].setdefault(name, {}):
                given |= dict.fromkeys(LEGACY_FLAGS, False)
    if generator := manifest["basis"].get("generator"):
        generator |= {x: y for x, y in manifest["config"]["data"].items() if x in DESIGN_KEYS and y}
    wanted = manifest["basis"].get("estimands", {})
    is_implied = wanted.get("statistics") == ["mean"] and not wanted.get("by")
    added: dict = {"revisions": {}, "redoing": [], "code": {}, "earlier_code": {}, "notes": []}
    return {**manifest, **added, "usage": [], "is_mean_implied": is_implied}


def upgraded(manifest: dict[str, Any]) -> dict[str, Any]:
    if manifest["format_version"] == FORMAT_VERSION:
        return manifest
    manifest = _with_models_as_then(_with_data_as_then(manifest))
    manifest = _with_own_methods_as_then(manifest)
    if manifest["format_version"] > 1:
        return {**manifest, "format_version": FORMAT_VERSION}
    new = copy.deepcopy(manifest)
    for part in new["basis"], new["config"]:
        for group, added in _GROUPS.items():
            if group in part and isinstance(part[group], dict):
                part[group] |= added
    for name, settings in new["config"]["method"].items():
        added = _METHODS.get(settings.get("source", name), {})
        settings |= added
        if settings.get("source", name) in _METHODS:
            new["method_arguments"][name] = dict(settings)
    return {**new, "format_version": FORMAT_VERSION, "first_format": 1, "populations": {}}
