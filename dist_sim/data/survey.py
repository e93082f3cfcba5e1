"""A survey as the rest of the package sees it, whatever file it came from."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from dist_sim.data.names import Finder
from dist_sim.data.table import Table
from dist_sim.errors import InputError


@dataclass(frozen=True, eq=False)
class Design:
    """How rows were sampled. Each field has an entry for each row, or is None where absent.

    `weights` are positive. `strata` and `clusters` are integer codes, and clusters are nested in
    strata. `sampled_share` is the sampling fraction of the row's stratum, for the finite
    population correction; None means sampling with replacement.
    """

    weights: np.ndarray | None = None
    strata: np.ndarray | None = None
    clusters: np.ndarray | None = None
    sampled_share: np.ndarray | None = None

    def take(self, rows: np.ndarray) -> "Design":
        return Design(*(None if part is None else part[rows] for part in vars(self).values()))


@dataclass(frozen=True, eq=False)
class Survey:
    """Predictors and a target, which is NaN for each nonrespondent.

    `variable_sets` holds the sets given by name, such as `core`; `ranked` and `all` are derived.
    `source` is a short label for the user, and says so if the data are synthetic.
    `auxiliary` holds the columns that are no predictors but can drive a simulated sampling design.
    `source_rows` gives each row's position among the data rows of its file, if any were dropped.
    """

    predictors: Table
    target: np.ndarray
    target_name: str
    source: str
    design: Design = field(default_factory=Design)
    variable_sets: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    auxiliary: Table | None = None
    source_rows: np.ndarray | None = None
    notes: tuple[str, ...] = ()

    def require_nonresponse(self, otherwise: str = "") -> None:
        if not np.isnan(self.target).any():
            raise InputError(
                f"The target {self.target_name!r} has no missing value, so there is no nonresponse "
                f"to treat: its unweighted mean is {self.target.mean():.6g}. If a code such as -9 "
                f"marks nonresponse, list it in data.missing_codes. {otherwise}".strip()
            )

    def column(self, name: object, setting: str) -> tuple[np.ndarray, tuple[str, ...] | None]:
        """The values and levels of a predictor or auxiliary column, which `setting` names."""
        tables = [table for table in (self.predictors, self.auxiliary) if table is not None]
        found = Finder([x for table in tables for x in table.names]).one(str(name), setting)
        column = next(table for table in tables if found in table.names).select([found])
        return column.values[:, 0], column.levels[0]
