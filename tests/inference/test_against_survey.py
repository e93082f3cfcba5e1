"""SIM under every design, for every statistic, against R's survey package on real surveys."""

import io

import numpy as np
import pandas as pd
import pytest

from dist_sim import adjust, estimate_mean

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

# R knows no adjusted total, so that is the respondents' total times the inverse response rate.
STATISTICS = """
options(digits = 15, survey.lonely.psu = "adjust", survey.replicates.mse = TRUE)
design <- update(design, one = 1, r = as.numeric(!is.na(y)))
show <- function(name, domain, ...) cat(name, domain, ..., "\\n")
# For a share below the weight of the smallest value, survey 4.1 gives the second smallest.
rule <- function(x, w, p) {
  least <- min(x[w > 0])
  if (p * sum(w) < sum(w[x == least])) least else survey:::qrule_math(x, w, p)
}
for (domain in c("all", sort(unique(data$g)))) {
  design <- update(design, d = r * (domain == "all" | g == domain))
  design <- update(design, dy = ifelse(d == 1, y, 0))
  part <- subset(design, d == 1)
  freedom <- degf(part)
  x <- svymean(~y, part)
  show("mean", domain, coef(x), SE(x), confint(x, df = freedom))
  sums <- svytotal(~dy + one + r, design, return.replicates = inherits(design, "svyrep.design"))
  x <- svycontrast(sums, quote(dy * one / r))
  show("total", domain, coef(x), SE(x), confint(x, df = freedom))
  for (share in c(50, 80)) {
    x <- svyquantile(~y, part, share / 100, qrule = rule, df = freedom)
    show(paste0("q", share), domain, coef(x), SE(x), confint(x))
  }
}
"""
FIGURES = ["estimate", "std_error", "ci_low", "ci_high"]


def assert_agrees(run_r, folder, frame, design, **keywords):
    frame.to_csv(folder / "data.csv", index=False)
    script = f'data <- read.csv("data.csv")\ndesign <- {design}\n{STATISTICS}'
    printed = io.StringIO(run_r(script, "survey", cwd=folder))
    expected = pd.read_csv(printed, sep=r"\s+", names=["statistic", "domain", *FIGURES])
    fit, names = adjust(frame, "y", "SIM", **keywords), ["mean", "total", "q50", "q80"]
    ours = pd.concat([fit.estimate(names), fit.estimate(names, by="g")])
    ours, expected = (x.set_index(["statistic", "domain"]).sort_index() for x in (ours, expected))
    assert len(ours) >= 12
    assert ours.std_error.isna().sum() <= 2  # a small domain may not bound its q80, as in R
    pd.testing.assert_frame_equal(ours[FIGURES], expected, rtol=1e-7, check_dtype=False)


def read(reference, name):
    return pd.read_csv(reference / f"data/surveys/{name}.csv.gz", low_memory=False)


def with_gaps(frame):
    return frame.assign(y=frame.y.mask(np.random.default_rng(0).random(len(frame)) < 0.3))


def test_nhanes_with_its_zero_weights(reference, run_r, tmp_path):
    names = {"Poverty": "y", "Gender": "g", "WTMEC2YR": "w", "SDMVSTRA": "s", "SDMVPSU": "c"}
    frame = read(reference, "nhanes0912").rename(columns=names)[list(names.values())]
    design = "svydesign(~c, strata = ~s, weights = ~w, data = data, nest = TRUE)"
    assert_agrees(run_r, tmp_path, frame, design, weight="w", strata="s", cluster="c")


