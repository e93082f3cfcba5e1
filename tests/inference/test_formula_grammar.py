"""Formulas drawn from a grammar of what we accept, against R's lm and glm on the same basis."""

import json

import numpy as np
import pandas as pd
import pytest

from dist_sim import adjust, pool
from dist_sim.cli.main import main
from dist_sim.inference.estimands.terms import completed_copies
from tests.inference.test_formulas import SCHOOL, people

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
N_FORMULAS, SEED = 80, 0
NUMBERS = ["age", "net.hours"]
OF_A_NUMBER = [
    *("{x}", "{x}", "log({x} + 1)", "sqrt({x})", "log({x}, 2)", "I({x}^2 / 100)", "I(-{x}^0.5)"),
    *("scale({x})", "scale(log({x}))", "poly({x}, 2)", "poly({x}, 2, raw=TRUE)", "bs({x}, df=4)"),
    *("bs({x}, knots=c(45, 35), degree=1)", "I({x} - mean({x}))", "pmin({x}, median({x}))"),
    *("I({x} %% 7)", "abs({x} - 40)", "cut({x}, c(-Inf, 33, 41, Inf))", "ifelse({c}, {x}, 0)"),
    *("I({c})", "I(({c}) + ({d}))", "I(({c}) - ({d}) * 2)", "I({x} * ({c}))"),
]
CONDITIONS = [
    *("{x} > 38", "{x} <= 36 | {x} > 50", "!{x} < 35 & code != 2", "region == 'west'"),
    *("school >= 'mid'", "'high' > school", "region %in% c('east', 'west')"),
]
CATEGORIES = [
    ["region", "relevel(region, ref='north')", "C(region, contr.sum)"],
    ["school", "C(school, contr.poly)", "C(school, contr.helmert)", "as.numeric(school)"],
    ["code", "factor(code)", "factor(code, levels=c(2, 3, 1))"],
]
OUTCOMES = ["pay", "pay", "log(pay)", "pay - age / 10", "scale(pay)", "owns", "I(pay %% 2 > 1)"]
SHAPES = [
    *("{0}", "{0} + {1}", "{0} + {1} + {2}", "{0} * {1}", "{0} * {1} + {2}", "{0} / {1}"),
    *("({0} + {1} + {2})^2 - {0}:{1}", "{0} + {0}:{1}", "{0} + {1} %in% {0}", "{0}:{1}"),
    *("0 + {0} + {1}", "{0} * {1} - 1", "{0} + ({1} + 0) + 1", "{0}^2 + {1}", ". - code"),
]
# predvars hold the first copy's knots and bases. Means and medians are made its own too.
SCRIPT = """
options(contrasts = c("contr.treatment", "contr.treatment"), warn = -1)
for (source in c("pool", "adjust")) {
  long <- read.csv(paste0(source, ".csv"), stringsAsFactors = TRUE)
  long$school <- factor(long$school, c("low", "mid", "high"), ordered = TRUE)
  contrasts(long$school) <- contr.treatment(levels(long$school), base = 3)
  copies <- split(long[names(long) != "copy"], long$copy)
  for (text in readLines("formulas.txt")) {
    formula <- as.formula(gsub("(mean|median)\\\\(", "\\\\1(copies[[1]]$", text))
    fixed <- terms(model.frame(formula, copies[[1]]))
    fits <- lapply(copies, function(copy) {
      if (grepl("^(owns|I)", text)) glm(fixed, binomial, copy, epsilon = 1e-14)
      else lm(fixed, copy)
    })
    values <- do.call(cbind, lapply(fits, coef))
    within <- do.call(cbind, lapply(fits, function(fit) diag(vcov(fit))))
    total <- rowMeans(within) + (1 + 1 / ncol(values)) * apply(values, 1, var)
    cat(sprintf("%.14g", c(rowMeans(values), sqrt(total))), "\\n")
  }
}
"""


