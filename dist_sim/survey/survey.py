"""A survey as the rest of the package sees it, whatever file it came from."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from dist_sim.files.names import Finder
from dist_sim.support.errors import InputError
from dist_sim.survey.answers import word_for_yes
from dist_sim.survey.cells import is_gap, not_asked
from dist_sim.survey.rules.questionnaire import Checked
from dist_sim.survey.table import Table
from dist_sim.survey.totals import Totals

NO_TARGET = "(no target)"  # a column of zeros, in a generator's survey that names none


@dataclass(frozen=True, eq=False)
class Replicates:
    """`weights[replicate, row]`. A variance is the sum of `scales` times the squared deviations
    of the replicates' estimates from that of the full sample."""

    kind: str
    weights: np.ndarray
    scales: np.ndarray


class WeightingSteps(Protocol):
    """How weights were balanced or calibrated. See inference/calibration/scores.py."""

    @property
    def chances(self) -> np.ndarray: ...
    def scores(self, plain: np.ndarray) -> np.ndarray: ...
    def of_response(self, plain: np.ndarray) -> np.ndarray: ...
    def again(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray | None: ...
    def corrections(self, rows: np.ndarray, factors: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class Design:
    """How rows were sampled. Each array has an entry for each row, or is None where absent.

    A row of weight 0 counts in the design, and in no estimate. `strata` and `clusters` are integer
    codes, and clusters are nested in strata. `sampled_share` is the sampling fraction of the row's
    stratum, for the finite population correction; None means sampling with replacement.
    `replicates` take the place of these three in a variance.

    Estimates are to be calibrated to any `totals`. Once they are, `steps` tells a variance how.
    `earlier` does so where `weights` were themselves calibrated, before any method saw them.
    """

    weights: np.ndarray | None = None
    strata: np.ndarray | None = None
    clusters: np.ndarray | None = None
    sampled_share: np.ndarray | None = None
    replicates: Replicates | None = None
    is_declared: bool = False  # by the user, and not made by a simulation
    totals: Totals | None = None
    steps: WeightingSteps | None = None
    earlier: WeightingSteps | None = None
    cluster_name: str | None = None  # of the column, for a user's method

    def take(self, rows: np.ndarray) -> "Design":
        """The design of these rows, without the replicates and the calibration."""
        parts = self.weights, self.strata, self.clusters, self.sampled_share
        weights, strata, clusters, share = (None if x is None else x[rows] for x in parts)
        return Design(weights, strata, clusters, share, cluster_name=self.cluster_name)

    def weights_for(self, n_rows: int) -> np.ndarray:
        return np.ones(n_rows) if self.weights is None else self.weights

    def relative_weights(self, n_rows: int) -> np.ndarray:
        """Weights scaled to mean 1. Equal ones become exactly 1, and give unweighted results."""
        if self.weights is None:
            return np.ones(n_rows)
        scaled = self.weights / self.weights.max()
        return scaled / scaled.mean()

    def mean(self, values: np.ndarray) -> float:
        return float(np.average(values, weights=self.relative_weights(len(values))))

    def units(self, n_rows: int) -> tuple[np.ndarray, np.ndarray]:
        """Each row's primary sampling unit, and each unit's stratum, as codes without gaps."""
        strata = np.zeros(n_rows, np.int64) if self.strata is None else self.strata
        strata = np.unique(strata, return_inverse=True)[1]
        if self.clusters is None:
            return np.arange(n_rows), strata
        nested = strata * (int(self.clusters.max()) + 1) + self.clusters
        _, first_rows, units = np.unique(nested, return_index=True, return_inverse=True)
        return units, strata[first_rows]


@dataclass(frozen=True, eq=False)
class Survey:
    """Predictors and a target, which is NaN for each nonrespondent.

    `variable_sets` holds the sets given by name, such as `core`; `ranked` and `all` are derived.
    `source` is a short label for the user, and says so if the data are synthetic.
    `auxiliary` holds the columns that are no predictors but can drive a simulated sampling design.
    `source_rows` gives each row's position among the data rows of its file, if any were dropped.
    A target that is no number is a position in `categories`. For yes/no, these are its two words.
    `checked` is there if the survey has rules, or any cell that was not asked.
    `dates` names the columns that count days since 1970.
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
    design_predictors: tuple[str, ...] = ()
    categories: tuple[str, ...] | None = None
    checked: Checked | None = None
    dates: tuple[str, ...] = ()

    @property
    def is_categorical(self) -> bool:
        """Whether the target is a category. A yes/no target is not, since it has a mean."""
        return self.categories is not None and word_for_yes(self.categories) is None

    def take(self, rows: np.ndarray) -> "Survey":
        """The rows at these positions, without replicate weights."""
        checked, in_file = self.checked, self.source_rows
        return replace(
            self,
            predictors=self.predictors.take(rows),
            target=self.target[rows],
            design=self.design.take(rows),
            auxiliary=self.auxiliary and self.auxiliary.take(rows),
            source_rows=rows if in_file is None else in_file[rows],
            checked=checked
            and checked._replace(rules=checked.rules.take(rows), given=checked.given.take(rows)),
        )

    @cached_property
    def known_asked(self) -> np.ndarray:
        """The rows that are known to have been asked the target."""
        asked = ~not_asked(self.target)
        if self.checked is not None:
            asked &= ~is_gap(self.target) | ~self.checked.rules.is_undecided()
        return asked

    def among_asked(self) -> "Survey":
        """The survey of the rows known to be asked, in which a blank target is nonresponse."""
        return self if self.known_asked.all() else self.take(np.flatnonzero(self.known_asked))

    def with_design(self, names: Iterable[str]) -> tuple[str, ...]:
        """These predictors, and the design's, which join every set."""
        return tuple(dict.fromkeys([*names, *self.design_predictors]))

    def require_nonresponse(self, otherwise: str = "") -> None:
        if not is_gap(self.target).any():
            raise InputError(
                f"The target {self.target_name!r} has no missing value, so there is no nonresponse "
                f"to treat: its unweighted mean is {np.nanmean(self.target):.6g}. If a code such "
                f"as -9 marks nonresponse, list it in data.missing_codes. {otherwise}".strip()
            )

    def require_something_to_estimate(self) -> None:
        """Under a design, even a complete target has a mean that is worth asking for."""
        design = self.design
        parts = design.weights, design.strata, design.clusters, design.sampled_share
        if all(x is None for x in (*parts, design.totals, self.checked)):
            self.require_nonresponse()

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the predictors, the auxiliary columns and the target."""
        others = self.auxiliary.names if self.auxiliary else ()
        return (*self.predictors.names, *others, self.target_name)

    def variables(self, names: Sequence[str]) -> Table:
        """A table of any of `self.names`."""
        levels = self.categories if self.is_categorical else None
        table = Table(self.target[:, None], (self.target_name,), (levels,))
        for part in filter(None, (self.predictors, self.auxiliary)):
            table = table.joined(part.select([x for x in part.names if x in set(names)]))
        return table.select(names)

    def name_of(self, name: object, setting: str) -> str:
        """How the table spells the predictor or auxiliary column that `setting` names."""
        return Finder(self.names[:-1]).one(str(name), setting)

    def column(self, name: object, setting: str) -> tuple[np.ndarray, tuple[str, ...] | None]:
        """That column's values and levels."""
        found = self.name_of(name, setting)
        table = self.predictors if found in self.predictors.names else self.auxiliary
        assert table is not None
        column = table.select([found])
        return column.values[:, 0], column.levels[0]
