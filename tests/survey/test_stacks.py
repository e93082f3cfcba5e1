"""Tables of imputed copies: refused as observations, and pooled in each program's layout."""

import re

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import dist_sim
from dist_sim import InputError, pool, read_table
from dist_sim.cli.main import main
from dist_sim.survey.stacks import find_stack

SIZE = 80
ROWS = np.arange(1, SIZE + 1)


def survey(seed=0):
    """The data with their gaps, and three completed copies."""
    random = np.random.default_rng(seed)
    age = random.integers(20, 70, SIZE) * 1.0
    pay = (age + random.normal(0, 9, SIZE)).round(2)
    frame = pd.DataFrame({"age": age, "w": random.integers(1, 9, SIZE) * 1.0, "pay": pay})
    frame["pay"] = frame.pay.mask(random.random(SIZE) < 0.3)
    draws = (pd.Series((age + random.normal(0, 9, SIZE)).round(2)) for _ in range(3))
    return frame, [frame.assign(pay=frame.pay.fillna(x)) for x in draws]


ORIGINAL, COPIES = survey()


def long(number, row=None, parts=(ORIGINAL, *COPIES), start=0):
    keys = [{number: k} | ({row: ROWS} if row else {}) for k in range(start, start + len(parts))]
    numbered = [x.assign(**own) for x, own in zip(parts, keys, strict=True)]
    return pd.concat(numbered, ignore_index=True)


def flong():
    table = long("_mi_m", "_mi_id")
    return table.assign(_mi_miss=(table.pay.isna() * 1.0).where(table._mi_m == 0))


def mlong():
    table = flong()
    return table[(table._mi_m == 0) | np.tile(ORIGINAL.pay.isna(), 4)]


def wide():
    return ORIGINAL.assign(**{f"_{k}_pay": x.pay for k, x in enumerate(COPIES, 1)})


def spss():
    table = long("Imputation_")
    return table.assign(Imputation_=table.Imputation_.astype(str).replace("0", "Original data"))


