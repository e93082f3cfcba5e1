"""A user's imputer, weighting method or analysis, in Python or R, on a whole table."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from sklearn.impute import KNNImputer

from dist_sim import InputError, MethodFailure, adjust, estimate_mean, impute, pool, reweight
from dist_sim.cli.main import main
from dist_sim.methods.protocol import Context
from dist_sim.methods.registry import build_method
from dist_sim.support.user_code import UserCode
from tests.surveys import ROOT, sample_of, survey_frame

FRAME = survey_frame()[0]
MODEL = "income ~ age + rooms + REGION"
DONORS = {"source": f"{ROOT}/examples/my_methods.py:random_donors"}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_an_imputers_copies_give_every_estimand_by_rubins_rules():
    copies = impute(FRAME, "GMICE", n_imputations=3)
    fit = adjust(FRAME, "income", lambda frame: copies, weight=None)
    found = fit.estimate(["mean", "median"], models=MODEL)
    assert found.estimate[0] == pytest.approx(np.mean([x.income.mean() for x in copies]))
    expected = pool([x.assign(w=1) for x in copies], MODEL, weight="w")
    assert found.estimate[2:].tolist() == pytest.approx(expected.estimate.tolist())
    assert found.std_error[2:].tolist() == pytest.approx(expected.std_error.tolist())
    assert len(fit.completed) == 3


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x: x.assign(age=x.age + 1), "changed 400 observed values of age"),
        (lambda x: x[1:], "399 rows for 400"),
        (lambda x: x.sort_values("age", ignore_index=True), "changed .* observed values"),
        (lambda x: x.assign(income=FRAME.income), "left .* gaps in income"),
        (lambda x: x.drop(columns="income"), "lacks income"),
    ],
)
def test_an_imputer_that_spoils_the_table_is_refused(spoil, message):
    with pytest.raises(MethodFailure, match=message):
        estimate_mean(FRAME, "income", lambda frame: spoil(frame.fillna({"income": 1})))


def test_own_weights_give_what_built_in_ones_give():
    def by_region(frame, weights):
        seen = frame.income.notna()
        return seen / seen.groupby(frame.REGION, observed=True).transform("mean") * weights

    fit, weights = adjust(FRAME, "income", by_region), by_region(FRAME, 1)
    assert fit.weights.to_numpy() == pytest.approx(weights.to_numpy())
    found = fit.estimate("total", models="income ~ age")
    assert found.estimate[0] == pytest.approx((weights * FRAME.income).sum())
    theirs = smf.wls("income ~ age", FRAME, weights=weights).fit().params
    assert found.estimate[1:].tolist() == pytest.approx(theirs.tolist())
    assert found.std_error.notna().all()
    units = FRAME.assign(done=FRAME.income.notna()).drop(columns="income")
    done = reweight(units, lambda frame: frame["unit response"].notna() * 1.0, respondent="done")
    assert done.weights.sum() == pytest.approx(400)


def test_an_analysis_keeps_its_own_degrees_of_freedom_or_interval():
    table = {"term": ["a", "b"], "estimate": [1, 2], "ci_low": [0, 1.5], "ci_high": [5, 2.5]}
    found = adjust(FRAME, "income", lambda frame: pd.DataFrame(table)).estimate()
    assert found[list(table)].to_dict("list") == table
    assert set(found.statistic) == {"own"}
    found = estimate_mean(FRAME, "income", lambda arrays: {"mean": (10, 2, 3)})
    assert found.ci_high == pytest.approx(10 + 2 * stats.t.ppf(0.975, 3))
    model = smf.ols(MODEL, FRAME).fit()
    found = adjust(FRAME, "income", lambda frame: smf.ols(MODEL, frame).fit())
    found = found.estimate([], models=MODEL).set_index("term").loc[model.params.index]
    assert found[["ci_low", "ci_high"]].to_numpy() == pytest.approx(model.conf_int().to_numpy())


def test_without_them_a_means_interval_is_sims():
    few = FRAME.assign(income=FRAME.income.where(FRAME.index < 12))
    sim = estimate_mean(few, "income", "SIM")
    own = estimate_mean(few, "income", lambda X, y: (sim.estimate, sim.std_error))
    assert (own.ci_low, own.ci_high) == pytest.approx((sim.ci_low, sim.ci_high))


def test_a_term_without_a_standard_error_is_bootstrapped():
    found = adjust(FRAME, "income", lambda frame: {"age": frame.age.mean()}, bootstrap=200)
    assert found.estimate().std_error[0] == pytest.approx(FRAME.age.sem(), rel=0.15)


def test_an_imputer_of_categories_gives_shares():
    frame = FRAME.assign(REGION=FRAME.REGION.where(FRAME.index % 5 > 0))
    fit = adjust(frame, "REGION", "MINE", **DONORS)
    shares = pd.concat(fit.completed).value_counts(normalize=True).sort_index()
    assert fit.estimate("shares").estimate.tolist() == pytest.approx(shares.tolist())


def test_scikit_learns_imputers_work_by_name_or_as_objects():
    numbers = FRAME.drop(columns="REGION")
    (copy,) = impute(numbers, KNNImputer(n_neighbors=3))
    assert copy.to_numpy() == pytest.approx(KNNImputer(n_neighbors=3).fit_transform(numbers))
    source = "sklearn.impute.IterativeImputer"
    found = estimate_mean(FRAME, "income", "ITER", source=source, sample_posterior=True)
    assert found.ci_low < survey_frame()[1].mean() < found.ci_high


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_own_imputer_fills_a_file_under_its_rules():
    frame = FRAME.assign(works=np.where(FRAME.index % 3, "yes", "no"))
    frame = frame.assign(income=frame.income.where(frame.works == "yes"))
    frame.to_csv("survey.csv", index=False)
    Path("rules.yaml").write_text(
        "asked_if: {income: works == 'yes'}\nbounds: {income: [110, 1e6]}"
    )
    words = "task=impute data=table data.path=survey.csv data.rules=rules.yaml output=out"
    own = f"method.MINE.source={DONORS['source']}", "methods=[MINE]", "statistics=[mean]"
    assert main([*words.split(), *own]) == 0
    copies = pd.read_parquet("out/imputed.parquet").query("`.imp` > 0")
    assert (copies.income.notna() == (copies.works == "yes")).all()
    assert copies.income[np.tile(frame.income.isna(), 5)].min() >= 110
    assert pd.read_csv("out/pooled.csv").std_error.notna().all()


def test_modules_and_files_travel_with_the_method(tmp_path):
    Path("code/tables").mkdir(parents=True)
    Path("code/tables/k.txt").write_text("3")
    Path("code/near.py").write_text("def k():\n    return float(open('code/tables/k.txt').read())")
    Path("code/mine.py").write_text("def f(X, y):\n    import near\n    return near.k()")
    shipped = pickle.dumps(build_method("A", {"source": "code/mine.py:f"}, ["code/tables"]))
    shutil.rmtree("code")
    assert pickle.loads(shipped)(sample_of(FRAME), Context(0)).value_of("") == 3


@pytest.mark.parametrize(
    ("name", "text", "same", "changed"),
    [
        (
            "a.py",
            "K = 1\ndef g():\n    return K\ndef f(X, y):\n    return g()\n",
            ["# note\n{}", "{}\ndef h():\n    return 2\n", '"""About."""\n{}'],
            ["{}K = 2\n", "{}def g():\n    return 2\n"],
        ),
        (
            "a.R",
            "K <- 1\ng <- function() K\nf <- function(X, y) g()\n",
            ["# note\n{}", "{}h <- function() 2\n"],
            ["{}K <- 2\n", "{}g <- function() 2\n"],
        ),
    ],
)
def test_only_code_that_the_function_reaches_is_its_identity(name, text, same, changed, request):
    if name.endswith("R"):
        request.getfixturevalue("run_r")("", "base", cwd=".")

    def identity(pattern):
        Path(name).write_text(pattern.format(text))
        return UserCode.load(f"{name}:f").identity()

    assert set(map(identity, same)) == {identity("{}")}
    assert identity("{}") not in map(identity, changed)


def test_factors_order_gaps_seeds_warnings_and_errors_cross_over_from_r(run_r):
    run_r("", "base", cwd=".")
    Path("my.R").write_text("""
        look <- function(frame) {
          stopifnot(is.factor(frame$REGION), identical(levels(frame$size), c("small", "grand")))
          stopifnot(is.ordered(frame$size), !any(is.nan(frame$income)))
          warning("did not converge")
          list(gaps = sum(is.na(frame$income)), noise = runif(1), process = Sys.getpid())
        }
        fail <- function(X, y) stop("singular ", "matrix")
    """)
    size = pd.Categorical.from_codes(FRAME.index % 2, ["small", "grand"], ordered=True)

    def look(seed):
        with pytest.warns(UserWarning, match="R: did not converge"):
            fit = adjust(
                FRAME.assign(size=size), "income", "R", source="my.R:look", seed=seed, bootstrap=0
            )
        return fit.estimate().estimate.tolist()

    first, again, other = map(look, (1, 1, 2))
    assert first == again
    assert first[0] == FRAME.income.isna().sum()
    assert (first[1] != other[1], first[2]) == (True, other[2])
    with pytest.raises(MethodFailure, match="R: singular matrix"):
        estimate_mean(FRAME, "income", "R", source="my.R:fail")


def test_rs_mice_gives_what_its_own_pool_gives_on_the_same_copies(run_r):
    run_r("", "mice", cwd=".")
    Path("my.R").write_text(f"""
        fill <- function(frame) {{
          copies <- mice::mice(frame, printFlag = FALSE)
          write.csv(summary(mice::pool(with(copies, lm({MODEL})))), "theirs.csv")
          copies
        }}
    """)
    FRAME.to_csv("survey.csv", index=False)
    words = "task=impute data=table data.path=survey.csv method.R.source=my.R:fill methods=[R]"
    assert main([*words.split(), f'models=["{MODEL}"]', "impute.hide=false", "output=out"]) == 0
    ours, theirs = pd.read_csv("out/pooled.csv"), pd.read_csv("theirs.csv")
    for own, name in ("estimate", "estimate"), ("std_error", "std.error"), ("df", "df"):
        assert ours[own].tolist() == pytest.approx(theirs[name].tolist(), rel=1e-6)


def test_without_r_the_error_says_so(monkeypatch):
    monkeypatch.setattr("dist_sim.support.code.r_process._running", [])
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("R_HOME", raising=False)
    Path("my.R").write_text("f <- function(X, y) 1")
    with pytest.raises(InputError, match="Rscript was not found"):
        estimate_mean(FRAME, "income", "R", source="my.R:f")
