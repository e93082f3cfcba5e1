"""Samples that break other tools. Run as a script, this applies every method to each."""

import json
import warnings
from functools import partial

import numpy as np
import pandas as pd

from dist_sim.inference.apply import apply_method, attempt
from dist_sim.methods.protocol import Context
from dist_sim.methods.registry import BUILT_IN, build_method
from tests.surveys import sample_of, survey_frame


def hard_samples():
    random, size = np.random.default_rng(0), 120
    base, _ = survey_frame(size)
    missing, rows = base.income.isna().to_numpy(), np.arange(size)
    low = np.nextafter(1.0, 2)
    wide = pd.DataFrame(random.normal(size=(25, 80))).add_prefix("x")
    gaps = {f"gap{k}": np.where(rows % 3 == k, np.nan, random.normal(size=size)) for k in range(3)}
    return {
        "collinear": base.assign(twice=2 * base.age, again=base.REGION, both=base.age + base.rooms),
        "constant": base.assign(one=1.0, word="a"),
        "only constants": base[["income"]].assign(one=1.0, word="a"),
        "all missing": base.assign(empty=np.nan, blank=pd.Categorical([None] * size, ["a"])),
        "more columns than rows": wide.mask(random.random(wide.shape) < 0.1).join(base.income),
        "no complete row": base.assign(**gaps),
        "singular covariance": base.assign(copy=base.income, half=base.rooms / 2),
        "separation": base.assign(
            flag=np.where(missing, "C", "D"),
            old=np.where(rows % 7, base.age.gt(50).astype(str), None),
        ),
        "hundreds of rare levels": survey_frame(400)[0].assign(
            name=np.where(np.arange(400) % 9, random.integers(300, size=400).astype(str), None)
        ),
        "fewer observed values than donors": base.assign(
            income=np.where(rows < 3, rows, np.nan), rare=np.where(rows < 2, rows, np.nan)
        ),
        "one respondent": base.assign(income=np.where(rows == 5, 7.0, np.nan)),
        "level unseen in training": base.assign(
            REGION=base.REGION.mask(missing & (rows < 60), "new")
        ),
        "one class only": base.assign(kind=np.where(rows % 4, "a", None), income=base.income * 0),
        "minimum node size above n": base[:4].assign(income=[1, 2, np.nan, 4]),
        "adjacent doubles": base.assign(age=np.where(missing, low, np.nextafter(low, 2))),
        "huge and tiny numbers": base.assign(age=base.age * 1e100, rooms=base.rooms * 1e-100),
        "cell with no respondent": base.assign(income=base.income.mask(base.age > 60)),
        "no respondent": base.assign(income=np.nan),
        "no nonrespondent": base.fillna({"income": 1.0}),
    }


def outcomes(name):
    settings = {"n_estimators": 30} if name in ("GCF", "GRF", "DRF", "STACK") else {}
    method = build_method(name, settings)
    for label, frame in hard_samples().items():
        sample = sample_of(frame, full=frame.income.fillna(0).to_numpy())
        with warnings.catch_warnings(action="error"):
            yield label, attempt(partial(apply_method, method, sample, Context(1))).as_columns()


if __name__ == "__main__":
    print(json.dumps({name: dict(outcomes(name)) for name in BUILT_IN}))
