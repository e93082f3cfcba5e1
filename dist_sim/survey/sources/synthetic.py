"""A synthetic survey with the shape of the paper's CE extract. No row describes a real household.

Three hidden traits drive everything: age, wealth and reluctance to answer. Predictors reveal them
in part, and the target and the chance of response are functions of predictors alone, so the
target is missing at random given all 630 but not given the 19 of `core`.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pandas as pd

from dist_sim.survey.sources.ce import TARGET, WEIGHT, flag_name

N_ROWS = 4609
N_PREDICTORS = 630
N_NONRESPONDENTS = 1771
N_INCOMPLETE = 124
_N_NEARLY_EMPTY = 67  # more than 95% missing; two of them wholly
_TOPCODE = 32_000

Columns = dict[str, np.ndarray | pd.Categorical]


class _Traits(NamedTuple):
    """Standard normal scores, one for each row."""

    age: np.ndarray
    wealth: np.ndarray
    reluctance: np.ndarray


def synthetic_frame(seed: int = 0) -> pd.DataFrame:
    """The 630 predictors, the target INTRDVX and the weight FINLWT21."""
    random = np.random.default_rng(seed)
    age, own, reluctance = random.standard_normal((3, N_ROWS))
    traits = _Traits(age, 0.3 * age + np.sqrt(1 - 0.3**2) * own, reluctance)
    columns = _core(random, traits)
    columns |= _named_others(random, traits)
    columns |= _incomplete_items(random, traits, columns)
    columns |= _complete_items(random, traits, N_PREDICTORS - len(columns))
    target = _target(random, columns)
    target[_highest(_nonresponse_score(random, columns), N_NONRESPONDENTS)] = np.nan
    # A lognormal with this spread has the paper's coefficient of variation, 0.375.
    weight = 17_000 * np.exp(0.363 * _blend(random, traits.wealth, -0.3))
    return pd.DataFrame({**columns, TARGET: target, WEIGHT: weight.round(3)}, copy=False)


def _blend(random: np.random.Generator, trait: np.ndarray, correlation: float) -> np.ndarray:
    return correlation * trait + np.sqrt(1 - correlation**2) * random.standard_normal(N_ROWS)


def _grades(score: np.ndarray, shares: list[float] | np.ndarray) -> np.ndarray:
    """Codes from 0 that rise with a standard normal score, and occur in about these shares."""
    cuts = [NormalDist().inv_cdf(below) for below in np.cumsum(shares)[:-1] / np.sum(shares)]
    return np.searchsorted(cuts, score).astype(float)


def _coded(codes: np.ndarray) -> pd.Categorical:
    labels = [str(code + 1) for code in range(int(np.nanmax(codes)) + 1)]
    return pd.Categorical.from_codes(np.nan_to_num(codes, nan=-1).astype(int), labels)


def _unordered(random: np.random.Generator, score: np.ndarray, n_levels: int) -> np.ndarray:
    """Codes of uneven frequency that depend on the score, in no order."""
    grades = _grades(score, 0.3 + random.exponential(size=n_levels))
    return random.permutation(n_levels)[grades.astype(int)].astype(float)


def _highest(score: np.ndarray, count: int) -> np.ndarray:
    chosen = np.zeros(N_ROWS, dtype=bool)
    chosen[np.argsort(score)[N_ROWS - count :]] = True
    return chosen


def _blank(values: np.ndarray, score: np.ndarray, count: int) -> np.ndarray:
    return np.where(_highest(score, count), np.nan, values)


def _flag(values: np.ndarray, refused: np.ndarray) -> pd.Categorical:
    """D for a value, C for a refusal, A for a question that was not asked."""
    codes = np.where(np.isnan(values), refused.astype(int), 2)
    return pd.Categorical.from_codes(codes, ["A", "C", "D"])


def _core(random: np.random.Generator, traits: _Traits) -> Columns:
    def graded(trait: np.ndarray, correlation: float, *shares: float) -> np.ndarray:
        return _grades(_blend(random, trait, correlation), list(shares))

    def unordered(trait: np.ndarray, correlation: float, n_levels: int) -> np.ndarray:
        return _unordered(random, _blend(random, trait, correlation), n_levels)

    age, wealth, reluctance = traits
    size, idle = _blend(random, wealth, 0.6), _blend(random, age, 0.75)
    unmeasured = _blend(random, reluctance, 0.5)
    return {
        "AGE_REF": np.clip(np.round(55 + 16 * age), 18, 87),
        "BATHRMQ": _blank(1 + graded(size, 0.8, 35, 47, 14, 4), unmeasured, 21),
        "BEDROOMQ": _blank(1 + graded(size, 0.85, 9, 22, 42, 21, 6), unmeasured, 25),
        "BLS_URBN": 1 + graded(wealth, -0.1, 94, 6),
        "BUILDING": _coded(unordered(size, 0.5, 11)),
        "CUTENURE": _coded(graded(-0.8 * wealth - 0.4 * age, 0.6, 33, 42, 1, 21, 2, 1)),
        "EARNCOMP": _coded(graded(idle, 0.9, 24, 27, 5, 4, 2, 7, 4, 27)),
        "EDUC_REF": 9 + graded(wealth, 0.45, 1, 2, 4, 17, 18, 10, 28, 14, 6),
        "FAM_TYPE": _coded(unordered(age, 0.5, 9)),
        "MARITAL1": _coded(unordered(age, 0.4, 5)),
        "NO_EARNR": graded(idle, -0.9, 27, 36, 30, 5, 2),
        "NUM_AUTO": graded(wealth, 0.25, 28, 48, 19, 4, 1),
        "OCCUCOD1": _coded(_blank(unordered(wealth, 0.4, 18), idle, 1697)),
        "REF_RACE": _coded(graded(wealth, -0.15, 86, 6, 0.5, 6, 0.5, 1)),
        "REGION": _coded(
            _blank(graded(reluctance, 0.2, 24, 25, 31, 20), random.random(N_ROWS), 33)
        ),
        "ROOMSQ": _blank(
            np.clip(np.round(6.5 + 2.2 * _blend(random, size, 0.9)), 1, 20), unmeasured, 30
        ),
        "SEX_REF": _coded(graded(wealth, -0.1, 52, 48)),
        "ST_HOUS": _coded(graded(age, 0.6, 0.7, 99.3)),
        "ETOTA": np.round(12_000 * np.exp(0.7 * _blend(random, wealth, 0.65)), 2),
    }


def _named_others(random: np.random.Generator, traits: _Traits) -> Columns:
    """Variables that the paper ranks high for the target or its missingness."""
    age, wealth, reluctance = traits
    place = _blend(random, reluctance, 0.35)
    columns: Columns = {
        "STATE": _coded(_blank(_unordered(random, place, 39), random.random(N_ROWS), 486)),
        "PSU": _coded(_blank(_unordered(random, place, 21), _blend(random, wealth, -0.2), 2579)),
    }
    spouse_age = np.clip(np.round(54 + 15 * _blend(random, age, 0.93)), 18, 87)
    columns["AGE2"] = _blank(spouse_age, _blend(random, wealth, -0.3), 1879)
    columns["FINCBTAX"] = np.round(60_000 * np.exp(0.85 * _blend(random, wealth, 0.7)))
    # Name, median, number missing, and how many of those refused.
    for name, median, n_missing, n_refused in (
        ("RENTEQVX", 1_400, 660, 200),
        ("FEDRFNDX", 1_800, 2530, 700),
        ("RETSURVX", 15_000, 3520, 500),
        ("LIQUIDX", 8_000, 3827, 1100),
        ("IRAX", 90_000, 3853, 600),
        ("STOCKX", 50_000, 4319, 300),
    ):
        refused = _highest(_blend(random, reluctance, 0.85), n_refused)
        amounts = np.round(median * np.exp(0.9 * _blend(random, wealth, 0.8)))
        unasked = _blend(random, wealth, -0.4)
        columns[name] = amounts = _blank(amounts, np.where(refused, np.inf, unasked), n_missing)
        columns[flag_name(name)] = _flag(amounts, refused)
    return columns


def _incomplete_items(random: np.random.Generator, traits: _Traits, named: Columns) -> Columns:
    """Items with gaps, each with its flag, up to the paper's number and range of missing rates."""
    rates = np.array([pd.isna(column).mean() for column in named.values()])
    n_moderate = N_INCOMPLETE - _N_NEARLY_EMPTY - np.count_nonzero(rates)
    shares = [
        *np.linspace(0.04, 0.97, n_moderate) ** 0.8 * 0.96,
        *np.linspace(0.953, 0.999, _N_NEARLY_EMPTY - 2),
        *(1.0, 1.0),
    ]
    columns: Columns = {}
    for number, share in enumerate(shares, start=1):
        score = _blend(random, traits[number % 2], random.uniform(-0.5, 0.5))
        is_coded = number % 4 == 0 and share < 0.95
        if is_coded:
            values = _unordered(random, score, int(random.integers(2, 8)))
        else:
            values = np.round(np.exp(random.uniform(4, 9) + score))
        unasked = _blend(random, traits[number % 3], random.uniform(-0.4, 0.4))
        values = _blank(values, unasked, round(share * N_ROWS))
        refused = _blend(random, traits.reluctance, random.uniform(0, 0.5)) > 1.8
        columns[f"ITEM{number:03}"] = _coded(values) if is_coded else values
        columns[f"ITEM{number:03}_"] = _flag(values, refused)
    return columns


