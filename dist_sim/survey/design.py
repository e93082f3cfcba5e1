"""A survey's design from the columns that its settings name."""

from dataclasses import replace

import numpy as np
import pandas as pd

from dist_sim.files.names import listing
from dist_sim.files.values import level_label
from dist_sim.support.errors import InputError
from dist_sim.support.notes import warning
from dist_sim.survey.replicates import replicates_of
from dist_sim.survey.settings import DataSettings
from dist_sim.survey.survey import Design
from dist_sim.survey.table import Table


def design_of(
    frame: pd.DataFrame, settings: DataSettings, notes: list[str], n_periods: int = 1
) -> Design:
    """The design. Each period's weights represent the population, so divide by `n_periods`."""
    weights = None if settings.weight is None else _weights(frame[settings.weight])
    strata = None if settings.strata is None else _groups(frame[settings.strata], "strata")
    clusters = None if settings.cluster is None else _groups(frame[settings.cluster], "cluster")
    if strata is not None and clusters is not None:
        n_codes = int(clusters.max()) + 1
        clusters = np.unique(strata * n_codes + clusters, return_inverse=True)[1]
        if clusters.max() >= n_codes:
            notes.append(
                f"Codes of {settings.cluster} recur across strata. "
                "Each counts as another cluster in each stratum."
            )
    design = Design(weights, strata, clusters)
    replicates = replicates_of(frame, settings, design, notes)
    if settings.fpc is not None and replicates is not None:
        raise InputError(
            "Replicate weights carry their own corrections, so data.fpc has no effect. Leave it "
            "out, or put the correction into data.replicate_scale."
        )
    share = None if settings.fpc is None else _sampled_share(frame[settings.fpc], design)
    if weights is None and share is not None:
        weights = _weights_from(share, settings, notes)
    elif weights is not None and n_periods > 1:
        weights = weights / n_periods
        replicates = replicates and replace(replicates, weights=replicates.weights / n_periods)
    design = Design(
        weights, strata, clusters, share, replicates, True, cluster_name=settings.cluster
    )
    if settings.strata is not None and replicates is None:
        _warn_of_lonely_strata(frame[settings.strata], design, notes)
    return design


def _weights_from(share: np.ndarray, settings: DataSettings, notes: list[str]) -> np.ndarray | None:
    """As in R's svydesign: w = N / n, for n units sampled from a stratum of N."""
    if not settings.derive_weights:
        notes.append(
            warning(
                f"with data.derive_weights=false, {settings.fpc} gives no weights, so "
                "estimates are unweighted."
            )
        )
        return None
    notes.append(
        f"There is no data.weight, so the weights come from {settings.fpc}: the number of units "
        "in the stratum's population over the number sampled."
    )
    return 1 / share


def _warn_of_lonely_strata(column: pd.Series, design: Design, notes: list[str]) -> None:
    units, strata = design.units(len(column))
    is_lonely = np.bincount(strata)[strata[units]] == 1
    if design.sampled_share is not None:
        is_lonely &= design.sampled_share < 1  # a unit that was certain adds no variance
    if is_lonely.any():
        notes.append(
            warning(
                f"strata of {column.name} with only one sampling unit: "
                f"{listing(map(level_label, column[is_lonely].unique()))}. Each is compared with "
                "the mean of all units, which tends to overstate standard errors. Consider merging "
                "each with a similar stratum."
            )
        )


def _sampled_share(column: pd.Series, design: Design) -> np.ndarray:
    """As in R, the column counts the stratum's units in the population, or is its fraction."""
    _refuse_rows(column, ~(column > 0), "fpc", "is not a positive number")
    units, strata = design.units(len(column))
    first = column.groupby(strata[units]).transform("first")
    _refuse_rows(column, (column - first).abs() > 1e-9 * first, "fpc", "varies within a stratum")
    if column.max() <= 1:
        return column.to_numpy(copy=True)
    shares = np.bincount(strata)[strata[units]] / column
    _refuse_rows(column, shares > 1, "fpc", "is below the stratum's number of sampled units")
    return shares.to_numpy()


def _weights(column: pd.Series) -> np.ndarray:
    if column.dtype.kind != "f":
        raise InputError(f"data.weight: column {column.name!r} must hold numbers.")
    _refuse_rows(column, column.isna(), "weight", "is missing")
    _refuse_rows(column, (column < 0) | np.isinf(column), "weight", "is negative or infinite")
    if not column.any():
        raise InputError(f"data.weight: column {column.name!r} is 0 throughout. Choose another.")
    return column.to_numpy(copy=True)


def _groups(column: pd.Series, role: str) -> np.ndarray:
    _refuse_rows(column, column.isna(), role, "is missing")
    codes = Table.from_frame(column.to_frame()).values[:, 0]
    return np.unique(codes, return_inverse=True)[1].astype(np.int64)


def _refuse_rows(column: pd.Series, faulty: pd.Series, role: str, fault: str) -> None:
    if faulty.any():
        raise InputError(
            f"data.{role}: column {column.name!r} {fault} in {faulty.sum():,} of the rows, first "
            f"in data row {faulty.idxmax() + 1}. Correct or remove those rows."
        )
