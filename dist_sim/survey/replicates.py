"""Replicate weights: the declared ones with their scales, and columns that look like them."""

import re
from collections import defaultdict

import numpy as np
import pandas as pd

from dist_sim.files.names import listing
from dist_sim.support.errors import InputError
from dist_sim.support.notes import warning
from dist_sim.survey.settings import REPLICATE_TYPES, DataSettings
from dist_sim.survey.survey import Design, Replicates, Survey

_SUGGESTIVE = re.compile(r"rep|brr|jk|jack|boot|bsw|bs_?w|wgtp|fstr", re.IGNORECASE)
_COPIES = (
    "replicate weights that copy the full weight: {}. A copy adds no variance but counts as a "
    "replicate, so standard errors can be too small. Leave it out of data.replicate_weights, "
    "unless the survey counts it."
)


def replicates_of(
    frame: pd.DataFrame, settings: DataSettings, design: Design, notes: list[str]
) -> Replicates | None:
    """The declared replicate weights with their scales. A blank is a weight of 0."""
    names, kind = settings.replicate_weights, settings.replicate_type
    if not names:
        if kind or settings.fay is not None or settings.replicate_scale:
            raise InputError(
                "data.replicate_type, data.replicate_scale and data.fay need the columns. "
                "Set data.replicate_weights, as in 'rep_*'."
            )
        return None
    kind = kind or ("fay" if settings.fay is not None else None)
    if kind is None:
        raise InputError(
            f"Set data.replicate_type to one of {', '.join(REPLICATE_TYPES)}. The survey's "
            "documentation says which, and standard errors depend on it."
        )
    if (kind == "fay") != (settings.fay is not None):
        raise InputError("data.replicate_type=fay and data.fay=<Fay's coefficient> go together.")
    if design.weights is None:
        raise InputError("Replicate weights need the full-sample weight too. Set data.weight.")
    if bad := [x for x in names if frame[x].dtype.kind != "f" or np.isinf(frame[x]).any()]:
        raise InputError(f"data.replicate_weights: {listing(bad)} must hold finite numbers.")
    weights = np.ascontiguousarray(np.nan_to_num(frame[list(names)].to_numpy()).T)
    _check_totals(weights.sum(axis=1) / design.weights.sum(), names)
    counted = design.weights > 0
    changes = np.abs(weights[:, counted] / design.weights[counted] - 1)
    # Some files hold the full weight as replicate 0, perhaps rounded, and a pattern takes it.
    if copies := [name for name, x in zip(names, changes, strict=True) if x.max() < 1e-3]:
        notes.append(warning(_COPIES.format(listing(copies))))
    if kind in ("brr", "fay") and not settings.replicate_scale:
        _question_fay(changes, settings.fay or 0, notes)
    return Replicates(kind, weights, _scales(kind, weights, settings, design))


def _question_fay(changes: np.ndarray, declared: float, notes: list[str]) -> None:
    """With Fay's coefficient k, each weight is multiplied by k or 2 - k, and BRR has k = 0
    (Judkins 1990). So weights change by 1 - k, apart from calibration and from units that were
    certain, which hardly change."""
    moved = changes[changes > 0.25 * np.quantile(changes, 0.9)]
    if not len(moved):
        return
    found = max(1 - float(np.median(moved)), 0)
    if abs((ratio := (1 - found) / (1 - declared)) - 1) < 0.15:
        return
    stated = f"fay with data.fay={declared:g}" if declared else "brr"
    likely, fix = "plain half-samples", "brr"
    if found > 0.05:
        likely, fix = f"Fay's, with a coefficient near {found:.1f}", "fay and data.fay"
    doubt = f"the replicate weights are declared as {stated}, but look like {likely}."
    effect = f"If so, standard errors are {ratio:.2g} times what they should be."
    advice = f"Check the survey's documentation, and set data.replicate_type={fix}."
    notes.append(warning(f"{doubt} {effect} {advice}"))