@pytest.mark.parametrize(
    ("kind", "in_r"),
    [
        ("fay", '"Fay", rho = 0.5'),
        ("brr", '"BRR"'),
        ("sdr", '"successive-difference"'),
        ("bootstrap", '"bootstrap"'),
    ],
)
def test_recs_with_its_replicates(reference, run_r, tmp_path, kind, in_r):
    frame = read(reference, "recs2015").rename(columns={"electricity": "y", "urban_rural": "g"})
    frame = frame.filter(regex="^(y|g|weight|rep_.*)$")
    keywords = {"weight": "weight", "replicate_weights": "rep_*", "replicate_type": kind}
    if kind == "fay":
        published = estimate_mean(frame, "y", "SIM", fay=0.5, **keywords)
        assert (published.estimate, published.std_error) == pytest.approx(
            (10720.4, 116.15), abs=0.05
        )
    design = f"""svrepdesign(data = data, weights = ~weight, repweights = "rep_", type = {in_r},
        mse = TRUE)"""
    fay = 0.5 if kind == "fay" else None
    assert_agrees(run_r, tmp_path, with_gaps(frame), design, fay=fay, **keywords)


def school_sample(run_r, folder, name, replicates=""):
    """One of the samples that come with the package, with any replicate weights that it makes."""
    script = f"""data(api)
    data <- with({name}, data.frame(y = api00, g = sch.wide, w = pw, s = stype, c = dnum, fpc))
    design <- {replicates or "NULL"}
    if (!is.null(design)) data <- cbind(data, rep = weights(design, "analysis"))
    write.csv(data, "schools.csv", row.names = FALSE)"""
    run_r(script, "survey", cwd=folder)
    return with_gaps(pd.read_csv(folder / "schools.csv"))


@pytest.mark.parametrize("as_fraction", [False, True])
@pytest.mark.parametrize(
    ("name", "in_r", "keywords"),
    [
        ("apisrs", "~1", {}),
        ("apistrat", "~1, strata = ~s", {"strata": "s"}),
        ("apiclus1", "~c", {"cluster": "c"}),
    ],
)
def test_schools_with_a_finite_population(run_r, tmp_path, name, in_r, keywords, as_fraction):
    frame = school_sample(run_r, tmp_path, name)
    if as_fraction:
        frame["fpc"] = 100 / (frame.fpc + 100)
    design = f"svydesign({in_r}, weights = ~w, fpc = ~fpc, data = data)"
    assert_agrees(run_r, tmp_path, frame, design, weight="w", fpc="fpc", **keywords)


@pytest.mark.parametrize(
    ("name", "kind", "in_r"), [("apiclus1", "jk1", "~c"), ("apistrat", "jkn", "~1, strata = ~s")]
)
def test_schools_with_a_jackknife(run_r, tmp_path, name, kind, in_r):
    design = f"as.svrepdesign(svydesign({in_r}, weights = ~w, data = data), mse = TRUE)"
    frame = school_sample(run_r, tmp_path, name, design)
    keywords = {"weight": "w", "replicate_weights": "rep.*", "replicate_type": kind}
    assert_agrees(run_r, tmp_path, frame, design, **keywords)


def test_a_proportion_has_rs_logit_interval(run_r, tmp_path):
    frame = school_sample(run_r, tmp_path, "apistrat")
    frame = frame.assign(y=(frame.y > 800).where(frame.y.notna()).astype(float))
    frame.to_csv(tmp_path / "data.csv", index=False)
    script = """design <- svydesign(~1, strata = ~s, weights = ~w, data = read.csv("data.csv"))
    x <- svyciprop(~y, subset(design, !is.na(y)), method = "xlogit")
    cat(format(c(coef(x), SE(x), confint(x)), digits = 15))"""
    expected = [float(x) for x in run_r(script, "survey", cwd=tmp_path).split()]
    ours = adjust(frame, "y", "SIM", weight="w", strata="s").estimate("proportion")
    assert ours[FIGURES].iloc[0].tolist() == pytest.approx(expected, rel=1e-7)


def test_rows_of_weight_zero_count_in_the_design(reference):
    frame = pd.read_csv(reference / "cases/zero_weights.csv")
    result = estimate_mean(frame, "y", "SIM", weight="w", strata="stratum", cluster="psu")
    assert (round(result.estimate, 2), round(result.std_error, 4)) == (15.56, 0.2924)