LAYOUTS = {
    "mice": long(".imp", ".id"),
    "mice without the original": long(".imp", ".id", COPIES, 1),
    "mice, sorted by row": long(".imp", ".id").sort_values([".id", ".imp"]),
    "mice, in the index": long(".imp", ".id").set_index([".imp", ".id"]),
    "mice's broad": pd.concat([x.add_suffix(f".{k}") for k, x in enumerate(COPIES, 1)], axis=1),
    "copies from 0": long(".imp", None, COPIES),
    "imp from 0": long("imp", "id", COPIES),
    "imp alone": long("imp", None, COPIES, 1),
    "flong": flong(),
    "flong after our do-file": flong().assign(imp=lambda x: x._mi_m, id=lambda x: x._mi_id),
    "mlong": mlong(),
    "mlong, shuffled": mlong().sample(frac=1, random_state=0),
    "mlong without its mark": mlong().drop(columns="_mi_miss"),
    "mlong through R": mlong().rename(columns=lambda x: re.sub("^_", "X_", x)),
    "wide": wide().assign(_mi_miss=ORIGINAL.pay.isna() * 1),
    "wide without its mark": wide(),
    "ice": long("_mj", "_mi"),
    "SPSS": spss(),
    "SAS": long("_Imputation_", None, COPIES, 1),
    "missing codes in the original": long(".imp", ".id").fillna(-9),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_is_refused_as_rows_and_pooled_as_its_copies(layout):
    with pytest.raises(InputError, match="holds 3 imputed copies"):
        dist_sim.estimate_mean(LAYOUTS[layout], "pay", "SIM")
    for design in {}, {"weight": "w"}:
        expected = pool(COPIES, "pay ~ .", **design)
        pd.testing.assert_frame_equal(pool(LAYOUTS[layout], "pay ~ .", **design), expected)


def test_mlong_gives_the_mean_of_all_rows():
    expected = np.mean([x.pay for x in COPIES])
    assert pool(mlong(), "pay ~ 1").estimate[0] == pytest.approx(expected)


def test_a_list_cut_from_a_long_table_loses_its_original_and_its_numbers():
    parts = [rows for _, rows in long(".imp", ".id").groupby(".imp")]
    pd.testing.assert_frame_equal(pool(parts, "pay ~ ."), pool(COPIES, "pay ~ ."))
    with pytest.raises(InputError, match="that table alone"):
        pool([flong(), flong()], "pay ~ 1")


def test_copy_0_is_told_from_the_original_despite_skips_and_derived_columns():
    skipping = [x.assign(bonus=x.age.where(x.pay > 45)) for x in COPIES]
    derived = long(".imp").assign(high=lambda x: x.pay > 45, low=lambda x: x.pay < 30)
    for table in long(".imp", None, skipping), derived:
        pd.testing.assert_frame_equal(pool(table, "pay ~ age"), pool(COPIES, "pay ~ age"))


def test_a_row_without_a_number_is_not_lost():
    table = long(".imp").astype(float)
    table.loc[5, ".imp"] = np.nan
    with pytest.raises(InputError, match="not in 1 rows"):
        pool(table, "pay ~ 1")


def test_what_only_looks_like_a_stack_is_none():
    visits = [survey(k)[1][0].assign(age=ORIGINAL.age, w=ORIGINAL.w) for k in range(3)]
    one_each = long(".imp", ".id").query("`.imp` == 1 + `.id` % 3")
    for table in (
        long(".imp", ".id").query("`.imp` == 2"),
        long("imp", "id").query("imp == 0"),
        one_each,
        ORIGINAL.assign(imp=ROWS % 2, id=ROWS),
        ORIGINAL.assign(imp=ROWS // 41, imputation=ROWS % 4),
        long("imp", "id", visits[:2]),  # a crossover trial
        long("imp", "id", [survey(k)[0] for k in range(3)], 1),
        pd.concat([x[["pay"]].add_suffix(f".{k}") for k, x in enumerate(visits, 1)], axis=1),
        ORIGINAL.assign(_1_pay=ORIGINAL.age),
    ):
        assert find_stack(table) is None
    with pytest.raises(InputError, match="copies of the same rows"):
        pool(COPIES[0].assign(imp=ROWS % 2), "pay ~ 1")


def test_every_public_function_refuses_a_stack():
    table = long(".imp", ".id")
    for call in (
        lambda: dist_sim.adjust(table, "pay", "SIM", exclude=[".imp", ".id"]),
        lambda: dist_sim.reweight(table, "SIM"),
        lambda: dist_sim.impute(table),
        lambda: dist_sim.find_rules(table),
        lambda: dist_sim.advise(table, "pay"),
        lambda: dist_sim.run_study(table, target="pay"),
    ):
        with pytest.raises(InputError, match=r"dist_sim.pool\(frame"):
            call()
    with pytest.warns(UserWarning, match="takes them for observations"):
        found = dist_sim.estimate_mean(table, "pay", "SIM", find_copies=False)
    assert found.estimate == pytest.approx(table.pay.mean())


@pytest.mark.parametrize(
    "task", ["simulate", "estimate", "adjust", "advise", "reweight", "impute", "rules", "tree"]
)
def test_every_task_refuses_a_stack(task, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pyreadstat.write_dta(mlong(), "mi.dta")
    assert main([f"task={task}", "data=table", "data.path=mi.dta", "data.target=pay"]) != 0
    assert "3 imputed copies" in capsys.readouterr().err
    assert [x.name for x in tmp_path.iterdir()] == ["mi.dta"]


@pytest.mark.parametrize("form", ["parquet", "csv", "dta", "sav"])
def test_our_file_is_refused_with_a_command_that_pools_it(form, tmp_path, monkeypatch, capsys):
    """The user has columns of the names that ours get in Stata and SPSS."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("dist_sim.report.figures.canvas.Canvas.render", lambda *_: b"")
    ORIGINAL.assign(imp=1 + ROWS % 2, id=1000 + ROWS).to_csv("survey.csv", index=False)
    data = ["data=table", "data.weight=w"]
    wanted = ['models=["pay ~ 1","pay ~ ."]', "methods=[MICE]", "impute.hide=false", "output=out"]
    assert main(["task=impute", *data, "data.path=survey.csv", f"format={form}", *wanted]) == 0
    path, expected = f"out/imputed.{form}", pd.read_csv("out/pooled.csv")
    assert main(["task=estimate", *data, f"data.path={path}", "data.target=pay"]) != 0
    command = re.search(r"dist_sim\.pool\(.*\)", capsys.readouterr().err)[0]
    found = pd.concat([eval(command), pool(read_table(path), "pay ~ .", weight="w")])
    assert list(found.term) == list(expected.term)
    np.testing.assert_allclose(
        found[["estimate", "std_error"]], expected[["estimate", "std_error"]]
    )