def _check_totals(ratios: np.ndarray, names: tuple[str, ...]) -> None:
    typical = float(np.median(ratios))
    if not 2 / 3 < typical < 1.5:
        raise InputError(
            f"The replicate weights add up to {typical:.3g} times data.weight. Each must be a "
            "whole weight: if they are factors, multiply them by the weight first."
        )
    if odd := [name for name, x in zip(names, ratios, strict=True) if not 0.05 < x < 20]:
        raise InputError(
            f"data.replicate_weights takes in {listing(odd)}, whose total is unlike the weight's. "
            "Narrow the pattern."
        )


def _scales(kind: str, weights: np.ndarray, settings: DataSettings, design: Design) -> np.ndarray:
    count = len(weights)
    if given := settings.replicate_scale:
        if len(given) not in (1, count):
            raise InputError(
                f"data.replicate_scale has {len(given)} numbers. Give one, or one for each of the "
                f"{count} replicates."
            )
        return np.resize(np.array(given, float), count)
    if kind == "jkn":
        return _stratified_jackknife_scales(weights, design)
    scale = {
        "brr": 1 / count,
        "fay": 1 / (count * (1 - (settings.fay or 0)) ** 2),
        "jk1": (count - 1) / count,
        "sdr": 4 / count,
        "bootstrap": 1 / (count - 1),
    }[kind]
    return np.full(count, scale)


def _stratified_jackknife_scales(weights: np.ndarray, design: Design) -> np.ndarray:
    """(k - 1) / k, where the replicate deletes one of its stratum's k units."""
    assert design.weights is not None
    counted = design.weights > 0
    ratios = weights[:, counted] / design.weights[counted]
    # The stratum's other units are raised by k / (k - 1), unless the weights were calibrated since.
    raised = ratios.max(axis=1, keepdims=True)
    is_plain = ((ratios == 0) | (np.abs(ratios - 1) < 1e-3) | (raised - ratios < 1e-3)).all()
    sizes = np.round(raised / np.maximum(raised - 1, 1e-9))[:, 0]
    if not is_plain and design.strata is not None:
        deleted = [np.unique(design.strata[counted][row == 0]) for row in ratios]
        if all(len(strata) == 1 for strata in deleted):
            owners = np.concatenate(deleted)
            is_plain, sizes = True, np.bincount(owners)[owners]
    # A stratum of k units has k replicates. A paired jackknife has one, and other scales.
    found, counts = np.unique(sizes, return_counts=True)
    is_deleted_once = 0.75 < (ratios == 0).sum(axis=0).mean() < 1.25
    if not (is_plain and is_deleted_once and found[0] >= 2) or (counts % found).any():
        raise InputError(
            "These jkn replicates do not show how many units each stratum has. Set data.strata, or "
            "give the survey's multipliers as data.replicate_scale (1 for a paired jackknife)."
        )
    return (sizes - 1) / sizes


def likely_replicates(survey: Survey) -> list[str]:
    """Numbered predictors with alike totals, and with a telling name or the weight's total."""
    table, families = survey.predictors, defaultdict(list)
    for column, (name, levels) in enumerate(zip(table.names, table.levels, strict=True)):
        if levels is None and re.search(r"\d", name):
            families[re.sub(r"\d+(?=\D*$)", "", name)].append(column)
    found = []
    for stem, columns in families.items():
        values = np.nan_to_num(table.values[:, columns])
        totals = values.sum(axis=0)
        typical, weights = np.median(totals), survey.design.weights
        if len(columns) < 4 or not np.mean(np.abs(totals - typical) < 0.2 * typical) > 0.75:
            continue
        matches_weight = weights is not None and abs(typical / weights.sum() - 1) < 0.05
        is_named = _SUGGESTIVE.search(stem) or (len(columns) >= 16 and re.search("(?i)w", stem))
        if matches_weight or (is_named and len(np.unique(values)) > 11):
            found += [table.names[column] for column in columns]
    return found
