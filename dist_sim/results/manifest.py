"""manifest.json: what a folder's rows were computed from, and so which rows may join them."""

import json
import os
import platform
import re
from collections.abc import Collection, Iterator, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from dist_sim.methods.registry import describe_method
from dist_sim.results.code_copies import copy_names
from dist_sim.results.formats import FORMAT_VERSION, upgraded
from dist_sim.study.plan import Plan
from dist_sim.support.atomic import write_bytes
from dist_sim.support.errors import InputError
from dist_sim.survey.cells import is_gap

Manifest = dict[str, Any]

COPIES = "manifest.json", "parts/manifest.json"
_COUNT_OR_SHARE = ("max_features", "max_samples")  # in which 1 and 1.0 differ
_CODE = re.compile(r", in code \w+")
_PACKAGES = "dist_sim numba numpy pandas pyarrow ray scikit-learn scipy statsmodels"


def new_manifest(plan: Plan, config: Mapping[str, Any], columns: Mapping[str, Any]) -> Manifest:
    survey, given = plan.survey, plan.settings.method
    manifest = {
        "format_version": FORMAT_VERSION,
        "first_format": FORMAT_VERSION,
        "complete": False,
        "config": {**config, "variable_sets": list(columns), "method": plan.method_settings},
        "basis": plan.basis,
        "data": {
            "source": survey.source,
            "target": survey.target_name,
            "n_rows": len(survey.target),
            "n_predictors": len(survey.predictors.names),
            "n_missing": int(is_gap(survey.target).sum()),
            "fingerprint": plan.fingerprint,
        },
        "variable_sets": columns,
        "populations": {},
        "core": survey.variable_sets.get("core", ()) if "ranked" in columns else None,
        "method_arguments": {name: given.get(name, {}) for name in plan.methods},
        "descriptions": {name: describe_method(name, given.get(name, {})) for name in plan.methods},
        "is_mean_implied": plan.settings.wanted.is_mean_implied,
        "code": {code.identity(): copy_names(code) for code in plan.codes},
        "earlier_code": {code.earlier_identity(): code.identity() for code in plan.codes},
        "revisions": {},
        "redoing": [],
        "notes": [],
        "usage": [],
        "packages": {name: version_of(name) for name in _PACKAGES.split()},
        "machine": {
            "system": platform.platform(),
            "processor": platform.machine(),
            "cpus": os.cpu_count(),
            "python": platform.python_version(),
        },
    }
    return json.loads(to_json(manifest))


def to_json(value: Any) -> str:
    return json.dumps(value, indent=1, default=_plain)


def _plain(value: Any) -> Any:
    """An object's address would differ from run to run."""
    return value.item() if isinstance(value, np.generic) else re.sub(r" at 0x\w+", "", str(value))


