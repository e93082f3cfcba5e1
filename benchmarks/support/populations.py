"""Complete populations whose mean is known, and response that depends on their predictors.

All are real public data but Kang and Schafer's, which is synthetic. A table is taken as the
population, without its survey weights.
"""

import re
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from dist_sim.study.population.response import with_rate
from dist_sim.survey.load import load_survey
from dist_sim.survey.settings import DataSettings
from dist_sim.survey.sources.ce import flag_name

REAL = ("MEPS", "RECS", "CE 2015", "schools")
WIDE, KANG = "CE 2014", "Kang-Schafer"
MECHANISMS = ("linear", "nonlinear")

# The file, the target, the columns that are no predictors, and the three that drive response.
_SURVEYS = {
    "MEPS": ("meps2004", "exp_tot", r"du.*id|hieuidx|wtdper|(exp|use)_.*", "age pcs12 lninc"),
    "RECS": (
        "recs2015",
        "electricity",
        r"weight|rep_.*|natural_gas|fuel_oil|propane.*|.*_share",
        "square_feet hh_size age",
    ),
    "CE 2015": (
        "ce2015",
        "FINCBTAX",
        r"NEWID|CID|FINLWT21|SALARYX|SOCRRX|TOTXEST",
        "EDUCA NO_EARNR AGE",
    ),
    "schools": (
        "apipop",
        "api00",
        r"cds|s?name|snum|dname|dnum|cnum|flag|api99|growth|target",
        "meals full enroll",
    ),
}
_CE_2015_CODES = "PSU STATE REGION CUTENURE FAM_TYPE MARITAL MEMBRACE OCCUCODE"
# Spending in the previous and the current quarter, and the ranks of total outlays.
_SPENDING = r".*[PC]Q|[ETRV][A-Z]{4,6}[PC]|ETOTA.*|ERANK.*|MRTPRNO[PC]|(OWNVAC|UTILOWN|UTILRNT)[PC]"


class Known(NamedTuple):
    """`frame` has the predictors and the target `y`. `drivers` are three scores for each row."""

    frame: pd.DataFrame
    drivers: np.ndarray

    def chances(self, mechanism: str, rate: float = 0.6) -> np.ndarray:
        first, second, third = self.drivers.T
        if mechanism == "linear":
            return with_rate(-0.7 * first - 0.35 * second + 0.2 * third, rate)
        bends = -1.3 * (first > 0.3) - 0.5 * (first > 0) * second - 0.35 * np.minimum(third**2, 4)
        return with_rate(bends, rate)

    def survey(self, chances: np.ndarray, size: int, random: np.random.Generator) -> pd.DataFrame:
        """A simple random sample with its nonresponse."""
        rows = random.choice(len(self.frame), size, replace=False)
        sample = self.frame.iloc[rows].reset_index(drop=True)
        return sample.assign(y=sample.y.where(random.random(size) < chances[rows]))


class _KangSchafer(Known):
    def chances(self, mechanism: str, rate: float = 0.5) -> np.ndarray:
        """`linear` is theirs, and is linear in the hidden scores alone."""
        if mechanism != "linear":
            return Known(self.frame, self.drivers[:, :3]).chances(mechanism, rate)
        return with_rate(self.drivers @ [-1, 0.5, -0.25, -0.1], rate)


@cache
def known(name: str, reference: Path | str) -> Known:
    if name == KANG:
        return kang_schafer(200_000)
    if name == WIDE:
        return _with_drivers(_spending(reference), "FINCBTAX FAM_SIZE AGE_REF")
    file, target, others, drivers = _SURVEYS[name]
    frame = survey_file(file, reference).rename(columns={target: "y"})
    frame = frame[[x for x in frame if not re.fullmatch(others, x)]]
    if name == "CE 2015":
        frame = frame.astype(dict.fromkeys(_CE_2015_CODES.split(), "category"))
    return _with_drivers(frame, drivers)


def survey_file(name: str, reference: Path | str) -> pd.DataFrame:
    return pd.read_csv(Path(reference, "data", "surveys", f"{name}.csv.gz"), low_memory=False)


def ce_2014(reference: Path | str) -> dict[str, str]:
    """The `data` settings of the paper's files."""
    return {"kind": "ce", "path": str(Path(reference, "data", "intrvw14.zip").absolute())}


def normal_scores(values: pd.Series | pd.DataFrame) -> np.ndarray:
    return ndtri((values.rank() - 0.5) / values.count()).to_numpy()


def kang_schafer(size: int) -> Known:
    random = np.random.default_rng(2007)
    a, b, c, d = scores = random.standard_normal((4, size))
    frame = pd.DataFrame(
        {
            "x1": np.exp(a / 2),
            "x2": b / (1 + np.exp(a)) + 10,
            "x3": (a * c / 25 + 0.6) ** 3,
            "x4": (b + d + 20) ** 2,
            "y": 210 + 27.4 * a + 13.7 * (b + c + d) + random.standard_normal(size),
        }
    )
    return _KangSchafer(frame, scores.T)


def _spending(reference: Path | str) -> pd.DataFrame:
    frame = load_survey(DataSettings(**ce_2014(reference), keep=("*",))).predictors.to_frame()
    # BLS's five imputations of an amount, and its flag, mostly repeat the amount and its gaps.
    stems = [x[:-1] for x in frame if x.endswith("5") and not x.startswith("AS_COMP")]
    repeats = {stem + ending for stem in stems for ending in "12345IM"}
    repeats |= {flag_name(x) for x in frame} | {x for x in frame if x.endswith("_")}
    kept = [x for x in frame if not re.fullmatch(_SPENDING, x) and x not in repeats]
    return frame[kept].assign(y=frame.TOTEXPPQ + frame.TOTEXPCQ)


def _with_drivers(frame: pd.DataFrame, names: str) -> Known:
    """The drivers are the normal scores of these columns, signed to rise with the target, so that
    their effects add up to a bias worth removing. A gap scores 0."""
    scores = np.nan_to_num(normal_scores(frame[names.split()].astype(float)))
    return Known(frame, scores * np.sign((frame.y - frame.y.mean()).to_numpy() @ scores))
