"""The populations, their gaps and their estimands. These were fixed before HYBRID was written."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.support.populations import survey_file
from dist_sim.study.population.response import with_rate

GAP_RATE = 0.25
ROTATIONS = 4


@dataclass(frozen=True)
class Recipe:
    """Gaps in the `incomplete` columns depend on the two complete `drivers`."""

    file: str
    numbers: str
    ordered: str
    nominal: str
    incomplete: str
    drivers: str
    models: tuple[str, ...]
    prepare: Callable[[pd.DataFrame], pd.DataFrame] = lambda frame: frame
    has_two_way_shares: bool = False


def _meps(frame: pd.DataFrame) -> pd.DataFrame:
    schooling = frame[["ed_hs", "ed_hsplus", "ed_col", "ed_colplus"]].to_numpy() @ [1, 2, 3, 4]
    return frame.assign(education=schooling)


def _ce(frame: pd.DataFrame) -> pd.DataFrame:
    """One interview of each household, with some spending and income."""
    frame = frame[(frame.TOTEXPCQ > 0) & (frame.FINCBTAX > 0)]
    frame = frame[~(frame.NEWID // 10).duplicated()]
    return frame.assign(EDUCA=frame.EDUCA.rank(method="dense"), CUTENURE=frame.CUTENURE.clip(1, 4))


def _nhanes(frame: pd.DataFrame) -> pd.DataFrame:
    order = ["8th Grade", "9 - 11th Grade", "High School", "Some College", "College Grad"]
    return frame.assign(Education=frame.Education.map(dict(zip(order, range(5), strict=True))))


def _recs(frame: pd.DataFrame) -> pd.DataFrame:
    def first_number(column: pd.Series, lowest: str) -> pd.Series:
        number = column.str.replace(",", "").str.extract(r"(\d+)")[0].astype(float)
        return number.mask(column.str.startswith(lowest), 0)

    return frame.copy().assign(
        income=first_number(frame.income, "Less"), built=first_number(frame.year_built, "Before")
    )


JUDGED = {
    "acs_housing": Recipe(
        "acs_housing",
        "",
        "BDSP RMSP VEH MV YBL NP WIF R65",
        "ACR BLD HHT HUPAC MULTG TEN",
        "BDSP VEH MV WIF TEN HHT",
        "NP YBL",
        (),
        has_two_way_shares=True,
    ),
    "meps": Recipe(
        "meps2004",
        "age famsize lninc mcs12 pcs12 exp_tot use_rx",
        "education",
        "female race_bl eth_hisp anylim ins_mcare ins_mcaid ins_unins",
        "lninc pcs12 exp_tot anylim education",
        "age mcs12",
        (
            "log(exp_tot + 1) ~ age + I(age**2) + female * anylim + pcs12 + lninc + ins_unins",
            "pcs12 ~ age * anylim + lninc + I(lninc**2) + education + female",
            "anylim ~ age + pcs12 + I(pcs12**2) + mcs12 + female * lninc",
        ),
        _meps,
    ),
    "ce2015": Recipe(
        "ce2015",
        "AGE FAM_SIZE NO_EARNR VEHQ ROOMSQ FINCBTAX TOTEXPCQ FOODCQ",
        "EDUCA",
        "SEX MARITAL CUTENURE REGION BLS_URBN",
        "FINCBTAX TOTEXPCQ ROOMSQ EDUCA CUTENURE",
        "AGE FOODCQ",
        (
            "log(FINCBTAX) ~ AGE + I(AGE**2) + EDUCA * SEX + NO_EARNR + ROOMSQ",
            "log(TOTEXPCQ) ~ log(FINCBTAX) + I(log(FINCBTAX)**2) + FAM_SIZE + VEHQ + CUTENURE",
            "ROOMSQ ~ log(FINCBTAX) * FAM_SIZE + AGE + I(AGE**2) + EDUCA + BLS_URBN",
        ),
        _ce,
    ),
    "nhanes": Recipe(
        "nhanes0912",
        "Age Poverty BMI Height BPSysAve BPDiaAve TotChol DirectChol",
        "Education",
        "Gender Race1 MaritalStatus Diabetes Smoke100 PhysActive",
        "Poverty BMI BPSysAve TotChol Diabetes",
        "Age DirectChol",
        (
            "BPSysAve ~ Age * Gender + BMI + I(BMI**2) + Poverty + Diabetes + Smoke100",
            "TotChol ~ Age + I(Age**2) + Gender * BMI + Diabetes + DirectChol",
            "Diabetes ~ Age + I(Age**2) + BMI + Poverty * Gender + PhysActive",
        ),
        _nhanes,
    ),
}

# HYBRID's constants were chosen on these, and so they are no part of the verdict.
TUNING = {
    "recs": Recipe(
        "recs2015",
        "age hh_size televisions square_feet electricity natural_gas",
        "income built",
        "education employment division urban_rural renter home_type heat_type aircon",
        "income square_feet electricity renter aircon",
        "age natural_gas",
        (
            "log(electricity) ~ log(square_feet) * renter + hh_size + I(hh_size**2) + income",
            "log(square_feet) ~ age + I(age**2) + income * urban_rural + renter + televisions",
            "renter ~ age + I(age**2) + income + hh_size + log(square_feet)",
        ),
        _recs,
    ),
    "recs_shares": Recipe(
        "recs2015",
        "",
        "income built hh_size televisions",
        "education employment division urban_rural renter home_type heat_type aircon insulation",
        "income built employment home_type renter aircon",
        "hh_size televisions",
        (),
        _recs,
        has_two_way_shares=True,
    ),
    "schools": Recipe(
        "apipop",
        "api00 meals ell mobility avg_ed full emer enroll col_grad pct_resp",
        "",
        "stype awards",
        "api00 meals avg_ed enroll awards",
        "ell full",
        (
            "api00 ~ meals * stype + ell + avg_ed + I(avg_ed**2) + full + log(enroll)",
            "meals ~ ell + I(ell**2) + avg_ed * mobility + awards",
            "awards ~ api00 + meals + log(enroll) + stype",
        ),
        lambda frame: frame.rename(columns=lambda name: name.replace(".", "_")),
    ),
    "poland": Recipe(
        "sd2011",
        "age income depress height weight nofriend",
        "",
        "sex placesize edu socprof marital ls trust sport smoke",
        "income depress weight edu smoke",
        "age height",
        (
            "log(income) ~ age + I(age**2) + sex * edu + depress",
            "weight ~ height + age + I(age**2) + sex * smoke + log(income)",
            "depress ~ age * sex + log(income) + sport + smoke + weight",
        ),
        lambda frame: frame[(frame.income > 0) & (frame.nofriend >= 0)],
    ),
}


@dataclass(frozen=True, eq=False)
class Population:
    """Every category is coded from 0. `chances[row, incomplete column]` are those of a gap."""

    name: str
    recipe: Recipe
    frame: pd.DataFrame
    chances: np.ndarray

    @classmethod
    def load(cls, name: str, reference: Path) -> "Population":
        recipe = (JUDGED | TUNING)[name]
        names = f"{recipe.numbers} {recipe.ordered} {recipe.nominal}".split()
        frame = recipe.prepare(survey_file(recipe.file, reference))[names].dropna()
        for column in f"{recipe.ordered} {recipe.nominal}".split():
            frame[column] = pd.factorize(frame[column], sort=True)[0]
        frame = frame.astype(float).reset_index(drop=True)
        ranks = frame[recipe.drivers.split()].rank()
        drivers = ((ranks - ranks.mean()) / ranks.std()).to_numpy()
        slopes = [(0.8, 0.4), (-0.4, 0.8), (0.6, -0.6), (-0.8, -0.4), (0.4, 0.8), (0.8, -0.4)]
        chances = [
            with_rate(drivers @ x, GAP_RATE) for x in slopes[: len(recipe.incomplete.split())]
        ]
        return cls(name, recipe, frame, np.column_stack(chances))

    @property
    def incomplete(self) -> list[str]:
        return self.recipe.incomplete.split()

    def sample(self, size: int, number: int) -> tuple[pd.DataFrame, pd.DataFrame]:
        """A simple random sample, complete and with gaps."""
        random = np.random.default_rng([zlib.crc32(self.name.encode()), size, number])
        complete, rotations = self.with_gaps(random.choice(len(self.frame), size, False), random)
        return complete, rotations[0]

    def with_gaps(
        self, rows: np.ndarray, random: np.random.Generator
    ) -> tuple[pd.DataFrame, list[pd.DataFrame]]:
        """The rows complete, and ROTATIONS times with gaps.

        The gaps fall on different cells each time, as far as the chances allow. Much of the noise
        then cancels in the estimate of a bias.
        """
        complete, chances = self.frame.iloc[rows].reset_index(drop=True), self.chances[rows]
        uniform, rotations = random.random(chances.shape), []
        for turn in range(ROTATIONS):
            is_gap = (uniform + turn / ROTATIONS) % 1 < chances
            rotations.append(complete.assign(**complete[self.incomplete].mask(is_gap)))
        return complete, rotations

    def typed(self, frame: pd.DataFrame, with_ordered: bool = True) -> pd.DataFrame:
        """As a user would hold it, with categories of the pandas dtype."""
        kinds = {
            name: pd.CategoricalDtype(np.unique(frame[name].dropna()).astype(int), is_ordered)
            for names, is_ordered in ((self.recipe.ordered, True), (self.recipe.nominal, False))
            for name in names.split()
            if with_ordered or not is_ordered
        }
        return frame.astype(dict.fromkeys(kinds, "Int64")).astype(kinds)