def drawn_formula(random):
    def variable_of(x):
        c, d = (text.format(x=x) for text in random.choice(CONDITIONS, 2, replace=False))
        return random.choice(OF_A_NUMBER).format(x=x, c=c, d=d)

    variables = [*map(variable_of, NUMBERS), *map(random.choice, CATEGORIES)]
    chosen = random.choice(variables, 3, replace=False, p=[0.29, 0.29, 0.14, 0.14, 0.14])
    return f"{random.choice(OUTCOMES)} ~ {random.choice(SHAPES).format(*chosen)}"


def survey_with_gaps(random):
    frame = people(500).rename(columns={"hours": "net.hours"})
    frame["owns"] = np.where(random.random(500) < frame.age / 100, "yes", "no")
    gaps = pd.DataFrame(random.random(frame.shape) < 0.08, columns=frame.columns)
    gaps.loc[frame.age.idxmax(), ["age", "pay"]] = False, True
    return frame.mask(gaps)


def test_pool_adjust_and_task_impute_agree_with_r(run_r, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("dist_sim.report.figures.canvas.Canvas.render", lambda *_: b"")
    random = np.random.default_rng(SEED)
    frame = survey_with_gaps(random)
    formulas = list(dict.fromkeys(drawn_formula(random) for _ in range(N_FORMULAS)))
    kinds = {"numeric": ["code"], "ordered": {"school": list(SCHOOL.categories)}}

    frame.to_parquet("survey.parquet")
    command = ["task=impute", "data=table", "data.path=survey.parquet", "data.numeric=[code]"]
    command += ["methods=[MICE]", "method.MICE.n_imputations=3", "impute.hide=false"]
    assert main([*command, f"models={json.dumps(formulas)}", "format=parquet", "output=out"]) == 0
    long = pd.read_parquet("out/imputed.parquet")
    copies = [long.loc[long[".imp"] == x, frame.columns] for x in (1, 2, 3)]
    from_task = pd.read_csv("out/pooled.csv")

    fit = adjust(frame, "pay", "MICE", n_imputations=3, **kinds)
    from_adjust = fit.estimate([], models=formulas)
    table = fit._survey.variables(list(frame))
    filled = completed_copies(fit._analysis.filling(table.names), table, "pay")

    for name, frames in ("pool", copies), ("adjust", [x.to_frame() for x in filled]):
        stacked = pd.concat(x.assign(copy=number) for number, x in enumerate(frames))
        stacked.to_csv(f"{name}.csv", index=False)
    (tmp_path / "formulas.txt").write_text("\n".join(formulas) + "\n")
    lines = run_r(SCRIPT, "splines", cwd=tmp_path).replace("NA", "nan").splitlines()
    from_r = [np.array(line.split(), float).reshape(2, -1) for line in lines]

    n_compared = 0
    for number, formula in enumerate(formulas):
        theirs, for_adjust = from_r[number :: len(formulas)]
        # Where R has a redundant column or separation, its coefficients are arbitrary.
        if not np.isfinite([theirs, for_adjust]).all() or is_separated(formula, theirs, for_adjust):
            continue
        n_compared += 1
        for ours, due in (
            (pool(copies, formula, **kinds), theirs),
            (from_task[from_task.statistic == formula], theirs),
            (
                from_adjust[from_adjust.statistic == formula],
                for_adjust[:1],
            ),  # its errors are robust
        ):
            # R orders the variables of an interaction as they first appear, so sort the terms.
            found = ours[["estimate", "std_error"]].to_numpy().T[: len(due)]
            found, due = (x[:, np.argsort(x[0])] for x in (found, due))
            np.testing.assert_allclose(found, due, rtol=1e-5, atol=1e-9, err_msg=formula)
    assert n_compared > 0.7 * len(formulas)


def is_separated(formula, *fits):
    return formula.startswith(("owns", "I")) and max(x[1].max() for x in fits) > 1000