def version_of(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "unknown"


def continuing(stored: Manifest, new: Manifest, redo: Collection[str] = ()) -> Manifest:
    """`new`, with the revision that each method's rows are to have.

    A method in `redo` gets the next one, which discards its stored rows in one step. If a redo of
    just this version of it was interrupted, that goes on instead.
    """
    changed = changed_methods(stored, new)
    anew = [x for x in redo if x in changed or x not in stored["redoing"]]
    revisions = stored["revisions"] | {x: stored["revisions"].get(x, 0) + 1 for x in anew}
    return {**new, "revisions": revisions, "redoing": sorted({*stored["redoing"], *redo})}


def in_present_terms(part: Any, *manifests: Manifest) -> Any:
    """Format 3 knew code by the digest of its whole file."""
    text = json.dumps(part)
    for earlier, present in (x for manifest in manifests for x in manifest["earlier_code"].items()):
        text = text.replace(json.dumps(earlier), json.dumps(present))
    return json.loads(text)


def changed_methods(stored: Manifest, new: Manifest) -> dict[str, list[str]]:
    old, own = (in_present_terms(x["config"]["method"], stored, new) for x in (stored, new))
    found = {x: list(_differences(old.get(x, y), y, f"method.{x}.")) for x, y in own.items()}
    return {name: differences for name, differences in found.items() if differences}


def _is_same_revision(name: str, stored: Manifest, new: Manifest) -> bool:
    return stored["revisions"].get(name, 0) == new["revisions"].get(name, 0)


def conflicts(stored: Manifest, new: Manifest) -> list[str]:
    """What keeps the new rows from joining the stored ones. Rows of two revisions never meet."""
    old, own = (in_present_terms(x["basis"], stored, new) for x in (stored, new))
    found = list(_differences(old, own, ""))
    for name, differences in changed_methods(stored, new).items():
        found += differences * _is_same_revision(name, stored, new)
    for name, columns in new["variable_sets"].items():
        if stored["variable_sets"].get(name, columns) != columns:
            found.append(f"the variable set {name} has other columns")
    if None not in (stored["core"], new["core"]) and stored["core"] != new["core"]:
        found.append("the variable set ranked is built on another core")
    return found


def extend_manifest(stored: Manifest, new: Manifest, folder: Path) -> Manifest:
    """The manifest of the stored and the new rows together. Refuse if they would not agree."""
    if differences := conflicts(stored, new):
        changed = [x for x in changed_methods(stored, new) if _is_same_revision(x, stored, new)]
        fix = "Restore those settings to continue it"
        if not conflicts(stored, continuing(stored, new, [*changed, *new["redoing"]])):
            names = ",".join(changed)
            fix = f"Add 'redo=[{names}]' to compute {names} again and keep all other rows"
        raise InputError(
            f"{folder} holds a different study: {'; '.join(differences)}. Nothing was changed. "
            f"{fix}, or start a new one with output=<new folder>."
        )
    merged = {**new, "core": stored["core"] if new["core"] is None else new["core"]}
    merged["first_format"], merged["notes"] = (
        stored["first_format"],
        new["notes"] or stored["notes"],
    )
    merged["usage"] = list(
        {x["run"]: x for x in (*stored.get("usage", ()), *new["usage"])}.values()
    )
    for key in ("variable_sets", "populations", "code", "earlier_code"):
        merged[key] = {**stored[key], **new[key]}
    # A mirror may hold a later revision than the folder.
    later = {x for x, y in stored["revisions"].items() if y > new["revisions"].get(x, 0)}

    def joined(old: dict, own: dict) -> dict:
        return {**old, **{name: x for name, x in own.items() if name not in later}}

    for key in ("method_arguments", "descriptions", "revisions"):
        merged[key] = joined(stored[key], new[key])
    old, config = stored["config"], dict(new["config"])
    config["method"] = joined(in_present_terms(old["method"], new), config["method"])
    config["trials"] = max(old["trials"], config["trials"])
    for key in ("variable_sets", "fractions", "methods"):
        config[key] = list(dict.fromkeys([*old[key], *config[key]]))
    return {**merged, "config": config}


def _differences(old: Any, new: Any, prefix: str) -> Iterator[str]:
    for key in dict.fromkeys([*old, *new]):
        before, after = (
            json.dumps(x[key], sort_keys=True) if key in x else "unset" for x in (old, new)
        )
        if isinstance(old.get(key), dict) and isinstance(new.get(key), dict):
            yield from _differences(old[key], new[key], f"{prefix}{key}.")
        elif before == after or (
            key not in _COUNT_OR_SHARE and key in old and key in new and old[key] == new[key]
        ):
            continue
        elif prefix + key == "data":
            yield "the data differ (in values, columns, weights or sampling variables)"
        elif _CODE.sub("", before) == _CODE.sub("", after):
            yield f"the code of {prefix}{key} has changed"
        else:
            yield f"{prefix}{key} was {before} and is now {after}"


def read_manifest(folder: Path) -> Manifest | None:
    """The manifest, from its spare copy if need be, or None if the folder holds no study."""
    if (folder / "estimates.json").exists() and not has_store(folder):
        return None
    paths = [folder / name for name in COPIES if (folder / name).is_file()]
    for path in paths:
        if manifest := parse_manifest(path.read_bytes(), folder):
            return manifest
    if (
        paths
        or (folder / "trials.arrow").exists()
        or any(x for name in ("parts", "populations") for x in folder.glob(f"{name}/*.arrow"))
    ):
        raise InputError(
            f"{folder / 'manifest.json'} is missing, damaged or not a study's, so the rows "
            "cannot be identified. Restore it from a backup, or choose another output."
        )
    return None


def parse_manifest(content: bytes, place: object) -> Manifest | None:
    """None if it is damaged, or not a study's."""
    try:
        manifest = json.loads(content)
        version = manifest["format_version"]
    except (ValueError, KeyError, TypeError):
        return None
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{place} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade dist_sim."
        )
    return upgraded(manifest) if {"basis", "config", "variable_sets"} <= manifest.keys() else None


def write_manifest(folder: Path, manifest: Manifest) -> None:
    for name in COPIES:
        write_bytes(folder / name, to_json(manifest).encode())


def write_estimates_manifest(folder: Path, manifest: Manifest) -> None:
    """As estimates.json, and as manifest.json too unless that is a study's."""
    for name in ["estimates.json"] if has_store(folder) else ["estimates.json", "manifest.json"]:
        write_bytes(folder / name, to_json(manifest).encode())


def has_store(folder: Path) -> bool:
    return any((folder / name).exists() for name in ("parts", "populations", "trials.arrow"))
