"""CART against R's rpart, on samples of the CE data with their missing values."""

import numpy as np
import pandas as pd
import pytest

from dist_sim.trees import CartClassifier, CartRegressor
from dist_sim.trees.core.routing import route_table

# For each sample, task and size rule: rpart's prediction for every row, and its splits.
RPART = """
data <- read.csv("data.csv")
for (name in readLines("factors.txt")) data[[name]] <- factor(data[[name]])
cases <- read.csv("cases.csv")
for (case in split(cases, cases$case)) {
  sample <- data[case$row + 1, ]
  classes <- case$task[1] == "class"
  if (classes) sample$y <- factor(!is.na(sample$y))
  fit <- rpart(y ~ ., sample, minbucket = case$min_leaf[1], xval = 0, maxcompete = 0)
  fitted <- if (classes) predict(fit, sample)[, 2] else predict(fit, sample)
  writeLines(format(fitted, digits = 17), paste0(case$case[1], ".txt"))
  inner <- fit$frame[fit$frame$var != "<leaf>", ]
  first <- cumsum(c(1, 1 + inner$nsurrogate))[seq_len(nrow(inner))]
  gain <- as.numeric(fit$splits[first, "improve"]) * if (classes) 0.5 else inner$dev
  splits <- data.frame(node = rownames(inner), size = inner$n, variable = inner$var, gain = gain)
  write.csv(splits, paste0(case$case[1], ".csv"))
}
"""


@pytest.fixture(scope="module")
def comparisons(ce, run_r, tmp_path_factory):
    folder, frame = tmp_path_factory.mktemp("rpart"), ce.predictors.to_frame()
    factors = frame.columns[ce.predictors.n_levels > 0]
    coded = pd.DataFrame(ce.predictors.values, columns=frame.columns).assign(y=ce.target)
    coded.to_csv(folder / "data.csv", index=False)
    (folder / "factors.txt").write_text("\n".join(factors) + "\n")
    random, cases = np.random.default_rng(0), []
    for size, min_leaf in [(977, 48), (977, 7), (391, 19), (195, 9)] * 6:
        rows = random.choice(len(frame), size, replace=False)
        cases += [(task, min_leaf, rows) for task in ("class", "anova")]
    listed = pd.DataFrame(cases, columns=["task", "min_leaf", "row"]).explode("row")
    listed.to_csv(folder / "cases.csv", index_label="case")
    run_r(RPART, "rpart", cwd=folder)

    results = []
    for case, (task, min_leaf, rows) in enumerate(cases):
        sample, target = frame.iloc[rows], ce.target[rows]
        responded = ~np.isnan(target)
        if task == "class":
            model = CartClassifier(min_samples_leaf=min_leaf).fit(sample, responded)
            ours = model.predict_proba(sample)[:, 1]
        else:
            model = CartRegressor(min_samples_leaf=min_leaf)
            ours = model.fit(sample[responded], target[responded]).predict(sample)
        equal = np.isclose(ours, np.loadtxt(folder / f"{case}.txt"), rtol=1e-9)
        training = (
            (sample, responded * 1.0) if task == "class" else (sample[responded], target[responded])
        )
        results.append(
            (task, equal, our_splits(model, *training), pd.read_csv(folder / f"{case}.csv"))
        )
    return results


def our_splits(model, frame, target):
    """Size, variable and gain on the observed rows, by rpart's node numbers."""
    tree, table = model._tree.tree, model._encode(frame)
    routes, numbers, splits = route_table(tree, table), {0: 1}, {}
    for index in np.flatnonzero(tree.nodes["left"]):
        left = tree.nodes["left"][index]
        numbers[left], numbers[left + 1] = 2 * numbers[index], 2 * numbers[index] + 1
        column = tree.rules["column"][tree.nodes["rule_start"][index]]
        children = [routes.rows[routes.starts[x] : routes.stops[x]] for x in (left, left + 1)]
        groups = [target[rows[~np.isnan(table.values[rows, column])]] for rows in children]
        mean = np.concatenate(groups).mean()
        gain = sum(len(group) * (group.mean() - mean) ** 2 for group in groups)
        splits[numbers[index]] = tree.nodes["size"][index], table.names[column], gain
    return splits


@pytest.mark.parametrize("task", ["class", "anova"])
def test_predictions_equal_rparts(comparisons, task):
    equal = np.concatenate([equal for kind, equal, *_ in comparisons if kind == task])
    assert equal.mean() >= 0.99


def test_each_difference_from_rpart_starts_at_a_tie(comparisons):
    for _, equal, ours, theirs in comparisons:
        if not equal.all():
            for split in theirs.itertuples():
                size, variable, gain = ours[split.node]
                assert (size, gain) == (split.size, pytest.approx(split.gain, rel=1e-9))
                if variable != split.variable:
                    break
            else:
                pytest.fail("The trees differ although they split on the same variables.")


def test_three_classes_and_new_rows_match_rpart(run_r, tmp_path):
    random = np.random.default_rng(1)
    frame = pd.DataFrame({"x": random.normal(size=900), "g": random.choice(list("abcdefg"), 900)})
    frame["z"] = frame.x + random.normal(size=900)
    score = frame.x + frame.g.map(dict(zip("abcdefg", random.normal(size=7), strict=True)))
    labels = np.digitize(score + random.normal(size=900) / 2, [-0.5, 0.7])
    frame = frame.mask(random.random(frame.shape) < [0.2, 0.1, 0])
    frame.assign(y=labels).to_csv(tmp_path / "data.csv", index=False, na_rep="NA")
    script = """data <- read.csv("data.csv", stringsAsFactors = TRUE)
    fit <- rpart(factor(y) ~ ., data[1:600, ], xval = 0, cp = 0.003)
    write.csv(predict(fit, data), "fitted.csv", row.names = FALSE)"""
    run_r(script, "rpart", cwd=tmp_path)
    model = CartClassifier(cp=0.003).fit(frame[:600], labels[:600])
    assert model.get_n_leaves() > 8
    assert np.allclose(model.predict_proba(frame), pd.read_csv(tmp_path / "fitted.csv"))


def test_cross_validation_prunes_noise_and_keeps_signal():
    random = np.random.default_rng(2)
    features = random.normal(size=(300, 10))
    target = 3 * (features[:, 0] > 0) + random.normal(size=300)
    assert CartRegressor(cp=0).fit(features, target).get_n_leaves() > 15
    assert (
        CartRegressor(cp=0, cv_folds=10, random_state=0).fit(features, target).get_n_leaves() == 2
    )