def _complete_items(random: np.random.Generator, traits: _Traits, count: int) -> Columns:
    """A few codes and counts, and many expenditures that are often zero."""
    columns: Columns = {}
    for number, n_levels in enumerate((46, 12, 8, 6, 5, 4, 3, 3, 2, 2, 2, 2), start=1):
        score = _blend(random, traits[number % 2], random.uniform(0, 0.4))
        columns[f"CODE{number:03}"] = _coded(_unordered(random, score, n_levels))
        columns[f"COUNT{number:03}"] = _grades(_blend(random, score, 0.4), [50, 28, 14, 6, 2])
    for number in range(1, count - len(columns) + 1):
        score = _blend(random, traits[number % 2], random.uniform(0, 0.45))
        amounts = np.round(np.exp(random.uniform(3, 7) + score), 2)
        spends = _blend(random, score, 0.5) > random.uniform(-1.5, 2.2)
        columns[f"SPEND{number:03}"] = amounts * spends
    return columns


def _standardised(column: np.ndarray | pd.Categorical) -> np.ndarray:
    """Scores with mean 0 and variance 1, and 0 for a missing value."""
    values = np.asarray(column, dtype=float)
    return np.nan_to_num((values - np.nanmean(values)) / np.nanstd(values))


def _target(random: np.random.Generator, columns: Columns) -> np.ndarray:
    """Interest and dividends: mostly small, with a long tail among older, richer owners."""
    age, outlays = _standardised(columns["AGE_REF"]), _standardised(np.log(columns["ETOTA"]))
    log_amount = (
        4.85
        + 0.9 * age
        + 0.5 * outlays
        + 0.5 * ((age > 0.2) & (outlays > 0.5))
        + 0.25 * _standardised(columns["EDUC_REF"])
        + 0.45 * (columns["CUTENURE"] == "1")
        + 0.35 * _standardised(np.log(columns["RENTEQVX"]))
        + 0.25 * _standardised(np.log(columns["FINCBTAX"]))
        + 0.9 * (columns["STOCKX_"] != "A")
        + 0.5 * (columns["RETS_RVX"] != "A")
        + 2.0 * random.standard_normal(N_ROWS)
    )
    return np.clip(np.round(np.exp(log_amount)), 1, _TOPCODE)


def _nonresponse_score(random: np.random.Generator, columns: Columns) -> np.ndarray:
    """Log odds of nonresponse plus logistic noise. The highest scores do not respond."""
    states = columns["STATE"]
    assert isinstance(states, pd.Categorical)
    state_effects = np.append(random.normal(0, 0.4, len(states.categories)), 0)
    return (
        0.45 * _standardised(columns["AGE_REF"])
        + 0.3 * _standardised(np.log(columns["ETOTA"]))
        + 0.3 * (columns["CUTENURE"] == "1")
        + 0.2 * _standardised(np.log(columns["FINCBTAX"]))
        + 1.5 * (columns["RETS_RVX"] == "C")
        + 1.2 * (columns["LIQUIDX_"] == "C")
        + 1.0 * (columns["FEDR_NDX"] == "C")
        + 0.7 * (columns["IRAX_"] == "C")
        + state_effects[states.codes]
        + random.logistic(size=N_ROWS)
    )
