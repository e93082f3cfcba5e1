"""The paper's recipe for the Consumer Expenditure (CE) Interview Survey's FMLI files."""

import re
from dataclasses import replace
from pathlib import Path

import pandas as pd

from dist_sim.files.names import listing
from dist_sim.files.read.formats import read_raw
from dist_sim.files.read.options import Roles
from dist_sim.files.read.raw import RawTable
from dist_sim.files.read.text_column import as_text
from dist_sim.support.errors import InputError
from dist_sim.support.notes import warning
from dist_sim.survey.kinds.settle import settle_kinds
from dist_sim.survey.roles import design_columns, match_columns, screened, with_defaults
from dist_sim.survey.settings import DataSettings
from dist_sim.survey.sources.bls import read_quarters
from dist_sim.survey.typed import Typed

TARGET = "INTRDVX"
WEIGHT = "FINLWT21"
CORE = (
    *("AGE_REF", "BATHRMQ", "BEDROOMQ", "BLS_URBN", "BUILDING", "CUTENURE", "EARNCOMP"),
    *("EDUC_REF", "FAM_TYPE", "MARITAL1", "NO_EARNR", "NUM_AUTO", "OCCUCOD1", "REF_RACE"),
    *("REGION", "ROOMSQ", "SEX_REF", "ST_HOUS", "ETOTA"),
)

# Categories that BLS writes as digits. Flags are letters, and so are categorical unaided.
_CODED = re.compile(
    "APTMENT|BUILDING|BUSCREEN|CHILDAGE|CNTRALAC|CUTENURE|DEFBENRP|DIVISION|EARNCOMP|EITC|FAM_TYPE"
    "|HHID|HISP2|HISP_REF|HORREF[12]|INCNONW[12]|INCOMEY[12]|IRA|LIQUDYR|LIQUID|MARITAL1|MEALSPAY"
    "|OCCUCOD[12]|OFSTPARK|OTHLNYR|PORCH|POV_[CP]Y|PRINEARN|PSU|QINTRV(MO|YR)|RACE2|REF_RACE|REGION"
    "|RESPSTAT|RETSURV|SEX2|SEX_REF|SMSASTAT|STATE|STDNTYR|STOCKYR|ST_HOUS|SWIMPOOL|UNISTRQ|WHLFYR"
    r"|WINDOWAC|\w+_"
)
_ORDERED_CODES = ("EDUC_REF", "EDUCA2", "HIGH_EDU", "INCLASS")
_TOTALS = {"FINCBTX", "FINCATX", "FINATXE", "INC_RNK"}
# Identifiers, the weight and its replicates, and the brackets and imputations of INTRDVX.
_NEVER_PREDICTORS = re.compile(rf"NEWID|CUID|INTERI|{WEIGHT}|WTREP\d+|INTR\w*")


def load_ce(path: Path, settings: DataSettings) -> Typed:
    """The table in a BLS zip, a folder of FMLI files, or one extract in any format."""
    target = (settings.target or TARGET).strip().upper()
    raw = read_quarters(path, settings, target) or read_raw(path, settings.reading)
    stored, raw = raw, _in_one_form(raw)
    if settings.target is None and TARGET not in raw.columns:
        raise InputError(
            f"{path.name} has no column {TARGET}, which the CE Interview files have held since "
            "the second quarter of 2013. For another survey, use data=table."
        )
    derive_outlays = {"ETOTALP", "ETOTALC"} <= set(raw.columns)
    names = sorted({*raw.columns, *["ETOTA"] * derive_outlays})
    settings = _with_replicates(match_columns(replace(settings, target=target), names), names)
    settings = with_defaults(settings, _roles(names, target))
    frame, notes, decimal, worded, _ = settle_kinds(raw, settings)
    if derive_outlays:
        outlays = frame["ETOTALP"].astype(float) + frame["ETOTALC"].astype(float)
        given = frame.get("ETOTA", outlays)
        frame = pd.DataFrame({**dict(frame.items()), "ETOTA": given.fillna(outlays)}, copy=False)
    brackets = _contracted_brackets(names, target)
    settings = screened(settings, brackets, "as brackets of the target", notes)
    settings = screened(settings, _imputations(names), "as BLS's own imputations", notes)
    whole = _without_leading_zeros(frame[names])
    frame = _drop_flagged(whole, target, notes)
    n_quarters = _pooled_quarters(whole, settings, notes) if settings.weight == WEIGHT else 1
    settings = with_core(settings, names, notes)
    typed = Typed(frame, settings, f"CE data in {path.name}", notes, stored, decimal, n_quarters)
    return typed.with_not_applicable(worded)


def _pooled_quarters(frame: pd.DataFrame, settings: DataSettings, notes: list[str]) -> int:
    """The number to divide the weights by, since each quarter's add up to all consumer units."""
    count = 0
    if {"QINTRVYR", "QINTRVMO"} <= set(frame):
        year = pd.to_numeric(frame["QINTRVYR"].astype(object), errors="coerce")
        month = pd.to_numeric(frame["QINTRVMO"].astype(object), errors="coerce")
        count = (4 * year + (month - 1) // 3).nunique()
    if count and (settings.derive_weights or count == 1):
        scaled = f"divided by the {count} quarters of interviews" if count > 1 else "of one quarter"
        notes.append(
            f"Weights are {WEIGHT}, {scaled}. So a total is that of the US consumer units in an "
            f"average quarter, less those whose rows were dropped or are not in the file, over "
            f"the period that {settings.target} asks about."
        )
        return count
    cause = "data.derive_weights is false" if count else "QINTRVYR or QINTRVMO is absent"
    fault = f"{cause}, so {WEIGHT} is not divided by the number of quarters."
    effect = "A total counts the population once for each quarter in the data."
    notes.append(warning(f"{fault} {effect}"))
    return 1


def _with_replicates(settings: DataSettings, names: list[str]) -> DataSettings:
    """The weight brings its balanced half-samples, unless the user describes the design."""
    halves = tuple(name for name in names if re.fullmatch(r"WTREP\d+", name))
    described = settings.replicate_weights is not None or settings.cluster or settings.fpc
    if settings.weight != WEIGHT or len(halves) < 2 or described:
        return settings
    kind = settings.replicate_type or "brr"
    return replace(settings, replicate_weights=halves, replicate_type=kind)


def flag_name(name: str) -> str:
    """BLS names a flag with a last underscore or, where eight letters leave no room, a fifth."""
    if len(name) < 8:
        return name + "_"
    irregular = {"FINCBTAX": "FINCBT_X", "FINCATAX": "FINCAT_X"}
    return irregular.get(name, name[:4] + ("0" if name[4] == "_" else "_") + name[5:])


def with_core(settings: DataSettings, names: list[str], notes: list[str]) -> DataSettings:
    """Add the paper's 19 variables as `core`, as far as they are predictors here."""
    if "core" in settings.variable_sets:
        return settings
    predictors = set(names) - {settings.target, *settings.exclude, *design_columns(settings)}
    core = tuple(name for name in CORE if name in predictors)
    if core != CORE:
        lacking = listing(name for name in CORE if name not in core)
        notes.append(warning(f"core lacks these of the paper's 19 variables: {lacking}."))
    sets = {"core": core} if core else {}
    return replace(settings, variable_sets={**sets, **settings.variable_sets})


def _roles(names: list[str], target: str) -> Roles:
    # An amount such as RETSURVX has brackets and imputations that differ in the last letters only.
    family = [n for n in names if re.fullmatch(rf"{re.escape(target[:-1])}(BX?|X?[1-5IM])", n)]
    restating = {*family, *map(flag_name, [target, *family])}
    return Roles(
        categorical=tuple(name for name in names if _CODED.fullmatch(name)),
        numeric=tuple(name for name in names if name in _ORDERED_CODES),
        exclude=tuple(n for n in names if n in restating or _NEVER_PREDICTORS.fullmatch(n)),
    )


def _contracted_brackets(names: list[str], target: str) -> list[str]:
    """Eight letters leave no room for BX, so BLS drops one: RETSURVX has RETSRVBX."""
    stem = target[:-1]
    stems = {stem[:k] + stem[k + 1 :] for k in range(len(stem))} if len(target) == 8 else set()
    return _with_flags([x for x in names if re.sub("BX?$", "", x) in stems - {x}], names)


def _imputations(names: list[str]) -> list[str]:
    """Five imputed values, their mean and an indicator. Those of a total contain the target's."""
    stems = {x[:-1] for x in names if all(x[:-1] + k in names for k in "12345")}
    stems -= {"AS_COMP", "AS_C_MP"}  # counts of members by age and sex, and their flags
    imputed = [x for x in names if x[:-1] in stems | _TOTALS and x[-1] in "12345IM"]
    return _with_flags(imputed, names)


def _with_flags(columns: list[str], names: list[str]) -> list[str]:
    """Flags have an underscore at the end, or in place of the fifth or sixth letter."""
    flags = {y for x in columns for y in (flag_name(x), f"{x[:5]}_{x[6:]}" * (len(x) == 8))}
    return [name for name in names if name in flags or name in columns]


def _in_one_form(raw: RawTable) -> RawTable:
    """Names in upper case, and no trust in text types: BLS stores ordered codes as text too."""
    columns = {
        name.upper(): column
        if isinstance(column, pd.Series) and column.dtype.kind in "fiu"
        else as_text(column)
        for name, column in raw.columns.items()
    }
    if len(columns) < len(raw.columns):
        raise InputError("Two CE columns have names that differ only in letter case. Remove one.")
    # Value labels are left out, so that levels are BLS's codes in every format.
    return replace(raw, columns=columns, labels={}, clocks={})


def _without_leading_zeros(frame: pd.DataFrame) -> pd.DataFrame:
    """BLS writes the same code as 03 in one file and as 3 in the next."""
    columns = dict(frame.items())
    for name, column in columns.items():
        if column.dtype == "category":
            bare = {level: re.sub(r"^0+(?=\d+$)", "", level) for level in column.cat.categories}
            columns[name] = column.map(bare)
    return pd.DataFrame(columns, copy=False)


def _drop_flagged(frame: pd.DataFrame, target: str, notes: list[str]) -> pd.DataFrame:
    flag = flag_name(target)
    if flag not in frame:
        effect = f"every blank {target} counts as nonresponse, and topcoded values stay"
        notes.append(warning(f"there is no flag {flag}, so {effect}."))
        return frame
    dropped = frame[flag].isin(["A", "T", "a", "t"])
    if len(frame) and dropped.all():
        raise InputError(f"No row is left: {flag} is A (not asked) or T (topcoded) throughout.")
    if dropped.any():
        notes.append(f"Dropped {dropped.sum():,} rows with {flag} A (not asked) or T (topcoded).")
    return frame[~dropped]
